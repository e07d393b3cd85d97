"""Time sweeps on 40 to 100 qubits, end to end.

Each sweep is one job with default options, simulated by Pauli propagation on FakeFez. Its gates are 1.3
times worse than it reports, each by a further random 40%. The peers get the same total shots, spread evenly
over factors 1, 3 and 5 of this package's circuits, so the comparison is of the fits and of their designs.
Ideal values come from the same propagation without noise.
"""

import argparse
import copy
import pickle
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeFez
from qiskit_mitigation.zne.extrapolation import _process_extrapolated_expectation_values
from scipy.optimize import least_squares

from qiskit_gezne import EstimatorV2

from .code_version import code_version, seed_of
from .propagation import line, working_graph

CACHE = Path(__file__).with_name("results") / "wide_sweeps"
PEER_FACTORS = (1, 3, 5)
# Lattice, qubits, angles of the field and the coupling, their disorder, steps, and families of terms.
CASES = {
    "chain-40": ("chain", 40, 0.6, -0.7, 0.3, (3, 6, 9), "X ZZ YZ"),
    "chain-70": ("chain", 70, 0.3, 0.45, 0.0, (4, 8, 12), "X ZZ"),
    "chain-100": ("chain", 100, 3.0, 1.1, 0.02, (3, 5, 7), "Z"),
    "heavy-hex-50": ("heavy-hex", 50, 0.3, -0.5, 0.0, (2, 3, 4), "Z X ZZ"),
    "heavy-hex-100": ("heavy-hex", 100, 0.45, -np.pi / 2, 0.0, (2, 3, 4, 5), "Z ZZ"),
    "domain-wall-60": ("chain", 60, 0.35, 0.8, 0.1, (3, 6, 8), "Z ZZ"),
    "defects-80": ("heavy-hex", 80, 0.25, 0.9, 0.15, (2, 3, 4), "Z Y"),
    "neel-50": ("chain", 50, 0.5, 0.6, 0.5, (2, 5, 8), "Z Y ZZ"),
}
# The places of the spins that start flipped. Nothing was tuned on the domain wall or the Néel state.
FLIPPED = {"domain-wall-60": range(30), "defects-80": (3, 20, 41, 66), "neel-50": range(0, 50, 2)}


def lattice(backend, kind, width):
    """The qubits, and their edges in layers."""
    if kind == "chain":
        bonds = list(pairwise(qubits := line(backend, width)))
        return qubits, [bonds[::2], bonds[1::2]]
    graph = working_graph(backend)
    qubits = [qubit for layer in rx.bfs_layers(graph, [backend.num_qubits // 2]) for qubit in sorted(layer)][
        :width
    ]
    colours, edges = rx.graph_bipartite_edge_color(graph), graph.edge_list()
    inside = {index: colour for index, colour in colours.items() if set(edges[index]) <= set(qubits)}
    return qubits, [[edges[i] for i, colour in inside.items() if colour == each] for each in range(3)]


def sweep(backend, name):
    """The pubs, whose observables are the terms and then each family's mean, and the means' weights."""
    kind, width, field, coupling, disorder, steps, labels = CASES[name]
    qubits, layers = lattice(backend, kind, width)
    edges, rng = [edge for layer in layers for edge in layer], np.random.default_rng(0)
    fields = field * (1 + disorder * rng.uniform(-1, 1, len(qubits)))
    couplings = coupling * (1 + disorder * rng.uniform(-1, 1, len(edges)))
    places = {1: [[qubit] for qubit in qubits], 2: edges}
    families = [[(label, place) for place in places[len(label)]] for label in labels.split()]

    def mean_of(terms):
        return SparsePauliOp.from_sparse_list([(*term, 1 / len(terms)) for term in terms], backend.num_qubits)

    observables = [mean_of([term]) for family in families for term in family] + [*map(mean_of, families)]
    circuit, pubs = QuantumCircuit(backend.num_qubits), []
    for place in FLIPPED.get(name, ()):
        circuit.x(qubits[place])
    for step in range(1, steps[-1] + 1):
        for qubit, angle in zip(qubits, fields, strict=True):
            circuit.rx(angle, qubit)
        for edge, angle in zip(edges, couplings, strict=True):
            circuit.rzz(angle, *edge)
        if step in steps:
            layout = list(range(backend.num_qubits))
            isa = transpile(circuit, backend, initial_layout=layout, optimization_level=1, seed_transpiler=1)
            pubs.append((isa, observables))
    sizes = [len(family) for family in families]
    return pubs, np.repeat(np.eye(len(sizes)) / sizes, sizes, axis=0)


def stale_simulator(backend, seed=1):
    """A simulator that reports the backend's errors, and has others."""
    target, rng = copy.deepcopy(backend.target), np.random.default_rng(seed)
    for name in ("cz", "sx", "x"):
        for gate in target[name].values():
            gate.error = min(gate.error * rng.lognormal(np.log(1.3), 0.4), 1)
    noise = NoiseModel.from_backend(AerSimulator(target=target))
    return AerSimulator.from_backend(backend, noise_model=noise)


def measure(name, shots):
    """The means' weights, then the noiseless result, ours, and the one at the peers' factors."""
    path = CACHE / code_version() / f"{name}-{shots}.pickle"
    if not path.exists():
        backend = FakeFez()
        (pubs, means), device = sweep(backend, name), stale_simulator(backend)
        simulator = {"method": "pauli_propagation", "truncation_tolerance": 0.001, "max_terms": 8192}
        noiseless = AerSimulator.from_backend(backend, noise_model=None)
        ideal = EstimatorV2(noiseless, {"resilience_level": 0, "simulator": simulator}).run(pubs, precision=0)
        options = {"default_shots": shots // 3, "simulator": simulator}
        peer = {"resilience": {"zne": {"noise_factors": PEER_FACTORS, "extrapolator": "linear"}}}
        ours = EstimatorV2(device, options | {"seed": seed_of(name)}).run(pubs)
        theirs = EstimatorV2(device, options | peer | {"seed": seed_of(f"{name} peer")}).run(pubs)
        data = pickle.dumps((means, ideal.result(), ours.result(), theirs.result()))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return pickle.loads(path.read_bytes())


def runtime_fit(factors: np.ndarray, values: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """Resilience level 2's own code, which has no public name: exponential, else linear, for each term."""
    return np.array(
        [
            _process_extrapolated_expectation_values(row, std, "Z", factors, ["exponential", "linear"])[0]
            for row, std in zip(values, np.maximum(stds, 1e-9), strict=True)
        ]
    )


def bounded_exponential(factors, values, stds):
    """a·exp(-μk) for each term, with |a| ≤ 1 and μ ≥ 0."""

    def fit(row, std):
        def residuals(at):
            return (at[0] * np.exp(-at[1] * factors) - row) / std

        return least_squares(residuals, [np.clip(row[0], -0.9, 0.9), 0.2], bounds=([-1, 0], [1, np.inf])).x[0]

    return np.array([fit(*each) for each in zip(values, stds, strict=True)])


def errors(means, ideal, ours, theirs):
    """The errors of Runtime's fit, the bounded exponential and ours; our stds; which values are sound."""
    count, rows = len(means), []
    for exact, own, peer in zip(ideal, ours, theirs, strict=True):
        factors = np.array(peer.metadata["resilience"]["zne"]["noise_factors"])
        curves = peer.data.evs_noise_factors[:count], peer.data.stds_noise_factors[:count]
        # Runtime does not clip its values. Doing so for it can only help it.
        fits = [fit(factors, *curves).clip(-1, 1) for fit in (runtime_fit, bounded_exponential)]
        found = [*(np.r_[terms, terms @ means] for terms in fits), own.data.evs]
        sound = own.metadata["resilience"]["zne"]["diagnoses"] == "sound"
        rows.append([*(np.abs(each - exact.data.evs) for each in found), own.data.stds, sound])
    return np.moveaxis(rows, 1, 0)


def report(measured):
    """Print a row for each case of a dict, and one for all."""
    gains = "Runtime / ours | bounded exponential / ours"
    print(f"| case | values | {gains} | our error | RMS error / std | sound | of those, beyond 3 |")
    print("|---" * 8 + "|")
    found = {name: (len(each[0]), errors(*each)) for name, each in measured.items()}
    for label in ("terms", "means"):
        tables = {
            name: (table[..., :count] if label == "terms" else table[..., count:]).reshape(5, -1)
            for name, (count, table) in found.items()
        }
        gains = {name: table[:2].mean(1) / table[2].mean() for name, table in tables.items()}
        gains["all"], tables["all"] = np.exp(np.log([*gains.values()]).mean(0)), np.hstack([*tables.values()])
        for name, (*_, error, std, sound) in tables.items():
            print(
                f"| {name} | {label} | {gains[name][0]:.2f} | {gains[name][1]:.2f} | {error.mean():.4f} "
                f"| {np.sqrt(np.mean((error / std) ** 2)):.2f} | {sound.mean():.0%} "
                f"| {(error > 3 * std) @ sound / max(sound.sum(), 1):.1%} |"
            )
    largest = max(pub.metadata["truncation"].max() for each in measured.values() for pub in each[1])
    print(f"\nThe simulator puts the truncation error of the ideal values at up to {largest:.4f}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--shots", type=int, default=12_288, help="in all, for each basis of each pub")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    report({name: measure(name, arguments.shots) for name in arguments.cases})


if __name__ == "__main__":
    main()
