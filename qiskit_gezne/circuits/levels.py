"""Which layer each instruction of a circuit belongs to, with every gate as late as possible.

Late, because a qubit that has not been used yet loses nothing by waiting. Levels count from the
end: stage 0 follows the last layer, layer 0, and stage s + 1 comes just before layer s.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from qiskit.circuit import ControlFlowOp

from .tape import Op, OpTable
from .timing import Clock

#: An instruction's position in the circuit, and its index in the table.
_Placed = tuple[int, int]
_ALL_CLBITS = -1


class _Kind(Enum):
    LAYERED = auto()
    PULSE = auto()
    VIRTUAL = auto()
    DELAY = auto()
    BARRIER = auto()


@dataclass
class _Wait:
    """A delay that may be spread over the layers from `first` up to `stop`."""

    placed: _Placed
    first: int
    stop: int
    ends_stage: bool


class Levels(NamedTuple):
    """The instructions of each layer and stage, in running order. There is one more stage than layers."""

    layers: list[list[int]]
    stages: list[list[int]]


def assign_levels(
    table: OpTable, ops: list[int], layered: Collection[int], companions: dict[int, int], clock: Clock
) -> Levels:
    """Sort instructions into layers and stages.

    Args:
        layered: The instructions that go between fences.
        companions: For some positions, the position of the gate whose layer they share.
    """
    sorter = _Sorter(table, set(ops), layered, clock)
    for position in range(len(ops) - 1, -1, -1):
        if position not in companions:
            sorter.place(position, ops[position])
    for position, leader in companions.items():
        sorter.layers[sorter.level_of[leader]].append((position, ops[position]))
    return sorter.finish()


def _is_classical(op: Op) -> bool:
    return op.name == "store" or isinstance(op.custom, ControlFlowOp)


class _Sorter:
    """Places instructions from the last to the first."""

    def __init__(self, table: OpTable, distinct: set[int], layered: Collection[int], clock: Clock) -> None:
        self._table, self._clock = table, clock
        self._kinds = {index: self._kind(table[index], index in layered) for index in distinct}
        # Variables and conditions order instructions in ways that their wires do not show.
        self._in_order = any(_is_classical(table[index]) for index in distinct)
        gates = [clock.seconds(i) for i in layered if table[i].is_gate]
        pulses = [clock.seconds(i) for i in distinct if self._kinds[i] is _Kind.PULSE]
        self._layer_seconds = max(gates, default=0.0) + 2 * max(pulses, default=0.0)
        self._stage: dict[int, int] = defaultdict(int)
        self._clbit_level: dict[int, int] = defaultdict(int)
        self._pulsed: set[int] = set()  # the qubits with a pulse or barrier in their current stage
        self._open: dict[int, list[_Wait]] = {}
        self._waits: list[_Wait] = []
        self._stages: dict[int, list[_Placed]] = defaultdict(list)
        self.layers: dict[int, list[_Placed]] = defaultdict(list)
        self.level_of: dict[int, int] = {}

    @staticmethod
    def _kind(op: Op, layered: bool) -> _Kind:
        if layered:
            return _Kind.LAYERED
        if op.name in ("barrier", "delay"):
            return _Kind.BARRIER if op.name == "barrier" else _Kind.DELAY
        return _Kind.PULSE if op.is_pulse else _Kind.VIRTUAL

    def place(self, position: int, index: int) -> None:
        kind, qubits, placed = self._kinds[index], self._table[index].qubits, (position, index)
        if kind is _Kind.VIRTUAL:
            self._stages[self._stage[qubits[0]] if qubits else 0].append(placed)
        elif kind is _Kind.LAYERED:
            self._place_in_layer(placed)
        elif kind is _Kind.DELAY:
            self._reserve(qubits[0], placed)
        else:
            if self._open:
                self._close_waits(qubits)
            level = max(map(self._stage.__getitem__, qubits), default=0)
            self._stages[level].append(placed)
            self._pulsed.update(qubits)
            for qubit in qubits:
                self._stage[qubit] = level

    def _place_in_layer(self, placed: _Placed) -> None:
        op = self._table[placed[1]]
        clbits = (_ALL_CLBITS,) if self._in_order and (op.clbits or _is_classical(op)) else op.clbits
        level = max(
            [*map(self._stage.__getitem__, op.qubits), *map(self._clbit_level.__getitem__, clbits), 0]
        )
        self.layers[level].append(placed)
        self.level_of[placed[0]] = level
        for clbit in clbits:  # these need only keep their order, which they do within a layer
            self._clbit_level[clbit] = level
        for qubit in op.qubits:
            self._stage[qubit] = level + 1
            self._pulsed.discard(qubit)
            for wait in self._open.pop(qubit, ()):
                # A delay fills the layers that its qubit sits out, or else the rest of this one.
                wait.first, wait.stop = (wait.first, level) if wait.first < level else (level, level + 1)
                self._waits.append(wait)

    def _reserve(self, qubit: int, placed: _Placed) -> None:
        """Keep as many layers free as the delay covers, so that other gates can run meanwhile."""
        count = int(self._clock.seconds(placed[1]) // self._layer_seconds) if self._layer_seconds else 0
        first = self._stage[qubit]
        self._open.setdefault(qubit, []).append(
            _Wait(placed, first, first + count, qubit not in self._pulsed)
        )
        self._stage[qubit] += count
        if count:
            self._pulsed.discard(qubit)

    def _close_waits(self, qubits: Collection[int]) -> None:
        for wait in [wait for qubit in qubits for wait in self._open.pop(qubit, ())]:
            if wait.stop > wait.first:
                self._waits.append(wait)
            elif wait.ends_stage and wait.first:  # it can share the time of the next layer
                self.layers[wait.first - 1].append(wait.placed)
            else:
                self._stages[wait.first].append(wait.placed)

    def finish(self) -> Levels:
        """Spread the delays, and leave out the levels that hold nothing."""
        self._close_waits(list(self._open))
        used = sorted(self.layers)
        for wait in self._waits:
            if bisect_left(used, wait.first) == (at := bisect_left(used, wait.stop)):
                used.insert(at, wait.stop - 1)
        for wait in self._waits:
            span = used[bisect_left(used, wait.first) : bisect_left(used, wait.stop)]
            for level, piece in zip(span, self._clock.divide(wait.placed[1], len(span)), strict=False):
                self.layers[level].append((wait.placed[0], piece))
        stages: list[list[_Placed]] = [[] for _ in range(len(used) + 1)]
        for level, placed in self._stages.items():
            stages[bisect_left(used, level)] += placed
        return Levels(
            layers=[_by_position(self.layers[level]) for level in reversed(used)],
            stages=[_by_position(placed) for placed in reversed(stages)],
        )


def _by_position(placed: list[_Placed]) -> list[int]:
    return [index for _, index in sorted(placed)]
