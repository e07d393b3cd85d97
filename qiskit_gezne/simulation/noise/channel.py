"""One error of a noise model, as a matrix or for Aer."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import PauliGate, UnitaryGate
from qiskit.quantum_info import Operator
from qiskit_aer.noise import PauliLindbladError, QuantumError

from ...circuits.pauli_frames import transfer_matrix
from ...circuits.tape import STANDARD_GATES

_RESET_KRAUS = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_CLIFFORD_NOISE = frozenset({"id", "x", "y", "z", "pauli", "reset", "h", "s", "sdg"})


class Channel:
    """One error, from the dictionary in which Aer describes it."""

    def __init__(self, description: dict[str, Any], width: int) -> None:
        if "rates" in description:
            labels = [steps[0]["params"][0] for steps in description["instructions"]]
            description = PauliLindbladError(labels, description["rates"]).to_quantum_error().to_dict()
        self._terms = list(zip(description["instructions"], description["probabilities"], strict=True))
        self._width = width
        self.is_clifford = all(step["name"] in _CLIFFORD_NOISE for steps, _ in self._terms for step in steps)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The Pauli transfer matrix."""
        total, known = np.zeros((4**self._width,) * 2), {}
        for steps, probability in self._terms:
            product = np.eye(len(total))
            for step in steps:
                key = (
                    step["name"],
                    *step["qubits"],
                    *(np.asarray(each).tobytes() for each in step.get("params", ())),
                )
                if key not in known:
                    known[key] = transfer_matrix(self._kraus(step))
                product = known[key] @ product
            total += probability * product
        return total

    @cached_property
    def error(self) -> QuantumError:
        """The same, for Aer."""
        terms = []
        for steps, probability in self._terms:
            circuit = QuantumCircuit(self._width)
            for step in steps:
                circuit.append(_operation(step), step["qubits"])
            terms.append((circuit, probability))
        return QuantumError(terms)

    def _kraus(self, step: dict[str, Any]) -> np.ndarray:
        given = {"kraus": step.get("params"), "reset": _RESET_KRAUS}.get(step["name"])
        identity = Operator(np.eye(2**self._width))
        operators = [_operation(step)] if given is None else given
        return np.array([identity.compose(Operator(each), qargs=step["qubits"]).data for each in operators])


class MatrixChannel(Channel):
    """An error that is known by its Pauli transfer matrix alone, and so is not for Aer."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.is_clifford = matrix, False


def _operation(step: dict[str, Any]) -> Instruction:
    name, params = step["name"], step.get("params", [])
    if name == "kraus":
        return Instruction("kraus", len(step["qubits"]), 0, params)
    if name in STANDARD_GATES:
        return STANDARD_GATES[name].base_class(*params)
    return {"pauli": PauliGate, "unitary": UnitaryGate}[name](*params)
