"""The Gaussian-exponential curve of one term.

A noisy Pauli expectation value is a sum over paths, y(k) = Σ F·exp(-γk), whose rates γ are close to
normal, with mean μ and deviation σ. With the path weights F unknown, y(k) = a·g(k) + r(k): a is the ideal
value, g the mean decay, and r a Gaussian process with covariance B²·C(k, k') that vanishes at k = 0.
"""

import numpy as np
from scipy.special import log_ndtr

from . import prior


def deviation(rate: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """σ, from μ and s."""
    return spread * rate / (1 + rate) ** prior.NARROWING


def log_decay(factors: np.ndarray, rate: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """ln g(k) = -μk + σ²k²/2, plus a term that cuts off negative rates so that g never rises."""
    cut = log_ndtr(rate / sigma - sigma * factors) - log_ndtr(rate / sigma)
    return (sigma * factors) ** 2 / 2 - rate * factors + cut


def decay_and_covariance(
    factors: np.ndarray, rate: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """g as (F, ...) and C = g(k + k') - g(k)·g(k') as (F, F, ...), over broadcast μ and σ."""
    factors = factors.reshape(-1, *[1] * np.broadcast(rate, sigma).ndim)
    single = log_decay(factors, rate, sigma)
    joint = log_decay(factors[:, None] + factors, rate, sigma)
    return np.exp(single), -np.exp(joint) * np.expm1(single[:, None] + single - joint)


def unresolved(factors: np.ndarray, rate: np.ndarray, width: int | None = None) -> np.ndarray:
    """The error in a that paths much faster than μ leave, however exactly these factors are measured.

    They need qubits to spread over, of which the circuit has ``width``, if that is known.
    """
    fast = prior.FAST_RATE * prior.RATES
    covariance = decay_and_covariance(factors, fast, fast / 2)[1].T
    covariance += (prior.ROUNDING**2 * np.einsum("rff->rf", covariance) + 1e-30)[:, None] * np.eye(
        len(factors)
    )
    decay = np.exp(-prior.RATES[:, None] * factors)
    precision = np.vecdot(decay, np.linalg.solve(covariance, decay[..., None])[..., 0])
    # More than three factors show such paths beginning, unless even the usual ones have all but died out.
    unnoticed = np.maximum(min(1, 3 / len(factors)) ** 2, -np.expm1(-((rate * factors[0] / 2) ** 2)))
    errors = np.interp(rate, np.r_[0, prior.RATES], np.r_[0, (1 + np.abs(precision)) ** -0.5])
    room = 1 if width is None else min(1, np.sqrt(width / prior.FAST_WIDTH))
    return room * prior.FAST_WEIGHT * unnoticed * errors
