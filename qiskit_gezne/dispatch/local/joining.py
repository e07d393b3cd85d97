"""The pieces that tasks give, joined into a job's outcome.

Most tasks give finished chunks of bits. Pauli propagation gives values and covariances instead. Here the
means that shots would have given are drawn from those, and the truncation error is weighed against them.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ...records.curves import batch_count
from ...records.plan import Chunk, ChunkIndex, Outcome, Plan, PubPlan, SampledMeans
from ...simulation.propagation.covariance import draw_means
from .simulated_pub import pub_name
from .tasks.propagation import RowShots, TermValues

# Truncation matters from this share of a standard error on, or of an exact observable's weights.
_SHARE_OF_ERROR = 0.5
_SHARE_OF_WEIGHTS = 1e-3


def join(plan: Plan, pieces: Iterable[Any]) -> tuple[Outcome, list[str]]:
    """The outcome, and warnings of truncation.

    The outcome's plan has the truncation of each propagated pub in that pub's metadata: for each value,
    the largest over the noise factors and over the pub's copies.
    """
    chunks = []
    term_values: dict[int, list[TermValues]] = defaultdict(list)
    row_shots: dict[int, list[RowShots]] = defaultdict(list)
    for piece in pieces:
        if isinstance(piece, TermValues):
            term_values[piece.pub].append(piece)
        elif isinstance(piece, RowShots):
            row_shots[piece.place.pub].append(piece)
        else:
            chunks.append(piece)

    # By the index of a pub's first copy: `(values, factors)` arrays, one for each copy.
    truncations: dict[int, list[np.ndarray]] = defaultdict(list)
    harmful: dict[int, list[np.ndarray]] = defaultdict(list)
    for index, values in term_values.items():
        pub = plan.pubs[index]
        new_chunks, truncation, harmless = _finish_propagation(pub, index, values, row_shots[index])
        chunks += new_chunks
        first_copy = index if pub.copy_of is None else pub.copy_of
        truncations[first_copy].append(truncation)
        harmful[first_copy].append(np.where(truncation > harmless, truncation, 0))

    pubs = list(plan.pubs)
    warnings = []
    for index in truncations:
        pub = pubs[index]
        if pub.reference_of is None:  # the copies of a reference need not have the same terms
            largest = np.hstack(truncations[index]).max(axis=1).reshape(pub.sums.shape)
            pubs[index] = replace(pub, metadata=pub.metadata | {"truncation": largest})
        worst_copy = max(harmful[index], key=np.max).max(axis=1)
        if worst_copy.any():
            warnings.append(
                f"Pauli propagation's truncation may shift {np.count_nonzero(worst_copy)} of the "
                f"{len(worst_copy)} values of {pub_name(plan, index)} by up to {worst_copy.max():.2g}, which "
                "their error bars do not include. See metadata['truncation']. Lower "
                "simulator.truncation_tolerance, and raise simulator.max_terms if that does not help."
            )
    return Outcome(replace(plan, pubs=tuple(pubs)), chunks), warnings


def _finish_propagation(
    pub: PubPlan, index: int, values: list[TermValues], rows: list[RowShots]
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """A pub's chunks, its `(values, factors)` truncation errors, and up to where those are harmless."""
    means, errors, contrasts = np.zeros((3, len(pub.sums.kinds), len(pub.noise_factors)))
    for piece in values:
        means[piece.terms, piece.factor] = piece.propagated.values
        errors[piece.terms, piece.factor] = piece.propagated.errors
        contrasts[piece.terms, piece.factor] = piece.contrasts
    weights = abs(pub.sums.weights)
    truncation = weights @ (errors / contrasts)
    if pub.exact:
        chunks = [
            Chunk(ChunkIndex(index, factor, 0, 0), means[pub.rows.terms, factor])
            for factor in range(len(pub.noise_factors))
        ]
        return chunks, truncation, _SHARE_OF_WEIGHTS * weights.sum(axis=1)[:, None]
    all_sampled = [_sample_means(pub, row, means[:, row.place.factor]) for row in rows]
    return all_sampled, truncation, _SHARE_OF_ERROR * _standard_errors(pub, all_sampled, contrasts)


def _terms_of_row(pub: PubPlan, row: int) -> np.ndarray:
    return pub.rows.terms[pub.rows.starts[row] : pub.rows.starts[row + 1]]


def _sample_means(pub: PubPlan, row: RowShots, values: np.ndarray) -> SampledMeans:
    """The means that a row's shots give, around the `(terms,)` values of all the pub's terms."""
    means = values[_terms_of_row(pub, row.place.row)]
    correlations = row.overlaps.correlations(means)
    rng = np.random.default_rng(row.seed)
    drawn, batches = draw_means(means, correlations, row.shots, batch_count(len(values)), rng)
    return SampledMeans(
        row.place, drawn, row.shots, correlations.astype(np.float32), batches.astype(np.float32)
    )


def _standard_errors(pub: PubPlan, all_sampled: list[SampledMeans], contrasts: np.ndarray) -> np.ndarray:
    """Roughly those of each value at each factor: the terms are taken to be independent."""
    shots, variances = np.zeros((2, *contrasts.shape))
    for sampled in all_sampled:
        terms = _terms_of_row(pub, sampled.place.row)
        shots[terms, sampled.place.factor] += sampled.shots
        variances[terms, sampled.place.factor] = np.maximum(1 - sampled.data**2, 1 / sampled.shots)
    return np.sqrt(pub.sums.weights**2 @ (variances / shots / contrasts**2))
