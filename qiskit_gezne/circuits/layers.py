"""Sorts the gates of a circuit into layers between barriers.

A device starts each gate as soon as its qubits are free, so a folded circuit would otherwise be
scheduled differently from the original. Between barriers, the same gates run side by side and the
same qubits wait in every copy of a layer. k copies then bring k times all of the layer's noise.

A *layer* holds multi-qubit gates that run at the same time. A *stage* holds the single-qubit gates
between two layers. A *fence* is the barrier on either side of a layer's gates::

           stage   layer   stage   layer   stage
    q0: ── sx ──░─── ■ ───░──────░───────░────────
    q1: ────────░─── ■ ───░─ sx ─░── ■ ──░────────
    q2: ─────────────────────────░── ■ ──░── rz ──

Every gate runs as late as possible, and a fence spans only the qubits used so far, since a qubit
that is still in |0> loses nothing by waiting. `into_layers` is the entry point.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Barrier, ControlFlowOp

from .native import NativeGates
from .tape import Indices, Op, OpTable, Tape, final_measurements, is_entangler, is_plain_x
from .timing import Clock

#: Instructions in running order, as indices into an `OpTable`.
Ops = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Layer:
    """Gates that run side by side, with half of the stage on either side.

    A fold turns round in the middle of a stage. With half a stage on each side of the turn, the
    folded circuit has as many pulses between two layers as the original has.

    Attributes:
        before: The second half of the stage before.
        gates: What runs between the fences.
        after: The first half of the stage after.
        opening: The qubits that the fence before the gates spans.
        closing: Likewise after them. A qubit that is not in both rests in |0>, unused so far.
        depths: How many pulses long `before` and `after` are, without the x that a twirl absorbs.
    """

    before: Ops
    gates: Ops
    after: Ops
    opening: tuple[int, ...]
    closing: tuple[int, ...]
    depths: tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Layered(Tape):
    """A tape that runs `head`, then each of `layers` with its fences, then `tail`.

    Attributes:
        head: What comes before any qubit's first pulse. It is never folded.
        layers: The layers in running order. Equal layers may be the same object.
        tail: The final measurements.
        bounds: `(layers, 2)` positions in `ops` of each layer's opening and closing fence.
        twirl_templates: What twirling has worked out for this circuit, kept for as long as it lives.
    """

    head: Ops
    layers: tuple[Layer, ...]
    tail: Ops
    bounds: Indices
    twirl_templates: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, table: OpTable, head: Ops, layers: Sequence[Layer], tail: Ops, phase: Any = 0.0) -> Layered:
        """Write these parts out one after another, adding the fences to `table`."""
        fenced_ops = {}
        for layer in dict.fromkeys(layers):
            opening = fence(table, layer.opening)
            closing = fence(table, layer.closing)
            in_order = [*layer.before, opening, *layer.gates, closing, *layer.after]
            fenced_ops[layer] = np.array(in_order, np.intp)

        parts = [np.array(head, np.intp)]
        bounds = np.empty((len(layers), 2), np.intp)
        start = len(head)
        for number, layer in enumerate(layers):
            opening_position = start + len(layer.before)
            bounds[number] = opening_position, opening_position + 1 + len(layer.gates)
            parts.append(fenced_ops[layer])
            start += len(fenced_ops[layer])
        parts.append(np.array(tail, np.intp))
        ops = np.concatenate(parts)
        return cls(table, ops, phase, head=head, layers=tuple(layers), tail=tail, bounds=bounds)


def fence(table: OpTable, qubits: tuple[int, ...]) -> int:
    """The index of the barrier across these qubits."""
    return table.add(Barrier(len(qubits)), qubits)


def into_layers(
    tape: Tape, native: NativeGates, *, folded: bool = False, fenced: Collection[int] = ()
) -> Layered:
    """The same circuit in layers, with each gate as late as possible.

    Args:
        tape: The circuit.
        native: Gives inverses and durations for the tape's table.
        folded: The tape was read from a folded circuit. Its fences are taken over, so that the qubits
            that they leave at rest stay at rest.
        fenced: Qubits that every fence spans, used or not.
    """
    table = tape.table
    is_final = final_measurements(tape)
    tail = tuple(tape.ops[is_final].tolist())
    head, body = _split_head(table, tape.ops[~is_final].tolist())

    rzz_of_x: dict[int, int] = {}
    if folded and any(op.name == "rzz" for op in table):
        body = _without_pauses(native, body)
        body, rzz_of_x = _mark_inverted_rzz(table, body)

    scheduler = _BackwardScheduler(table, body, _layer_instructions(native, body), native.clock)
    layer_gates, stage_gates = scheduler.run(rzz_of_x)
    if not layer_gates:
        return Layered.of(table, (*head, *stage_gates[0]), (), tail, tape.phase)

    fences = _fence_qubits(table, layer_gates, stage_gates, folded, fenced)
    # A periodic circuit repeats its stages and layers. Later steps work once per distinct `Layer`.
    halve = cache(partial(_halve, table))
    shared_layer = cache(Layer)

    stages = []
    for number, ops in enumerate(stage_gates):
        is_first = number == 0
        is_last = number == len(layer_gates)
        adjacent_fences = []
        if not is_first:
            adjacent_fences.append(fences[number - 1].closing)
        if not is_last:
            adjacent_fences.append(fences[number].opening)
        stages.append(halve(_without_old_fences(table, ops, adjacent_fences), is_first, is_last))

    layers = []
    for gates, (opening, closing), (before, after) in zip(layer_gates, fences, pairwise(stages), strict=True):
        depths = (before.late_depth, after.early_depth)
        layers.append(shared_layer(before.late, tuple(gates), after.early, opening, closing, depths))
    return Layered.of(table, head, layers, tail, tape.phase)


def _split_head(table: OpTable, ops: list[int]) -> tuple[Ops, list[int]]:
    """Split off the delays, resets and rz gates before each qubit's first pulse, which leave |0> alone."""
    if not any(table[index].name in ("delay", "reset") for index in set(ops)):
        return (), ops
    head = []
    body = []
    started: set[int] = set()
    for index in ops:
        op = table[index]
        if op.name in ("delay", "reset", "rz", "barrier") and started.isdisjoint(op.qubits):
            head.append(index)
        else:
            body.append(index)
            started.update(op.qubits)
    return tuple(head), body


def _layer_instructions(native: NativeGates, ops: list[int]) -> set[int]:
    """Those of `ops` that go between fences: multi-qubit gates, and whatever has no inverse.

    In a circuit without multi-qubit gates, every pulse does.
    """
    table = native.table
    distinct = set(ops)
    has_entanglers = any(is_entangler(table[index]) for index in distinct)
    chosen = set()
    for index in distinct:
        op = table[index]
        makes_a_layer = op.is_pulse and (len(op.qubits) > 1 or not has_entanglers)
        if native.inverse(index) is None or makes_a_layer:
            chosen.add(index)
    return chosen


def _without_pauses(native: NativeGates, ops: list[int]) -> list[int]:
    """Drop the short delays that folding an rzz put in the place of x pulses. Twirling writes them anew."""
    table = native.table
    delayed_qubits = {table[index].qubits[0] for index in set(ops) if table[index].name == "delay"}
    pauses = {native.clock.pause(qubit, pulses) for qubit in delayed_qubits for pulses in (0.5, 1)}
    return [index for index in ops if index not in pauses]


def _mark_inverted_rzz(table: OpTable, ops: list[int]) -> tuple[list[int], dict[int, int]]:
    """Recognise each x·rzz·x, which is how a fold inverts an rzz.

    Returns:
        `ops` with those x gates made absorbable, and the position of the rzz for that of each such x.
    """
    ops = list(ops)
    rzz_of_x = {}
    last_two: dict[int, tuple[int, ...]] = defaultdict(tuple)  # the latest positions on each qubit
    for position, index in enumerate(ops):
        op = table[index]
        if is_plain_x(op) and len(last_two[op.qubits[0]]) == 2:
            first_x, middle = last_two[op.qubits[0]]
            if ops[first_x] == index and table[ops[middle]].name == "rzz":
                for x_position in (first_x, position):
                    ops[x_position] = table.absorbable_x(op.qubits[0])
                    rzz_of_x[x_position] = middle
        for qubit in op.qubits:
            last_two[qubit] = (*last_two[qubit][-1:], position)
    return ops, rzz_of_x


class _Kind(Enum):
    """How the scheduler treats an instruction."""

    IN_LAYER = auto()
    IN_STAGE = auto()  # a single-qubit pulse or a barrier
    VIRTUAL = auto()  # takes no time, like rz
    DELAY = auto()


@dataclass
class _Delay:
    """A delay that may be spread over the layers at levels `first` to `stop - 1`.

    `ends_stage` says that no pulse or barrier follows it in its stage.
    """

    position: int
    first: int
    stop: int
    ends_stage: bool


class _BackwardScheduler:
    """Gives each instruction the latest layer or stage that it can have, going from last to first.

    Levels therefore count from the end of the circuit::

        ... stage 2, layer 1, stage 1, layer 0, stage 0

    Each qubit has a current stage. A single-qubit gate joins it. A multi-qubit gate joins the layer
    just before the earliest current stage of its qubits, and moves them on to the stage before that.
    """

    _ALL_CLBITS = -1

    def __init__(self, table: OpTable, ops: list[int], in_layers: set[int], clock: Clock) -> None:
        self._table = table
        self._ops = ops
        self._clock = clock
        distinct = set(ops)
        self._kinds = {index: self._kind(table[index], index in in_layers) for index in distinct}
        # Variables and conditions order instructions in ways that their clbits do not show.
        self._has_hidden_order = any(_is_classical(table[index]) for index in distinct)

        gates = [index for index in in_layers if table[index].is_gate]
        pulses = [i for i in distinct if self._kinds[i] is _Kind.IN_STAGE and table[i].is_pulse]
        longest_gate = max(map(clock.seconds, gates), default=0.0)
        longest_pulse = max(map(clock.seconds, pulses), default=0.0)
        self._seconds_per_layer = longest_gate + 2 * longest_pulse

        self._qubit_level: dict[int, int] = defaultdict(int)
        self._clbit_level: dict[int, int] = defaultdict(int)
        self._pulsed: set[int] = set()  # the qubits with a pulse or barrier in their current stage
        self._pending_delays: dict[int, list[_Delay]] = {}  # by qubit, until what precedes them is known
        self._spread_delays: list[_Delay] = []
        # By level, pairs of a position in `ops` and an index in the table.
        self._layers: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._stages: dict[int, list[tuple[int, int]]] = defaultdict(list)

    @staticmethod
    def _kind(op: Op, in_layer: bool) -> _Kind:
        if in_layer:
            return _Kind.IN_LAYER
        if op.name == "delay":
            return _Kind.DELAY
        return _Kind.IN_STAGE if op.is_pulse or op.name == "barrier" else _Kind.VIRTUAL

    def run(self, leaders: dict[int, int]) -> tuple[list[list[int]], list[list[int]]]:
        """The instructions of each layer and of each stage, in running order. There is one more stage.

        The instruction at each position in `leaders` joins the layer of the one at `leaders[position]`.
        """
        layer_level = {}
        for position in reversed(range(len(self._ops))):
            if position in leaders:
                continue
            index = self._ops[position]
            kind = self._kinds[index]
            qubits = self._table[index].qubits
            if kind is _Kind.VIRTUAL:
                level = self._qubit_level[qubits[0]] if qubits else 0
                self._stages[level].append((position, index))
            elif kind is _Kind.IN_STAGE:
                self._add_to_stage(position, index, qubits)
            elif kind is _Kind.IN_LAYER:
                layer_level[position] = self._add_to_layer(position, index)
            else:
                self._reserve_layers(position, qubits[0])
        for position, leader in leaders.items():
            self._layers[layer_level[leader]].append((position, self._ops[position]))
        self._settle_delays(list(self._pending_delays))
        levels = self._spread_delays_over_layers()

        # Where a level has no layer, the stages on its two sides become one.
        stages: list[list[tuple[int, int]]] = [[] for _ in range(len(levels) + 1)]
        for level, placed in self._stages.items():
            stages[bisect_left(levels, level)] += placed
        layers = [self._layers[level] for level in levels]
        return _in_running_order(layers), _in_running_order(stages)

    def _add_to_stage(self, position: int, index: int, qubits: tuple[int, ...]) -> None:
        if self._pending_delays:
            self._settle_delays(qubits)
        level = max(map(self._qubit_level.__getitem__, qubits), default=0)
        self._stages[level].append((position, index))
        self._pulsed.update(qubits)
        for qubit in qubits:  # a barrier lines its qubits up
            self._qubit_level[qubit] = level

    def _add_to_layer(self, position: int, index: int) -> int:
        """Place an instruction between fences, and return its level."""
        op = self._table[index]
        clbits = op.clbits
        if self._has_hidden_order and (clbits or _is_classical(op)):
            clbits = (self._ALL_CLBITS,)
        level = max(map(self._qubit_level.__getitem__, op.qubits), default=0)
        for clbit in clbits:
            level = max(level, self._clbit_level[clbit])
        self._layers[level].append((position, index))

        for clbit in clbits:  # these need only keep their order, which they do within a layer
            self._clbit_level[clbit] = level
        for qubit in op.qubits:
            self._qubit_level[qubit] = level + 1
            self._pulsed.discard(qubit)
            for delay in self._pending_delays.pop(qubit, ()):
                if delay.first < level:  # it fills the layers that its qubit sits out
                    delay.stop = level
                else:  # it follows the gate within this layer
                    delay.first = level
                    delay.stop = level + 1
                self._spread_delays.append(delay)
        return level

    def _reserve_layers(self, position: int, qubit: int) -> None:
        """Keep a qubit out of as many layers as its delay covers, so that other gates can run meanwhile."""
        seconds = self._clock.seconds(self._ops[position])
        covered = int(seconds // self._seconds_per_layer) if self._seconds_per_layer else 0
        level = self._qubit_level[qubit]
        delay = _Delay(position, level, level + covered, ends_stage=qubit not in self._pulsed)
        self._pending_delays.setdefault(qubit, []).append(delay)
        self._qubit_level[qubit] += covered
        if covered:
            self._pulsed.discard(qubit)

    def _settle_delays(self, qubits: Iterable[int]) -> None:
        """Place the pending delays of these qubits, now that no gate of a layer comes just before them."""
        for qubit in qubits:
            for delay in self._pending_delays.pop(qubit, ()):
                placed = (delay.position, self._ops[delay.position])
                if delay.stop > delay.first:
                    self._spread_delays.append(delay)
                elif delay.ends_stage and delay.first > 0:  # it can share the time of the next layer
                    self._layers[delay.first - 1].append(placed)
                else:
                    self._stages[delay.first].append(placed)

    def _spread_delays_over_layers(self) -> list[int]:
        """Cut each long delay into a piece for each layer in its range. Returns the levels with a layer."""
        levels = sorted(self._layers)

        def levels_within(delay: _Delay) -> list[int]:
            return levels[bisect_left(levels, delay.first) : bisect_left(levels, delay.stop)]

        for delay in self._spread_delays:
            if not levels_within(delay):  # nothing else runs meanwhile, so it is a layer of its own
                levels.insert(bisect_left(levels, delay.stop), delay.stop - 1)
        with_whole_delays: set[int] = set()
        for delay in self._spread_delays:
            covered = levels_within(delay)
            pieces = self._clock.divide(self._ops[delay.position], len(covered))
            if len(pieces) == 1:  # those that cannot be cut should at least run side by side
                covered = [max(with_whole_delays.intersection(covered) or covered[:1])]
                with_whole_delays.update(covered)
            for level, piece in zip(covered, pieces, strict=False):
                self._layers[level].append((delay.position, piece))
        return levels


def _is_classical(op: Op) -> bool:
    return op.name == "store" or isinstance(op.custom, ControlFlowOp)


def _in_running_order(levels: list[list[tuple[int, int]]]) -> list[list[int]]:
    """Turn the scheduler's `(position, index)` pairs by level into indices, from the start of the circuit."""
    return [[index for _, index in sorted(placed)] for placed in reversed(levels)]


class _Fences(NamedTuple):
    """The qubits of the barriers before and after one layer's gates."""

    opening: tuple[int, ...]
    closing: tuple[int, ...]


def _fence_qubits(
    table: OpTable, layers: list[list[int]], stages: list[list[int]], folded: bool, always: Collection[int]
) -> list[_Fences]:
    """The fences of each layer. They span `always`, and every qubit that has been used so far.

    The closing fence counts the stage after it as used. In a `folded` circuit, a fence is no wider than
    the barrier that is already in its place.
    """
    fences = []
    used = _pulsed_qubits(table, stages[0])
    for gates, (before, after) in zip(layers, pairwise(stages), strict=True):
        busy = _pulsed_qubits(table, gates)
        opening = used | busy
        if not opening:  # a barrier needs a qubit, even round delays or classical instructions alone
            opening = {qubit for index in gates for qubit in table[index].qubits} or {0}
        used = opening | _pulsed_qubits(table, after)
        closing = used
        if folded:
            opening = _narrowed_to_barrier(table, opening, reversed(before), busy)
            closing = _narrowed_to_barrier(table, closing, after, busy)
        fences.append(_Fences(tuple(sorted(opening.union(always))), tuple(sorted(closing.union(always)))))
    return fences


def _pulsed_qubits(table: OpTable, ops: Iterable[int]) -> set[int]:
    distinct = (table[index] for index in set(ops))
    return {qubit for op in distinct if op.is_pulse and op.name != "delay" for qubit in op.qubits}


def _narrowed_to_barrier(table: OpTable, qubits: set[int], ops: Iterable[int], busy: set[int]) -> set[int]:
    """Those of `qubits` on the first barrier in `ops` that spans all `busy` ones; else all of them."""
    for index in ops:
        op = table[index]
        if op.name == "barrier" and busy.issubset(op.qubits):
            return qubits.intersection(op.qubits) or qubits
    return qubits


def _without_old_fences(table: OpTable, stage: list[int], fences: list[tuple[int, ...]]) -> Ops:
    """A stage without the unlabelled barriers, outside its pulses, that only repeat the fences beside it."""
    barriers = {index for index in set(stage) if table[index].name == "barrier" and not table[index].label}
    redundant = {index for index in barriers if table[index].qubits in fences}
    if not redundant:
        return tuple(stage)
    pulses = [position for position, index in enumerate(stage) if table[index].is_pulse]
    between_pulses = range(pulses[0], pulses[-1]) if pulses else range(0)
    return tuple(
        index for position, index in enumerate(stage) if index not in redundant or position in between_pulses
    )


class _HalvedStage(NamedTuple):
    """The two halves of a stage, and how many pulses long each is."""

    early: Ops
    late: Ops
    early_depth: int
    late_depth: int


def _halve(table: OpTable, stage: Ops, is_first: bool, is_last: bool) -> _HalvedStage:
    """Cut a stage in the middle of its longest chain of pulses.

    An odd pulse goes to the late half. The first and the last stage of a circuit have one layer beside
    them, which takes all of their gates.
    """
    if is_first:
        return _HalvedStage((), stage, 0, _pulse_depth(table, stage))
    if is_last:
        return _HalvedStage(stage, (), _pulse_depth(table, stage), 0)

    chain_length: dict[int, int] = defaultdict(int)  # by qubit, in pulses from here to the stage's end
    pulses_after = []
    for index in reversed(stage):
        op = table[index]
        following = max(map(chain_length.__getitem__, op.qubits), default=0)
        pulses_after.append(following)
        for qubit in op.qubits:
            chain_length[qubit] = following + op.is_pulse
    pulses_after.reverse()

    longest = max(chain_length.values(), default=0)
    late_pulses = max((longest + 1) // 2, 1)
    early = tuple(index for index, after in zip(stage, pulses_after, strict=True) if after >= late_pulses)
    late = tuple(index for index, after in zip(stage, pulses_after, strict=True) if after < late_pulses)
    return _HalvedStage(early, late, _pulse_depth(table, early), _pulse_depth(table, late))


def _pulse_depth(table: OpTable, ops: Ops) -> int:
    """The most pulses on any one qubit, not counting the x gates that a twirl absorbs."""
    qubits = [table[i].qubits[0] for i in ops if table[i].is_pulse and not is_plain_x(table[i])]
    return int(np.bincount(qubits).max()) if qubits else 0
