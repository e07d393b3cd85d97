"""Whether curves that came without stds are exact, and how noisy they are if not."""

import numpy as np
from scipy.special import logsumexp, softmax

from . import cells, prior

_LEVELS = np.geomspace(1e-3, 0.3, 8)  # of the largest value
_MOST_CURVES = 12
_CONVINCING = 0.9


def unstated_noise(factors: np.ndarray, values: np.ndarray) -> float | None:
    """``None`` if the curves are plainly exact. Else their probable std, which is 0 if they may be exact."""
    moving = values[np.ptp(values, axis=1) > 1e-12 * np.abs(values).max(initial=0)]
    if not len(moving):
        return None
    order = np.lexsort(np.abs(moving).T[::-1])
    sample = moving[order[np.unique(np.linspace(len(order) - 1, 0, _MOST_CURVES).round().astype(int))]]
    stds = np.r_[0, _LEVELS * np.abs(sample).max()]

    smooth = np.kron(prior.SPREAD_CHANCES, prior.MIX_CHANCES)
    logs = np.log(prior.RATES / prior.TYPICAL_RATE)
    rates = np.gradient(logs) * np.exp(-((logs / prior.FIELD_WIDTHS["guessed"]) ** 2) / 2)
    evidence = []
    for std in stds:
        solved = cells.solve(factors, sample, np.full(sample.shape, std), np.zeros(len(sample)))
        weighted = solved.log_evidence[:, :, : len(smooth)] + np.log(np.outer(smooth, rates))
        evidence.append(logsumexp(weighted, axis=(1, 2, 3)).sum())
    chances = softmax(evidence + np.log(np.r_[len(_LEVELS), np.ones(len(_LEVELS))]))
    if chances[0] > _CONVINCING:
        return None
    return 0.0 if chances[0] > 0.5 else float(np.exp(chances[1:] @ np.log(stds[1:]) / chances[1:].sum()))
