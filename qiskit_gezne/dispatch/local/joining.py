"""The pieces that tasks give, joined into a job's outcome."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...planning.plan import Chunk, Outcome, Place, Plan, PubPlan
from ...planning.tally import Tally
from ...simulation.propagation.covariance import draw_means
from .propagation_tasks import RowShots, TermValues

# Truncation matters from this share of a standard error on, or of an exact observable's weights.
_SHARE_OF_ERROR, _SHARE_OF_WEIGHTS = 0.5, 1e-3


def join(plan: Plan, pieces: Iterable[Any]) -> tuple[Outcome, list[str]]:
    """The outcome, whose plan reports the truncation of each propagated pub, and warnings of it."""
    chunks, pubs, warnings = [], list(plan.pubs), []
    values: dict[int, list[TermValues]] = defaultdict(list)
    rows: dict[int, list[RowShots]] = defaultdict(list)
    for piece in pieces:
        if isinstance(piece, TermValues):
            values[piece.pub].append(piece)
        elif isinstance(piece, RowShots):
            rows[piece.place.pub].append(piece)
        else:
            chunks.append(piece)
    for index, found in values.items():
        pub = pubs[index]
        means, errors, contrasts = np.zeros((3, len(pub.sums.kinds), len(pub.noise_factors)))
        for each in found:
            at = each.terms, each.factor
            means[at], errors[at], contrasts[at] = *each.found, each.contrasts
        truncation = abs(pub.sums.weights) @ (errors / contrasts)
        if pub.exact:
            chunks += [Chunk(Place(index, f, 0, 0), each[pub.rows.terms]) for f, each in enumerate(means.T)]
            allowed = _SHARE_OF_WEIGHTS * abs(pub.sums.weights).sum(axis=1)[:, None]
        else:
            tallies = [_tally(pub, row, means[:, row.place.factor]) for row in rows[index]]
            chunks += tallies
            allowed = _SHARE_OF_ERROR * _standard_errors(pub, tallies, contrasts)
        largest = truncation.max(axis=1).reshape(pub.sums.shape)
        pubs[index] = replace(pub, metadata=pub.metadata | {"truncation": largest})
        if (matters := truncation > allowed).any():
            warnings.append(
                f"Pauli propagation's truncation may shift {matters.any(axis=1).sum()} of the {len(matters)} "
                f"values of pub {index} by up to {truncation[matters].max():.2g}, which their error bars do "
                "not include. See metadata['truncation']. Lower simulator.truncation_tolerance, and raise "
                "simulator.max_terms if that does not help."
            )
    return Outcome(replace(plan, pubs=tuple(pubs)), chunks), warnings


def _terms(pub: PubPlan, row: int) -> np.ndarray:
    return pub.rows.terms[pub.rows.starts[row] : pub.rows.starts[row + 1]]


def _tally(pub: PubPlan, row: RowShots, values: np.ndarray) -> Tally:
    means = values[_terms(pub, row.place.row)]
    correlations = row.overlaps.correlations(means)
    drawn = draw_means(means, correlations, row.shots, np.random.default_rng(row.seed))
    return Tally(row.place, drawn, row.shots, correlations.astype(np.float32))


def _standard_errors(pub: PubPlan, tallies: list[Tally], contrasts: np.ndarray) -> np.ndarray:
    """Roughly those of each observable at each factor: the terms are taken to be independent."""
    shots, variances = np.zeros((2, *contrasts.shape))
    for tally in tallies:
        at = _terms(pub, tally.place.row), tally.place.factor
        shots[at] += tally.shots
        variances[at] = np.maximum(1 - tally.data**2, 1 / tally.shots)
    return np.sqrt(pub.sums.weights**2 @ (variances / shots / contrasts**2))
