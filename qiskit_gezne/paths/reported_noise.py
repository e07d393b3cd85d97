"""How fast each Pauli decays under a gate, going by what the Target reports."""

from __future__ import annotations

import numpy as np
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix

from ..circuits.tape import Op
from .transfer import is_unbound

#: Stand-ins for the errors of one- and two-qubit gates, on Targets that report none.
TYPICAL_ERRORS = {1: 4e-4, 2: 8e-3}


def properties(op: Op, target: Target) -> InstructionProperties:
    """What the Target reports for this instruction; empty if nothing."""
    found = target[op.name].get(op.qubits) if op.name in target else None
    return found or InstructionProperties()


def duration(op: Op, target: Target) -> float:
    """The instruction's length in seconds; zero if it is not known."""
    if op.name != "delay":
        return properties(op, target).duration or 0.0
    if op.operation.unit == "expr" or is_unbound(op.params[0]):
        return 0.0
    length = float(op.params[0])
    return (
        length * (target.dt or 0.0) if op.operation.unit == "dt" else apply_prefix(length, op.operation.unit)
    )


def decay_rates(op: Op, target: Target, *, guess: bool = False) -> np.ndarray:
    """Minus the log of each Pauli's fidelity, in code order.

    Relaxation during the gate explains what it can of the reported error, and the rest is taken to
    be depolarising. With `guess`, typical errors stand in for the reported ones.
    """
    rates, size = np.zeros(1), 2 ** len(op.qubits)
    for qubit in op.qubits:
        coherence = target.qubit_properties[qubit] if target.qubit_properties else None
        t1 = getattr(coherence, "t1", None) or np.inf
        t2 = min(getattr(coherence, "t2", None) or np.inf, 2 * t1)
        rates = np.add.outer(duration(op, target) / np.array([np.inf, t2, t1, t2]), rates).ravel()
    error = 0.0
    if op.is_gate and op.is_pulse:
        error = TYPICAL_ERRORS[len(op.qubits)] if guess else properties(op, target).error or 0.0
    mean_rate = -np.log1p(-min(error * size / (size - 1), 0.99))
    rates[1:] += max(mean_rate - rates[1:].mean(), 0.0)
    return rates
