"""The default model, from a job's curves to its terms' estimates. See docs/method.md, "The estimate"."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ...records.curves import Curves
from ..errors import total_variances
from ..records import TermEstimates
from . import prior
from .likelihood import RATES, CurveModel, Linearised, Points, evidence
from .sharing import DecayPrior, SharedDecay

LOST_STD = 0.14
"""A signal is lost if its statistical error is a larger share than this of a term's range."""

_LOST_DECAY = 3.0  # past which the value is twenty times what was measured, however precisely
_MOST_SWEEPS = 64  # fitted together, which keeps the cost linear in the pubs
_BATCH = 64  # curves whose grids are held at once
_RANGE_VARIANCE = 1 / 3  # of a value that may lie anywhere from -1 to 1


class Terms(NamedTuple):
    """The posteriors of N terms, as arrays of shape (N,)."""

    value: np.ndarray
    variance: np.ndarray
    rate: np.ndarray
    bend: np.ndarray
    amplitude: np.ndarray
    rate_scatter: np.ndarray
    by_rate: np.ndarray
    by_bend: np.ndarray
    """The derivatives of the value by the prior means of ln μ and ln c."""
    misfit: np.ndarray
    """The probability that the points scatter beyond their error bars."""
    unbounded: np.ndarray
    """Whether the decay may lie beyond the grid, or nothing that was reported or measured limits it."""


def fit_posterior(
    pubs: Sequence[Curves], points: Sequence[np.ndarray]
) -> list[tuple[TermEstimates, np.ndarray]]:
    """Each pub's terms at its `points`, which begin with 0, and their rates. Its factors must rise."""
    fits = {}
    for index, shared, rows, name in _with_shared_decay(pubs):
        priors = shared.priors(rows)
        terms = average_over_decays(pubs[index], priors)
        causes = [
            *shared.rates.errors(rows, priors.rate, terms.by_rate, f"{name} rates"),
            *shared.bends.errors(rows, priors.bend, terms.by_bend, f"{name} bends"),
        ]
        # The effects enter linearly, which must not explain more than the grid found.
        shared_variances = total_variances(causes, len(rows))
        shares = terms.variance / np.maximum(shared_variances, terms.variance).clip(1e-300)
        estimates = _at_points(pubs[index], terms, terms.variance - shares * shared_variances, points[index])
        fits[index] = (
            replace(estimates, shared=tuple(cause.scaled(shares**0.5) for cause in causes)),
            terms.rate,
        )
    return [fits[index] for index in range(len(pubs))]


def rates_of_known(pubs: Sequence[Curves]) -> list[np.ndarray]:
    """The (N,) rates of each pub's terms, whose ideal values are `known`."""
    rates = {}
    for index, shared, rows, _ in _with_shared_decay(pubs):
        weights = evidence(pubs[index], np.arange(len(rows)))[:, 0, 0] * shared.priors(rows).of_rates().sum(
            axis=1
        )
        rates[index] = weights @ RATES / weights.sum(axis=1)
    return [rates[index] for index in range(len(pubs))]


def _with_shared_decay(pubs: Sequence[Curves]) -> Iterator[tuple[int, SharedDecay, np.ndarray, str]]:
    """For each pub: its index, the decay that it shares, its terms' numbers there, and that one's name."""
    by_sweep: dict[int, list[int]] = {}
    for index, pub in enumerate(pubs):
        by_sweep.setdefault(-1 - index if pub.traits.sweep is None else pub.traits.sweep, []).append(index)
    sweeps = list(by_sweep.values())
    batch_count = -(-len(sweeps) // _MOST_SWEEPS)
    for number in range(batch_count):
        batch = [index for sweep in sweeps[number::batch_count] for index in sweep]
        shared = SharedDecay([pubs[index] for index in batch])
        ends = np.cumsum([len(pubs[index].values) for index in batch])
        for index, rows in zip(batch, np.split(np.arange(ends[-1]), ends[:-1]), strict=True):
            yield index, shared, rows, f"batch {number}"


def average_over_decays(curves: Curves, priors: DecayPrior) -> Terms:
    """Average each term's least-squares values over the grid, weighted by its evidence and its prior."""
    model = CurveModel(curves.factors, curves.traits.expected_rates is not None)
    of_rates, of_shapes = priors.of_rates(), priors.of_shapes()
    rate_priors = of_rates.sum(axis=1)
    rate_scores = (of_rates * priors.rate.scores).sum(axis=1) / rate_priors
    scatter_variances = np.array(list(prior.RATE_SCATTERS)) ** 2 @ of_rates / rate_priors
    batches = []
    for start in range(0, len(curves.values), _BATCH):
        rows = slice(start, start + _BATCH)
        points = Points.of(curves, rows)
        grid = model.condition(points)
        posterior = grid.evidence() * of_shapes[rows, ..., None] * rate_priors[rows, None, None]
        posterior /= posterior.sum(axis=(1, 2, 3), keepdims=True)

        # Weighting by g divides the curve by the mean of its decay, which has no bias. The mean of a has one.
        weights = posterior * model.decay[0]
        weights /= weights.sum(axis=(1, 2, 3), keepdims=True) + 1e-300
        value = np.einsum("nabr,nabr->n", weights, grid.value)
        deviations = grid.value - value[:, None, None, None]
        squares = deviations**2 + grid.variance
        variance = np.einsum("nabr,nabr->n", weights, squares)
        # Those weights overlook the fast decays that could hide a large value in a curve of pure noise.
        hidden = np.einsum("nabr,nabr->n", posterior, np.minimum(squares, _RANGE_VARIANCE))

        moves = np.einsum("nabr,nabr->nbr", weights, deviations)
        by_rate = posterior.sum(axis=(1, 2))
        by_shape = posterior.sum(axis=3)
        by_amplitude = by_shape.sum(axis=2)
        # Other terms' misfits widen this term's error bar, but only its own points can flag it.
        own_odds = by_amplitude / priors.amplitudes[rows] * list(prior.PATH_AMPLITUDES.values())
        is_visible = points.visibility() > 0.5
        at_grid_end = np.where(is_visible[:, None], by_rate, rate_priors[rows])[:, -3:].sum(axis=1)
        batches.append(
            Terms(
                value=value * points.units,
                variance=np.maximum(variance, hidden) * points.units**2,
                rate=np.exp(by_rate @ np.log(prior.RATES)) * (1 - by_rate[:, 0]),
                bend=np.exp(by_shape.sum(axis=1) @ np.log(prior.BENDS)),
                amplitude=np.sqrt(by_amplitude @ model.amplitudes**2) * points.units,
                rate_scatter=np.sqrt(np.vecdot(by_rate, scatter_variances[rows])),
                by_rate=np.vecdot(moves.sum(axis=1), rate_scores[rows]) * points.units,
                by_bend=np.vecdot(moves.sum(axis=2), priors.bend.scores[rows, 0]) * points.units,
                misfit=own_odds[:, -1] / own_odds.sum(axis=1),
                unbounded=(at_grid_end > 0.25) | (~is_visible & (priors.rate.variance[rows] > 1)),
            )
        )
    return Terms(*np.concatenate(batches, axis=1))


def _at_points(curves: Curves, terms: Terms, own_variances: np.ndarray, points: np.ndarray) -> TermEstimates:
    """The curves that start at the terms' values, and how much of their errors the measured points cause.

    Both follow from the model, linearised at each term's posterior decay. `own_variances` (N,) are those of
    the values, less what terms share.
    """
    count = len(curves.factors)
    measured = Points.of(curves)
    values, stds = (array * measured.units[:, None] for array in measured[:2])
    model = Linearised.at(
        curves.factors,
        points,
        value=terms.value,
        rate=terms.rate,
        bend=terms.bend,
        amplitude=terms.amplitude,
        rate_scatter=terms.rate_scatter,
    )
    noise = stds**2 + terms.misfit[:, None] * (prior.MISFIT * values) ** 2
    decay = model.decay[:, :count]
    value_gains = np.einsum("nfg,ng->nf", model.precision(noise), decay)
    value_gains /= np.vecdot(value_gains, decay)[:, None] + 1e-300

    # Given its value, a curve is a Gaussian process through its points, which then decide its rate.
    by_rate = model.slopes[..., :1]
    model = model._replace(covariance=model.covariance + by_rate @ by_rate.mT)
    cross = model.covariance[:, count:, :count]
    curve_gains = cross @ model.precision(noise)
    leverage = model.decay[:, count:] - np.einsum("npf,nf->np", curve_gains, decay)
    unexplained = np.einsum("npp->np", model.covariance)[:, count:] - np.vecdot(curve_gains, cross)
    variances = leverage**2 * own_variances[:, None] + np.maximum(unexplained, 0)

    gains = (leverage[..., None] * value_gains[:, None] + curve_gains) * np.isfinite(curves.values)[:, None]
    from_points = ((gains * np.nan_to_num(curves.stds)[:, None]) ** 2).sum(axis=2)
    shares = variances / np.maximum(from_points, variances).clip(1e-300)
    variances[variances < 1e-22] = 0  # the rounding of exact values
    return TermEstimates(
        values=leverage * terms.value[:, None] + np.einsum("npf,nf->np", curve_gains, values),
        gains=gains * np.sqrt(shares)[..., None],
        variances=np.maximum(variances - from_points, 0),
        lost=(terms.variance > LOST_STD**2)
        | (terms.unbounded > 0)
        | (terms.rate * curves.factors[0] > _LOST_DECAY),
        poor=terms.misfit > 0.5,
        start_spread=np.zeros(len(values)),
        leverage=leverage,
        unmeasured=np.maximum(1 - points / curves.factors[0], 0),
    )


def unstated_noise(factors: np.ndarray, values: np.ndarray) -> float | None:
    """The noise of `values` (N, F) that came without stds, judged by the evidence of a dozen of them.

    Returns:
        None if they are plainly exact, 0 if they may be exact, and otherwise their probable std.
    """
    moving = values[np.ptp(values, axis=1) > 1e-12 * np.abs(values).max(initial=0)]
    if not len(moving):
        return None
    by_height = np.lexsort(np.abs(moving).T[::-1])
    sample = moving[by_height[np.unique(np.linspace(len(moving) - 1, 0, 12).round().astype(int))]]
    noise_levels = np.geomspace(1e-3, 0.3, 8) * np.abs(sample).max()

    model = CurveModel(factors, predicted=False)
    log_rate_prior = -((np.log(prior.RATES / prior.TYPICAL_RATE) / prior.UNREPORTED_EFFECTS["job"]) ** 2) / 2
    log_evidences = []
    for std in (1e-15, *noise_levels):
        grid = model.condition(Points(sample, np.full(sample.shape, std), np.ones(len(sample))))
        smooth = grid.log_evidence[:, :-1]  # a misfit would pass for noise
        log_evidences.append(logsumexp(smooth + log_rate_prior, axis=(1, 2, 3)).sum())
    log_evidences[0] += np.log(len(noise_levels))  # exact is as likely as all the levels together
    probabilities = softmax(log_evidences)
    if probabilities[0] > 0.5:
        return None if probabilities[0] > 0.9 else 0.0
    return float(np.exp(np.average(np.log(noise_levels), weights=probabilities[1:])))
