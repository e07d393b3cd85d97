"""Bounded multi-start least squares for the built-in forms, on all curves and starts at once.

Amplitudes are solved for exactly (variable projection, Golub and Pereyra, 1973), which leaves
Levenberg-Marquardt only the few nonlinear parameters. A *descent* is one start on one curve, and arrays
keep the descents on their last axis. SciPy's `least_squares` would take one descent at a time, which is
over a hundred times slower on a pub of many terms.
"""

from dataclasses import dataclass

import numpy as np

from .forms import Form

_MAX_ITERATIONS = 60
_STEP = 1e-7  # of finite differences
_BATCH = 16_384  # descents held in memory at once
_MAX_DECAY = 30.0  # e-foldings at the lowest factor; beyond this a curve is zero to rounding


@dataclass(frozen=True, kw_only=True, eq=False)
class TermFit:
    """N curves of F values, each fitted alone and evaluated at P points, of which the first is zero noise."""

    values: np.ndarray
    """(N, P) the fitted curves; nan where the fit failed."""
    gains: np.ndarray
    """(N, P, F) their derivatives by the measured values."""
    residuals: np.ndarray
    """(N, F) measured minus fitted."""
    parameters: int
    start_values: np.ndarray
    """(N, starts) the zero-noise value that each start converged to."""


def fit_form(
    form: Form,
    factors: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    points: np.ndarray,
    rng: np.random.Generator,
    starts: int | None = None,
) -> TermFit:
    """Fit `form` to each row of `values` (N, F), and evaluate it at `points`. All use the same starts."""
    count = len(values)
    starts = starts or form.starts
    weights = fit_weights(stds)
    curve_of_descent = np.repeat(np.arange(count), starts)
    nonlinear = np.tile(_draw_starts(form, starts, rng), count)
    amplitudes = np.empty((form.amplitudes, count * starts))
    costs = np.empty(count * starts)
    with np.errstate(all="ignore"):  # a start that overflows simply loses
        for first in range(0, count * starts, _BATCH):
            batch = slice(first, first + _BATCH)
            batch_weights = weights[curve_of_descent[batch]].T
            target = values[curve_of_descent[batch]].T * batch_weights
            nonlinear[:, batch] = _descend(form, factors, target, batch_weights, nonlinear[:, batch])
            columns = _basis(form, factors, nonlinear[:, batch]) * batch_weights
            amplitudes[:, batch], residuals = _linear_least_squares(columns, target)
            costs[batch] = (residuals**2).sum(axis=0)

        at_zero = _basis(form, np.zeros(1), nonlinear)[:, 0]
        start_values = (at_zero * amplitudes).sum(axis=0).reshape(count, starts)
        best = best_start(costs.reshape(count, starts), start_values, ((values * weights) ** 2).sum(axis=1))
        best += np.arange(count) * starts
        fitted, at_factors = _curve_and_jacobian(form, factors, nonlinear[:, best], amplitudes[:, best])
        wanted, at_points = _curve_and_jacobian(form, points, nonlinear[:, best], amplitudes[:, best])
        gains = linear_gains(at_factors, at_points, weights)
    return TermFit(
        values=wanted,
        gains=gains,
        residuals=values - fitted,
        parameters=form.parameters,
        start_values=start_values,
    )


def fit_weights(stds: np.ndarray) -> np.ndarray:
    """1/std, scaled to at most 1 per curve. An exact point counts as its curve's best measured one."""
    smallest = np.where(stds > 0, stds, np.inf).min(axis=1, keepdims=True)
    smallest[np.isinf(smallest)] = 1
    return smallest / np.maximum(stds, smallest)


def linear_gains(at_factors: np.ndarray, at_points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Gains (N, P, F) from a curve's Jacobians by its parameters, (N, F, ·) and (N, P, ·)."""
    weighted = at_factors * weights[:, :, None]
    design = np.nan_to_num(weighted, posinf=0, neginf=0)
    norms = np.abs(design).max(axis=1, keepdims=True) + 1e-300
    return (at_points / norms) @ np.linalg.pinv(design / norms, rcond=1e-9) * weights[:, None, :]


def best_start(costs: np.ndarray, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Index (N,) of the start with the least cost; `scale` (N,) is the cost of the zero curve.

    A curve with as many parameters as points can pass through them in several ways. Among such ties
    the median value is taken, so that rounding does not decide.
    """
    costs = np.where(np.isfinite(costs) & np.isfinite(values), costs, np.inf)
    tied = costs <= costs.min(axis=1, keepdims=True) * (1 + 1e-9) + 1e-20 * scale[:, None]
    order = np.argsort(np.where(tied, values, np.inf), axis=1)
    return order[np.arange(len(costs)), (tied.sum(axis=1) - 1) // 2]


def _draw_starts(form: Form, starts: int, rng: np.random.Generator) -> np.ndarray:
    """(nonlinear, starts): a Latin hypercube in the logarithms, so that a few starts cover each range."""
    draws = np.empty((len(form.nonlinear), starts))
    for row, parameter in zip(draws, form.nonlinear, strict=True):
        low, high = parameter.start_range
        row[:] = low * (high / low) ** ((rng.permutation(starts) + rng.random(starts)) / starts)
    return draws


def _basis(form: Form, factors: np.ndarray, nonlinear: np.ndarray) -> np.ndarray:
    """(amplitudes, factors, descents) the form's basis functions."""
    basis = np.empty((form.amplitudes, len(factors), nonlinear.shape[1]))
    for row, function in zip(basis, form.basis(factors[:, None], *nonlinear), strict=True):
        row[:] = function
    return basis


def _linear_least_squares(columns: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes of `columns` that best give `target`, and the residuals, by modified Gram-Schmidt.

    `columns` is (amplitudes, F, descents) and `target` (F, descents). A dependent column gets amplitude 0.
    """
    count = len(columns)
    vectors = np.concatenate([columns, target[None]])
    negligible = 1e-20 * np.einsum("afd,afd->ad", columns, columns)
    overlaps = np.zeros((count, count + 1, target.shape[1]))
    for index in range(count):
        products = np.einsum("afd,fd->ad", vectors[index:], vectors[index])
        squared_norm = np.where(products[0] > negligible[index], products[0], np.inf)
        overlaps[index, index + 1 :] = products[1:] / squared_norm
        vectors[index + 1 :] -= overlaps[index, index + 1 :, None] * vectors[index]
    amplitudes = overlaps[:, count]
    for index in range(count - 1, 0, -1):  # back substitution
        amplitudes[:index] -= overlaps[:index, index] * amplitudes[index]
    return amplitudes, vectors[count]


def _descend(
    form: Form, factors: np.ndarray, target: np.ndarray, weights: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The nonlinear parameters that each of `starts` converges to. `target` is the weighted values."""
    size, count = starts.shape
    if not size:
        return starts
    highest = _MAX_DECAY / factors.min()
    lowest = np.array([max(parameter.lowest, -highest) for parameter in form.nonlinear])[:, None]
    nudges = _STEP * np.eye(size, size + 1, 1)[:, :, None]  # none, and then one for each parameter

    def gram_matrix(parameters: np.ndarray, descents: np.ndarray) -> np.ndarray:
        """The inner products of the residual r and its Jacobian J: rᵀr, then Jᵀr and JᵀJ, per descent."""
        repeated = np.tile(descents, size + 1)
        nudged = (parameters[:, None] + nudges).reshape(size, -1)
        columns = _basis(form, factors, nudged) * weights[:, repeated]
        vectors = _linear_least_squares(columns, target[:, repeated])[1].reshape(len(factors), size + 1, -1)
        vectors[:, 1:] = (vectors[:, 1:] - vectors[:, :1]) / _STEP
        return np.einsum("fid,fjd->ijd", vectors, vectors)

    parameters = starts.copy()
    running = np.arange(count)
    gram = gram_matrix(parameters, running)
    damping = np.full(count, 1e-2)
    negligible_cost = 1e-26 * (target**2).sum(axis=0)
    for _ in range(_MAX_ITERATIONS):
        current = parameters[:, running]
        trial = np.clip(current + _damped_step(gram, damping, current <= lowest), lowest, highest)
        trial_gram = gram_matrix(trial, running)
        improvement = gram[0, 0] - trial_gram[0, 0]
        better = improvement > 0
        parameters[:, running] = np.where(better, trial, current)
        gram = np.where(better, trial_gram, gram)
        damping = np.where(better, damping / 8, np.maximum(damping * 6, 1e-5))

        converged = (np.abs(improvement) <= 1e-9 * gram[0, 0]) | (gram[0, 0] <= negligible_cost[running])
        continuing = ~converged & (damping < 1e6)
        if not continuing.any():
            break
        running = running[continuing]
        gram = gram[:, :, continuing]
        damping = damping[continuing]
    return parameters


def _damped_step(gram: np.ndarray, damping: np.ndarray, at_bound: np.ndarray) -> np.ndarray:
    """Marquardt's step (nonlinear, descents), holding any parameter that presses against its bound."""
    free = ~(at_bound & (gram[0, 1:] > 0))
    gradient = gram[0, 1:] * free
    curvature = gram[1:, 1:] * free[:, None] * free
    diagonal = np.arange(len(gradient))
    curvature[diagonal, diagonal] = gram[diagonal + 1, diagonal + 1] * (1 + damping) + 1e-100
    if len(gradient) == 1:
        return -gradient / curvature[0]
    if len(gradient) == 2:  # by Cramer's rule, which is much quicker than LAPACK on so many tiny matrices
        damped = curvature[diagonal, diagonal]
        coupling = curvature[0, 1]
        return (coupling * gradient[::-1] - damped[::-1] * gradient) / (damped[0] * damped[1] - coupling**2)
    inverses = np.linalg.pinv(np.nan_to_num(curvature.T, posinf=0, neginf=0), hermitian=True)
    return -np.einsum("dij,jd->id", inverses, gradient)


def _curve_and_jacobian(
    form: Form, factors: np.ndarray, nonlinear: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves (N, factors) and their derivatives (N, factors, parameters)."""
    basis = _basis(form, factors, nonlinear)
    slopes = []
    for nudge in _STEP * np.eye(len(nonlinear)):
        change = _basis(form, factors, nonlinear + nudge[:, None]) - basis
        slopes.append((change * amplitudes[:, None]).sum(axis=0) / _STEP)
    return (basis * amplitudes[:, None]).sum(axis=0).T, np.stack([*basis, *slopes]).T
