"""Bounded multi-start least squares for the built-in forms, on all curves and starts at once.

Amplitudes are solved for exactly (variable projection), which leaves Levenberg-Marquardt at most two
nonlinear parameters. Arrays keep the batch of curves and starts on their last axis.
"""

import numpy as np

from .forms import Form
from .response import TermFit, best_start, fit_weights, linear_gains

_MAX_ITERATIONS = 60
_STEP = 1e-7  # of finite differences
_BATCH = 16_384  # descents held in memory at once
_MAX_DECAY = 30.0  # e-foldings at the lowest factor; beyond this a curve is zero to rounding


def fit_form(
    form: Form,
    factors: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    points: np.ndarray,
    rng: np.random.Generator,
    starts: int | None = None,
) -> TermFit:
    """Fit ``form`` to each row of ``values``. Every curve uses the same starts."""
    count, starts = len(values), starts or form.starts
    weights = fit_weights(stds)
    initial = np.tile(_draw_starts(form, starts, rng), count)
    curve = np.repeat(np.arange(count), starts)
    with np.errstate(all="ignore"):  # a start that overflows simply loses
        batches = [
            _descend(form, factors, values[curve[part]].T, weights[curve[part]].T, initial[:, part])
            for part in (slice(first, first + _BATCH) for first in range(0, len(curve), _BATCH))
        ]
        shapes, amplitudes, costs = (np.concatenate(each, axis=-1) for each in zip(*batches, strict=True))
        start_values = (_basis(form, np.zeros(1), shapes)[:, 0] * amplitudes).sum(0).reshape(count, starts)
        best = best_start(costs.reshape(count, starts), start_values, ((values * weights) ** 2).sum(1))
        best += np.arange(count) * starts
        fitted, at_factors = _curve_and_jacobian(form, factors, shapes[:, best], amplitudes[:, best])
        wanted, at_points = _curve_and_jacobian(form, points, shapes[:, best], amplitudes[:, best])
        gains = linear_gains(at_factors, at_points, weights)
    return TermFit(
        values=wanted,
        gains=gains,
        residuals=values - fitted,
        parameters=form.parameters,
        start_values=start_values,
    )


def _draw_starts(form: Form, starts: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube in the logarithms, so that a few starts still cover each range."""
    draws = np.empty((len(form.shapes), starts))
    for row, shape in zip(draws, form.shapes, strict=True):
        low, high = shape.starts
        row[:] = low * (high / low) ** ((rng.permutation(starts) + rng.random(starts)) / starts)
    return draws


def _basis(form: Form, factors: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """(amplitudes, factors, batch)."""
    basis = np.empty((form.amplitudes, len(factors), shapes.shape[1]))
    for row, function in zip(basis, form.basis(factors[:, None], *shapes), strict=True):
        row[:] = function
    return basis


def _project(columns: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Amplitudes and residual of linear least squares, by Gram-Schmidt. Dependent columns get 0."""
    count = len(columns)
    rows = np.concatenate([columns, target[None]])
    floors = 1e-20 * np.einsum("afb,afb->ab", columns, columns)
    overlaps = np.zeros((count, count + 1, target.shape[1]))
    for index in range(count):
        dots = np.einsum("afb,fb->ab", rows[index:], rows[index])
        overlaps[index, index + 1 :] = dots[1:] / np.where(dots[0] > floors[index], dots[0], np.inf)
        rows[index + 1 :] -= overlaps[index, index + 1 :, None] * rows[index]
    amplitudes = overlaps[:, count]
    for index in range(count - 1, 0, -1):
        amplitudes[:index] -= overlaps[:index, index] * amplitudes[index]
    return amplitudes, rows[count]


def _descend(
    form: Form, factors: np.ndarray, values: np.ndarray, weights: np.ndarray, shapes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shapes, amplitudes and cost that each start converges to."""
    size, batch = shapes.shape
    target = values * weights
    highest = _MAX_DECAY / factors.min()
    lowest = np.array([max(shape.lowest, -highest) for shape in form.shapes])[:, None]
    nudges = _STEP * np.eye(size, size + 1, 1)[:, :, None]

    def linearise(at: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The residual, then its derivative by each shape: (factors, 1 + shapes, batch)."""
        repeated = np.concatenate([which] * (size + 1))
        columns = _basis(form, factors, (at[:, None] + nudges).reshape(size, -1)) * weights[:, repeated]
        local = _project(columns, target[:, repeated])[1].reshape(len(factors), size + 1, -1)
        local[:, 1:] = (local[:, 1:] - local[:, :1]) / _STEP
        return np.einsum("fib,fjb->ijb", local, local)

    shapes = shapes.copy()
    if size:
        live = np.arange(batch)
        products = linearise(shapes, live)
        damping = np.full(batch, 1e-2)
        negligible = 1e-26 * (target**2).sum(0)
        for _ in range(_MAX_ITERATIONS):
            here = shapes[:, live]
            trial = np.clip(here + _damped_step(products, damping, here <= lowest), lowest, highest)
            tried = linearise(trial, live)
            gain = products[0, 0] - tried[0, 0]
            better = gain > 0
            shapes[:, live] = np.where(better, trial, here)
            products = np.where(better, tried, products)
            damping = np.where(better, damping / 8, np.maximum(damping * 6, 1e-5))
            settled = (np.abs(gain) <= 1e-9 * products[0, 0]) | (products[0, 0] <= negligible[live])
            going = ~settled & (damping < 1e6)
            if not going.any():
                break
            live, products, damping = live[going], products[:, :, going], damping[going]
    amplitudes, residual = _project(_basis(form, factors, shapes) * weights, target)
    return shapes, amplitudes, (residual**2).sum(0)


def _damped_step(products: np.ndarray, damping: np.ndarray, at_bound: np.ndarray) -> np.ndarray:
    """Marquardt's step in one or two shapes, holding any that presses against its bound."""
    slope = products[0, 1:]
    free = ~(at_bound & (slope > 0))
    slope = slope * free
    diagonal = np.einsum("iib->ib", products)[1:] * (1 + damping) + 1e-100
    if len(slope) == 1:
        return -slope / diagonal
    coupling = products[1, 2] * free[0] * free[1]
    return (coupling * slope[::-1] - diagonal[::-1] * slope) / (diagonal[0] * diagonal[1] - coupling**2)


def _curve_and_jacobian(
    form: Form, factors: np.ndarray, shapes: np.ndarray, amplitudes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The curves (N, factors) and their derivatives (N, factors, parameters)."""
    basis = _basis(form, factors, shapes)
    slopes = [
        ((_basis(form, factors, shapes + nudge[:, None]) - basis) * amplitudes[:, None]).sum(0) / _STEP
        for nudge in _STEP * np.eye(len(shapes))
    ]
    return (basis * amplitudes[:, None]).sum(0).T, np.stack([*basis, *slopes]).T
