"""The field: what terms' log rates have in common, as a sum of effects, f = m + Φθ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..records import Curves
from . import prior
from .families import family_numbers

_MOST_EFFECTS = 400  # of one part, which keeps the cost linear in the terms
_SLOWEST = 0.05  # of a pub's mean: a term that is reported as noiseless is seldom quite so
_ALWAYS = ("reported", "guessed", "unknown", "circuit", "pub", "unknown pub")


@dataclass(frozen=True)
class Design:
    """m as (N,), Φ as (N, effects), and the name of each effect's part of the field."""

    centres: np.ndarray
    loadings: csr_array
    parts: np.ndarray


@dataclass(frozen=True)
class Effects:
    """The normal posterior of θ."""

    mean: np.ndarray
    covariance: np.ndarray


def quadratic_form(rows: csr_array | np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Each row times the matrix times itself."""
    if isinstance(rows, np.ndarray):
        return np.vecdot(rows @ matrix, rows)
    parts = (rows[first : first + 2048].toarray() for first in range(0, rows.shape[0], 2048))
    return np.concatenate([quadratic_form(part, matrix) for part in parts])


def design(groups: Sequence[Curves], circuits: Sequence[int]) -> Design:
    """The field over the terms of all ``groups``. A pub and its reference have the same circuit."""
    centres = [_centres(curves) for curves in groups]
    informed = [
        each.mean() for each, curves in zip(centres, groups, strict=True) if _source(curves) != "unknown"
    ]
    starts = np.cumsum([0, *map(len, centres)])
    found: dict[str, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = {}
    for index, (curves, centre) in enumerate(zip(groups, centres, strict=True)):
        depth = centre.mean() - np.mean(informed or 0)
        for part, rows, keys, loadings in _effects(curves, index, circuits[index], centre, depth):
            rows, keys, loadings = np.broadcast_arrays(rows + starts[index], keys, loadings)
            found.setdefault(part, []).append((rows, keys, loadings))

    parts: list[str] = []
    entries = []
    for part, pieces in found.items():
        rows, keys, loadings = map(np.concatenate, zip(*pieces, strict=True))
        _, columns, counts = np.unique(keys, return_inverse=True, return_counts=True)
        # An effect on one term alone is part of that term's scatter.
        fewest = np.r_[np.ones(_MOST_EFFECTS + 1), np.sort(counts)][-_MOST_EFFECTS - 1]
        kept = (counts > fewest) | (part in _ALWAYS)
        entries.append(
            [each[kept[columns]] for each in (rows, len(parts) + kept.cumsum()[columns] - 1, loadings)]
        )
        parts += [part] * int(kept.sum())
    rows, columns, loadings = map(np.concatenate, zip(*entries, strict=True))
    matrix = csr_array((loadings.astype(float), (rows, columns)), shape=(starts[-1], len(parts)))
    return Design(np.concatenate(centres), matrix, np.array(parts))


def _source(curves: Curves) -> str:
    if curves.expected_rates is None or not np.isfinite(curves.expected_rates).all():
        return "unknown"
    return "guessed" if curves.rates_guessed else "reported"


def _centres(curves: Curves) -> np.ndarray:
    if curves.expected_rates is None or _source(curves) == "unknown":
        return np.full(len(curves.values), np.log(prior.TYPICAL_RATE))
    return np.log(np.maximum(curves.expected_rates, _SLOWEST * curves.expected_rates.mean() + 1e-3))


def _effects(
    curves: Curves, group: int, circuit: int, centres: np.ndarray, depth: float
) -> Iterator[tuple[str, np.ndarray, np.ndarray | int, np.ndarray | float]]:
    """Each part's name, and its entries of Φ as rows, keys of effects and loadings."""
    terms, source, own = np.arange(len(centres)), _source(curves), group << 32
    yield source, terms, 0, 1.0
    yield "circuit", terms, circuit, 1.0
    yield "unknown pub" if source == "unknown" else "pub", terms, group, 1.0
    for part, shares in (("cone", curves.cones), ("support", curves.supports)):
        if shares is not None:
            entries = shares.tocoo()
            yield part, entries.row, entries.col, entries.data
    if curves.known is not None:
        return  # a reference has one path, whose rate the reported errors give without further error
    if source != "unknown":
        yield "contrast", terms, group, centres - centres.mean()
        yield "depth", terms, 0, depth
    if curves.kinds is not None:
        yield "kind", terms, curves.kinds if curves.patterns is not None else own + curves.kinds, 1.0
    if curves.experiments is not None and np.ptp(curves.experiments):
        yield (
            "unknown experiment" if source == "unknown" else "experiment",
            terms,
            own + curves.experiments,
            1.0,
        )
    if curves.patterns is not None:
        yield "pattern", terms, curves.patterns, 1.0
        yield "family", terms, own + family_numbers(curves), 1.0


def starting_variances(parts: np.ndarray) -> np.ndarray:
    """τ² of each effect, before any data."""
    return np.array([prior.FIELD_WIDTHS[part] ** 2 for part in parts])


def solve(loadings: np.ndarray, variances: np.ndarray, precisions: np.ndarray, pulls: np.ndarray) -> Effects:
    """θ, given each term's normal likelihood exp(pull·Φθ - precision·(Φθ)²/2)."""
    scaled = loadings * np.sqrt(precisions)[:, None]
    covariance = np.linalg.inv(scaled.T @ scaled + np.diag(1 / variances))
    return Effects(covariance @ (loadings.T @ pulls), covariance)


def learnt_variances(parts: np.ndarray, effects: Effects, variances: np.ndarray) -> np.ndarray:
    """MacKay's step toward the most probable τ² of each part, and from there to each effect's own."""
    members = np.unique(parts, return_inverse=True)[1]
    squares = effects.mean**2
    determined = np.clip(1 - np.diag(effects.covariance) / variances, 0, 1)
    of_part = (prior.WIDTH_WEIGHT * starting_variances(parts) + np.bincount(members, squares)[members]) / (
        prior.WIDTH_WEIGHT + np.bincount(members, determined)[members]
    )
    return (prior.EFFECT_FREEDOM * of_part + squares) / (prior.EFFECT_FREEDOM + determined)
