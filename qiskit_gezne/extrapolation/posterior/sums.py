"""From the posteriors of terms to those of their weighted sums.

Each term is pulled a little toward its prior, and the pulls of many like terms add up. So the terms of a
sum are allowed a common part t, in value and in bend, which their residuals estimate together.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.special import factorial, softmax

from ..records import Curves
from . import prior
from .cells import noise_variances
from .curve import decay_and_covariance, deviation
from .field import quadratic_form
from .stacks import matvec, vecmat
from .terms import Terms

_HIGHEST_ORDER = 4


@dataclass(frozen=True)
class Sums:
    """Means and variances (M, P) at noise factors of which the first is zero."""

    values: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True)
class _Linear:
    """The model linearised round each term's posterior, at the F measured factors and then P points."""

    decay: np.ndarray
    bends: np.ndarray
    """(N, F + P, F + P) the covariance of all but a·g."""
    noise: np.ndarray
    """(N, F, F)."""
    orders: np.ndarray
    """(N, F + P, orders) what a unit of each common part adds to the curve."""


def add_up(
    curves: Curves, terms: Terms, points: np.ndarray, loadings: csr_array, effects: np.ndarray
) -> Sums:
    """The sums of ``curves``, given the terms' rows of Φ and the covariance of θ."""
    weights, squares = curves.weights, curves.weights.power(2)
    linear = _linearise(curves, terms, points)
    # Terms that share shots and twirls are as correlated in their errors as in their measured values.
    correlation = curves.variance_ratios().mean(1)
    # 0 for one term, and 1 - 1/N for N of equal weight.
    plural = 1 - squares.sum(1) / np.maximum(abs(weights).sum(1) ** 2, 1e-300)
    plural[abs(weights).sum(1) == 0] = 0

    means, variances = _curves_through(curves, terms, linear)
    values = weights @ means
    sum_variances = correlation[:, None] * (squares @ variances)

    several = np.flatnonzero(plural > 1e-9)
    if len(several):
        moved = csr_array(loadings.multiply(terms.response[:, None]))
        shared = np.minimum(quadratic_form(moved, effects), terms.variance)
        together = quadratic_form(csr_array(weights[several] @ moved), effects)
        own = correlation[several] * (squares[several] @ (terms.variance - shared))
        sum_variances[np.ix_(several, points == 0)] = (own + together)[:, None]
        ratios = curves.variance_ratios()[several]
        shift, variance = _common_part(weights[several], terms, linear, plural[several], ratios)
        values[several] += shift
        sum_variances[several] += variance
    return Sums(values, sum_variances)


def _linearise(curves: Curves, terms: Terms, points: np.ndarray) -> _Linear:
    count, at = len(curves.noise_factors), np.r_[curves.noise_factors, points]
    rate = np.maximum(terms.rate, 1e-14)
    sigma = deviation(rate, terms.spread)
    decay, covariance = (each.T for each in decay_and_covariance(at, rate, sigma))
    slope_variance = terms.value**2 * terms.scatter * rate**2
    slope = at * decay
    bends = terms.interference[:, None, None] * covariance
    bends += slope_variance[:, None, None] * slope[:, None] * slope[:, :, None]
    heights = np.abs(curves.values).max(1, keepdims=True)
    noise = noise_variances(curves.values, curves.stds)
    noise += (terms.roughness[:, None] ** 2 + prior.ROUNDING**2) * heights**2
    noise += prior.ROUNDING**2 * np.einsum("nff->nf", bends)[:, :count]

    powers = np.arange(min(count, _HIGHEST_ORDER) + 1)
    amplitudes = np.sqrt(terms.interference[:, None] / factorial(powers)) * sigma[:, None] ** powers
    amplitudes[:, 0], amplitudes[:, 1] = 1, np.sqrt(amplitudes[:, 1] ** 2 + slope_variance)
    orders = decay[:, :, None] * at[:, None] ** powers * amplitudes[:, None]
    return _Linear(decay, bends, noise[:, None] * np.eye(count), orders)


def _curves_through(curves: Curves, terms: Terms, linear: _Linear) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (N, P) of the curves that start at each term's value and follow its data."""
    count = len(curves.noise_factors)
    across = linear.bends[:, :count, count:]
    gains = np.linalg.solve(linear.bends[:, :count, :count] + linear.noise, across)
    leverage = linear.decay[:, count:] - vecmat(linear.decay[:, :count], gains)
    left = np.einsum("npp->np", linear.bends)[:, count:] - (gains * across).sum(1)
    return (
        leverage * terms.value[:, None] + vecmat(curves.values, gains),
        leverage**2 * terms.variance[:, None] + np.maximum(left, 0),
    )


def _common_part(
    weights: csr_array, terms: Terms, linear: _Linear, plural: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What t adds to the mean and the variance (M, P) of each sum. It moves a term by its weight."""
    count, order_count = terms.residuals.shape[1], linear.orders.shape[2]
    squares, moving = weights.power(2), terms.variance > 0

    def summed(matrix: csr_array, array: np.ndarray) -> np.ndarray:
        return (matrix @ (array.reshape(len(array), -1) * moving[:, None])).reshape(-1, *array.shape[1:])

    total = squares.sum(1)
    orders = summed(squares, linear.orders) * (abs(weights).sum(1) / total)[:, None, None]
    decay = summed(squares, linear.decay) / total[:, None]
    prior_variance = summed(squares, terms.prior_variance)
    kernel = (
        summed(squares, linear.bends) + prior_variance[:, None, None] * decay[:, None] * decay[:, :, None]
    )
    noise = np.einsum("mff->mf", summed(squares, linear.noise)) + 1e-150
    # Noise that the terms share would pass for a common part, were it not counted in full.
    full = noise * np.maximum(ratios, 1) + prior.ROUNDING**2 * np.einsum("mff->mf", kernel)[:, :count]
    solved = np.linalg.solve(kernel[:, :count, :count] + full[:, None] * np.eye(count), orders[:, :count])
    information = orders[:, :count].mT @ solved
    score = vecmat(summed(weights, terms.residuals) / full, orders[:, :count])
    # The part of t that the terms' own fits have not followed already.
    missed = orders[:, count:] - kernel[:, count:, :count] @ solved
    size = np.sqrt(prior_variance / total)

    logs, shifts, variances = [], [], []
    for of_value, of_shape in product(prior.COMMON_SIZES, prior.COMMON_SHAPES):
        widths = np.full((len(size), order_count), of_shape)
        widths[:, 0] = of_value * size
        widths *= np.sqrt(plural)[:, None]
        precision = np.eye(order_count) + information * widths[:, None] * widths[:, :, None]
        covariance, reach = np.linalg.inv(precision), missed * widths[:, None]
        common = matvec(covariance, score * widths)
        logs.append((np.vecdot(common, score * widths) - np.linalg.slogdet(precision)[1]) / 2)
        shifts.append(matvec(reach, common))
        variances.append(np.vecdot(reach @ covariance, reach))
    chances = softmax(logs, axis=0)[:, :, None]
    shift = (chances * shifts).sum(0)
    return shift, (chances * (variances + (shifts - shift) ** 2)).sum(0)
