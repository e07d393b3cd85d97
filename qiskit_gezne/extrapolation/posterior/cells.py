"""One term's evidence and value in every cell of the grid of sizes, shapes and rates.

Within a cell the model is Gaussian, so the ideal value a and the process r integrate out in closed form.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from . import prior
from .curve import decay_and_covariance, deviation

CHUNK = 8  # terms whose cells fit in the processor's cache together
_SINGLE_PRECISION = 3e-3  # stds above which float32 is enough
_ROUNDING_OF_ZERO = 1e-15


@dataclass(frozen=True)
class Shapes:
    """Each shape's s, b and ρ: every smooth pair, then the rough ones."""

    spreads: np.ndarray
    mixes: np.ndarray
    roughness: np.ndarray


class Part(NamedTuple):
    """Some of the grid."""

    sizes: slice = slice(None)
    shapes: slice = slice(None)
    rates: slice = slice(None)


WHOLE = Part()


@dataclass(frozen=True)
class Cells:
    """Arrays over (term, size, shape, rate)."""

    log_evidence: np.ndarray
    prior_variance: np.ndarray
    """w²."""
    interference: np.ndarray
    """B² for b = 1."""
    mean: np.ndarray
    variance: np.ndarray
    precision: np.ndarray
    """Of a, from the data alone."""
    residuals: list[np.ndarray]
    """For each factor, the data less the fitted curve; empty unless asked for."""


def shapes() -> Shapes:
    """The shapes that a curve can have. A rough curve has a middling s and b = 1."""
    spreads, mixes = (each.ravel() for each in np.meshgrid(prior.SPREADS, prior.MIXES, indexing="ij"))
    rough = np.ones_like(prior.ROUGHNESS)
    return Shapes(
        np.r_[spreads, np.median(prior.SPREADS) * rough],
        np.r_[mixes, rough],
        np.r_[0 * mixes, prior.ROUGHNESS],
    )


@lru_cache(maxsize=16)
def _moments(factors: tuple[float, ...], real: type) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """g (F, shapes, rates), then covariances (F, F, shapes, rates): b²·C, and all that grows with a²."""
    k, shape = np.array(factors), shapes()
    decay, covariance = decay_and_covariance(k, prior.RATES, deviation(prior.RATES, shape.spreads[:, None]))
    # A rate between two of the grid's is one of them with a little more or less slope.
    slope = np.gradient(prior.RATES) / 2 * k[:, None, None] * decay
    covariance, rest = covariance * shape.mixes[:, None] ** 2, slope[:, None] * slope
    for index in range(len(k)):
        covariance[index, index] *= 1 + prior.ROUNDING**2
        rest[index, index] += (prior.ROUNDING * decay[index]) ** 2 + (
            shape.roughness[:, None] * decay[0]
        ) ** 2
    # Subnormal numbers are slow.
    least = np.finfo(real).tiny ** 0.3
    decay, covariance, rest = (
        np.where(each > least, each, 0).astype(real) for each in (decay, covariance, rest)
    )
    return decay, covariance, rest


def _interference(square: np.ndarray) -> np.ndarray:
    """B² for b = 1, from the prior's mean of a²."""
    typical = prior.PATH_WEIGHT**2
    return typical * (square / typical) ** prior.PATH_POWER * square / (square + prior.NO_PATHS**2)


def noise_variances(values: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """The squared stds, with the rounding error of a simulator that worked with numbers of this size."""
    heights = np.abs(values).max(1, keepdims=True)
    return stds**2 + np.clip(prior.ROUNDING * heights, 1e-60, _ROUNDING_OF_ZERO) ** 2


def sizes(values: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """(terms, sizes) the sizes h that a value may have."""
    smallest = np.maximum(
        prior.SMALLEST_IN_STDS * stds[:, 0], np.clip(np.abs(values).max(1), 1e-60, prior.SMALLEST_SIZE)
    )
    return np.minimum(smallest, 0.3)[:, None] ** np.linspace(1, 0, len(prior.SIZE_CHANCES))


def solve(
    factors: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    levels: np.ndarray,
    part: Part = WHOLE,
    *,
    residuals: bool = False,
) -> Cells:
    """Generalised least squares for a, joined with its prior. ``factors`` must be in rising order.

    ``levels`` are those of the terms' families. The matrices are tiny and there are thousands for each
    term, so Gaussian elimination is spelled out over whole arrays: LAPACK would spend its time on calls.
    """
    real = np.float32 if stds.min() > _SINGLE_PRECISION else np.float64
    decay, covariance, rest = (
        np.ascontiguousarray(each[..., part.shapes, part.rates]) for each in _moments(tuple(factors), real)
    )
    growth = np.exp(prior.RATES[part.rates] * factors[0])
    centre = levels[:, None, None, None]
    width = sizes(values, stds)[:, part.sizes, None, None] * growth**prior.SIZE_GROWTH
    prior_variance = 1 / (width**-2 + prior.WIDEST**-2) + (prior.KIN_WIDTH * centre) ** 2
    centre, prior_variance = centre.astype(real), prior_variance.astype(real)
    square = prior_variance + centre**2
    paths = _interference(square)
    rows = [[paths * covariance[i, j] + square * rest[i, j] for j in range(i + 1)] for i in range(len(decay))]
    noise = noise_variances(values, stds).T.astype(real)[:, :, None, None, None]
    for row, own in zip(rows, noise, strict=True):
        row[-1] += own

    model, data = list(decay), list(values.T.astype(real)[:, :, None, None, None])
    precision, overlap, misfit = (np.zeros_like(rows[0][0]) for _ in range(3))
    for pivot, row in enumerate(rows):
        row[pivot] = inverse = 1 / np.abs(row[pivot])
        for below in range(len(rows) - 1, pivot, -1):
            ratio = rows[below][pivot] * inverse
            for column in range(pivot + 1, below + 1):
                rows[below][column] -= ratio * rows[column][pivot]
            model[below] = model[below] - ratio * model[pivot]
            data[below] = data[below] - ratio * data[pivot]
            rows[below][pivot] = ratio
        weighted = model[pivot] * inverse
        precision += weighted * model[pivot]
        overlap += weighted * data[pivot]
        misfit += data[pivot] ** 2 * inverse - np.log(inverse)
    variance = 1 / (precision + 1 / prior_variance)
    overlap += centre / prior_variance
    misfit += centre**2 / prior_variance
    mean = overlap * variance

    beyond = np.maximum(np.abs(mean) - 1, 0) ** 2 / (variance + prior.OVERSHOOT**2)
    log_evidence = (overlap * mean - misfit + np.log(variance / prior_variance)) / 2
    log_evidence += np.maximum(-beyond / 2, real(np.log(prior.OUT_OF_RANGE)))

    solved: dict[int, np.ndarray] = {}
    for pivot in reversed(range(len(rows) if residuals else 0)):
        score = (data[pivot] - mean * model[pivot]) * rows[pivot][pivot]
        solved[pivot] = score - sum(rows[below][pivot] * later for below, later in solved.items())
    left = [noise[index] * solved[index] for index in sorted(solved)]
    # An exact curve implies absurd values at absurd rates, which no rounded weight would cancel.
    return Cells(log_evidence, prior_variance, paths, mean.clip(-9, 9), variance, precision, left)


def evidence(cells: Cells) -> np.ndarray:
    """The evidence over each term's largest, kept clear of slow subnormal numbers."""
    logs = cells.log_evidence - cells.log_evidence.max((1, 2, 3), keepdims=True)
    return np.exp(np.maximum(logs, -40).astype(np.float32))


def chunks(count: int, size: int = CHUNK) -> list[slice]:
    """Runs of terms to solve at once."""
    return [slice(first, first + size) for first in range(0, count, size)]
