"""How simulated qubits relax while they wait."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PTM, SuperOp
from qiskit.transpiler import PassManager, Target, TransformationPass
from qiskit.utils import apply_prefix
from qiskit_aer.noise import QuantumError, thermal_relaxation_error


class Relaxation(NamedTuple):
    """T1 and T2 in a delay's own unit, and the excited population at rest."""

    t1: float = np.inf
    t2: float = np.inf
    excited: float = 0.0

    @property
    def is_ideal(self) -> bool:
        """Whether waiting costs nothing."""
        return min(self.t1, self.t2) == np.inf

    def matrices(self, lengths: np.ndarray | float) -> np.ndarray:
        """The Pauli transfer matrix of a wait of each length."""
        kept, matrices = np.exp(-lengths / self.t1), np.zeros((*np.shape(lengths), 4, 4))
        matrices[..., 0, 0], matrices[..., 2, 2] = 1, kept
        matrices[..., 2, 0] = (1 - kept) * (1 - 2 * self.excited)
        matrices[..., 1, 1] = matrices[..., 3, 3] = np.exp(-lengths / min(self.t2, 2 * self.t1))
        return matrices

    def error(self, length: float) -> QuantumError:
        """One wait, for Aer."""
        return thermal_relaxation_error(self.t1, min(self.t2, 2 * self.t1), length, self.excited)


def reported_relaxation(target: Target, qubit: int, unit: str) -> Relaxation:
    """As the Target reports it."""
    times = target.qubit_properties[qubit] if target.qubit_properties else None
    seconds = None if unit == "expr" else target.dt if unit == "dt" else apply_prefix(1.0, unit)
    if times is None or not seconds:
        return Relaxation()
    return Relaxation((times.t1 or np.inf) / seconds, (times.t2 or np.inf) / seconds)


def probe_relaxation(passes: Sequence[TransformationPass], qubit: int, unit: str) -> Relaxation:
    """As these passes of a noise model write it into circuits."""
    if not passes or unit == "expr":
        return Relaxation()
    length = 1000 if unit == "dt" else 1e-6 / apply_prefix(1.0, unit)
    circuit, channel = QuantumCircuit(qubit + 1), SuperOp(np.eye(4))
    circuit.delay(length, qubit, unit)
    for instruction in PassManager(list(passes)).run(circuit).data:
        if instruction.name != "delay":
            channel = channel.compose(SuperOp(instruction.operation))
    matrix = PTM(channel).data.real  # in the order I, X, Y, Z
    t1, t2 = (length / -np.log(kept) if kept < 1 - 1e-12 else np.inf for kept in matrix.diagonal()[[3, 1]])
    return Relaxation(t1, t2, float(np.clip((1 - matrix[3, 0] / max(1 - matrix[3, 3], 1e-12)) / 2, 0, 1)))
