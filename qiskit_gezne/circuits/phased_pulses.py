"""Circuits of r gates, as on IQM's and AQT's devices, in a form that twirls at no cost in pulses.

r(θ, φ) is a turn about X between rz(−φ) and rz(φ), and a twirl can change its X frame as it does that of an
rx. So `about_x` writes each r in that way before twirling. A device without rz gets none: `without_rz` takes
them into the phases of the later pulses, which is what any device does with an rz.
"""

from dataclasses import replace
from math import pi
from typing import Any

import numpy as np

from .native import NativeGates
from .tape import Op, Tape, is_unbound, number_if_possible

_NEGLIGIBLE = 1e-12


def is_plain_r(op: Op) -> bool:
    """Whether this is an unlabelled r gate."""
    return op.name == "r" and op.custom is None


def about_x(tape: Tape, native: NativeGates) -> Tape:
    """The same circuit, with each r turning about X if its qubit has an rz, real or virtual."""
    table = tape.table
    written = {}
    for index in np.unique(tape.ops).tolist():
        op = table[index]
        if not (is_plain_r(op) and native.supports("rz", op.qubits)):
            continue
        angle, phase = op.params
        if not is_unbound(angle) and angle < 0:  # a twirl would turn it further than π
            angle, phase = -angle, phase + pi
        if phase != 0:
            before, after = (table.gate("rz", op.qubits, each) for each in (-phase, phase))
            written[index] = [before, table.gate("r", op.qubits, angle, 0.0), after]
        else:
            written[index] = [table.gate("r", op.qubits, angle, 0.0)]
    if not written:
        return tape
    ops = [each for index in tape.ops.tolist() for each in written.get(index, [index])]
    return replace(tape, ops=np.array(ops, dtype=np.intp))


def without_rz(tape: Tape, native: NativeGates, *, exact: bool = True) -> Tape:
    """The same circuit without the rz gates that are only virtual on this device.

    They commute with its two-qubit gates, so each is carried forward. What is left at the end of a wire, or
    before an instruction of another kind, takes two pulses. A measurement or reset makes it irrelevant.
    Unless the operator is to be `exact`, what is left at the end is dropped.
    """
    table = tape.table
    if not any(op.name == "rz" and native.has_virtual_rz(op.qubits[0]) for op in tape.distinct()):
        return tape
    ops: list[int] = []
    phase = tape.phase
    carried: dict[int, Any] = {}

    def write_out(qubit: int) -> Any:
        """Write the qubit's rz as two half turns, and return the global phase that this takes."""
        angle = number_if_possible(carried.pop(qubit, 0.0))
        if not is_unbound(angle) and abs(np.sin(angle / 2)) < _NEGLIGIBLE:
            return angle / 2
        ops.extend(table.gate("r", (qubit,), pi, _wrapped(axis)) for axis in (0.0, angle / 2))
        return pi

    for index in tape.ops.tolist():
        op = table[index]
        if op.name == "rz" and native.has_virtual_rz(op.qubits[0]):
            carried[op.qubits[0]] = carried.get(op.qubits[0], 0.0) + op.params[0]
            continue
        if is_plain_r(op):
            index = table.gate(
                "r", op.qubits, op.params[0], _wrapped(op.params[1] - carried.get(op.qubits[0], 0.0))
            )
        elif op.name in ("measure", "reset"):
            carried.pop(op.qubits[0], None)
        elif op.name not in native.COMMUTING_WITH_RZ:
            phase += sum(map(write_out, op.qubits))
        ops.append(index)
    if exact:
        phase += sum(map(write_out, sorted(carried)))
    return Tape(table, np.array(ops, dtype=np.intp), phase)


def _wrapped(phase: Any) -> Any:
    phase = number_if_possible(phase)
    return phase if is_unbound(phase) else phase % (2 * pi)
