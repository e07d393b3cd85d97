"""How long instructions and circuits take on a device, going by what its Target reports."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from qiskit.circuit import Delay, ParameterExpression
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix

from .tape import Indices, Op, OpTable

#: Stand-ins where a Target reports none, in seconds. They only steer the layout.
TYPICAL_PULSE, _TYPICAL_ENTANGLER, _TYPICAL_DT = 35e-9, 300e-9, 2e-9 / 9


def properties(op: Op, target: Target) -> InstructionProperties:
    """What the Target reports for this instruction; empty if nothing."""
    found = target[op.name].get(op.qubits) if op.name in target else None
    return found or InstructionProperties()


def duration(op: Op, target: Target) -> float:
    """The instruction's length in seconds; zero if it is not known."""
    if op.name == "delay":
        return _delay_seconds(op, target.dt or 0.0)
    return properties(op, target).duration or 0.0


def _delay_seconds(op: Op, dt: float) -> float:
    unit, length = op.operation.unit, op.params[0]
    if unit == "expr" or (isinstance(length, ParameterExpression) and length.parameters):
        return 0.0
    return float(length) * dt if unit == "dt" else apply_prefix(float(length), unit)


def scheduled_seconds(table: OpTable, ops: Indices, target: Target) -> float:
    """How long these instructions take when each starts as soon as its qubits are free."""
    lengths = {index: duration(table[index], target) for index in np.unique(ops).tolist()}
    matters = np.zeros(len(table), dtype=bool)
    matters[[index for index, length in lengths.items() if length or len(table[index].qubits) > 1]] = True
    clocks = [0.0] * (1 + max((qubit for index in lengths for qubit in table[index].qubits), default=0))
    for index in ops[matters[ops]].tolist():
        qubits = table[index].qubits
        end = max(map(clocks.__getitem__, qubits)) + lengths[index]
        for qubit in qubits:
            clocks[qubit] = end
    return max(clocks)


class Clock:
    """Lengths of a table's instructions, and delays of the lengths that a device accepts."""

    def __init__(self, table: OpTable, target: Target | None) -> None:
        self._table, self._target = table, Target() if target is None else target
        self._step = self._target.pulse_alignment or 1
        self._lengths: dict[int, float] = {}

    def seconds(self, index: int) -> float:
        """The reported length of an instruction, or else a typical one."""
        if index not in self._lengths:
            op = self._table[index]
            if op.name == "delay":
                self._lengths[index] = _delay_seconds(op, self._target.dt or _TYPICAL_DT)
            else:
                typical = TYPICAL_PULSE if len(op.qubits) == 1 else _TYPICAL_ENTANGLER
                self._lengths[index] = duration(op, self._target) or typical * op.is_pulse
        return self._lengths[index]

    def pause(self, qubit: int, pulses: float) -> int | None:
        """A delay as long as this many x pulses, if the Target says how long that is."""
        target = self._target
        if not target.dt or not target.instruction_supported("delay", (qubit,)):
            return None
        steps = round(pulses * duration(Op("x", (qubit,)), target) / target.dt / self._step)
        return self._table.add(Delay(steps * self._step), (qubit,)) if steps else None

    def divide(self, index: int, count: int) -> list[int]:
        """A delay as at most `count` aligned ones of about equal length."""
        op = self._table[index]
        if count == 1 or op.operation.unit != "dt" or not self.seconds(index):
            return [index]
        total = int(op.params[0])
        cuts = [total // self._step * piece // count * self._step for piece in range(count)]
        return [self._table.add(Delay(b - a), op.qubits) for a, b in pairwise([*cuts, total]) if b > a]
