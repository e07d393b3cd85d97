"""Means and standard errors of terms and of their sums, from measured bits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ..planning.plan import CALIBRATION, Chunk, Draws, Plan, PubPlan, pack, unpack
from ..planning.tally import by_factor_and_row
from .measured import Measured
from .readout import Correction, Inverted, Recorded, Twirled, Uncorrected, batches

_POOLED_BLOCKS = 12  # how many blocks' worth of weight the scatter of all terms has beside one term's own


class _Row(NamedTuple):
    """One row at one noise factor, before scaling."""

    means: np.ndarray
    variances: np.ndarray
    block_deviations: np.ndarray
    sum_variances: np.ndarray


def measure(plan: Plan, chunks: Iterable[Chunk]) -> list[Measured]:
    """The curves of every pub. Chunks may come in any order, and some may be missing."""
    by_pub: dict[int, list[Chunk]] = defaultdict(list)
    for chunk in sorted(chunks, key=lambda chunk: chunk.place):
        by_pub[chunk.place.pub].append(chunk)
    return [
        _exact(pub, by_pub[index])
        if pub.exact or not len(pub.rows)
        else _sampled(pub, by_pub[index], plan.shots, _correction(plan, pub, by_pub[CALIBRATION]))
        for index, pub in enumerate(plan.pubs)
    ]


def _recorded(chunks: list[Chunk], draws: Draws, factor: int, row: int) -> Recorded | None:
    found = [c for c in chunks if c.place.factor == factor and 0 <= row - c.place.row < c.data.shape[1]]
    if not found:
        return None
    numbers = np.concatenate([chunk.place.draw + np.arange(len(chunk.data)) for chunk in found])
    bits = np.concatenate([chunk.data[:, row - chunk.place.row] for chunk in found])
    if draws.counts is not None:
        bits, numbers = (each[numbers < draws.counts[factor, row]] for each in (bits, numbers))
    return Recorded(bits, pack(draws.flips[factor][numbers]), numbers) if len(numbers) else None


def _correction(plan: Plan, pub: PubPlan, chunks: list[Chunk]) -> Correction:
    supports = pub.paulis > 0
    if plan.calibration is None:
        return Uncorrected(supports)
    whole = _recorded(chunks, plan.calibration, 0, 0)
    if whole is None:
        raise ValueError("The readout calibration is in none of the finished parts. Call job.resubmit().")
    width, columns = len(plan.calibration.qubits), np.searchsorted(plan.calibration.qubits, pub.draws.qubits)
    bits = np.array([pack(unpack(draw, width)[:, columns]) for draw in whole.bits])
    part = Recorded(bits, pack(unpack(whole.flips, width)[:, columns]), whole.draws)
    return (
        Inverted(supports, part)
        if plan.readout == "matrix"
        else Twirled(supports, part, plan.calibration.block)
    )


def _exact(pub: PubPlan, chunks: list[Chunk]) -> Measured:
    factors, sums = len(pub.noise_factors), pub.sums
    values = np.zeros((len(sums.kinds), factors))
    for (_, factor, _, row), data in chunks:
        values[pub.rows.terms[pub.rows.starts[row] :][: len(data)], factor] = data
    zeros, replicas = np.zeros((len(sums.constants), factors)), np.zeros((len(pub.paulis), 0))
    return Measured(
        pub.noise_factors,
        (0,) * factors,
        sums,
        values,
        0 * values,
        zeros,
        zeros,
        replicas,
        pub.expected_rates,
        pub.rates_guessed,
    )


def _sampled(pub: PubPlan, chunks: list[Chunk], shots: int, correction: Correction) -> Measured:
    sums, rows, factors = pub.sums, pub.rows, range(len(pub.noise_factors))
    planned = pub.draws.by_row(len(rows))
    shares = planned.sum(axis=0) / planned.sum(axis=0).max()  # each row that reads a term counts by its shots
    scales = correction.scales[sums.kinds] / np.bincount(rows.terms, shares.repeat(np.diff(rows.starts)))
    weights = csc_array(sums.weights.multiply(scales))
    blocks = [-(-len(flips) // pub.draws.block) for flips in pub.draws.flips]
    values, variances, floors = np.zeros((3, len(scales), len(factors)))
    sum_variances = np.zeros((len(sums.constants), len(factors)))
    deviations = [np.zeros((len(scales), count)) for count in blocks]
    spent, bases = np.zeros(len(factors)), pub.bases or len(rows)
    covering: dict[int, list[Chunk]] = defaultdict(list)
    tallies = by_factor_and_row(chunks)
    for chunk in chunks if not tallies else ():
        for row in range(chunk.place.row, chunk.place.row + chunk.data.shape[1]):
            covering[row].append(chunk)

    for row in range(len(rows)):
        terms = rows.terms[rows.starts[row] : rows.starts[row + 1]]
        part = weights[:, terms]
        outputs, places = np.unique(part.indices, return_inverse=True)
        part = csc_array((part.data * shares[row], places, part.indptr), shape=(len(outputs), len(terms)))
        own = scales[terms] * shares[row]
        for factor in factors:
            if tally := tallies.get((factor, row)):
                found, count = _Row(*tally.moments(part)), tally.shots
            elif (recorded := _recorded(covering[row], pub.draws, factor, row)) is None:
                values[terms, factor] = np.nan
                continue
            else:
                found = _read_row(
                    recorded, correction, sums.kinds[terms], part, pub.draws.block, blocks[factor]
                )
                count = len(recorded.draws) * shots
            values[terms, factor] += found.means * own
            variances[terms, factor] += found.variances * own**2
            floors[terms, factor] += (own / count) ** 2
            deviations[factor][terms] += found.block_deviations * own[:, None]
            sum_variances[outputs, factor] += found.sum_variances
            spent[factor] += count / bases

    stds, sum_stds = np.zeros_like(values), np.zeros_like(sum_variances)
    for factor, each in enumerate(deviations):
        degrees = max(int(each.any(axis=0).sum()) - 1, 0)
        scatter, sum_scatter = (
            (d**2).sum(axis=1) * (1 + 1 / max(degrees, 1)) for d in (each, sums.weights @ each)
        )
        pooled = scatter.sum() / max(variances[:, factor].sum(), 1e-300)
        stds[:, factor] = _with_scatter(variances[:, factor], scatter, pooled, degrees)
        sum_stds[:, factor] = _with_scatter(sum_variances[:, factor], sum_scatter, pooled, degrees)
    offsets, sum_offsets = _offset_variances(pub, correction)
    return Measured(
        noise_factors=pub.noise_factors,
        shots=tuple(round(count) for count in spent),
        sums=sums,
        values=values,
        stds=np.sqrt(np.maximum(stds, floors) + offsets[:, None]),  # equal outcomes do not make a value exact
        sum_stds=np.sqrt(sum_stds + sum_offsets[:, None]),
        sum_shot_stds=np.sqrt(sum_variances),
        replicas=correction.replicas.astype(np.float32),
        expected_rates=pub.expected_rates,
        rates_guessed=pub.rates_guessed,
    )


def _read_row(
    recorded: Recorded, correction: Correction, kinds: np.ndarray, weights: csc_array, block: int, blocks: int
) -> _Row:
    draws, shots, _ = recorded.bits.shape
    totals, squares, sum_squares = (
        np.zeros((len(kinds), draws)),
        np.zeros(len(kinds)),
        np.zeros(weights.shape[0]),
    )
    for some, taken in batches(draws, shots, max(weights.shape)):
        bits = recorded.bits[some, taken]
        values = correction.shot_values(bits, recorded.flips[some], kinds).astype(float)
        totals[:, some] += values.reshape(len(kinds), len(bits), -1).sum(axis=2)
        squares += np.einsum("ts,ts->t", values, values)
        summed = weights @ values
        sum_squares += np.einsum("ts,ts->t", summed, summed)
    count = draws * shots
    means = totals.sum(axis=1) / count
    deviations = np.zeros((blocks, len(kinds)))
    np.add.at(deviations, recorded.draws // block, (totals.T - means * shots) / count)
    sum_variances = sum_squares / count - (weights @ means) ** 2
    sum_variances[sum_variances < 1e-12 * sum_squares / count] = 0  # rounding, where every shot agrees
    return _Row(means, (squares / count - means**2).clip(0) / count, deviations.T, sum_variances / count)


def _with_scatter(shot_variances: np.ndarray, scatter: np.ndarray, pooled: float, degrees: int) -> np.ndarray:
    """The variance that the blocks show, steadied by that of all terms, and no less than shot noise."""
    if not degrees:
        return shot_variances
    # Terms are alike in their shot noise, but not in what twirls add to it.
    weight = _POOLED_BLOCKS / max(pooled, 1) ** 2
    steadied = (degrees * scatter + weight * pooled * shot_variances) / (degrees + weight)
    # Scatter far above what chance allows is the term's own.
    own = scatter > (1 + 6 * np.sqrt(2 / degrees)) * max(pooled, 1) * shot_variances
    return np.maximum(np.where(own, scatter, steadied), shot_variances)


def _offset_variances(pub: PubPlan, correction: Correction) -> tuple[np.ndarray, np.ndarray]:
    """Upper bounds on what errors in the readout's offsets add to terms and to sums."""
    terms, sums = np.zeros(len(pub.sums.kinds)), np.zeros(len(pub.sums.constants))
    for qubit in np.flatnonzero(correction.offset_variances):
        touched = (pub.paulis[:, qubit] > 0)[pub.sums.kinds]
        terms += touched * correction.offset_variances[qubit]
        sums += (abs(pub.sums.weights) @ touched) ** 2 * correction.offset_variances[qubit]
    return terms, sums
