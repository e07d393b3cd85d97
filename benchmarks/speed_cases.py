"""The work that benchmarks.speed times. Each function sets up, and returns what is to be timed."""

from collections import defaultdict

import numpy as np
import qiskit_ibm_runtime as runtime
import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

import qiskit_gezne
from tests.common import ising, laid_out, local_terms
from tests.standin import connect


def estimator(side, backend, **options):
    if side == "runtime":
        return runtime.EstimatorV2(
            backend, {"resilience_level": 2, "default_shots": options.get("default_shots")}
        )
    return qiskit_gezne.EstimatorV2(backend, options)


def line_of(backend, length):
    """A path of working couplers, by depth-first search."""
    neighbours = defaultdict(set)
    for (first, second), reported in backend.target["cz"].items():
        if reported.error < 0.5:
            neighbours[first].add(second)

    def extend(path):
        if len(path) == length:
            return path
        onward = sorted(neighbours[path[-1]].difference(path))
        return next(filter(None, (extend([*path, qubit]) for qubit in onward)), None)

    return next(filter(None, (extend([qubit]) for qubit in sorted(neighbours))))


def submission(side, url, width, steps, factors="auto", decouple=False, shots=None, fractional=False):
    backend = connect(url).backend("ibm_fez", use_fractional_gates=fractional)
    pub = laid_out(
        ising(width, steps), local_terms(width, "Z"), backend, initial_layout=line_of(backend, width)
    )
    primitive = estimator(
        side,
        backend,
        resilience={"zne": {"noise_factors": factors}},
        dynamical_decoupling={"enable": decouple},
        default_shots=shots,
    )
    return lambda: primitive.run([pub])


def time_sweep(side, url, depths):
    """An 8-qubit Ising chain at every number of steps up to `depths`, measured in two bases."""
    backend = connect(url).backend("ibm_fez")
    terms, layout = local_terms(8, ("Z", "X")), line_of(backend, 8)
    pubs = [laid_out(ising(8, steps + 1), terms, backend, initial_layout=layout) for steps in range(depths)]
    primitive = estimator(side, backend)
    return lambda: primitive.run(pubs)


def small_pubs(side, url, count):
    """Different circuits of 5 qubits and 5 Ising steps."""
    backend = connect(url).backend("ibm_fez")
    circuits = (ising(5, 5, field=0.1 + 0.01 * number) for number in range(count))
    layout = line_of(backend, 5)
    pubs = [laid_out(circuit, ["IIZII"], backend, initial_layout=layout) for circuit in circuits]
    primitive = estimator(side, backend)
    return lambda: primitive.run(pubs)


def kicked_sweep(side, url, twirls, bindings, steps):
    """A kicked Ising circuit on all working couplers, swept over its kick: a job of IBM's tutorials."""
    backend = connect(url).backend("ibm_fez")
    edges = {tuple(sorted(pair)) for pair, reported in backend.target["cz"].items() if reported.error < 0.5}
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(sorted(edges))
    colours, kick = rustworkx.graph_bipartite_edge_color(graph), Parameter("kick")
    qubits, circuit = sorted({q for edge in edges for q in edge}), QuantumCircuit(backend.num_qubits)
    for _ in range(steps):
        circuit.rx(kick, qubits)
        for index in sorted(colours, key=colours.get):
            pair = graph.get_edge_endpoints_by_index(index)
            circuit.sdg(pair)
            circuit.cz(*pair)
    terms = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], backend.num_qubits) for q in qubits]
    isa, terms = laid_out(circuit, terms, backend, initial_layout=range(backend.num_qubits))
    pub = isa, [[each] for each in terms], np.linspace(0, np.pi / 2, bindings)[:, None]
    primitive = estimator(side, backend)
    primitive.options.twirling.update(num_randomizations=twirls, shots_per_randomization=64)
    return lambda: primitive.run([pub])


def local_job(side, steps, infinite_twirls=False):
    backend = FakeManilaV2()
    pub = laid_out(ising(5, steps), local_terms(5), backend)
    primitive = estimator(side, backend, simulator={"infinite_twirls": infinite_twirls})
    return lambda: primitive.run([pub]).result()


def rehearsal(side, shots):
    backend = FakeFez()
    pub = laid_out(ising(5, 10), local_terms(5), backend)
    primitive = estimator(side, backend, default_shots=shots, simulator={"scheduled_device": True})
    return lambda: primitive.run([pub]).result()


def optimiser_loop(side, calls):
    backend = FakeManilaV2()
    hamiltonian = sum(local_terms(4, ("ZZ", "X")))
    circuit, (observable,) = laid_out(efficient_su2(4, reps=3), [hamiltonian], backend)
    values = np.random.default_rng(0).uniform(-3, 3, (calls, circuit.num_parameters))
    primitive = estimator(side, backend)
    return lambda: [primitive.run([(circuit, observable, row)]).result() for row in values]


def fit(side, terms):
    rng, factors = np.random.default_rng(0), np.array([1.0, 3, 5])
    exact = rng.uniform(-1, 1, (terms, 1)) * np.exp(-rng.lognormal(-1, 0.4, (terms, 1)) * factors)
    stds = np.sqrt((1 - exact**2) / 4096)
    values = rng.normal(exact, stds)
    if side == "ours":
        return lambda: qiskit_gezne.extrapolate(factors, values, stds)
    # Runtime has no public name for its fit.
    from qiskit_mitigation.zne.extrapolation import _process_extrapolated_expectation_values as theirs

    return lambda: [
        theirs(*each, "Z", factors, ["exponential", "linear"]) for each in zip(values, stds, strict=True)
    ]


def many_terms(side, terms):
    """A Hamiltonian of random strings of Z, each of its terms also an observable of its own."""
    rng, width = np.random.default_rng(0), 16
    numbers = rng.choice(np.arange(1, 2**width), terms, replace=False)
    labels = [format(number, f"0{width}b").replace("0", "I").replace("1", "Z") for number in numbers]
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 3))
    circuit.cx(range(0, width, 2), range(1, width, 2))
    primitive = estimator(side, AerSimulator())
    return lambda: primitive.run(
        [(circuit, [SparsePauliOp(labels, rng.normal(size=terms)), *labels])]
    ).result()


def sweep(side, bindings):
    backend = FakeManilaV2()
    circuit, observables = laid_out(ising(5, 5, Parameter("field")), local_terms(5), backend)
    pub = circuit, [[each] for each in observables], np.linspace(0.1, 1, bindings)[:, None]
    primitive = estimator(side, backend)
    return lambda: primitive.run([pub]).result()
