"""The Gaussian-exponential model of one term's curve, and its likelihood on a grid.

A noisy Pauli expectation value is a sum over paths, y(k) = Σ F·exp(-γk), whose rates γ are close to
normal. With the path weights F unknown, y(k) = a·g(k) + r(k): a is the ideal value, g the mean decay,
and r a Gaussian process that vanishes at k = 0, with covariance B²·(g(k+k') - g(k)·g(k')).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr

# Steps are finest, relative to the rate, where exp(-rate·k) is most sensitive to them.
RATES = np.linspace(0.1, 7**0.25, 88) ** 4
"""Mean of the path rates."""
SPREADS = np.array([0.085, 0.2, 0.33, 0.6, 0.2, 0.2])
"""Deviation of the path rates over their mean, for each shape of curve."""
ROUGHNESS = np.array([0, 0, 0, 0, 0.02, 0.15])
"""Scatter that neither paths nor error bars explain, over the curve's height, for each shape."""
INTERFERENCE = np.array([0.002, 0.11, 0.31, 1.0])
"""B: the size of the path weights that cancel without noise, and no longer do with it."""

_NARROWING = 0.8  # more decay means more noisy gates, over which the paths' rates average out
_ROUNDING = 2e-6  # relative error allowed to exact values, which keeps covariances invertible


def log_decay(factors: np.ndarray, rates: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """ln g(k) = -μk + σ²k²/2, plus a term that cuts off negative rates so that g never rises."""
    spreads = spreads * (1 + rates) ** -_NARROWING
    exponent = rates * factors
    cut = log_ndtr(1 / spreads - spreads * exponent) - log_ndtr(1 / spreads)
    return (spreads * exponent) ** 2 / 2 - exponent + cut


def decay_and_covariance(
    factors: np.ndarray, rates: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """g (F, ...) and the covariance (F, F, ...) of r for B = 1, over broadcast rates and spreads."""
    factors = factors.reshape(-1, *[1] * np.broadcast(rates, spreads).ndim)
    single = log_decay(factors, rates, spreads)
    joint = log_decay(factors[:, None] + factors, rates, spreads)
    return np.exp(single), -np.exp(joint) * np.expm1(single[:, None] + single - joint)


def _rounding_variance(decay: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return _ROUNDING**2 * (decay**2 + variance) + 1e-22


@dataclass(frozen=True)
class Likelihood:
    """Per (term, interference, shape, rate), a normal density in a, times ``exp(log_height)``."""

    log_height: np.ndarray
    peak: np.ndarray
    variance: np.ndarray


@lru_cache(maxsize=8)
def _grid_moments(factors: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    decay, covariance = decay_and_covariance(np.array(factors), RATES, SPREADS[:, None])
    covariance = covariance[:, :, None] * INTERFERENCE[:, None, None] ** 2
    for index, row in enumerate(covariance):
        row[index] += _rounding_variance(decay[index], row[index])
    return decay, covariance


def likelihood(factors: np.ndarray, values: np.ndarray, stds: np.ndarray) -> Likelihood:
    """Generalised least squares for a, in every cell of the grid.

    The matrices are tiny and there are thousands for each term, so Gaussian elimination is spelled
    out over whole arrays: LAPACK would spend its time on calls.
    """
    decay, shared = _grid_moments(tuple(factors))
    values, stds = values.T[:, :, None, None, None], stds.T[:, :, None, None, None]
    scatter = ROUGHNESS[:, None] * np.abs(values).max(0)
    rows = [list(row[: index + 1]) for index, row in enumerate(shared)]
    for index, row in enumerate(rows):
        row[index] = row[index] + (stds[index] ** 2 + scatter**2)
    model, data = list(decay), list(values)
    precision, overlap, misfit = 1e-6, 0.0, 0.0
    for pivot, row in enumerate(rows):
        inverse = 1 / np.maximum(row[pivot], 1e-22)
        for below in range(pivot + 1, len(rows)):
            ratio = rows[below][pivot] * inverse
            for column in range(pivot + 1, below + 1):
                rows[below][column] = rows[below][column] - ratio * rows[column][pivot]
            model[below] = model[below] - ratio * model[pivot]
            data[below] = data[below] - ratio * data[pivot]
        weighted = model[pivot] * inverse
        precision = precision + weighted * model[pivot]
        overlap = overlap + weighted * data[pivot]
        misfit = misfit + data[pivot] ** 2 * inverse - np.log(inverse)
    peak = np.divide(overlap, precision)
    log_height = (overlap * peak - misfit - np.log(precision)) / 2
    log_height -= log_height.max((1, 2, 3), keepdims=True)
    return Likelihood(log_height, peak, np.divide(1, precision))


def curve_through(
    factors: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    points: np.ndarray,
    *,
    ideal: np.ndarray,
    ideal_variance: np.ndarray,
    rate: np.ndarray,
    spread: np.ndarray,
    interference: np.ndarray,
    roughness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance (N, points) of the curves that start at ``ideal`` and follow the data."""
    count = len(factors)
    decay, covariance = decay_and_covariance(np.concatenate([factors, points]), rate, spread)
    decay, covariance = decay.T, (covariance * interference**2).T
    scatter = (roughness * np.abs(values).max(1))[:, None]
    measured, across = covariance[:, :count, :count], covariance[:, :count, count:]
    noise = stds**2 + scatter**2 + _rounding_variance(decay[:, :count], np.einsum("nff->nf", measured))
    gains = np.linalg.solve(measured + noise[:, None] * np.eye(count), across)
    leverage = decay[:, count:] - np.einsum("nfp,nf->np", gains, decay[:, :count])
    left = np.einsum("npp->np", covariance)[:, count:] - (gains * across).sum(1)
    return (
        leverage * ideal[:, None] + np.einsum("nfp,nf->np", gains, values),
        leverage**2 * ideal_variance[:, None] + np.maximum(left, 0),
    )
