"""Choose the noise factors, and divide the shots between them, for the observables that were asked for.

A single term takes most of its decay from what is known beforehand and from the other terms, so its error
is mostly that of the lowest factor. In a mean of many terms that noise averages out, and what is left is
the error of their shared decay, which only the highest factor measures. The fit's own forecast weighs the
two.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...extrapolation.posterior.forecast import TYPICAL_VALUE, forecast_terms

_FACTORS = ((1.0, 1.5, 2.0), (1.0, 2.0, 3.0), (1.0, 3.0, 5.0), (1.0, 3.0, 7.0))
#: Of the shots. The middle factor always has some, to show a bend or a poor fit.
_PARTS = np.array([(18, 2, 4), (16, 3, 5), (14, 3, 7), (12, 3, 9), (12, 6, 6), (10, 4, 10)])
#: A design has to do for decays this many times as fast as expected.
_RATE_ERRORS = np.array([0.7, 1.0, 1.6])
#: The expected decay at the highest factor. Less would not check the prior, and more would lean on the model.
_LEAST_DECAY, _MOST_DECAY = 0.6, 2.0
# A guessed rate can be some three times off, so it is moved that far toward a middling one.
_GUESS_ERROR = 3.0
_MIDDLING_RATE = 0.35
_EXACT_COUNT = 5


class FactorDesign(NamedTuple):
    """Noise factors that start at 1, and each one's share of the shots."""

    factors: tuple[float, ...]
    shares: tuple[float, ...]


def choose_noise_factors(
    rate: float,
    weights: csr_array,
    shots: int,
    *,
    company: float,
    minimum_count: int,
    reported: bool,
    in_sweep: bool = False,
) -> FactorDesign:
    """The design whose forecast error bars have the smallest geometric mean.

    Args:
        rate: A typical term's expected decay per unit noise factor.
        weights: `(values, terms)` of the pub's observables.
        shots: Per basis, over all factors. Zero for exact values, which get five odd factors.
        company: How many terms share their decay.
        minimum_count: The factors that the model needs. Three are the fewest used, to notice a poor fit.
        reported: Whether the rate comes from the device's reported errors, and not from generic ones.
        in_sweep: Whether the pub is one depth of a time sweep.

    >>> terms, mean = (
    ...     choose_noise_factors(0.3, csr_array(weights), 12_288, company=40, minimum_count=2, reported=True)
    ...     for weights in (np.eye(40), np.ones((1, 40)))
    ... )
    >>> terms.shares[0] > mean.shares[0]
    True
    """
    if not shots:
        count = max(minimum_count, _EXACT_COUNT)
        return FactorDesign(_evenly_spaced(2.0, count), (1 / count,) * count)

    # A sum has the independent errors of this many terms of equal weight.
    squares = weights.power(2).sum(axis=1)
    sizes = np.round(abs(weights).sum(axis=1)[squares > 0] ** 2 / squares[squares > 0])
    sizes, counts = np.unique(sizes if len(sizes) else [1], return_counts=True)
    shares = _PARTS / _PARTS.sum(axis=1, keepdims=True)
    if not reported:
        rate = float(np.clip(_MIDDLING_RATE, rate / _GUESS_ERROR, rate * _GUESS_ERROR))
    rates = rate * _RATE_ERRORS
    candidates = [factors for factors in _FACTORS if _LEAST_DECAY <= rate * factors[-1] <= _MOST_DECAY]
    candidates = candidates or [_FACTORS[0 if rate > _LEAST_DECAY else -1]]
    if in_sweep:
        # Neighbouring depths measure the decay together. What they cannot share is each curve's own shape,
        # which matters least near zero.
        candidates, shares = candidates[:1], shares[1:2]
    scores = []
    for factors in candidates:
        stds = (shots * shares.repeat(len(rates), axis=0)) ** -0.5
        terms = forecast_terms(
            np.array(factors), np.tile(rates, len(shares)), stds, value=TYPICAL_VALUE, company=company
        )
        variances = terms.own_variances[:, None] / sizes + terms.shared_stds[:, None] ** 2
        scores.append((np.log(variances) @ counts).reshape(len(shares), -1).mean(axis=1))
    best_factors, best_shares = np.unravel_index(np.argmin(scores), np.shape(scores))
    factors = candidates[best_factors]
    if minimum_count > len(factors):
        parts = np.array([2] + [1] * (minimum_count - 1))
        return FactorDesign(_evenly_spaced(factors[1] - 1, minimum_count), tuple(parts / parts.sum()))
    return FactorDesign(factors, tuple(shares[best_shares].tolist()))


def _evenly_spaced(step: float, count: int) -> tuple[float, ...]:
    return tuple(1 + step * number for number in range(count))
