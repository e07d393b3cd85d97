"""The error bars that the default model will probably report, before anything is measured."""

import numpy as np
from scipy.sparse import csr_array

from . import prior
from .curve import decay_and_covariance, deviation, unresolved

# An error bar grows with the value, by a factor of two or so from 0 to 1. This one lies midway.
_TYPICAL_VALUE = 0.5
_TYPICAL_SPREAD = 0.27
_UNREPORTED = 1.3  # rates over what gate errors predict: near 1 without waiting, near 2 on slow devices
_ALLOWANCE = 0.012  # what a reference that does not miss usually leaves
_OWN_SCATTER, _ALONE_SCATTER = 0.33, 0.6  # of ln μ, among a few terms and with no other to learn from
_MANY_TERMS = 40  # from which the field resolves single qubits, and leaves less scatter and spread


def forecast(
    weights: csr_array, factors: np.ndarray, rates: np.ndarray | None, stds: np.ndarray
) -> np.ndarray:
    """(M,) for the sums of N terms of typical value, with these rates (N,) and stds (N, F)."""
    rates = np.full(len(stds), prior.TYPICAL_RATE) if rates is None else rates
    rates = np.clip(_UNREPORTED * rates, prior.RATES[0], prior.RATES[-1])
    narrowing = 0.3 + 0.7 / (1 + (len(rates) / _MANY_TERMS) ** 2)
    value, spread = np.sqrt(narrowing) * _TYPICAL_VALUE, np.array(narrowing * _TYPICAL_SPREAD)
    decay, bends = (each.T for each in decay_and_covariance(factors, rates, deviation(rates, spread)))
    slope = value * rates[:, None] * factors * decay
    noise = (stds**2 + (prior.ROUNDING * decay) ** 2)[:, None] * np.eye(len(factors))

    def variance(scatter: float) -> np.ndarray:
        covariance = noise + prior.PATH_WEIGHT**2 * bends + scatter**2 * slope[:, None] * slope[:, :, None]
        precision = np.vecdot(decay, np.linalg.solve(covariance, decay[..., None])[..., 0])
        return 1 / (np.abs(precision) + prior.WIDEST_FLOOR**-2)

    # Terms learn their rates from each other, but the errors of a sum of them all add up as if they did not.
    alone, helped = variance(_ALONE_SCATTER), variance(narrowing * _OWN_SCATTER)
    squares = weights.power(2)
    share = np.minimum(abs(weights).sum(1) ** 2 / np.maximum(squares.sum(1), 1e-300) / max(len(rates), 1), 1)
    fast = unresolved(factors, rates)
    unseen = (prior.UNSEEN**2 * rates * (rates + prior.UNSEEN_CROSSOVER) + _ALLOWANCE**2) * value**2
    common = prior.FAST_COMMON * (weights @ fast) ** 2 + (weights @ np.sqrt(unseen)) ** 2
    own = share * (squares @ alone) + (1 - share) * (squares @ helped) + squares @ fast**2
    return np.sqrt(own + common)
