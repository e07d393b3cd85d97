"""How much faster or slower than its circuit's typical term each term is expected to decay."""

import numpy as np

from ..records import Curves

_TRUST = 0.95  # in the differences between terms that reported errors predict
_SLOWEST = 0.05  # of the mean: a term reported as noiseless is seldom quite so
_KIND_WIDTH, _BINDING_WIDTH = 0.3, 0.15  # how far such groups differ in log rate
_TERM_WIDTH = 0.25  # how far a term differs from its group


def rate_offsets(curves: Curves) -> tuple[np.ndarray, float | None]:
    """Each term's offset in log rate, and the typical rate if reported errors predict one."""
    offsets, typical = np.zeros(len(curves.values)), None
    expected = curves.expected_rates
    if expected is not None and np.isfinite(expected).all():
        logs = np.log(np.maximum(expected, _SLOWEST * np.mean(expected) + 1e-4))
        offsets, typical = _TRUST * (logs - logs.mean()), float(np.exp(logs.mean()))
    if curves.experiments is not None and np.ptp(curves.experiments) > 0:
        for groups, width in ((curves.kinds, _KIND_WIDTH), (curves.experiments, _BINDING_WIDTH)):
            if groups is not None:
                offsets = offsets + _learnt_from_group(curves, offsets, groups, width)
    return offsets.clip(-3, 3), typical


def _learnt_from_group(curves: Curves, offsets: np.ndarray, groups: np.ndarray, width: float) -> np.ndarray:
    """In a sweep, what the other members of a term's group say that its offset still lacks."""
    order = np.argsort(curves.noise_factors)
    factors, values, stds = curves.noise_factors[order], curves.values[:, order], curves.stds[:, order]
    first, steps = values[:, :1], factors[1:] - factors[0]
    clear = np.abs(first[:, 0]) > 3 * stds[:, 0] + 1e-9
    signal = np.where(clear, first[:, 0], 0)[:, None]
    # Everything is linearised round one common rate, so that no logarithm of a noisy value is taken.
    kept = (signal[:, 0] @ values[:, 1]) / max(signal[:, 0] @ signal[:, 0], 1e-300)
    if not 0.02 < kept < 0.98:
        return np.zeros_like(offsets)
    exponents = -np.log(kept) / steps[0] * steps * np.exp(offsets)[:, None]
    decay = np.exp(-exponents)
    slope = -signal * exponents * decay
    noise = stds[:, 1:] ** 2 + (decay * stds[:, :1]) ** 2 + (0.02 * signal) ** 2 + 1e-18
    precision = (slope**2 / noise).sum(1)
    estimate = ((slope * (values[:, 1:] - signal * decay) / noise).sum(1) / (precision + 1e-12)).clip(-2, 2)
    weight = precision / (1 + precision * _TERM_WIDTH**2)
    vote = weight * (estimate - weight @ estimate / (weight.sum() + 1e-12))
    members = np.unique(groups, return_inverse=True)[1]
    others_vote, others_weight = (np.bincount(members, each)[members] - each for each in (vote, weight))
    return others_vote / (others_weight + width**-2)
