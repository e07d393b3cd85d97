"""Exact values of circuits without noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator


def ideal_values(circuit: QuantumCircuit, paulis: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """The value of each row of Pauli codes on `qubits`, after a bound circuit."""
    circuit = circuit.copy()
    circuit.save_statevector()
    state = AerSimulator(method="statevector").run(circuit, shots=1).result().get_statevector()
    return np.array([state.expectation_value(Pauli((c >> 1, c & 1)), list(qubits)).real for c in paulis])
