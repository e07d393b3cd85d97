"""The default model: from the posteriors of the terms to the values, error bars and diagnoses of sums."""

from dataclasses import dataclass, replace

import numpy as np

from ..diagnoses import diagnose
from ..records import Curves, Fit
from .decay import curve_through
from .error_floor import no_surer_than_data
from .hierarchy import Posterior, infer
from .priors import circuit_log_prior
from .rate_offsets import rate_offsets

# A gate and its inverse differ in their noise, and folding cannot see by how much. The bias is taken to
# be this share of the value and of a typical term's size, times √(rate·(rate + _CROSSOVER)): the
# differences of a few gates add at random, and only their common part grows with the rate.
_UNSEEN_BIAS, _TYPICAL_SIZE, _CROSSOVER = 0.009, 0.3, 0.7
_LOST_BLUR, _LOST_STD = 0.16, 0.14
_TOO_SHALLOW_TO_LOSE = 0.04  # a guessed rate that would have to be some fifty times too low
_POOR_ROUGHNESS = 0.07
_FEW_TERMS, _MANY_TERMS = 3, 25  # a sum's own curve starts to count, and counts about half
_COMMON_ERROR = 0.05  # correlation of the model's errors in terms that add up
_BATCH = 4096  # curves drawn at once


@dataclass(frozen=True)
class _Sums:
    """M sums at P points, of which the first is zero noise."""

    values: np.ndarray
    variances: np.ndarray
    blur: np.ndarray
    roughness: np.ndarray


def fit_posterior(curves: Curves, points: np.ndarray) -> Fit:
    """Estimate each sum at ``points``, which begins with 0."""
    offsets, typical_rate = rate_offsets(curves)
    log_prior = circuit_log_prior(typical_rate, curves.rates_guessed)
    terms = no_surer_than_data(
        infer(curves.noise_factors, curves.values, curves.stds, offsets, log_prior), curves
    )
    terms = _keep_flat(terms, curves.values, curves.stds)
    sums = _add_terms(curves, terms, points)
    _blend_in_summed_curves(sums, curves, terms, points)

    weights, squares = curves.weights, curves.weights.power(2)
    exposure = np.sqrt(terms.rate * (terms.rate + _CROSSOVER))
    unseen = (weights @ (exposure * terms.value)) ** 2 + squares @ (exposure * _TYPICAL_SIZE) ** 2
    stds = np.sqrt(sums.variances + _UNSEEN_BIAS**2 * unseen[:, None] * np.maximum(1 - points, 0) ** 2)

    # Terms are judged against their range; a sum, against its size or that of its independent terms.
    scale = np.maximum(np.sqrt(squares.sum(1)), np.abs(sums.values[:, 0]))
    lost = (np.sqrt(sums.blur) > _LOST_BLUR * scale) | (stds[:, 0] > _LOST_STD * scale)
    # Without reported errors, nothing tells a true zero from a lost signal.
    unknown = typical_rate is None or (curves.rates_guessed and typical_rate > _TOO_SHALLOW_TO_LOSE)
    if unknown and _only_noise(curves):
        lost = scale > 0
    return Fit(
        term_values=terms.value,
        values=sums.values[:, 0],
        stds=stds[:, 0],
        curve_values=sums.values,
        curve_stds=stds,
        diagnoses=diagnose(lost=lost, poor=sums.roughness > _POOR_ROUGHNESS),
        start_spread=np.zeros(len(stds)),
    )


def _keep_flat(terms: Posterior, values: np.ndarray, stds: np.ndarray) -> Posterior:
    """A curve that does not move at all has met no noise: its value is the one measured."""
    flat = np.ptp(values, axis=1) <= 1e-12
    varies = ~flat | (stds.max(1) > 1e-12)
    return replace(
        terms,
        value=np.where(flat, values[:, 0], terms.value),
        variance=terms.variance * varies,
        shared=terms.shared * varies[:, None],
        blur=terms.blur * varies,
        rate=terms.rate * varies,
        roughness=terms.roughness * varies,
    )


def _only_noise(curves: Curves) -> bool:
    """Whether the values at the second factor are, together, within chance of zero: then any rate fits."""
    second = np.argsort(curves.noise_factors)[1]
    values, stds = curves.values[:, second], curves.stds[:, second]
    scores = (values / np.maximum(stds, 1e-12)) ** 2
    return bool(
        stds.any() and scores.sum() < len(scores) + 6 * np.sqrt(2 * len(scores)) and scores.max() < 25
    )


def _curves_of(
    terms: Posterior, factors: np.ndarray, values: np.ndarray, stds: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances (N, points)."""
    means, variances = (np.tile(each[:, None], len(points)) for each in (terms.value, terms.variance))
    noisy = np.flatnonzero(points)
    moving = np.flatnonzero(terms.rate)
    for first in range(0, len(moving) if len(noisy) else 0, _BATCH):
        rows = moving[first : first + _BATCH]
        means[np.ix_(rows, noisy)], variances[np.ix_(rows, noisy)] = curve_through(
            factors,
            values[rows],
            stds[rows],
            points[noisy],
            ideal=terms.value[rows],
            ideal_variance=terms.variance[rows],
            rate=terms.rate[rows],
            spread=terms.spread[rows],
            interference=terms.interference[rows],
            roughness=terms.roughness[rows],
        )
    return means, variances


def _add_terms(curves: Curves, terms: Posterior, points: np.ndarray) -> _Sums:
    weights, squares, sizes = curves.weights, curves.weights.power(2), abs(curves.weights)
    means, variances = _curves_of(terms, curves.noise_factors, curves.values, curves.stds, points)
    # Terms that share shots and twirls are as correlated in their errors as in their measured values.
    correlation = curves.variance_ratios().mean(1)
    sum_variances = correlation[:, None] * (squares @ variances)

    own = np.maximum(terms.variance - (terms.shared**2).sum(1), 0)
    signed = terms.value / np.sqrt(terms.value**2 + own + 1e-300) * np.sqrt(own)
    common = np.maximum((weights @ signed) ** 2 - squares @ signed**2, 0)
    at_zero = correlation * (squares @ own) + _COMMON_ERROR * common + ((weights @ terms.shared) ** 2).sum(1)
    sum_variances[:, points == 0] = at_zero[:, None]
    return _Sums(
        values=weights @ means,
        variances=sum_variances,
        blur=squares @ terms.blur,
        roughness=sizes @ terms.roughness / np.maximum(sizes.sum(1), 1e-300),
    )


def _blend_in_summed_curves(sums: _Sums, curves: Curves, terms: Posterior, points: np.ndarray) -> None:
    """Where many terms add up, so do their pulls toward the prior; the sum's own curve feels just one."""
    totals, squares = sums.values[:, 0], curves.weights.power(2)
    aligned = totals**2 / np.maximum(squares @ terms.value**2, 1e-300)  # N, for N equal contributions
    rows = np.flatnonzero((aligned > _FEW_TERMS) & (sums.variances[:, 0] > 0))
    if not len(rows):
        return
    weights, sizes = curves.weights[rows], abs(curves.weights[rows])
    stds = np.sqrt(curves.variance_ratios()[rows] * (squares[rows] @ curves.stds**2))
    scale = np.minimum(sizes.sum(1), np.maximum(np.sqrt(squares[rows].sum(1)), 3 * np.abs(totals[rows])))
    values, stds = weights @ curves.values / scale[:, None], stds / scale[:, None]
    logs = np.log(sizes @ np.abs(terms.value * terms.rate) / (sizes @ np.abs(terms.value)) + 1e-4)
    log_prior = circuit_log_prior(np.exp(logs.mean()))
    whole = infer(curves.noise_factors, values, stds, logs - logs.mean(), log_prior, pool=False)
    whole = _keep_flat(whole, values, stds)
    means, variances = _curves_of(whole, curves.noise_factors, values, stds, points)

    share = ((aligned[rows] - _FEW_TERMS) / (aligned[rows] + _MANY_TERMS))[:, None]
    gap = means * scale[:, None] - sums.values[rows]
    sums.values[rows] += share * gap
    sums.variances[rows] += share * (
        variances * scale[:, None] ** 2 - sums.variances[rows] + (1 - share) * gap**2
    )
