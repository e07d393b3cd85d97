"""How fast each Pauli decays under a gate, going by what the Target reports."""

from __future__ import annotations

import numpy as np
from qiskit.transpiler import Target

from ..circuits.tape import Op
from ..circuits.timing import duration, properties

#: Stand-ins for the errors of one- and two-qubit gates, on Targets that report none.
TYPICAL_ERRORS = {1: 4e-4, 2: 8e-3}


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
