"""Tapes that differ only in single-qubit instructions, laid side by side to be simulated together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..circuits.tape import Indices, OpTable
from ..circuits.twirling import NOTHING

_VARYING = frozenset({"rz", "x", "delay", "id"})


def side_by_side(tapes: Sequence[Indices], table: OpTable) -> Iterator[tuple[Indices, Indices]]:
    """Groups of tapes: their numbers, and their instructions as rows padded with NOTHING.

    A column in which the rows differ holds instructions on one qubit.
    """
    wires = np.array(
        [op.qubits[0] if len(op.qubits) == 1 and op.name != "barrier" else NOTHING for op in table]
        + [NOTHING]
    )
    counts = np.array([np.bincount(ops[ops != NOTHING], minlength=len(wires)) for ops in tapes])
    named = np.array([op.name in _VARYING for op in table] + [True])
    varies = (wires != NOTHING) & (named | (counts != counts[0]).any(axis=0))
    varies[NOTHING] = True
    groups: dict[bytes, list[int]] = defaultdict(list)
    for number, ops in enumerate(tapes):
        groups[ops[~varies[ops]].tobytes()].append(number)
    for numbers in groups.values():
        rows = [tapes[number][tapes[number] != NOTHING] for number in numbers]
        yield np.array(numbers), rows[0][None] if len(rows) == 1 else _aligned(rows, table, wires, varies)


def _aligned(rows: list[Indices], table: OpTable, wires: Indices, varies: np.ndarray) -> Indices:
    """The instructions that vary go, run by run, before the next fixed one on their qubit."""
    fixed = rows[0][~varies[rows[0]]]
    count, width = len(fixed) + 1, 1 + max(max(op.qubits, default=0) for op in table)
    # A stop is a fixed instruction on one of its qubits, or a qubit's end.
    places = [(qubit, place) for place, index in enumerate(fixed.tolist()) for qubit in table[index].qubits]
    stops = np.sort(
        [qubit * count + place for qubit, place in places + [(q, count - 1) for q in range(width)]]
    )
    lengths, laid = np.zeros(len(stops), dtype=np.intp), []
    for ops in rows:
        free = varies[ops]
        runs = stops.searchsorted(wires[ops[free]] * count + np.cumsum(~free)[free])
        order = runs.argsort(kind="stable")
        runs = runs[order]
        laid.append((ops[free][order], runs, np.arange(len(runs)) - runs.searchsorted(runs)))
        lengths = np.maximum(lengths, np.bincount(runs, minlength=len(stops)))
    order, starts = (stops % count).argsort(kind="stable"), np.empty_like(lengths)
    starts[order] = lengths[order].cumsum() - lengths[order] + (stops % count)[order]
    before = np.bincount(stops % count, lengths, count).astype(np.intp).cumsum()
    aligned = np.full((len(rows), len(fixed) + lengths.sum()), NOTHING)
    aligned[:, before[:-1] + np.arange(len(fixed))] = fixed
    for row, (ops, runs, ranks) in zip(aligned, laid, strict=True):
        row[starts[runs] + ranks] = ops
    return aligned
