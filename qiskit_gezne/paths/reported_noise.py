"""How fast each Pauli decays under a gate, going by what the Target reports."""

from collections.abc import Sequence

import numpy as np
from qiskit.transpiler import Target

from ..circuits.tape import Op
from ..circuits.timing import duration, properties

#: By number of qubits, a gate's error on a Target that reports none.
TYPICAL_ERRORS = {1: 4e-4, 2: 8e-3}


def decay_rates(op: Op, target: Target, *, guess: bool = False) -> np.ndarray:
    """`(4ⁿ,)`: minus the logarithm of each Pauli's fidelity under an instruction on n qubits, by code.

    Relaxation during the gate explains what it can of the reported error, and the rest is taken to
    be depolarising. With `guess`, typical errors take the place of the reported ones.
    """
    rates = relaxation_rates(op.qubits, [duration(op, target)] * len(op.qubits), target)
    error = 0.0
    if op.is_gate and op.is_pulse:
        error = TYPICAL_ERRORS[len(op.qubits)] if guess else properties(op, target).error or 0.0
    # A Target reports the average gate infidelity r. The Paulis then lose r · d / (d − 1) on average.
    dimension = 2 ** len(op.qubits)
    mean_loss = min(error * dimension / (dimension - 1), 0.99)
    mean_rate = -np.log1p(-mean_loss)
    rates[1:] += max(mean_rate - rates[1:].mean(), 0.0)
    return rates


def relaxation_rates(qubits: Sequence[int], seconds: Sequence[float], target: Target) -> np.ndarray:
    """`(4ⁿ,)` as `decay_rates`, for n qubits that each wait so many seconds under a twirl."""
    rates = np.zeros(1)
    reported = target.qubit_properties  # which builds a list at each call
    for qubit, waited in zip(qubits, seconds, strict=True):
        coherence = reported[qubit] if reported else None
        t1 = getattr(coherence, "t1", None) or np.inf
        t2 = min(getattr(coherence, "t2", None) or np.inf, 2 * t1)
        qubit_rates = waited / np.array([np.inf, t2, t1, t2])  # of I, X, Z and Y
        rates = np.add.outer(qubit_rates, rates).ravel()
    return rates
