"""The posterior of each term: its cells, weighed by what its company says."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..records import Curves
from . import cells, prior
from .families import family_levels
from .learning import Beliefs
from .stacks import matvec, vecmat

_LARGE_PUB, _NEGLIGIBLE = 500, 1e-3
_COARSE = cells.Part(shapes=slice(8, None, 5), rates=slice(0, None, 3))  # a wide shape, and the roughest
_SOFTNESS = 2.5  # 2/π would give the median; more leans toward the mean where the posterior is one lump


@dataclass(frozen=True, kw_only=True)
class Terms:
    """Arrays over N terms. All but the first two are posterior means."""

    value: np.ndarray
    """An estimate of a, near its median."""
    variance: np.ndarray
    """Its expected squared error."""
    response: np.ndarray
    """How far the mean of a moves with the field."""
    blur: np.ndarray
    """The variance, up to 1, that the data alone would leave to a if the rate were known."""
    rate: np.ndarray
    scatter: np.ndarray
    """ε²."""
    prior_variance: np.ndarray
    """w²."""
    interference: np.ndarray
    """B²."""
    spread: np.ndarray
    roughness: np.ndarray
    residuals: np.ndarray
    """(N, F) the data less the curve."""


def posterior(curves: Curves, beliefs: Beliefs) -> Terms:
    """Average over each term's cells."""
    levels = family_levels(curves)
    parts, order = [], []
    for rows, part in _blocks(curves, beliefs, levels):
        data = curves.values[rows], curves.stds[rows], levels[rows]
        parts.append(
            _average(cells.solve(curves.noise_factors, *data, part, residuals=True), beliefs[rows], part)
        )
        order.append(rows)
    back = np.argsort(np.concatenate(order))
    found = {
        name: np.concatenate([vars(each)[name] for each in parts], dtype=float)[back]
        for name in vars(parts[0])
    }
    # An exact curve that does not move at all has met no noise, or is zero.
    flat = np.ptp(curves.values, axis=1) <= 1e-12 * np.abs(curves.values[:, 0])
    found["value"][flat] = curves.values[flat, 0]
    for name in ("variance", "response", "blur", "roughness", "residuals", "interference"):
        found[name][flat & ~curves.stds.any(1)] = 0
    found["rate"][flat & ~curves.stds.any(1) & curves.values.any(1)] = 0
    return Terms(**found)


def _blocks(curves: Curves, beliefs: Beliefs, levels: np.ndarray) -> Iterator[tuple[np.ndarray, cells.Part]]:
    """Runs of terms, and the part of the grid that matters to them. In a large pub a coarse pass finds it."""
    terms = np.arange(len(levels))
    if len(terms) < _LARGE_PUB:
        yield from ((terms[some], cells.WHOLE) for some in cells.chunks(len(terms)))
        return
    ranges = []
    for some in cells.chunks(len(terms), 16 * cells.CHUNK):
        solved = cells.solve(
            curves.noise_factors, curves.values[some], curves.stds[some], levels[some], _COARSE
        )
        rates = vecmat(beliefs.scatters[some], beliefs[some].rate_laws()[0][..., _COARSE.rates])
        weight = np.array([1, 0.01]) @ cells.evidence(solved) * beliefs.sizes[some, :, None] * rates[:, None]
        ranges.append(np.c_[_matters(weight.sum(2)), _COARSE.rates.step * _matters(weight.sum(1))])
    first_size, last_size, first_rate, last_rate = np.concatenate(ranges).T
    order = np.lexsort((*np.abs(curves.values).T, first_rate, last_rate, first_size))
    for rows in (order[some] for some in cells.chunks(len(terms), 4 * cells.CHUNK)):
        sizes = slice(first_size[rows].min(), last_size[rows].max() + 1)
        yield (
            rows,
            cells.Part(sizes, rates=slice(max(first_rate[rows].min() - 3, 0), last_rate[rows].max() + 4)),
        )


def _matters(weight: np.ndarray) -> np.ndarray:
    """(N, 2) the first and last column of each row that is not negligible."""
    kept = weight > _NEGLIGIBLE * weight.max(1, keepdims=True)
    return np.c_[kept.argmax(1), kept.shape[1] - 1 - kept[:, ::-1].argmax(1)]


def _average(solved: cells.Cells, beliefs: Beliefs, part: cells.Part) -> Terms:
    laws, widths = beliefs.rate_laws()
    laws, grid = laws[..., part.rates] * beliefs.scatters[:, :, None], prior.RATES[part.rates]
    rates, shapes = laws.sum(1), cells.shapes()
    real = solved.mean.dtype
    classes = (beliefs.sizes[:, part.sizes, None] * beliefs.shapes[:, None]).astype(real)
    weight = classes[..., None] * (1e20 * rates[:, None, None]).astype(real)
    weight *= cells.evidence(solved)
    weight /= weight.sum((1, 2, 3), keepdims=True)
    np.maximum(weight, 1e-16, out=weight)  # subnormal numbers are slow

    def total(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))

    mean = total(weight, solved.mean)
    off = solved.mean - mean[:, None, None, None]
    # The posterior has a long tail toward fast decay and large values, which drags its mean. Weiszfeld's
    # iteration moves toward the median, which has the least absolute error.
    shift, near, softening = np.zeros_like(mean), weight, _SOFTNESS * solved.variance
    for _ in range(3):
        near = weight / np.sqrt((off - shift[:, None, None, None]) ** 2 + softening)
        near /= near.sum((1, 2, 3), keepdims=True)
        shift = total(near, off)

    by_rate, by_shape = near.sum((1, 2)), weight.sum((1, 3))
    levels = laws / rates[:, None]
    slopes = (np.log(grid) - beliefs.centres[:, None]) * vecmat(1 / widths, levels)
    moved = weight * off
    return Terms(
        value=mean + shift,
        variance=total(weight, solved.variance) + total(moved, off) + shift**2,
        response=np.vecdot(moved.sum((1, 2)), slopes),
        blur=total(weight, 1 / (solved.precision + 1)),
        rate=by_rate @ grid,
        scatter=matvec(levels, by_rate) @ prior.SCATTERS**2,
        prior_variance=np.vecdot(weight, solved.prior_variance).sum((1, 2)),
        interference=np.vecdot(weight, solved.interference).sum(1) @ shapes.mixes**2,
        spread=by_shape @ shapes.spreads,
        roughness=by_shape @ shapes.roughness,
        residuals=np.transpose([total(weight, each) for each in solved.residuals]),
    )
