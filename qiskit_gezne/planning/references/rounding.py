"""A circuit's angles rounded to multiples of π/2, which leaves its pulses where they are."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from itertools import pairwise, product
from math import pi
from typing import NamedTuple

import numpy as np

from ...circuits.layers import Ops
from ...circuits.tape import OpTable, Tape
from ...paths.cliffords import is_idle, pauli_map
from ...paths.transfer import Bindings
from ..allocation.bases import Z_CODE

_ENTANGLED = 0  # in place of the Pauli of which a qubit is an eigenstate


def rounded(tape: Tape, binding: Bindings) -> Tape:
    """The tape with every angle at its nearest multiple, in a table of its own."""
    table, indices = OpTable(), np.zeros(len(tape.table), dtype=np.intp)
    for index in np.unique(tape.ops).tolist():
        op = tape.table[index]
        if op.custom is not None:
            indices[index] = table.add(op.custom, op.qubits, op.clbits)
        else:
            turns = (round(float(binding.evaluate(angle)[0]) / (pi / 2)) for angle in op.params)
            indices[index] = table.gate(op.name, op.qubits, *(each * pi / 2 for each in turns))
    return Tape(table, indices[tape.ops])


def steered(tape: Tape) -> Tape:
    """A rounded tape with some angles a quarter turn further, so that its gates entangle nothing if possible.

    Rounding large angles scrambles, and leaves only wide stabilisers, which decay far faster than
    the user's terms. A two-qubit gate entangles nothing if one qubit enters it along the right axis.
    """
    table, ops = tape.table, tape.ops.tolist()
    runs: dict[int, list[int]] = defaultdict(list)
    gates, entries = [], defaultdict[int, list[_Entry]](list)
    for position, index in enumerate(ops):
        if is_idle(op := table[index]):
            continue
        if len(op.qubits) == 1:
            runs[op.qubits[0]].append(position)
            continue
        gates.append((index, [runs.pop(qubit, []) for qubit in op.qubits]))
        for leg, (qubit, run) in enumerate(zip(op.qubits, gates[-1][1], strict=True)):
            entries[qubit].append(_Entry(tuple(ops[each] for each in run), index, leg))

    steering, coming = _Steering(table), {qubit: pairwise([*each, None]) for qubit, each in entries.items()}
    axes: dict[int, int] = defaultdict(lambda: Z_CODE)
    for index, positions in gates:
        qubits = table[index].qubits
        chosen = steering.through(index, *((axes[qubit], *next(coming[qubit])) for qubit in qubits))
        for qubit, run, (axis, turned) in zip(qubits, positions, chosen, strict=True):
            axes[qubit] = axis
            for position, gate in zip(run, turned, strict=True):
                ops[position] = gate
    return Tape(table, np.array(ops, dtype=np.intp))


class _Entry(NamedTuple):
    """How a qubit comes to a two-qubit gate: through a run of single-qubit gates, and as which leg."""

    run: Ops
    gate: int
    leg: int


#: A qubit's axis, its way into a gate, and its way into the next one.
_Approach = tuple[int, _Entry, _Entry | None]


class _Steering:
    """Follows the axis of each qubit, as the code of the Pauli of which it is an eigenstate."""

    def __init__(self, table: OpTable) -> None:
        self._table = table
        self.through, self._ways = cache(self._through), cache(self._find_ways)

    def _through(self, gate: int, first: _Approach, second: _Approach) -> list[tuple[int, Ops]]:
        """Each qubit's axis after the gate and its turned run, best for this gate and for their next ones."""
        best: tuple[float, list[tuple[int, Ops]]] = -1, []
        ways = (self._ways(axis, entry.run).items() for axis, entry, _ in (first, second))
        for (one, run), (other, other_run) in product(*ways):
            after = self._axes_after(gate, one, other)
            ready = [
                self._can_be_ready(axis, each[2]) for axis, each in zip(after, (first, second), strict=True)
            ]
            if (score := 3 * sum(axis != _ENTANGLED for axis in after) + sum(ready)) > best[0]:
                best = score, [(after[0], run), (after[1], other_run)]
        return best[1]

    def _axes_after(self, gate: int, first: int, second: int) -> list[int]:
        stabilisers = pauli_map(self._table[gate]).images[[first, 4 * second, first + 4 * second]].tolist()
        alone = (
            [code for code in stabilisers if code < 4],
            [code >> 2 for code in stabilisers if code % 4 == 0],
        )
        return [max(codes, default=_ENTANGLED) for codes in alone]

    def _can_be_ready(self, axis: int, entry: _Entry | None) -> bool:
        """Whether the qubit can enter this gate along an axis that the gate does not entangle."""
        if entry is None:
            return True
        inputs = ((each, _ENTANGLED)[:: -1 if entry.leg else 1] for each in self._ways(axis, entry.run))
        return any(any(self._axes_after(entry.gate, *each)) for each in inputs)

    def _find_ways(self, start: int, run: Ops) -> dict[int, Ops]:
        """For each axis that a run can end on, the gates that do so. The run as it is comes first."""
        table, found = self._table, dict[int, Ops]({start: ()})
        for index in run:
            op, reached = table[index], dict[int, Ops]()
            turnable = op.name in ("rz", "rx") and op.custom is None
            choices = [index, table.gate(op.name, op.qubits, op.params[0] + pi / 2)] if turnable else [index]
            for (axis, gates), choice in product(found.items(), choices):
                reached.setdefault(int(pauli_map(table[choice]).images[axis]), (*gates, choice))
            found = reached
        return found
