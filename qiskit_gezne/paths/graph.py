"""Which Paulis one period turns into which: the graph behind the paper's central limit theorem."""

from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PTM, Operator, pauli_basis
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from .walk import read_gates

MAX_GRAPH_QUBITS = 5
_ROUNDING = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class PeriodGraph:
    """The Paulis other than the identity, joined where a period turns one partly into another.

    Attributes:
        qubits: The qubits that the period acts on. A label's last letter is for the first of them.
        paulis: The labels, in the order of the matrix.
        adjacency: Entry `[i, j]` is True if the period gives Pauli i a component along Pauli j.
        classes: The sets of Paulis that can reach one another, largest first. No path leaves its class.
        cycle_lengths: For each class, the greatest common divisor of the lengths of its closed paths.
            The theorem holds within a class for which this is 1.

    >>> period = QuantumCircuit(1)
    >>> _ = period.h(0)
    >>> graph = period_graph(period)
    >>> graph.classes, graph.cycle_lengths
    ((('X', 'Z'), ('Y',)), (2, 1))
    """

    qubits: tuple[int, ...]
    paulis: tuple[str, ...] = field(repr=False)
    adjacency: np.ndarray = field(repr=False)
    classes: tuple[tuple[str, ...], ...] = field(repr=False)
    cycle_lengths: tuple[int, ...]

    @property
    def primitive(self) -> bool:
        """Whether enough periods turn every Pauli into a mixture of all of them."""
        return self.cycle_lengths == (1,)


def period_graph(period: QuantumCircuit) -> PeriodGraph:
    """The Pauli graph of a circuit that is one period, on at most 5 active qubits.

    Args:
        period: Gates and delays only. Unbound parameters stand for generic angles.

    Raises:
        ValueError: If the period is too wide, or holds a reset, a measurement or control flow.

    >>> period = QuantumCircuit(1)
    >>> _ = period.rx(0.3, 0), period.rz(0.4, 0)
    >>> period_graph(period).primitive
    True
    """
    tape = read_gates(period)
    gates = [tape.table[index] for index in tape.ops if tape.table[index].is_gate]
    qubits = sorted({qubit for op in gates for qubit in op.qubits})
    if not 1 <= len(qubits) <= MAX_GRAPH_QUBITS:
        raise ValueError(
            f"The graph has 4ⁿ − 1 nodes, so a period must act on 1 to {MAX_GRAPH_QUBITS} qubits, but this "
            f"one acts on {len(qubits)}. For a wide circuit, use sample_paths."
        )
    compact = QuantumCircuit(len(qubits))
    for op in gates:
        compact.append(op.operation, [qubits.index(qubit) for qubit in op.qubits])
    generic_angles = np.random.default_rng(0).uniform(0.4, 1.2, compact.num_parameters)
    transfer = PTM(Operator(compact.assign_parameters(generic_angles))).data
    # Row and column 0 are the identity's. A transfer matrix has a column for each input.
    adjacency = np.abs(transfer[1:, 1:].T) > _ROUNDING
    adjacency.setflags(write=False)

    paulis = tuple(pauli_basis(len(qubits)).to_labels()[1:])
    count, class_numbers = connected_components(csr_array(adjacency), connection="strong")
    classes = [np.flatnonzero(class_numbers == number) for number in range(count)]
    classes.sort(key=lambda members: (-len(members), members[0]))
    return PeriodGraph(
        qubits=tuple(qubits),
        paulis=paulis,
        adjacency=adjacency,
        classes=tuple(tuple(paulis[member] for member in members) for members in classes),
        cycle_lengths=tuple(_cycle_length(adjacency[np.ix_(members, members)]) for members in classes),
    )


def _cycle_length(adjacency: np.ndarray) -> int:
    """The greatest common divisor of the lengths of the closed paths in a strongly connected graph.

    With d the distance from any one node, it is also that of d(u) + 1 − d(v) over the edges u → v.
    """
    distances = shortest_path(csr_array(adjacency), unweighted=True, indices=0).astype(int)
    sources, targets = np.nonzero(adjacency)
    return int(np.gcd.reduce(distances[sources] + 1 - distances[targets]))
