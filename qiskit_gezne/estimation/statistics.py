"""Means of terms and of their sums, with their standard errors and correlations, from measured bits.

The error of a mean has three nested sources: the shots, the twirls, and the places of x pulses in
circuits that twirls share. The scatter between batches of shots shows the first, that between groups of
twirls the first two together, and that between shared circuits all three.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..records.curves import Curves, batch_count, unit_rows
from ..records.plan import CALIBRATION, Chunk, Draws, Plan, PubPlan, SampledMeans, pack, unpack
from .readout import Correction, Inverted, Recorded, Twirled, Uncorrected, batches

#: How many degrees of freedom the scatter of all terms together counts for, beside a term's own.
_POOLED_DEGREES = 12
#: How many speak for shared circuits adding nothing, before their scatter is seen. There may be just two.
_CIRCUIT_PRIOR_DEGREES = 2
_MOST_GROUP_COLUMNS = 32


class _Means(NamedTuple):
    """What one row, or all rows together, measured at one noise factor.

    Attributes:
        means: `(terms,)`.
        variances: `(terms,)` of the means, from shot noise alone.
        by_batch: `(terms, batches)` how far each batch of shots moves the mean. A batch takes shots from
            all draws, so these show shot noise alone.
        by_group: `(terms, groups)` the same for each group of draws.
        sum_variances: `(sums,)` the shot noise of the sums that these terms are in.
    """

    means: np.ndarray
    variances: np.ndarray
    by_batch: np.ndarray
    by_group: np.ndarray
    sum_variances: np.ndarray


def chunks_by_pub(chunks: Iterable[Chunk]) -> dict[int, list[Chunk]]:
    """The chunks of each pub and calibration, sorted by place. One that has none gets an empty list."""
    by_pub: dict[int, list[Chunk]] = defaultdict(list)
    for chunk in sorted(chunks, key=lambda chunk: chunk.place):
        by_pub[chunk.place.pub].append(chunk)
    return by_pub


def measure(plan: Plan, chunks: Mapping[int, list[Chunk]]) -> list[Curves]:
    """The readout-corrected curves of every entry of `plan.pubs`. Some chunks may be missing."""
    calibration = None
    if plan.calibration is not None:
        calibration = recorded_bits(chunks[CALIBRATION], plan.calibration, 0, 0)
    curves = []
    for index, pub in enumerate(plan.pubs):
        if pub.exact or not len(pub.rows):
            curves.append(_exact(pub, chunks[index]))
        else:
            curves.append(_sampled(pub, chunks[index], _correction(plan, pub, calibration)))
    return curves


def recorded_bits(chunks: Iterable[Chunk], draws: Draws, factor: int, row: int) -> Recorded | None:
    """All that these chunks hold of one row at one noise factor. None if that is nothing."""
    holding = [
        chunk
        for chunk in chunks
        if chunk.place.factor == factor and 0 <= row - chunk.place.row < chunk.data.shape[1]
    ]
    if not holding:
        return None
    numbers = np.concatenate([chunk.place.draw + np.arange(len(chunk.data)) for chunk in holding])
    bits = np.concatenate([chunk.data[:, row - chunk.place.row] for chunk in holding])
    return Recorded(bits, pack(draws.flips[factor][numbers]), numbers)


def _correction(plan: Plan, pub: PubPlan, calibration: Recorded | None) -> Correction:
    """The readout correction of one pub, from the calibration's bits on the pub's own qubits."""
    supports = pub.paulis > 0
    if plan.calibration is None:
        return Uncorrected(supports)
    if calibration is None:
        raise ValueError("The readout calibration is in none of the finished parts. Call job.resubmit().")
    width = len(plan.calibration.qubits)
    columns = np.searchsorted(plan.calibration.qubits, pub.draws.qubits)
    bits = np.array([pack(unpack(draw, width)[:, columns]) for draw in calibration.bits])
    flips = pack(unpack(calibration.flips, width)[:, columns])
    own = Recorded(bits, flips, calibration.draws)
    if plan.readout == "matrix":
        return Inverted(supports, own, np.eye(width)[columns])
    return Twirled(supports, own, plan.calibration.group)


def _exact(pub: PubPlan, chunks: list[Chunk]) -> Curves:
    factors = len(pub.noise_factors)
    values = np.zeros((len(pub.sums.kinds), factors))
    for place, data in chunks:
        first = pub.rows.starts[place.row]
        values[pub.rows.terms[first : first + len(data)], place.factor] = data
    no_errors = np.zeros((len(pub.sums.constants), factors))
    return pub.curves(
        shots=(0,) * factors,
        values=values,
        stds=np.zeros_like(values),
        sum_stds=no_errors,
        sum_shot_stds=no_errors,
    )


def _sampled(pub: PubPlan, chunks: list[Chunk], correction: Correction) -> Curves:
    """The curves of one pub, with all three sources of error."""
    weights = pub.sums.weights
    totals, shots, least_variances = _over_rows(pub, chunks, correction)
    # An error in a qubit's readout offset moves all terms that act on it, by at most this much.
    offsets = (pub.paulis > 0) * np.sqrt(correction.offset_variances)
    offsets = offsets[:, correction.offset_variances > 0][pub.sums.kinds]

    variances, sum_variances, correlations = [], [], []
    for factor, total in enumerate(totals):
        both = _with_scatter(total.variances, total.sum_variances, total.by_group, weights)
        if pub.draws.circuit_starts is not None:
            first_groups = pub.draws.circuit_starts[factor] // pub.draws.group
            by_circuit = np.add.reduceat(total.by_group, first_groups, axis=1)
            if by_circuit.shape != total.by_group.shape:
                both = _with_scatter(*both, by_circuit, weights, _CIRCUIT_PRIOR_DEGREES)
        variances.append(np.maximum(both[0], least_variances[factor]) + (offsets**2).sum(axis=1))
        sum_variances.append(both[1] + ((abs(weights) @ offsets) ** 2).sum(axis=1))
        correlations.append(_correlations(total, both[0], offsets))
    return pub.curves(
        shots=tuple(round(count / (pub.bases or len(pub.rows))) for count in shots),
        values=np.transpose([total.means for total in totals]),
        stds=np.sqrt(variances).T,
        correlations=tuple(correlations),
        sum_stds=np.sqrt(sum_variances).T,
        sum_shot_stds=np.sqrt([total.sum_variances for total in totals]).T,
        calibration_errors=correction.replicas.astype(np.float32),
    )


def _over_rows(
    pub: PubPlan, chunks: list[Chunk], correction: Correction
) -> tuple[list[_Means], np.ndarray, np.ndarray]:
    """Average each term over all the rows that read it, each counted by its shots.

    Returns:
        The means at each factor; the `(factors,)` shots of all rows; and `(factors, terms)` the least
        variances to be believed, since equal outcomes in every shot do not make a value exact.
    """
    rows = pub.rows
    kinds = pub.sums.kinds
    read = by_factor_and_row(pub, chunks)
    shots = np.zeros((len(pub.noise_factors), len(rows)))
    for place, each in read.items():
        shots[place] = each.shots if isinstance(each, SampledMeans) else each.bits[..., 0].size
    row_shares = shots.sum(axis=0).clip(1)
    scales = correction.scales[kinds] / np.bincount(rows.terms, row_shares.repeat(np.diff(rows.starts)))
    scaled_weights = csc_array(pub.sums.weights.multiply(scales))

    def zeros(*columns: int) -> np.ndarray:
        return np.zeros((len(kinds), *columns))

    group_counts = -(-pub.draws.counts // pub.draws.group)
    totals = [
        _Means(
            zeros(), zeros(), zeros(batch_count(len(kinds))), zeros(count), np.zeros(len(pub.sums.constants))
        )
        for count in group_counts
    ]
    least_variances = np.zeros((len(totals), len(kinds)))
    for row in range(len(rows)):
        terms = rows.terms[rows.starts[row] : rows.starts[row + 1]]
        row_scales = scales[terms] * row_shares[row]
        row_sums, row_weights = _nonzero_rows(scaled_weights[:, terms] * row_shares[row])
        for factor, total in enumerate(totals):
            piece = read.get((factor, row))
            if piece is None:
                total.means[terms] = np.nan
                continue
            if isinstance(piece, SampledMeans):
                own = _from_sampled_means(piece, row_weights)
            else:
                sizes = (total.by_batch.shape[1], pub.draws.group, group_counts[factor])
                own = _row_means(piece, correction, kinds[terms], row_weights, *sizes)
            total.means[terms] += own.means * row_scales
            total.variances[terms] += own.variances * row_scales**2
            total.by_batch[terms] += own.by_batch * row_scales[:, None]
            total.by_group[terms] += own.by_group * row_scales[:, None]
            total.sum_variances[row_sums] += own.sum_variances
            least_variances[factor, terms] += (row_scales / shots[factor, row]) ** 2
    return totals, shots.sum(axis=1), least_variances


def by_factor_and_row(
    pub: PubPlan, pieces: Iterable[Chunk | SampledMeans]
) -> dict[tuple[int, int], Recorded | SampledMeans]:
    """For each factor and row that was measured: its bits, or the means that a simulation drew."""
    read: dict[tuple[int, int], Recorded | SampledMeans] = {}
    holding: dict[tuple[int, int], list[Chunk]] = defaultdict(list)
    for piece in pieces:
        place = piece.place
        if isinstance(piece, SampledMeans):
            read[place.factor, place.row] = piece
            continue
        for row in range(place.row, place.row + piece.data.shape[1]):
            holding[place.factor, row].append(piece)
    for (factor, row), chunks in holding.items():
        if recorded := recorded_bits(chunks, pub.draws, factor, row):
            read[factor, row] = recorded
    return read


def _nonzero_rows(matrix: csc_array) -> tuple[np.ndarray, csc_array]:
    """The numbers of a matrix's rows that have entries, and those rows."""
    numbers, renumbered = np.unique(matrix.indices, return_inverse=True)
    return numbers, csc_array((matrix.data, renumbered, matrix.indptr), shape=(len(numbers), matrix.shape[1]))


def _row_means(
    recorded: Recorded,
    correction: Correction,
    kinds: np.ndarray,
    weights: csc_array,
    batch_count: int,
    group: int,
    group_count: int,
) -> _Means:
    """Average the shots of one row, before the readout's scale is divided out.

    Args:
        recorded: The row's bits.
        correction: Turns bits into the terms' values.
        kinds: `(terms,)` the Paulis that the row reads.
        weights: `(sums, terms)`. Sums are formed shot by shot, so their terms' covariances count.
        batch_count: The number of batches, which the shots join in turn.
        group: The number of draws in a group.
        group_count: The number of groups that were planned.
    """
    draws, shots, _ = recorded.bits.shape
    by_draw = np.zeros((len(kinds), draws))
    by_batch = np.zeros((len(kinds), batch_count))
    batch_sizes = np.zeros(batch_count)
    squares = np.zeros(len(kinds))
    sum_squares = np.zeros(weights.shape[0])
    for some_draws, some_shots in batches(draws, shots, max(weights.shape)):
        bits = recorded.bits[some_draws, some_shots]
        values = correction.shot_values(bits, recorded.flips[some_draws], kinds).astype(float)
        by_draw[:, some_draws] += values.reshape(len(kinds), len(bits), -1).sum(axis=2)
        squares += np.einsum("ts,ts->t", values, values)
        summed = weights @ values
        sum_squares += np.einsum("ts,ts->t", summed, summed)
        rounds, left_over = divmod(values.shape[1], batch_count)
        by_batch += values[:, left_over:].reshape(len(kinds), rounds, batch_count).sum(axis=1)
        by_batch[:, :left_over] += values[:, :left_over]
        batch_sizes += rounds + (np.arange(batch_count) < left_over)

    count = draws * shots
    means = by_draw.sum(axis=1) / count
    variances = (squares / count - means**2).clip(0) / count
    by_group = np.zeros((group_count, len(kinds)))
    np.add.at(by_group, recorded.draws // group, (by_draw.T - means * shots) / count)
    sum_spreads = sum_squares / count - (weights @ means) ** 2
    sum_spreads[sum_spreads < 1e-12 * sum_squares / count] = 0  # rounding, where every shot agrees
    by_batch = (by_batch - np.outer(means, batch_sizes)) / count
    return _Means(means, variances, by_batch, by_group.T, sum_spreads / count)


def _from_sampled_means(sampled: SampledMeans, weights: csc_array) -> _Means:
    """As `_row_means`, for a simulation that drew the means themselves. Its twirls do not scatter."""
    variances = (1 - sampled.data**2) / sampled.shots
    scaled = csc_array(weights.multiply(np.sqrt(variances)))
    sum_variances = np.ravel(scaled.multiply(scaled @ sampled.correlations).sum(axis=1))
    by_batch = _with_variances(sampled.batches.astype(float), variances)
    return _Means(sampled.data, variances, by_batch, np.zeros((len(variances), 1)), sum_variances.clip(0))


def _scatter(deviations: np.ndarray, degrees: int) -> np.ndarray:
    """The variances that the `(rows, units)` deviations of independent units show."""
    return (deviations**2).sum(axis=1) * (1 + 1 / degrees)


def _with_scatter(
    variances: np.ndarray,
    sum_variances: np.ndarray,
    deviations: np.ndarray,
    weights: csr_array,
    prior_degrees: float = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The variances of terms and of sums, raised to what the scatter between independent units shows.

    With few units, one term's scatter is noisy. It is therefore moderated toward its known variance
    times the ratio that all terms show together (as in Smyth, 2004).

    Args:
        variances: `(terms,)` what is known without the scatter. The result is never below it.
        sum_variances: `(sums,)` likewise.
        deviations: `(terms, units)` how far each unit moves the mean.
        weights: `(sums, terms)`.
        prior_degrees: How many degrees of freedom speak for a common ratio of 1.
    """
    degrees = int(deviations.any(axis=0).sum()) - 1
    if degrees < 1:
        return variances, sum_variances
    scatter = _scatter(deviations, degrees)
    ratio = scatter.sum() / max(variances.sum(), 1e-300)
    all_degrees = degrees * len(variances)
    ratio = (all_degrees * ratio + prior_degrees) / (all_degrees + prior_degrees)
    # Terms are alike in their shot noise, but not in what twirls add to it.
    pooled_degrees = _POOLED_DEGREES / max(ratio, 1) ** 2

    def moderated(known: np.ndarray, seen: np.ndarray) -> np.ndarray:
        blend = (degrees * seen + pooled_degrees * ratio * known) / (degrees + pooled_degrees)
        beyond_chance = seen > (1 + 6 * np.sqrt(2 / degrees)) * max(ratio, 1) * known
        return np.maximum(np.where(beyond_chance, seen, blend), known)

    return moderated(variances, scatter), moderated(sum_variances, _scatter(weights @ deviations, degrees))


def _correlations(total: _Means, variances: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """An entry of `Curves.correlations`. `variances` are the terms' whole ones, twirls included."""
    of_shots = _with_variances(total.by_batch, total.variances)
    groups = np.arange(total.by_group.shape[1])
    merging = csr_array((np.ones(len(groups)), (groups, groups % _MOST_GROUP_COLUMNS)))
    of_twirls = _with_variances(total.by_group @ merging, variances - total.variances)

    # Drift moves all terms together, by too little to show in any one of them.
    heights = np.nan_to_num(total.means) / max(np.linalg.norm(np.nan_to_num(total.means)), 1e-300)
    degrees = max(int(total.by_group.any(axis=0).sum()) - 1, 1)
    explained = ((heights @ of_shots) ** 2).sum() + ((heights @ of_twirls) ** 2).sum()
    drift = _scatter(heights[None] @ total.by_group, degrees)[0] - explained * (1 + np.sqrt(2 / degrees))
    deviations = np.column_stack([of_shots, of_twirls, heights * np.sqrt(max(drift, 0)), offsets])
    deviations[~deviations.any(axis=1), 0] = 1e-30  # terms whose shots all agree
    return unit_rows(deviations)


def _with_variances(deviations: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The `(terms, columns)` deviations, scaled so that each row's squares add up to its variance."""
    return deviations * np.sqrt(variances / np.maximum((deviations**2).sum(axis=1), 1e-300))[:, None]
