"""How long instructions and circuits take on a device, going by what its Target reports."""

from itertools import pairwise

import numpy as np
from qiskit.circuit import Delay
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix

from .bindings import Bindings
from .tape import Indices, Op, OpTable, is_unbound

#: Typical lengths in seconds, for a Target that reports none. They only steer the choice of layers.
TYPICAL_PULSE = 35e-9
_TYPICAL_ENTANGLER = 300e-9
_TYPICAL_SWEPT_DELAY = 10e-6
_TYPICAL_DT = 2e-9 / 9


def properties(op: Op, target: Target) -> InstructionProperties:
    """What the Target reports for this instruction; empty if nothing."""
    reported = target[op.name].get(op.qubits) if op.name in target else None
    return reported or InstructionProperties()


def duration(op: Op, target: Target, bindings: Bindings | None = None) -> float:
    """The instruction's length in seconds; zero if it is not known.

    A delay whose length is a parameter takes its mean over the `bindings`.
    """
    if op.name == "delay":
        return float(delay_seconds(op, target.dt or 0.0, bindings).mean())
    return properties(op, target).duration or 0.0


def delay_seconds(op: Op, dt: float, bindings: Bindings | None = None) -> np.ndarray:
    """`(bindings or 1,)` a delay's lengths. Zero for a stretch, or for a parameter without values."""
    unit = op.operation.unit
    length = op.params[0]
    if unit == "expr" or (is_unbound(length) and not bindings):
        return np.zeros(1)
    lengths = bindings.evaluate(length) if bindings and is_unbound(length) else np.array([float(length)])
    return lengths * (dt if unit == "dt" else apply_prefix(1.0, unit))


def scheduled_seconds(
    table: OpTable, ops: Indices, target: Target, bindings: Bindings | None = None
) -> float:
    """How long these instructions take when each starts as soon as its qubits are free."""
    lengths = {index: duration(table[index], target, bindings) for index in np.unique(ops).tolist()}
    # An instruction of no length still makes its qubits wait for each other, if it has several.
    matters = np.zeros(len(table), dtype=bool)
    for index, length in lengths.items():
        matters[index] = length != 0 or len(table[index].qubits) > 1
    highest_qubit = max((qubit for index in lengths for qubit in table[index].qubits), default=0)
    free_at = [0.0] * (highest_qubit + 1)
    for index in ops[matters[ops]].tolist():
        qubits = table[index].qubits
        end = max(map(free_at.__getitem__, qubits)) + lengths[index]
        for qubit in qubits:
            free_at[qubit] = end
    return max(free_at)


class Clock:
    """Lengths of a table's instructions, and delays of the lengths that a device accepts."""

    def __init__(self, table: OpTable, target: Target | None) -> None:
        self._table = table
        self._target = Target() if target is None else target
        self._alignment = self._target.pulse_alignment or 1  # in units of dt
        self._lengths: dict[int, float] = {}

    def seconds(self, index: int) -> float:
        """The reported length of an instruction, or else a typical one."""
        if index not in self._lengths:
            op = self._table[index]
            if op.name == "delay" and op.operation.unit != "expr" and is_unbound(op.params[0]):
                self._lengths[index] = _TYPICAL_SWEPT_DELAY
            elif op.name == "delay":
                self._lengths[index] = float(delay_seconds(op, self._target.dt or _TYPICAL_DT)[0])
            else:
                typical = TYPICAL_PULSE if len(op.qubits) == 1 else _TYPICAL_ENTANGLER
                self._lengths[index] = duration(op, self._target) or (typical if op.is_pulse else 0.0)
        return self._lengths[index]

    def pause(self, qubit: int, pulses: float) -> int | None:
        """The index of a delay as long as this many x pulses; None if the Target cannot say or do that."""
        target = self._target
        if not target.dt or not target.instruction_supported("delay", (qubit,)):
            return None
        seconds = pulses * duration(Op("x", (qubit,)), target)
        length = round(seconds / target.dt / self._alignment) * self._alignment
        return self._table.add(Delay(length), (qubit,)) if length else None

    def divide(self, index: int, count: int) -> list[int]:
        """Cut a delay into at most `count` of about equal length, each starting where a pulse may start."""
        op = self._table[index]
        if count == 1 or op.operation.unit != "dt" or is_unbound(op.params[0]) or not self.seconds(index):
            return [index]
        total = int(op.params[0])
        aligned_steps = total // self._alignment
        starts = [aligned_steps * piece // count * self._alignment for piece in range(count)]
        lengths = [end - start for start, end in pairwise([*starts, total])]
        return [self._table.add(Delay(length), op.qubits) for length in lengths if length > 0]
