"""A tape laid out in fenced layers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Instruction

from .layers import Layer, Layered, Ops
from .levels import Levels, assign_levels
from .native import NativeGates
from .tape import Op, OpTable, Tape


class _Stage(NamedTuple):
    """The single-qubit gates between two layers, in halves, and how many pulses long each half is."""

    halves: tuple[Ops, Ops]
    depths: tuple[int, int]


def lay_out(
    tape: Tape, native: NativeGates, *, folded: bool = False, fenced: Collection[int] = ()
) -> Layered:
    """The same circuit in layers.

    Multi-qubit gates and instructions without an inverse go between the fences. In a circuit without
    multi-qubit gates, every pulse does.

    Args:
        folded: The tape was read from a folded circuit. Its fences are taken over, with the qubits
            that they leave at rest.
        fenced: Qubits that every fence spans, used or not.
    """
    table, final = tape.table, final_measurements(tape)
    head, body = _split_head(table, tape.ops[~final].tolist())
    companions: dict[int, int] = {}
    if folded and any(op.name == "rzz" for op in table):
        body = _without_pauses(native, body)
        companions = _find_companions(table, body)
    distinct, tail = set(body), tuple(tape.ops[final].tolist())
    entangling = any(is_entangler(table[index]) for index in distinct)
    layered = {
        index
        for index in distinct
        if native.inverse(index) is None
        or (table[index].is_pulse and (len(table[index].qubits) > 1 or not entangling))
    }
    levels = assign_levels(table, body, layered, companions, native.clock)
    if not levels.layers:
        return Layered.of(table, (*head, *levels.stages[0]), (), tail, tape.phase)

    spans = [tuple(sorted(span.union(fenced))) for span in _spans(table, levels, folded)]
    halve, new_layer = cache(partial(_halve, table)), cache(Layer)  # a periodic circuit repeats them
    stages = [
        halve(
            _without_fences(table, ops, spans[max(2 * i - 1, 0) : 2 * i + 1]), i == 0, i == len(levels.layers)
        )
        for i, ops in enumerate(levels.stages)
    ]
    layers = [
        new_layer(
            early.halves[1], tuple(gates), late.halves[0], opening, closing, (early.depths[1], late.depths[0])
        )
        for gates, early, late, opening, closing in zip(
            levels.layers, stages, stages[1:], spans[::2], spans[1::2], strict=False
        )
    ]
    return Layered.of(table, head, layers, tail, tape.phase)


def is_entangler(op: Op) -> bool:
    """Whether this is a gate on several qubits, or an operation such as an annotated gate."""
    return len(op.qubits) > 1 and (op.is_gate or not isinstance(op.custom, Instruction))


def is_plain_x(op: Op) -> bool:
    """Whether this is an unlabelled x, which a twirl can take into its Pauli frame."""
    return op.name == "x" and op.custom is None


def _split_head(table: OpTable, ops: list[int]) -> tuple[Ops, list[int]]:
    """Delays and resets before a qubit's first gate do nothing to |0>, so they stay out of the layers."""
    if not any(table[index].name in ("delay", "reset") for index in set(ops)):
        return (), ops
    head, body, started = [], [], set[int]()
    for index in ops:
        op = table[index]
        if op.name in ("delay", "reset", "rz", "barrier") and started.isdisjoint(op.qubits):
            head.append(index)
        else:
            body.append(index)
            started.update(op.qubits)
    return tuple(head), body


def _without_pauses(native: NativeGates, ops: list[int]) -> list[int]:
    """Folding rzz puts in pauses that stand for x pulses. They are worked out anew."""
    qubits = {native.table[index].qubits[0] for index in set(ops) if native.table[index].name == "delay"}
    pauses = {native.clock.pause(qubit, pulses) for qubit in qubits for pulses in (0.5, 1)}
    return [index for index in ops if index not in pauses]


def _find_companions(table: OpTable, ops: list[int]) -> dict[int, int]:
    """The x gates of each x·rzz·x, which are made absorbable in `ops`, and the position of their rzz."""
    companions = {}
    recent: dict[int, tuple[int, int]] = defaultdict(lambda: (-1, -1))
    for position, index in enumerate(ops):
        qubits = table[index].qubits
        if is_plain_x(table[index]) and min(earlier := recent[qubits[0]]) >= 0:
            first, middle = earlier
            if ops[first] == index and table[ops[middle]].name == "rzz":
                ops[first] = ops[position] = table.absorbable_x(qubits[0])
                companions[first] = companions[position] = middle
        for qubit in qubits:
            recent[qubit] = recent[qubit][1], position
    return companions


def _spans(table: OpTable, levels: Levels, folded: bool) -> list[set[int]]:
    """The qubits of each layer's opening and closing fence, in turn: all that have been used so far."""

    def used_by(ops: Iterable[int]) -> set[int]:
        return {
            q for i in set(ops) if table[i].is_pulse and table[i].name != "delay" for q in table[i].qubits
        }

    def old_fence(ops: Iterable[int], busy: set[int]) -> set[int]:
        barriers = (set(table[index].qubits) for index in ops if table[index].name == "barrier")
        return next((qubits for qubits in barriers if qubits >= busy), live) if folded else live

    spans: list[set[int]] = []
    live = used_by(levels.stages[0])
    for before, gates, after in zip(levels.stages, levels.layers, levels.stages[1:], strict=False):
        busy = used_by(gates)
        # A fence needs a qubit, even round delays or classical instructions alone.
        opening = (live | busy) or {qubit for index in gates for qubit in table[index].qubits} or {0}
        live = opening | used_by(after)
        spans += [
            old_fence(reversed(before), busy) & opening or opening,
            old_fence(after, busy) & live or live,
        ]
    return spans


def _without_fences(table: OpTable, ops: list[int], spans: list[tuple[int, ...]]) -> Ops:
    """A stage without the barriers at its ends that only repeat the fences there."""
    repeats = {
        i for i in set(ops) if table[i].name == "barrier" and not table[i].label and table[i].qubits in spans
    }
    timed = [position for position, index in enumerate(ops) if table[index].is_pulse] if repeats else []
    inside = range(timed[0], timed[-1]) if timed else ()
    return tuple(index for position, index in enumerate(ops) if index not in repeats or position in inside)


def _halve(table: OpTable, ops: Ops, first: bool, last: bool) -> _Stage:
    """Cut a stage in the middle of its longest chain of pulses. The outer stages stay whole."""
    later: dict[int, int] = defaultdict(int)
    following = []
    for index in reversed(ops):
        op = table[index]
        following.append(depth := max(map(later.__getitem__, op.qubits), default=0))
        for qubit in op.qubits:
            later[qubit] = depth + op.is_pulse
    middle = np.inf if first else 0 if last else max((max(later.values(), default=0) + 1) // 2, 1)
    early = tuple(index for index, depth in zip(ops, reversed(following), strict=True) if depth >= middle)
    late = tuple(index for index, depth in zip(ops, reversed(following), strict=True) if depth < middle)
    return _Stage((early, late), (_depth(table, early), _depth(table, late)))


def _depth(table: OpTable, ops: Ops) -> int:
    pulses = [table[i].qubits[0] for i in ops if table[i].is_pulse and not is_plain_x(table[i])]
    return int(np.bincount(pulses).max()) if pulses else 0


def final_measurements(tape: Tape) -> np.ndarray:
    """A mask of the measurements and barriers that nothing else follows on any of their wires."""
    final = np.zeros(len(tape.ops), dtype=bool)
    closing = np.array([op.name in ("measure", "barrier") for op in tape.table], dtype=bool)
    candidates = np.flatnonzero(closing[tape.ops])
    busy_qubits: set[int] = set()
    busy_clbits: set[int] = set()
    for position in range(len(tape.ops) - 1, candidates[0] - 1, -1) if len(candidates) else ():
        op = tape.table[index := tape.ops[position]]
        if op.name == "store":  # it may read any clbit, and lists none
            busy_clbits.update(clbit for each in tape.table for clbit in each.clbits)
        if closing[index] and busy_qubits.isdisjoint(op.qubits) and busy_clbits.isdisjoint(op.clbits):
            final[position] = True
        else:
            busy_qubits.update(op.qubits)
            busy_clbits.update(op.clbits)
    return final
