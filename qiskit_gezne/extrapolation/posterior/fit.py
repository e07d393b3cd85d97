"""The default model, from the curves of a job's pubs to values, error bars and diagnoses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..diagnoses import diagnose
from ..records import Check, Curves, Fit
from . import field, prior
from .curve import decay_and_covariance, deviation, unresolved
from .families import family_numbers
from .learning import Beliefs, learn
from .references import allowances, check_references, has_missed
from .sums import Sums, add_up
from .terms import Terms, posterior

_MOST_PUBS = 64  # fitted together, which keeps the cost linear in the pubs
_LOST_BLUR, _LOST_STD = 0.16, 0.14
_UNVOUCHED, _TOO_SHALLOW_TO_LOSE = 1.0, 0.04  # a deviation of the field, and a rate
_FAINT = 3.5  # stds
_POOR_ROUGHNESS = 0.07


def fit_posterior(pubs: Sequence[Curves], points: Sequence[np.ndarray]) -> list[Fit]:
    """Estimate each pub's sums at its ``points``, which begin with 0. Factors must be in rising order."""
    batches = np.array_split(np.arange(len(pubs)), -(-len(pubs) // _MOST_PUBS)) if pubs else []
    return [
        fit for batch in batches for fit in _fit_batch([pubs[i] for i in batch], [points[i] for i in batch])
    ]


def _fit_batch(pubs: list[Curves], points: list[np.ndarray]) -> list[Fit]:
    references = {index: pub.reference for index, pub in enumerate(pubs) if pub.reference is not None}
    groups = [*pubs, *references.values()]
    design = field.design(groups, [*range(len(pubs)), *references])
    beliefs, effects = learn(groups, design)
    checks = dict(zip(references, check_references(list(references.values())), strict=True))
    fits, start = [], 0
    for index, curves in enumerate(pubs):
        rows = slice(start, start := start + len(curves.values))
        terms = _no_surer_than_data(posterior(curves, beliefs[rows]), curves, beliefs[rows])
        sums = add_up(curves, terms, points[index], design.loadings[rows], effects.covariance)
        fits.append(_judge(curves, terms, sums, points[index], checks.get(index)))
    return fits


def _judge(curves: Curves, terms: Terms, sums: Sums, points: np.ndarray, checked: Check | None) -> Fit:
    weights, squares, sizes = curves.weights, curves.weights.power(2), abs(curves.weights)
    shares = prior.UNSEEN * np.sqrt(terms.rate * (terms.rate + prior.UNSEEN_CROSSOVER))
    if checked is not None:
        shares = np.hypot(shares, allowances(curves, checked) * (terms.rate > 0))
    unseen = (weights @ (shares * terms.value)) ** 2
    unseen += squares @ (shares**2 * np.minimum(terms.interference, 0.1))
    width = None if curves.cones is None else len(np.unique(curves.cones.indices))
    fast, members = unresolved(curves.noise_factors, terms.rate, width), family_numbers(curves)
    by_family = weights @ csr_array((fast, (np.arange(len(fast)), members)))
    unseen += prior.FAST_COMMON * by_family.power(2).sum(1) + (1 - prior.FAST_COMMON) * (squares @ fast**2)
    # A curve seldom crosses zero, so this is for single terms, and fades in a sum of many.
    crossing = squares @ np.maximum(_crossing_variance(curves, terms) - terms.variance, 0)
    unseen += crossing * squares.sum(1) / np.maximum(sizes.sum(1) ** 2, 1e-300)
    stds = np.sqrt(sums.variances + unseen[:, None] * np.maximum(1 - points, 0) ** 2)

    # Terms are judged against their range; a sum, against its size or that of its independent terms.
    scale = np.maximum(np.sqrt(squares.sum(1)), np.abs(sums.values[:, 0]))
    lost = (np.sqrt(squares @ terms.blur) > _LOST_BLUR * scale) | (stds[:, 0] > _LOST_STD * scale)
    poor = sizes @ terms.roughness > _POOR_ROUGHNESS * sizes.sum(1)
    return Fit(
        term_values=terms.value,
        values=sums.values[:, 0],
        stds=stds[:, 0],
        curve_values=sums.values,
        curve_stds=stds,
        diagnoses=diagnose(
            lost=lost,
            poor=poor,
            missed=has_missed(curves, checked),
        ),
        start_spread=np.zeros(len(stds)),
        check=checked,
    )


def _no_surer_than_data(terms: Terms, curves: Curves, beliefs: Beliefs) -> Terms:
    """Raise each variance to what the term's own curve allows, whatever its company suggests.

    A curve that is zero after its first point is a small value only if even a fast decay would show.
    """
    noise = np.maximum(curves.stds, 1e-13)
    faint = np.abs(curves.values) < _FAINT * noise
    invisible = faint[:, 1:].all(1)
    doubt = prior.DOUBT * np.sqrt(beliefs.variances + beliefs.scatters @ prior.SCATTERS**2)
    only_reported = faint[:, 0] & (beliefs.variances > (0.8 * prior.FIELD_WIDTHS["reported"]) ** 2)
    fast = np.exp(beliefs.centres + np.maximum(doubt, only_reported * np.log(prior.STALEST)))
    hidden = invisible / (1 + ((np.exp(-fast[:, None] * curves.noise_factors) / noise) ** 2).sum(1))
    # Where no reported error, reference or other term vouches for the decay, it may be of any speed.
    hidden[
        invisible & (beliefs.variances > _UNVOUCHED**2) & (beliefs.centres > np.log(_TOO_SHALLOW_TO_LOSE))
    ] = 1
    blur = np.maximum(terms.blur, hidden / 2)
    floor = blur / (1 + blur / prior.WIDEST_FLOOR**2)
    return replace(terms, blur=np.maximum(terms.blur, hidden), variance=np.maximum(terms.variance, floor))


def _crossing_variance(curves: Curves, terms: Terms) -> np.ndarray:
    """For a curve that is lost in the noise, the blur under the widest shape: it may be crossing zero."""
    rows = np.flatnonzero((np.abs(curves.values) < _FAINT * curves.stds).all(1))
    rate, factors = terms.rate[rows].clip(prior.RATES[0]), curves.noise_factors
    decay, bends = (
        each.T for each in decay_and_covariance(factors, rate, deviation(rate, prior.SPREADS[-1]))
    )
    covariance = (prior.MIXES[-1] * prior.PATH_WEIGHT) ** 2 * bends
    covariance += (curves.stds[rows] ** 2 + (prior.ROUNDING * decay) ** 2)[:, None] * np.eye(len(factors))
    precision = np.vecdot(decay, np.linalg.solve(covariance, decay[..., None])[..., 0])
    variance = np.zeros(len(terms.rate))
    variance[rows] = 1 / (precision + prior.WIDEST_FLOOR**-2)
    return variance
