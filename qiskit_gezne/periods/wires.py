"""The order of instructions on each wire, which is all that a transpiler preserves."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import ParameterExpression

from ..circuits.tape import Indices, Op, Tape

Mask = NDArray[np.bool_]

_SYMMETRIC = frozenset({"cz", "cp", "cs", "csdg", "ccz", "swap", "iswap", "rxx", "ryy", "rzz"})
_DIAGONAL = frozenset({"cz", "cp", "cs", "csdg", "ccz", "crz", "rzz", "rz", "p", "z", "s", "sdg", "t", "tdg"})
# What a transpiler rewrites runs of single-qubit gates into.
_EULER = frozenset({"rz", "sx", "x", "rx", "ry", "r", "u", "u1", "u2", "u3", "p", "id", "measure", "reset"})


def numbered(keys: Iterable[Hashable]) -> Indices:
    """A small integer for each key, equal for equal keys."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def _wires_of(op: Op, stores: bool) -> tuple[int, ...]:
    """The qubits of an instruction, then its clbits as negative numbers."""
    if op.custom is None:
        return op.qubits
    # A store lists neither the variables nor the clbits that it uses, so all that may use one shares wire -1.
    classical = stores and (op.name == "store" or op.clbits or hasattr(op.custom, "blocks"))
    return (*op.qubits, *(-2 - clbit for clbit in op.clbits), *((-1,) if classical else ()))


def _shape_of(op: Op) -> Hashable:
    name = op.name if op.custom is None else op.name.rstrip("0123456789")  # as in "circuit-41"
    return name, tuple(sorted(op.qubits)) if op.name in _SYMMETRIC else op.qubits


def _angles_of(op: Op) -> Hashable:
    if op.name == "rz" and isinstance(op.params[0], float):
        return round(op.params[0] / math.tau, 9) % 1
    if hasattr(op.custom, "blocks"):
        return id(op.custom)
    return tuple(
        round(p, 9) if isinstance(p, float) else p.tobytes() if isinstance(p, np.ndarray) else str(p)
        for p in op.params
    )


def _is_particular(angle: object) -> bool:
    return not isinstance(angle, float | int) or abs(math.remainder(angle, math.pi / 16)) > 1e-6


class Outline:
    """What period detection needs to know of each instruction on a tape, by position."""

    def __init__(self, tape: Tape) -> None:
        used, self._rows = np.unique(tape.ops, return_inverse=True)
        self._ops = [tape.table[index] for index in used.tolist()]
        shapes = [_shape_of(op) for op in self._ops]
        self.shapes = numbered(shapes)[self._rows]
        """Equal for the same gate on the same qubits, at any angles."""
        self.values = numbered(zip(shapes, map(_angles_of, self._ops), strict=True))[self._rows]
        """Equal only for copies."""
        self.widths = np.array([len(op.qubits) for op in self._ops], dtype=np.intp)[self._rows]
        self.acting = ~self.named({"barrier", "delay"}) & (self.widths > 0)
        self.entangling = self.acting & (self.widths > 1)
        stores = any(op.name == "store" for op in self._ops)
        wires = [_wires_of(op, stores) for op in self._ops]
        self.classical = np.array([min(each, default=0) < 0 for each in wires], dtype=bool)[self._rows]
        self._all_wires = {wire for each in wires for wire in each}
        self.wires = [wires[row] for row in self._rows.tolist()]
        self.linking = np.array([len(each) > 1 for each in wires], dtype=bool)[self._rows]

        qubits = np.array([qubit for op in self._ops for qubit in op.qubits], dtype=np.intp)
        offsets = np.cumsum([0, *(len(op.qubits) for op in self._ops)])[self._rows]
        positions = np.repeat(np.arange(len(self.widths)), self.widths)
        operand = np.arange(len(positions)) - (np.cumsum(self.widths) - self.widths)[positions]
        qubits = qubits[offsets[positions] + operand]
        order = np.argsort(qubits, kind="stable")
        self.num_qubits = int(qubits.max(initial=-1)) + 1
        self.by_qubit: tuple[Indices, Indices] = qubits[order], positions[order]
        """Every pair of a qubit and the position of an instruction on it, sorted."""

    def __len__(self) -> int:
        return len(self._rows)

    def named(self, names: Iterable[str]) -> Mask:
        """Which positions hold an instruction with one of these names."""
        names = frozenset(names)
        return np.array([op.name in names for op in self._ops], dtype=bool)[self._rows]

    @cached_property
    def diagonal(self) -> Mask:
        """Which positions hold a diagonal gate. These all commute."""
        return self.named(_DIAGONAL)

    @cached_property
    def weighed(self) -> Mask:
        """The gates by which to measure parts of the circuit: the entangling ones, if there are any."""
        return self.entangling if self.entangling.any() else self.acting & ~self.named({"measure"})

    @cached_property
    def compiled(self) -> bool:
        """Whether the single-qubit gates may have been merged and rewritten by a transpiler."""
        return bool(self.named(_EULER)[self.acting & ~self.entangling].all())

    @cached_property
    def merged(self) -> bool:
        """Whether the single-qubit gates are as an optimiser leaves them, in short runs of Euler angles."""
        wires = Wires(self, self.acting | self.named({"barrier"}), self.shapes)
        single = (self.acting & ~self.entangling & ~self.named({"measure", "reset"}))[wires.position]
        continues = single & wires.follows & np.roll(single, 1)
        doubled = continues & (wires.symbol == np.roll(wires.symbol, 1))
        return bool(self.compiled and not doubled.any() and np.bincount(np.cumsum(~continues)).max() <= 5)

    @cached_property
    def telling(self) -> Mask:
        """Which positions hold a gate at an angle so particular that it does not recur by chance."""
        return np.array([op.custom is None and any(map(_is_particular, op.params)) for op in self._ops])[
            self._rows
        ]

    @cached_property
    def symbolic(self) -> bool:
        """Whether any angle is an unbound parameter."""
        return any(isinstance(angle, ParameterExpression) for op in self._ops for angle in op.params)

    @cached_property
    def haphazard(self) -> bool:
        """Whether particular angles abound and nearly all occur just once, as random ones do."""
        uses = Counter[Any]()
        for op, times in zip(self._ops, np.bincount(self._rows).tolist(), strict=True):
            for angle in filter(_is_particular, op.params if op.custom is None else ()):
                if not isinstance(angle, float):
                    return False
                uses[round(abs(math.remainder(angle, math.pi / 2)), 7)] += times
        return sum(times == 1 for times in uses.values()) > 0.8 * max(uses.total(), self.entangling.sum())

    def spread(self, known: Indices, steps: Mask | None = None) -> Indices:
        """The least segments, from `known` up, that never decrease along a wire and rise at `steps`."""
        reached = dict.fromkeys(self._all_wires, 0)
        rises = [False] * len(self) if steps is None else steps.tolist()
        segments = []
        for segment, wires, rise in zip(known.tolist(), self.wires, rises, strict=True):
            for wire in wires:
                if reached[wire] > segment:
                    segment = reached[wire]
            segment += rise
            for wire in wires:
                reached[wire] = segment
            segments.append(segment)
        return np.array(segments, dtype=np.intp)


class Wires:
    """Some of an outline's instructions, listed qubit by qubit.

    Each qubit of each instruction is one slot. Wire `w` has the slots `starts[w]:starts[w + 1]`, in order.
    """

    def __init__(self, outline: Outline, chosen: Mask, symbols: Indices) -> None:
        qubits, positions = outline.by_qubit
        kept = chosen[positions]
        self.outline, self.chosen = outline, chosen
        self.wire: Indices = qubits[kept]
        self.position: Indices = positions[kept]
        self.symbol: Indices = symbols[self.position]
        self.starts = np.searchsorted(self.wire, np.arange(outline.num_qubits + 1))

    def __len__(self) -> int:
        return len(self.wire)

    @cached_property
    def partner(self) -> Indices:
        """For each slot, the same instruction's slot on its next qubit, round in a ring."""
        order = np.argsort(self.position, kind="stable")
        position = self.position[order]
        following = np.arange(1, len(self) + 1)
        last = np.diff(position, append=-1) != 0
        following[last] = np.searchsorted(position, position[last])
        partner = np.empty_like(order)
        partner[order] = order[following]
        return partner

    @cached_property
    def follows(self) -> Mask:
        """Whether each slot has another before it on its wire."""
        return np.diff(self.wire, prepend=-1) == 0

    def repeats(self, segments: Indices, count: int) -> bool:
        """Whether all periods hold the same symbols on each wire, up to the order of diagonal gates."""
        segment = segments[self.position]
        diagonal = self.outline.diagonal[self.position]
        joins = self.follows & diagonal & np.roll(diagonal, 1) & (segment == np.roll(segment, 1))
        order = np.lexsort((self.symbol, np.cumsum(~joins), segment))
        order = order[(segment[order] > 0) & (segment[order] <= count)]
        if len(set(np.bincount(segment[order], minlength=count + 1)[1:].tolist())) != 1:
            return False
        rows = self.symbol[order].reshape(count, -1)
        return bool((rows == rows[0]).all())
