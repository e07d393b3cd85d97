"""A circuit as a sequence of symbols on each wire, which is all the order that a transpiler preserves."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import ControlFlowOp, ParameterExpression

from ..circuits.tape import Indices, Op, Tape
from ..circuits.wire_index import operands

Mask = NDArray[np.bool_]

_SYMMETRIC = frozenset({"cz", "cp", "cs", "csdg", "ccz", "swap", "iswap", "rxx", "ryy", "rzz"})
_DIAGONAL = frozenset({"cz", "cp", "cs", "csdg", "ccz", "crz", "rzz", "rz", "p", "z", "s", "sdg", "t", "tdg"})
# What a transpiler rewrites runs of single-qubit gates into.
_EULER = frozenset({"rz", "sx", "x", "rx", "ry", "r", "u", "u1", "u2", "u3", "p", "id", "measure", "reset"})
_LONGEST_EULER_RUN = 5  # rz, sx, rz, sx, rz


class Features:
    """What finding periods needs to know of each instruction on a tape. Arrays are indexed by position.

    Attributes:
        gate_ids: Numbers that are equal for the same gate on the same qubits, at any angles.
        exact_ids: Numbers that are equal only if the angles are too.
        is_active: Whether it does something to a qubit, unlike a barrier or delay.
        is_entangling: Whether it does something to several.
        is_classical: Whether it uses a clbit or a variable.
        links_wires: Whether it lies on more than one wire, of either kind.
        wires: Its qubits, and then its classical wires as negative numbers.
        by_qubit: Every pair of a qubit and the position of an instruction on it, as two sorted arrays.
    """

    def __init__(self, tape: Tape) -> None:
        # Everything is worked out once per distinct instruction. `_rows` says which is at each position.
        indices, self._rows = np.unique(tape.ops, return_inverse=True)
        self._ops = [tape.table[index] for index in indices.tolist()]
        gate_keys = [_gate_key(op) for op in self._ops]
        angle_keys = [_angle_key(op) for op in self._ops]
        self.gate_ids = _numbered(gate_keys)[self._rows]
        self.exact_ids = _numbered(zip(gate_keys, angle_keys, strict=True))[self._rows]

        widths = np.array([len(op.qubits) for op in self._ops], dtype=np.intp)[self._rows]
        self.is_active = ~self.named({"barrier", "delay"}) & (widths > 0)
        self.is_entangling = self.is_active & (widths > 1)

        has_stores = any(op.name == "store" for op in self._ops)
        wires_by_row = [_wires_of(op, has_stores) for op in self._ops]
        self._all_wires = {wire for wires in wires_by_row for wire in wires}
        self.wires = [wires_by_row[row] for row in self._rows.tolist()]
        self.is_classical = self._by_position([min(wires, default=0) < 0 for wires in wires_by_row])
        self.links_wires = self._by_position([len(wires) > 1 for wires in wires_by_row])

        positions, _, qubits = operands(self._rows, [op.qubits for op in self._ops])
        order = np.argsort(qubits, kind="stable")
        self.by_qubit: tuple[Indices, Indices] = (qubits[order], positions[order])
        self.num_qubits = int(qubits.max(initial=-1)) + 1

    def __len__(self) -> int:
        return len(self._rows)

    def _by_position(self, flags: list[bool]) -> Mask:
        return np.array(flags, dtype=bool)[self._rows]

    def named(self, names: Iterable[str]) -> Mask:
        """Which positions hold an instruction with one of these names."""
        names = frozenset(names)
        return self._by_position([op.name in names for op in self._ops])

    @cached_property
    def is_diagonal(self) -> Mask:
        """Which positions hold a diagonal gate. These all commute."""
        return self.named(_DIAGONAL)

    @cached_property
    def is_counted(self) -> Mask:
        """The gates by which to measure parts of the circuit: the entangling ones, or without any, all."""
        if self.is_entangling.any():
            return self.is_entangling
        return self.is_active & ~self.named({"measure"})

    @cached_property
    def has_generic_angle(self) -> Mask:
        """Which positions hold a standard gate at an angle that would not recur by chance."""
        return self._by_position([op.custom is None and any(map(_is_generic, op.params)) for op in self._ops])

    @cached_property
    def looks_compiled(self) -> bool:
        """Whether all single-qubit gates are of the kinds that a transpiler writes."""
        return bool(self.named(_EULER)[self.is_active & ~self.is_entangling].all())

    @cached_property
    def looks_optimised(self) -> bool:
        """Whether they also come in short runs, with no gate twice in a row, as an optimiser leaves them."""
        if not self.looks_compiled:
            return False
        sequences = WireSequences(self, self.is_active | self.named({"barrier"}), self.gate_ids)
        is_single = self.is_active & ~self.is_entangling & ~self.named({"measure", "reset"})
        entry_is_single = is_single[sequences.positions]
        continues_run = entry_is_single & sequences.has_predecessor & np.roll(entry_is_single, 1)
        is_doubled = continues_run & (sequences.symbols == np.roll(sequences.symbols, 1))
        run_lengths = np.bincount(np.cumsum(~continues_run))
        return bool(not is_doubled.any() and run_lengths.max() <= _LONGEST_EULER_RUN)

    @cached_property
    def has_parameters(self) -> bool:
        """Whether any angle is an unbound parameter."""
        return any(isinstance(angle, ParameterExpression) for op in self._ops for angle in op.params)

    @cached_property
    def has_random_angles(self) -> bool:
        """Whether generic angles abound and nearly all occur just once, up to signs and quarter turns."""
        uses: Counter[float] = Counter()
        for op, occurrences in zip(self._ops, np.bincount(self._rows).tolist(), strict=True):
            if op.custom is not None:
                continue
            for angle in filter(_is_generic, op.params):
                if not isinstance(angle, float):
                    return False
                uses[round(abs(math.remainder(angle, math.pi / 2)), 7)] += occurrences
        used_once = sum(occurrences == 1 for occurrences in uses.values())
        return used_once > 0.8 * max(uses.total(), int(self.is_entangling.sum()))

    def propagate_segments(self, lowest: Indices, rises: Mask | None = None) -> Indices:
        """The least segments, from `lowest` up, that never decrease along a wire.

        So an instruction whose `lowest` is 0 joins the latest segment that comes before it on its wires.
        One that is in the mask `rises` starts the next segment.
        """
        steps = [False] * len(self) if rises is None else rises.tolist()
        reached = dict.fromkeys(self._all_wires, 0)
        segments = []
        for segment, wires, step in zip(lowest.tolist(), self.wires, steps, strict=True):
            for wire in wires:
                if reached[wire] > segment:
                    segment = reached[wire]
            segment += step
            for wire in wires:
                reached[wire] = segment
            segments.append(segment)
        return np.array(segments, dtype=np.intp)


class WireSequences:
    """Some of a circuit's instructions, listed qubit by qubit, with a symbol for each.

    Each qubit of each chosen instruction is one *entry*. Wire `w` has the entries `starts[w]:starts[w + 1]`,
    in running order.

    Args:
        features: The circuit.
        chosen: By position, which instructions to list.
        symbols: By position, numbers that are equal for instructions that count as the same.

    Attributes:
        wires: `(entries,)` qubits.
        positions: `(entries,)` positions in the circuit.
        symbols: `(entries,)` symbols.
    """

    def __init__(self, features: Features, chosen: Mask, symbols: Indices) -> None:
        qubits, positions = features.by_qubit
        is_kept = chosen[positions]
        self.features = features
        self.chosen = chosen
        self.wires: Indices = qubits[is_kept]
        self.positions: Indices = positions[is_kept]
        self.symbols: Indices = symbols[self.positions]
        self.starts = np.searchsorted(self.wires, np.arange(features.num_qubits + 1))

    def __len__(self) -> int:
        return len(self.wires)

    @cached_property
    def partners(self) -> Indices:
        """For each entry, the same instruction's entry on its next qubit. The last leads to the first."""
        order = np.argsort(self.positions, kind="stable")
        positions = self.positions[order]
        following = np.arange(1, len(self) + 1)
        is_last_qubit = np.diff(positions, append=-1) != 0
        following[is_last_qubit] = np.searchsorted(positions, positions[is_last_qubit])
        partners = np.empty_like(order)
        partners[order] = order[following]
        return partners

    @cached_property
    def has_predecessor(self) -> Mask:
        """Whether each entry has another before it on its wire."""
        return np.diff(self.wires, prepend=-1) == 0

    def periods_are_equal(self, segments: Indices, count: int) -> bool:
        """Whether all periods hold the same symbols on each wire, up to the order of diagonal gates."""
        entry_segments = segments[self.positions]
        is_diagonal = self.features.is_diagonal[self.positions]
        continues_segment = self.has_predecessor & (entry_segments == np.roll(entry_segments, 1))
        commutes_with_previous = continues_segment & is_diagonal & np.roll(is_diagonal, 1)
        commuting_sets = np.cumsum(~commutes_with_previous)
        # By segment, then by wire and time, except that gates which commute are sorted by their symbols.
        order = np.lexsort((self.symbols, commuting_sets, entry_segments))
        order = order[in_a_period(entry_segments[order], count)]
        sizes = np.bincount(entry_segments[order], minlength=count + 1)[1:]
        if (sizes != sizes[0]).any():
            return False
        periods = self.symbols[order].reshape(count, -1)
        return bool((periods == periods[0]).all())


def in_a_period(segments: Indices, count: int) -> Mask:
    """Which of these segments are neither the prologue nor the epilogue."""
    return (segments > 0) & (segments <= count)


def _numbered(keys: Iterable[Hashable]) -> Indices:
    """A small integer for each key, equal for equal keys."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def _wires_of(op: Op, has_stores: bool) -> tuple[int, ...]:
    """The qubits of an instruction, then each clbit c as −2 − c."""
    if op.custom is None:
        return op.qubits
    wires = (*op.qubits, *(-2 - clbit for clbit in op.clbits))
    # A store lists neither the variables nor the clbits that it uses, so all that may use one shares wire −1.
    if has_stores and (op.name == "store" or op.clbits or isinstance(op.custom, ControlFlowOp)):
        return (*wires, -1)
    return wires


def _gate_key(op: Op) -> Hashable:
    name = op.name if op.custom is None else op.name.rstrip("0123456789")  # as in "circuit-41"
    qubits = tuple(sorted(op.qubits)) if op.name in _SYMMETRIC else op.qubits
    return name, qubits


def _angle_key(op: Op) -> Hashable:
    if op.name == "rz" and isinstance(op.params[0], float):
        return round(op.params[0] / math.tau, 9) % 1
    if isinstance(op.custom, ControlFlowOp):  # its parameters are circuits
        return id(op.custom)
    return tuple(map(_hashable, op.params))


def _hashable(param: object) -> Hashable:
    if isinstance(param, float):
        return round(param, 9)
    return param.tobytes() if isinstance(param, np.ndarray) else str(param)


def _is_generic(angle: object) -> bool:
    """Whether an angle is a parameter, or else no multiple of π/16."""
    return not isinstance(angle, float | int) or abs(math.remainder(angle, math.pi / 16)) > 1e-6
