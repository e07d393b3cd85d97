"""Means and standard errors of terms and of their sums, from measured bits.

The error of a mean has three nested sources: the shots, the twirls, and the places of x pulses in
circuits that twirls share. The scatter between groups of twirls shows the first two together, and the
scatter between shared circuits shows all three.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ..records.plan import CALIBRATION, Chunk, Draws, Plan, PubPlan, SampledMeans, pack, unpack
from .measured import Measured
from .readout import Correction, Inverted, Recorded, Twirled, Uncorrected, batches

#: How many degrees of freedom the scatter of all terms together counts for, beside a term's own.
_POOLED_DEGREES = 12
#: How many speak for shared circuits adding nothing, before their scatter is seen. There may be just two.
_CIRCUIT_PRIOR_DEGREES = 2


class _RowMeans(NamedTuple):
    """What one row measured at one noise factor, before the readout's scale is divided out.

    Attributes:
        means: `(terms,)`.
        variances: `(terms,)` of the means, from shot noise alone.
        deviations: `(terms, groups)` how far each group of draws moves the mean. They add up to zero.
        sum_variances: `(sums,)` the shot noise of the sums that these terms are in.
    """

    means: np.ndarray
    variances: np.ndarray
    deviations: np.ndarray
    sum_variances: np.ndarray


def chunks_by_pub(chunks: Iterable[Chunk]) -> dict[int, list[Chunk]]:
    """The chunks of each pub and calibration, sorted by place. One that has none gets an empty list."""
    by_pub: dict[int, list[Chunk]] = defaultdict(list)
    for chunk in sorted(chunks, key=lambda chunk: chunk.place):
        by_pub[chunk.place.pub].append(chunk)
    return by_pub


def measure(plan: Plan, chunks: Mapping[int, list[Chunk]]) -> list[Measured]:
    """The readout-corrected curves of every entry of `plan.pubs`. Some chunks may be missing."""
    calibration = None
    if plan.calibration is not None:
        calibration = recorded_bits(chunks[CALIBRATION], plan.calibration, 0, 0)
    curves = []
    for index, pub in enumerate(plan.pubs):
        if pub.exact or not len(pub.rows):
            curves.append(_exact(pub, chunks[index]))
        else:
            curves.append(_sampled(pub, chunks[index], plan.shots, _correction(plan, pub, calibration)))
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
    if draws.counts is not None:
        taken = numbers < draws.counts[factor, row]
        bits = bits[taken]
        numbers = numbers[taken]
    return Recorded(bits, pack(draws.flips[factor][numbers]), numbers) if len(numbers) else None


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
        return Inverted(supports, own)
    return Twirled(supports, own, plan.calibration.group)


def _exact(pub: PubPlan, chunks: list[Chunk]) -> Measured:
    factors = len(pub.noise_factors)
    values = np.zeros((len(pub.sums.kinds), factors))
    for place, data in chunks:
        first = pub.rows.starts[place.row]
        values[pub.rows.terms[first : first + len(data)], place.factor] = data
    no_errors = np.zeros((len(pub.sums.constants), factors))
    return Measured(
        noise_factors=pub.noise_factors,
        shots=(0,) * factors,
        sums=pub.sums,
        values=values,
        stds=np.zeros_like(values),
        sum_stds=no_errors,
        sum_shot_stds=no_errors,
        replicas=np.zeros((len(pub.paulis), 0)),
        expected_rates=pub.expected_rates,
        rates_guessed=pub.rates_guessed,
    )


def _sampled(pub: PubPlan, chunks: list[Chunk], shots: int, correction: Correction) -> Measured:
    """A term's value is the mean over all the rows that read it, each counted by its shots."""
    sums = pub.sums
    rows = pub.rows
    factors = range(len(pub.noise_factors))
    row_draws = pub.draws.by_row(len(rows)).sum(axis=0)
    row_shares = row_draws / row_draws.max()
    term_totals = np.bincount(rows.terms, row_shares.repeat(np.diff(rows.starts)))
    scales = correction.scales[sums.kinds] / term_totals
    scaled_weights = csc_array(sums.weights.multiply(scales))

    values, variances, least_variances = np.zeros((3, len(scales), len(factors)))
    sum_variances = np.zeros((len(sums.constants), len(factors)))
    group_counts = [-(-len(flips) // pub.draws.group) for flips in pub.draws.flips]
    deviations = [np.zeros((len(scales), count)) for count in group_counts]
    total_shots = np.zeros(len(factors))

    sampled_means, holding = _by_factor_and_row(chunks)

    for row in range(len(rows)):
        terms = rows.terms[rows.starts[row] : rows.starts[row + 1]]
        row_scales = scales[terms] * row_shares[row]
        row_sums, row_weights = _nonzero_rows(scaled_weights[:, terms] * row_shares[row])
        for factor in factors:
            if sampled := sampled_means.get((factor, row)):
                read = _from_sampled_means(sampled, row_weights)
                count = sampled.shots
            elif recorded := recorded_bits(holding[factor, row], pub.draws, factor, row):
                groups = recorded.draws // pub.draws.group
                read = _row_means(
                    recorded, correction, sums.kinds[terms], row_weights, groups, group_counts[factor]
                )
                count = len(recorded.draws) * shots
            else:
                values[terms, factor] = np.nan
                continue
            values[terms, factor] += read.means * row_scales
            variances[terms, factor] += read.variances * row_scales**2
            # Equal outcomes in every shot do not make a value exact.
            least_variances[terms, factor] += (row_scales / count) ** 2
            deviations[factor][terms] += read.deviations * row_scales[:, None]
            sum_variances[row_sums, factor] += read.sum_variances
            total_shots[factor] += count

    full_variances = np.zeros_like(variances)
    full_sum_variances = np.zeros_like(sum_variances)
    for factor in factors:
        both = _with_scatter(variances[:, factor], sum_variances[:, factor], deviations[factor], sums.weights)
        if pub.draws.circuit_starts is not None:
            first_groups = pub.draws.circuit_starts[factor] // pub.draws.group
            by_circuit = np.add.reduceat(deviations[factor], first_groups, axis=1)
            if by_circuit.shape != deviations[factor].shape:
                both = _with_scatter(*both, by_circuit, sums.weights, _CIRCUIT_PRIOR_DEGREES)
        full_variances[:, factor], full_sum_variances[:, factor] = both

    offset_variances, sum_offset_variances = _offset_variances(pub, correction)
    return Measured(
        noise_factors=pub.noise_factors,
        shots=tuple(round(count / (pub.bases or len(rows))) for count in total_shots),
        sums=sums,
        values=values,
        stds=np.sqrt(np.maximum(full_variances, least_variances) + offset_variances[:, None]),
        sum_stds=np.sqrt(full_sum_variances + sum_offset_variances[:, None]),
        sum_shot_stds=np.sqrt(sum_variances),
        replicas=correction.replicas.astype(np.float32),
        expected_rates=pub.expected_rates,
        rates_guessed=pub.rates_guessed,
    )


def _by_factor_and_row(
    pieces: Iterable[Chunk | SampledMeans],
) -> tuple[dict[tuple[int, int], SampledMeans], dict[tuple[int, int], list[Chunk]]]:
    """For each factor and row: its sampled means, or else the chunks that hold some of its bits."""
    sampled_means = {}
    holding: dict[tuple[int, int], list[Chunk]] = defaultdict(list)
    for piece in pieces:
        place = piece.place
        if isinstance(piece, SampledMeans):
            sampled_means[place.factor, place.row] = piece
            continue
        for row in range(place.row, place.row + piece.data.shape[1]):
            holding[place.factor, row].append(piece)
    return sampled_means, holding


def _nonzero_rows(matrix: csc_array) -> tuple[np.ndarray, csc_array]:
    """The numbers of a matrix's rows that have entries, and those rows."""
    numbers, renumbered = np.unique(matrix.indices, return_inverse=True)
    return numbers, csc_array((matrix.data, renumbered, matrix.indptr), shape=(len(numbers), matrix.shape[1]))


def _row_means(
    recorded: Recorded,
    correction: Correction,
    kinds: np.ndarray,
    weights: csc_array,
    groups: np.ndarray,
    group_count: int,
) -> _RowMeans:
    """Average the shots of one row. Sums are formed shot by shot, so their terms' covariances count.

    Args:
        recorded: The row's bits.
        correction: Turns bits into the terms' values.
        kinds: `(terms,)` the Paulis that the row reads.
        weights: `(sums, terms)`.
        groups: `(draws,)` the group of each recorded draw.
        group_count: The number of groups that were planned.
    """
    draws, shots, _ = recorded.bits.shape
    totals = np.zeros((len(kinds), draws))
    squares = np.zeros(len(kinds))
    sum_squares = np.zeros(weights.shape[0])
    for some_draws, some_shots in batches(draws, shots, max(weights.shape)):
        bits = recorded.bits[some_draws, some_shots]
        values = correction.shot_values(bits, recorded.flips[some_draws], kinds).astype(float)
        totals[:, some_draws] += values.reshape(len(kinds), len(bits), -1).sum(axis=2)
        squares += np.einsum("ts,ts->t", values, values)
        summed = weights @ values
        sum_squares += np.einsum("ts,ts->t", summed, summed)

    count = draws * shots
    means = totals.sum(axis=1) / count
    variances = (squares / count - means**2).clip(0) / count
    deviations = np.zeros((group_count, len(kinds)))
    np.add.at(deviations, groups, (totals.T - means * shots) / count)
    sum_spreads = sum_squares / count - (weights @ means) ** 2
    sum_spreads[sum_spreads < 1e-12 * sum_squares / count] = 0  # rounding, where every shot agrees
    return _RowMeans(means, variances, deviations.T, sum_spreads / count)


def _from_sampled_means(sampled: SampledMeans, weights: csc_array) -> _RowMeans:
    """As `_row_means`, for a simulation that drew the means themselves. Its twirls do not scatter."""
    variances = (1 - sampled.data**2) / sampled.shots
    scaled = csc_array(weights.multiply(np.sqrt(variances)))
    sum_variances = np.ravel(scaled.multiply(scaled @ sampled.correlations).sum(axis=1))
    return _RowMeans(sampled.data, variances, np.zeros((len(variances), 1)), sum_variances.clip(0))


def _with_scatter(
    variances: np.ndarray,
    sum_variances: np.ndarray,
    deviations: np.ndarray,
    weights: csc_array,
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
    scatter = (deviations**2).sum(axis=1) * (1 + 1 / degrees)
    sum_scatter = ((weights @ deviations) ** 2).sum(axis=1) * (1 + 1 / degrees)
    ratio = scatter.sum() / max(variances.sum(), 1e-300)
    all_degrees = degrees * len(variances)
    ratio = (all_degrees * ratio + prior_degrees) / (all_degrees + prior_degrees)
    # Terms are alike in their shot noise, but not in what twirls add to it.
    pooled_degrees = _POOLED_DEGREES / max(ratio, 1) ** 2

    def moderated(known: np.ndarray, seen: np.ndarray) -> np.ndarray:
        blend = (degrees * seen + pooled_degrees * ratio * known) / (degrees + pooled_degrees)
        beyond_chance = seen > (1 + 6 * np.sqrt(2 / degrees)) * max(ratio, 1) * known
        return np.maximum(np.where(beyond_chance, seen, blend), known)

    return moderated(variances, scatter), moderated(sum_variances, sum_scatter)


def _offset_variances(pub: PubPlan, correction: Correction) -> tuple[np.ndarray, np.ndarray]:
    """Upper bounds on what errors in the readout's offsets add to the variance of terms and of sums."""
    of_terms = np.zeros(len(pub.sums.kinds))
    of_sums = np.zeros(len(pub.sums.constants))
    for column in np.flatnonzero(correction.offset_variances):
        acts_there = (pub.paulis[:, column] > 0)[pub.sums.kinds]
        of_terms += acts_there * correction.offset_variances[column]
        of_sums += (abs(pub.sums.weights) @ acts_there) ** 2 * correction.offset_variances[column]
    return of_terms, of_sums
