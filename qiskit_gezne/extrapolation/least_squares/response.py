"""A least-squares fit of each term alone, and its linear response to the data."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class TermFit:
    """N curves of F values, evaluated at P points of which the first is zero noise."""

    values: np.ndarray
    """(N, P) the fitted curves; nan where the fit failed."""
    gains: np.ndarray
    """(N, P, F) their derivatives by the measured values."""
    residuals: np.ndarray
    """(N, F) measured minus fitted."""
    parameters: int
    start_values: np.ndarray
    """(N, starts) the zero-noise value that each start converged to."""


def fit_weights(stds: np.ndarray) -> np.ndarray:
    """1/std, scaled to at most 1 per curve. An exact point counts as its curve's best measured one."""
    smallest = np.where(stds > 0, stds, np.inf).min(1, keepdims=True)
    smallest[np.isinf(smallest)] = 1
    return smallest / np.maximum(stds, smallest)


def linear_gains(at_factors: np.ndarray, at_points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Gains (N, P, F) from a curve's Jacobians by its parameters, (N, F, ·) and (N, P, ·)."""
    design = np.nan_to_num(at_factors * weights[:, :, None], posinf=0, neginf=0)
    norms = np.abs(design).max(1, keepdims=True) + 1e-300
    return (at_points / norms) @ np.linalg.pinv(design / norms, rcond=1e-9) * weights[:, None, :]


def best_start(costs: np.ndarray, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Index (N,) of the start with the least cost; ``scale`` (N,) is the cost of the zero curve.

    A curve with as many parameters as points can pass through them in several ways. Among such ties
    the median value is taken, so that rounding does not decide.
    """
    costs = np.where(np.isfinite(costs) & np.isfinite(values), costs, np.inf)
    tied = costs <= costs.min(1, keepdims=True) * (1 + 1e-9) + 1e-20 * scale[:, None]
    order = np.argsort(np.where(tied, values, np.inf), axis=1)
    return order[np.arange(len(costs)), (tied.sum(1) - 1) // 2]
