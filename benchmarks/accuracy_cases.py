"""The circuit families and devices of the accuracy benchmark."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZXGate, RZZGate, efficient_su2
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_ibm_runtime import fake_provider

Experiment = tuple[QuantumCircuit, list[SparsePauliOp]]

# The line of qubits used on each device. The first four run as scheduled devices.
LINES = {
    "fez": None,
    "kingston": None,
    "boston": None,
    "brisbane": None,
    "manila": [0, 1, 2, 3, 4],
    "quito": [0, 1, 3, 4],
    "lima": [2, 1, 3, 4],
    "coherent": [0, 1, 2, 3],
}
SCHEDULED = [name for name, line in LINES.items() if line is None]
GATE_ONLY = [name for name, line in LINES.items() if line is not None]
_SCHEDULED_WIDTH = 5  # on the qubits that the transpiler chooses


@cache
def device(name: str) -> BackendV2:
    """A fake backend, or for ``"coherent"`` a simulator that over-rotates and reports no errors."""
    if name != "coherent":
        return getattr(fake_provider, f"Fake{name.title()}{'V2' * (name in GATE_ONLY)}")()
    noise = NoiseModel(basis_gates=["cx", "rz", "sx", "x"])
    over_rotation = coherent_unitary_error(RZXGate(0.1).to_matrix() @ RZZGate(0.1).to_matrix())
    noise.add_all_qubit_quantum_error(over_rotation.compose(depolarizing_error(0.004, 2)), "cx")
    noise.add_all_qubit_quantum_error(coherent_unitary_error(RXGate(0.01).to_matrix()), ["sx", "x"])
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
    return AerSimulator(noise_model=noise)


def bonds(width: int) -> list[tuple[int, int]]:
    return sorted(pairwise(range(width)), key=lambda bond: bond[0] % 2)


def terms_along(width: int, *labels: str) -> list[SparsePauliOp]:
    """Each label at every position along the line."""
    return [
        SparsePauliOp.from_sparse_list([(label, range(first, first + len(label)), 1)], width)
        for label in labels
        for first in range(width - len(label) + 1)
    ]


def _total(width: int, label: str) -> SparsePauliOp:
    return SparsePauliOp.sum(terms_along(width, label))


def ising_step(circuit: QuantumCircuit, coupling: float, field: float) -> None:
    for bond in bonds(circuit.num_qubits):
        circuit.rzz(-2 * coupling, *bond)
    circuit.rx(2 * field, circuit.qubits)


def ising(width: int, rng: np.random.Generator, steps: int = 10) -> Experiment:
    """A quench of the transverse-field Ising chain; single Z, Y and ZZ terms."""
    circuit, coupling = QuantumCircuit(width), rng.uniform(0.2, 1)
    for _ in range(steps):
        ising_step(circuit, coupling * np.pi / 15, np.pi / 15)
    return circuit, terms_along(width, "Z", "Y", "ZZ")


def xxz_quench(width: int, steps: int, hopping: float, anisotropy: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for _ in range(steps):
        for bond in bonds(width):
            circuit.rxx(hopping, *bond)
            circuit.ryy(hopping, *bond)
            circuit.rzz(hopping * anisotropy, *bond)
    return circuit


def heisenberg(width: int, rng: np.random.Generator) -> Experiment:
    """Six steps of an XXZ chain from the Néel state; single Z and ZZ terms."""
    return xxz_quench(width, 6, rng.uniform(0.15, 0.5), rng.uniform(0.5, 1.5)), terms_along(width, "Z", "ZZ")


def _random_layers(width: int, layers: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for layer in range(layers + 1):
        for bond in bonds(width) if layer else ():
            circuit.cx(*bond)
        for qubit in range(width):
            circuit.ry(rng.uniform(-np.pi, np.pi), qubit)
            circuit.rz(rng.uniform(-np.pi, np.pi), qubit)
    return circuit


def ansatz(width: int, rng: np.random.Generator) -> Experiment:
    """Twelve hardware-efficient layers at random angles; single Z, ZZ and ZZZ terms."""
    return _random_layers(width, 12, rng), terms_along(width, "Z", "ZZ", "ZZZ")


def shallow(width: int, rng: np.random.Generator) -> Experiment:
    """Two such layers, where there is little noise to remove."""
    return _random_layers(width, 2, rng), terms_along(width, "Z", "ZZ", "ZZZ")


def ghz(width: int, rng: np.random.Generator) -> Experiment:
    """A GHZ state with some qubits flipped; terms whose ideal values are ±1 or 0."""
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for bond in pairwise(range(width)):
        circuit.cx(*bond)
    circuit.x(int(rng.integers(width)))
    return circuit, terms_along(width, "Z", "ZZ", "X" * width)


def kicked(width: int, rng: np.random.Generator) -> Experiment:
    """Eight periods of a kicked Ising chain near its Clifford point; Z terms and the magnetisation."""
    circuit, kick = QuantumCircuit(width), rng.uniform(0.05, 0.35)
    for _ in range(8):
        ising_step(circuit, np.pi / 4, kick)
    return circuit, [*terms_along(width, "Z"), _total(width, "Z") / width]


def qaoa(width: int, rng: np.random.Generator) -> Experiment:
    """Six layers of a linear ramp on a weighted chain; its cost, and the mean ZZ correlation."""
    couplings, circuit = rng.uniform(0.5, 1.5, width - 1), QuantumCircuit(width)
    circuit.h(range(width))
    for progress in (np.arange(6) + 0.5) / 6:
        for bond in bonds(width):
            circuit.rzz(1.2 * progress * couplings[bond[0]], *bond)
        circuit.rx(-1.2 * (1 - progress), range(width))
    cost = SparsePauliOp.sum([term * c for term, c in zip(terms_along(width, "ZZ"), couplings, strict=True)])
    return circuit, [cost / couplings.sum(), _total(width, "ZZ") / (width - 1)]


def hamiltonian(width: int, rng: np.random.Generator) -> Experiment:
    """Four XXZ steps; energies of six long-range Hamiltonians of 30 or 45 terms, in three bases."""
    circuit = xxz_quench(width, 4, rng.uniform(0.15, 0.4), rng.uniform(0.5, 1.5))
    energies = []
    for _ in range(6):
        terms = [(axis, [qubit], rng.normal(0, 0.3)) for axis in "XYZ" for qubit in range(width)]
        terms += [
            (axis * 2, [left, right], rng.uniform(0.5, 1.5) / (right - left))
            for axis in "XYZ"
            for left, right in combinations(range(width), 2)
        ]
        energies.append(SparsePauliOp.from_sparse_list(terms, width) / width)
    return circuit, energies


def staircase(width: int, rng: np.random.Generator) -> Experiment:
    """Eight steps of an XY chain, bond after bond, from a tilted state; single Z, X and XX terms."""
    circuit, hopping = QuantumCircuit(width), rng.uniform(0.15, 0.4)
    for qubit in range(width):
        circuit.ry(rng.uniform(0, np.pi), qubit)
    for _ in range(8):
        for bond in pairwise(range(width)):
            circuit.rxx(hopping, *bond)
            circuit.ryy(hopping, *bond)
    return circuit, terms_along(width, "Z", "X", "XX")


def su2(width: int, rng: np.random.Generator) -> Experiment:
    """``efficient_su2`` with five layers at small angles; single Z and ZZ terms, and an Ising energy."""
    circuit = efficient_su2(width, reps=5)
    energy = (_total(width, "ZZ") + _total(width, "X")) / width
    return circuit.assign_parameters(rng.normal(0, 0.3, circuit.num_parameters)), [
        *terms_along(width, "Z", "ZZ"),
        energy,
    ]


def maxcut(width: int, rng: np.random.Generator) -> Experiment:
    """Three QAOA layers on a weighted ring, which needs routing; the share of the weight that is cut."""
    edges = [(qubit, (qubit + 1) % width) for qubit in range(width)]
    weights = rng.uniform(0.5, 1.5, width)
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for progress in (np.arange(3) + 0.5) / 3:
        for edge, weight in zip(edges, weights, strict=True):
            circuit.rzz(1.1 * progress * weight, *edge)
        circuit.rx(-1.3 * (1 - progress), range(width))
    terms = [("ZZ", edge, -weight / 2) for edge, weight in zip(edges, weights / weights.sum(), strict=True)]
    return circuit, [SparsePauliOp.from_sparse_list([("", [], 0.5), *terms], width)]


def annealing(width: int, rng: np.random.Generator) -> Experiment:
    """Ten steps toward the ground state of a transverse-field Ising chain; its energy and magnetisation."""
    coupling = rng.uniform(0.7, 1.5)
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for progress in (np.arange(10) + 1) / 10:
        ising_step(circuit, 0.25 * progress * coupling, -0.25)
    energy = -coupling * _total(width, "ZZ") - _total(width, "X")
    return circuit, [energy / width, _total(width, "X") / width]


def w_state(width: int, rng: np.random.Generator) -> Experiment:
    """An uneven W state; single Z and XX terms, its parity, and its hopping energy."""
    circuit = QuantumCircuit(width)
    circuit.x(0)
    for qubit in range(width - 1):
        circuit.cry(2 * np.arccos((width - qubit) ** -0.5) + rng.normal(0, 0.2), qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    hopping = (_total(width, "XX") + _total(width, "YY")) / width
    return circuit, [*terms_along(width, "Z", "XX", "Z" * width), hopping]


def grover(width: int, rng: np.random.Generator) -> Experiment:
    """Two Grover iterations on three qubits; the probability of the marked state, and single Z terms."""
    marked = rng.integers(2, size=3)
    circuit = QuantumCircuit(width)

    def flip_phase_of(bits: np.ndarray) -> None:
        zeros = np.flatnonzero(bits == 0).tolist()
        for qubit in zeros:
            circuit.x(qubit)
        circuit.ccz(0, 1, 2)
        for qubit in zeros:
            circuit.x(qubit)

    circuit.h(range(3))
    for _ in range(2):
        flip_phase_of(marked)
        circuit.h(range(3))
        flip_phase_of(np.zeros(3))
        circuit.h(range(3))
    projector = SparsePauliOp("I" * width)
    for qubit, bit in enumerate(marked):
        projector @= SparsePauliOp.from_sparse_list([("", [], 0.5), ("Z", [qubit], 0.5 - bit)], width)
    return circuit, [projector.simplify(), *terms_along(width, "Z")[:3]]


def imbalance(width: int, rng: np.random.Generator) -> Experiment:
    """Seven periods of a disordered XY chain from the Néel state; single Z terms and their imbalance."""
    fields = rng.uniform(-1.5, 1.5, width)
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for _ in range(7):
        for bond in bonds(width):
            circuit.rxx(0.3, *bond)
            circuit.ryy(0.3, *bond)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    terms = terms_along(width, "Z")
    staggered = SparsePauliOp.sum([-((-1) ** qubit) * term for qubit, term in enumerate(terms)])
    return circuit, [*terms, staggered / width]


Family = Callable[[int, np.random.Generator], Experiment]
#: The default fit's hyperparameters were chosen on these.
FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (ising, heisenberg, ansatz, shallow, ghz, kicked, qaoa, hamiltonian, staircase, su2)
}
#: Nothing was chosen on these. Keep it so.
HELD_OUT: dict[str, Family] = {
    family.__name__: family for family in (maxcut, annealing, w_state, grover, imbalance)
}


@dataclass(frozen=True)
class Problem:
    """A circuit and observables that are ready to run on ``backend``, and their ideal values."""

    backend: BackendV2
    circuit: QuantumCircuit
    observables: list[SparsePauliOp]
    ideal: np.ndarray


def lay_out(experiment: Experiment, device_name: str) -> Problem:
    """Transpile onto the device's line of qubits."""
    circuit, observables = experiment
    backend, state = device(device_name), Statevector(circuit)
    if device_name == "coherent":
        native = transpile(circuit, basis_gates=["cx", "rz", "sx", "x"], seed_transpiler=0)
    else:
        native = transpile(circuit, backend, initial_layout=LINES[device_name], seed_transpiler=0)
    return Problem(
        backend=backend,
        circuit=native,
        observables=[observable.apply_layout(native.layout) for observable in observables],
        ideal=np.array([state.expectation_value(observable).real for observable in observables]),
    )


@cache
def problem(family: str, device_name: str, instance: int) -> Problem:
    """One seeded member of a family, on one device."""
    rng = np.random.default_rng([instance, *f"{family} {device_name}".encode()])
    width = len(LINES[device_name] or range(_SCHEDULED_WIDTH))
    return lay_out((FAMILIES | HELD_OUT)[family](width, rng), device_name)
