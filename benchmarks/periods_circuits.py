"""Periodic circuits as people build them, each a function of the width and the number of periods."""

from collections.abc import Callable
from math import pi

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, grover_operator, qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import EvolutionSynthesis, LieTrotter, SuzukiTrotter


def bonds(width: int, ring: bool = False) -> list[list[int]]:
    """The even bonds of a chain or a ring, then the odd ones."""
    starts = range(width - 1 + ring)
    return [[qubit, (qubit + 1) % width] for qubit in (*starts[::2], *starts[1::2])]


def couplings(width: int, paulis: tuple[str, ...] = ("ZZ",), ring: bool = False) -> SparsePauliOp:
    terms = [(pauli, bond, 1.0) for bond in bonds(width, ring) for pauli in paulis]
    return SparsePauliOp.from_sparse_list(terms, width)


def evolution(interaction: SparsePauliOp, synthesis: EvolutionSynthesis) -> QuantumCircuit:
    width = interaction.num_qubits
    field = SparsePauliOp.from_sparse_list([("X", [qubit], 0.7) for qubit in range(width)], width)
    circuit = QuantumCircuit(width)
    circuit.h(range(0, width, 2))
    circuit.append(PauliEvolutionGate(interaction + field, 1.3, synthesis=synthesis), circuit.qubits)
    return circuit


def kicked_ising(width: int, count: int, ring: bool = False) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for _ in range(count):
        circuit.rx(0.6, range(width))
        for bond in bonds(width, ring):
            circuit.rzz(-pi / 2, *bond)
    return circuit


def grover(width: int, count: int) -> QuantumCircuit:
    oracle = QuantumCircuit(width)
    oracle.h(0)
    oracle.mcx(list(range(1, width)), 0)
    oracle.h(0)
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    return circuit.compose(grover_operator(oracle).power(count))


FAMILIES: dict[str, Callable[[int, int], QuantumCircuit]] = {
    "Lie-Trotter": lambda width, count: evolution(couplings(width), LieTrotter(reps=count)),
    "Suzuki-Trotter": lambda width, count: evolution(couplings(width), SuzukiTrotter(reps=count)),
    "Suzuki-Trotter, order 4": lambda width, count: evolution(couplings(width), SuzukiTrotter(4, reps=count)),
    "Suzuki-Trotter, Heisenberg": lambda width, count: evolution(
        couplings(width, ("XX", "YY", "ZZ")), SuzukiTrotter(reps=count)
    ),
    "qaoa_ansatz": lambda width, count: qaoa_ansatz(couplings(width), reps=count),
    "efficient_su2": lambda width, count: efficient_su2(width, reps=count),
    "kicked Ising": kicked_ising,
    "Grover": grover,
    "Lie-Trotter, ring": lambda width, count: evolution(couplings(width, ring=True), LieTrotter(reps=count)),
}
