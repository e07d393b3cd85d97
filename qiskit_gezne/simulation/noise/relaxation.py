"""How simulated qubits relax while they wait."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.circuit import Delay, QuantumCircuit
from qiskit.circuit.library import HGate, IGate, XGate
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, thermal_relaxation_error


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


def probe_relaxation(
    model: NoiseModel | None, places: list[tuple[int, str]]
) -> dict[tuple[int, str], Relaxation]:
    """As Aer simulates it, for each qubit and unit. A noise model does not show this part of itself."""
    found = dict.fromkeys(places, Relaxation())
    places = [place for place in places if place[1] != "expr"]
    if model is None or not places:
        return found
    lengths = [1000 if unit == "dt" else 1e-6 / apply_prefix(1.0, unit) for _, unit in places]
    circuits = []
    for (qubit, unit), length in zip(places, lengths, strict=True):
        for gate in (IGate(), XGate(), HGate()):
            circuits.append(circuit := QuantumCircuit(qubit + 1))
            circuit.unitary(gate.to_matrix(), qubit, label="noiseless")
            delay = Delay(length, unit)
            delay.label = "noiseless"  # which keeps off any other error that the model has for delays
            circuit.append(delay, [qubit])
            circuit.save_density_matrix([qubit])
    result = AerSimulator(method="density_matrix", noise_model=model).run(circuits, shots=1).result()
    states = np.array([result.data(i)["density_matrix"].data for i in range(len(circuits))]).reshape(
        -1, 3, 2, 2
    )
    for place, length, (zero, one, plus) in zip(places, lengths, states, strict=True):
        kept = np.array([(one[1, 1] - zero[1, 1]).real, 2 * abs(plus[0, 1])])
        t1, t2 = (length / -np.log(each) if each < 1 - 1e-12 else np.inf for each in kept)
        found[place] = Relaxation(t1, t2, float(np.clip(zero[1, 1].real / max(1 - kept[0], 1e-12), 0, 1)))
    return found
