"""How simulated qubits relax while they wait."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import HGate, IGate, XGate
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel


class Relaxation(NamedTuple):
    """T1 and T2 in a delay's own unit, and the excited population at rest."""

    t1: float = np.inf
    t2: float = np.inf
    excited: float = 0.0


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
    if model is None or not places or "delay" in model.noise_instructions:
        return found
    lengths = [1000 if unit == "dt" else 1e-6 / apply_prefix(1.0, unit) for _, unit in places]
    circuits = []
    for (qubit, unit), length in zip(places, lengths, strict=True):
        for gate in (IGate(), XGate(), HGate()):
            circuits.append(circuit := QuantumCircuit(qubit + 1))
            circuit.unitary(gate.to_matrix(), qubit, label="noiseless")
            circuit.delay(length, qubit, unit)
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
