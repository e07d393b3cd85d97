"""A circuit's angles rounded to multiples of π/2, which leaves its pulses where they are."""

from collections import defaultdict
from functools import cache
from itertools import product
from math import pi
from typing import NamedTuple

import numpy as np

from ...circuits.bindings import Bindings
from ...circuits.layers import Ops
from ...circuits.pauli_frames import clifford_map, is_idle
from ...circuits.tape import OpTable, Tape
from ...records.terms import Z_CODE

# A qubit's *axis* is the code of the Pauli of which it is an eigenstate, or else this.
_ENTANGLED = 0
# A qubit that leaves a gate unentangled counts for more than both qubits being ready for their next gates.
_SCORE_IF_UNENTANGLED = 3


def rounded(tape: Tape, binding: Bindings) -> Tape:
    """The tape with every angle at its nearest multiple of π/2, in a table of its own."""
    table = OpTable()
    new_indices = np.zeros(len(tape.table), dtype=np.intp)
    for index in np.unique(tape.ops).tolist():
        op = tape.table[index]
        if op.custom is not None:
            new_indices[index] = table.add(op.custom, op.qubits, op.clbits)
            continue
        quarter_turns = [round(float(binding.evaluate(angle)[0]) / (pi / 2)) for angle in op.params]
        new_indices[index] = table.gate(op.name, op.qubits, *(turns * pi / 2 for turns in quarter_turns))
    return Tape(table, new_indices[tape.ops])


def steered(tape: Tape) -> Tape:
    """A rounded tape with some angles a quarter turn further, so that its gates entangle nothing if possible.

    Rounding large angles scrambles, and leaves only wide stabilisers, which decay far faster than the user's
    terms. But a two-qubit gate entangles nothing if one qubit enters it along the right axis, as Z is for a
    cz. So before each such gate in turn, the single-qubit rotations are chosen that keep its qubits
    unentangled, looking one gate ahead.
    """
    table = tape.table
    ops = tape.ops.tolist()

    pending: dict[int, list[int]] = defaultdict(list)  # each qubit's positions since its last wider gate
    approaches: dict[int, list[_Approach]] = defaultdict(list)
    gates = []
    for position, index in enumerate(ops):
        op = table[index]
        if is_idle(op):
            continue
        if len(op.qubits) == 1:
            pending[op.qubits[0]].append(position)
            continue
        runs = [pending.pop(qubit, []) for qubit in op.qubits]
        gates.append((index, runs))
        for leg, (qubit, run) in enumerate(zip(op.qubits, runs, strict=True)):
            approaches[qubit].append(_Approach(tuple(ops[earlier] for earlier in run), index, leg))

    steering = _Steering(table)
    axes = dict.fromkeys(approaches, Z_CODE)
    gates_passed = dict.fromkeys(approaches, 0)
    for index, runs in gates:
        qubits = table[index].qubits
        states = []
        for qubit in qubits:
            current, *later = approaches[qubit][gates_passed[qubit] : gates_passed[qubit] + 2]
            states.append(_QubitState(axes[qubit], current, later[0] if later else None))
            gates_passed[qubit] += 1
        for qubit, run, (axis, new_run) in zip(qubits, runs, steering.choose(index, *states), strict=True):
            axes[qubit] = axis
            for position, new_index in zip(run, new_run, strict=True):
                ops[position] = new_index
    return Tape(table, np.array(ops, dtype=np.intp))


class _Approach(NamedTuple):
    """How a qubit comes to a two-qubit gate: through a run of single-qubit gates, and as which leg."""

    run: Ops
    gate: int
    leg: int


class _QubitState(NamedTuple):
    """A qubit's axis before a run, its approach to the gate at hand, and that to its next gate, if any."""

    axis: int
    approach: _Approach
    next_approach: _Approach | None


class _Steering:
    """Chooses the runs before two-qubit gates. Periods repeat the questions, so answers are cached."""

    def __init__(self, table: OpTable) -> None:
        self._table = table
        self.choose = cache(self._choose)
        self._reachable = cache(self._find_reachable)

    def _choose(self, gate: int, first: _QubitState, second: _QubitState) -> list[tuple[int, Ops]]:
        """For each qubit of the gate, its axis after the gate and the run that should precede it."""
        best_score = -1
        best: list[tuple[int, Ops]] = []
        first_options = self._reachable(first.axis, first.approach.run).items()
        second_options = self._reachable(second.axis, second.approach.run).items()
        for (first_axis, first_run), (second_axis, second_run) in product(first_options, second_options):
            axes = self._axes_after(gate, first_axis, second_axis)
            score = 0
            for axis, state in zip(axes, (first, second), strict=True):
                score += _SCORE_IF_UNENTANGLED * (axis != _ENTANGLED)
                score += self._can_be_ready(axis, state.next_approach)
            if score > best_score:
                best_score = score
                best = [(axes[0], first_run), (axes[1], second_run)]
        return best

    def _axes_after(self, gate: int, first: int, second: int) -> tuple[int, int]:
        """A qubit has an axis after a gate if one of the pair's stabilisers then acts on it alone."""
        before = [first, 4 * second, first + 4 * second]
        after = clifford_map(self._table[gate]).images[before].tolist()
        on_first = [code for code in after if code < 4]
        on_second = [code // 4 for code in after if code % 4 == 0]
        return max(on_first, default=_ENTANGLED), max(on_second, default=_ENTANGLED)

    def _can_be_ready(self, axis: int, approach: _Approach | None) -> bool:
        """Whether the qubit can enter this gate along an axis that the gate entangles with nothing."""
        if approach is None:
            return True
        for entering in self._reachable(axis, approach.run):
            pair = (entering, _ENTANGLED) if approach.leg == 0 else (_ENTANGLED, entering)
            if any(self._axes_after(approach.gate, *pair)):
                return True
        return False

    def _find_reachable(self, start: int, run: Ops) -> dict[int, Ops]:
        """For each axis that a run can end on, the gates that do so. The run as it is comes first."""
        table = self._table
        reachable: dict[int, Ops] = {start: ()}
        for index in run:
            op = table[index]
            choices = [index]
            if op.name in ("rz", "rx") and op.custom is None:
                choices.append(table.gate(op.name, op.qubits, op.params[0] + pi / 2))
            extended: dict[int, Ops] = {}
            for (axis, gates), choice in product(reachable.items(), choices):
                new_axis = int(clifford_map(table[choice]).images[axis])
                extended.setdefault(new_axis, (*gates, choice))
            reachable = extended
        return reachable
