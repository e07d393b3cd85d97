"""The error of one gate and the relaxation of one qubit, as Pauli transfer matrices and for Aer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import PauliGate, UnitaryGate
from qiskit.quantum_info import PTM, Operator, SuperOp
from qiskit.transpiler import PassManager, Target, TransformationPass
from qiskit.utils import apply_prefix
from qiskit_aer.noise import PauliLindbladError, QuantumError, thermal_relaxation_error

from ...circuits.pauli_frames import transfer_matrix
from ...circuits.tape import STANDARD_GATES

_RESET_KRAUS = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 0]]])
_CLIFFORD_NOISE = frozenset({"id", "x", "y", "z", "pauli", "reset", "h", "s", "sdg"})


class Channel:
    """One error on `width` qubits, from its entry in `NoiseModel.to_dict()`.

    Such an error is a mixture: with each of its probabilities, a short list of instructions runs.

    Attributes:
        is_clifford: Whether Aer's stabiliser method can run it.
    """

    def __init__(self, description: dict[str, Any], width: int) -> None:
        if "rates" in description:
            labels = [instructions[0]["params"][0] for instructions in description["instructions"]]
            description = PauliLindbladError(labels, description["rates"]).to_quantum_error().to_dict()
        self._mixture = list(zip(description["instructions"], description["probabilities"], strict=True))
        self._width = width
        names = {instruction["name"] for instructions, _ in self._mixture for instruction in instructions}
        self.is_clifford = names <= _CLIFFORD_NOISE

    @cached_property
    def matrix(self) -> np.ndarray:
        """The Pauli transfer matrix."""
        size = 4**self._width
        total = np.zeros((size, size))
        matrices = {}  # a composed error repeats a few instructions in hundreds of lists
        for instructions, probability in self._mixture:
            product = np.eye(size)
            for instruction in instructions:
                params = [np.asarray(param).tobytes() for param in instruction.get("params", ())]
                key = (instruction["name"], *instruction["qubits"], *params)
                if key not in matrices:
                    matrices[key] = transfer_matrix(self._kraus_operators(instruction))
                product = matrices[key] @ product
            total += probability * product
        return total

    @cached_property
    def error(self) -> QuantumError:
        """The same error, for Aer."""
        mixture = []
        for instructions, probability in self._mixture:
            circuit = QuantumCircuit(self._width)
            for instruction in instructions:
                circuit.append(_operation(instruction), instruction["qubits"])
            mixture.append((circuit, probability))
        return QuantumError(mixture)

    def _kraus_operators(self, instruction: dict[str, Any]) -> np.ndarray:
        """Those of one instruction, widened to all of the error's qubits."""
        if instruction["name"] == "kraus":
            operators = instruction["params"]
        elif instruction["name"] == "reset":
            operators = _RESET_KRAUS
        else:
            operators = [_operation(instruction)]
        identity = Operator(np.eye(2**self._width))
        qubits = instruction["qubits"]
        return np.array([identity.compose(Operator(operator), qargs=qubits).data for operator in operators])


class MatrixChannel(Channel):
    """An error that is known by its Pauli transfer matrix alone, and so is not for Aer."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.is_clifford = False


def _operation(instruction: dict[str, Any]) -> Instruction:
    name = instruction["name"]
    params = instruction.get("params", [])
    if name == "kraus":
        return Instruction("kraus", len(instruction["qubits"]), 0, params)
    if name in STANDARD_GATES:
        return STANDARD_GATES[name].base_class(*params)
    return {"pauli": PauliGate, "unitary": UnitaryGate}[name](*params)


class Relaxation(NamedTuple):
    """T1 and T2 in a delay's own unit, and the excited population at rest. The default never relaxes."""

    t1: float = np.inf
    t2: float = np.inf
    excited: float = 0.0

    @property
    def is_ideal(self) -> bool:
        """Whether waiting costs nothing."""
        return min(self.t1, self.t2) == np.inf

    def matrices(self, lengths: np.ndarray | float) -> np.ndarray:
        """`(..., 4, 4)`: the Pauli transfer matrix of a wait of each length, in the order I, X, Z, Y."""
        longitudinal = np.exp(-lengths / self.t1)
        transverse = np.exp(-lengths / min(self.t2, 2 * self.t1))
        matrices = np.zeros((*np.shape(lengths), 4, 4))
        matrices[..., 0, 0] = 1
        matrices[..., 1, 1] = transverse
        matrices[..., 2, 2] = longitudinal
        matrices[..., 3, 3] = transverse
        matrices[..., 2, 0] = (1 - longitudinal) * (1 - 2 * self.excited)
        return matrices

    def error(self, length: float) -> QuantumError:
        """One wait, for Aer."""
        return thermal_relaxation_error(self.t1, min(self.t2, 2 * self.t1), length, self.excited)


def reported_relaxation(target: Target, qubit: int, unit: str) -> Relaxation:
    """A qubit's relaxation as the Target reports it, for delays in this unit."""
    if not target.qubit_properties or unit == "expr":
        return Relaxation()
    reported = target.qubit_properties[qubit]
    seconds_per_unit = target.dt if unit == "dt" else apply_prefix(1.0, unit)
    if reported is None or not seconds_per_unit:
        return Relaxation()
    return Relaxation((reported.t1 or np.inf) / seconds_per_unit, (reported.t2 or np.inf) / seconds_per_unit)


def probe_relaxation(passes: Sequence[TransformationPass], qubit: int, unit: str) -> Relaxation:
    """A qubit's relaxation as these passes of a noise model write it into circuits.

    The passes do not tell their T1 and T2. So they are run on one delay, and the error that they add is read.
    """
    if not passes or unit == "expr":
        return Relaxation()
    length = 1000 if unit == "dt" else 1e-6 / apply_prefix(1.0, unit)
    circuit = QuantumCircuit(qubit + 1)
    circuit.delay(length, qubit, unit)
    channel = SuperOp(np.eye(4))
    for instruction in PassManager(list(passes)).run(circuit).data:
        if instruction.name != "delay":
            channel = channel.compose(SuperOp(instruction.operation))
    matrix = PTM(channel).data.real  # in Qiskit's order I, X, Y, Z

    def lifetime(surviving: float) -> float:
        return length / -np.log(surviving) if surviving < 1 - 1e-12 else np.inf

    z_at_rest = matrix[3, 0] / max(1 - matrix[3, 3], 1e-12)
    excited = float(np.clip((1 - z_at_rest) / 2, 0, 1))
    return Relaxation(t1=lifetime(matrix[3, 3]), t2=lifetime(matrix[1, 1]), excited=excited)
