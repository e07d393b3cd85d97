"""Bias and error bars of sums and contrasts, over many draws of the scheduled device and of its shots.

Each run has a device and a seed of its own. Bias is the mean error over the mean error bar.
"""

import argparse
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from tqdm import tqdm

from .accuracy_cases import Problem, bonds, ising_step, lay_out, terms_along, xxz_quench
from .code_version import code_version
from .scheduled_runs import Record, run_ours, saved

RESULTS = Path(__file__).parent / "results" / "bias"
KINDS = ("uniform mean", "staggered mean", "difference of neighbours", "small sum")


def profile(width: int) -> QuantumCircuit:
    """Z is 0.5 ± 0.01 from site to site, and decays as a plain exponential."""
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(np.arccos(0.5 + 0.01 * (-1) ** qubit), qubit)
    for bond in bonds(width) * 6:
        circuit.rzz(0.5, *bond)
    return circuit


def quench(width: int, steps: int, coupling: float, field: float) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        ising_step(circuit, coupling, field)
    return circuit


CIRCUITS = {
    "staggered profile, 20 qubits": partial(profile, 20),
    "weak correlations, 16 qubits": partial(quench, 16, 2, 0.04, 0.36),
    "ordered Ising, 6 qubits": partial(quench, 6, 12, 0.3, 0.15),
    "critical Ising, 6 qubits": partial(quench, 6, 8, 0.2, 0.2),
    "XXZ from a Néel state, 6 qubits": partial(xxz_quench, 6, 4, 0.15, 1.2),
}


@cache
def problem(name: str) -> Problem:
    """The circuit on FakeKingston, with an observable of each of the `KINDS`."""
    circuit = CIRCUITS[name]()
    width = circuit.num_qubits
    spins, links = terms_along(width, "Z"), terms_along(width, "ZZ")
    middle = width // 2
    observables = [
        SparsePauliOp.sum(spins) / width,
        SparsePauliOp.sum([(-1) ** site * spin for site, spin in enumerate(spins)]) / width,
        spins[middle] - spins[middle - 1],
        SparsePauliOp.sum(links[middle - 2 : middle + 1]),
    ]
    return lay_out((circuit, observables), "kingston")


def measure(name: str, draw: int, shots: int) -> Record:
    def run(seed: int) -> Record:
        simulator = {"infinite_twirls": shots > 4096}
        return run_ours(problem(name), {"seed": seed}, seed, default_shots=shots, simulator=simulator)

    return saved(RESULTS / code_version() / f"{name} at {shots}" / f"{draw}.json", run)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="of each circuit")
    parser.add_argument("--shots", type=int, default=4096, help="per basis and noise factor")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    print(f"| Bias / error bar | {' | '.join(KINDS)} | RMS error / std | sound | of those, beyond 3 |")
    print("|---" * (len(KINDS) + 4) + "|")
    all_runs = []
    for name in (*CIRCUITS, "all"):
        runs = all_runs
        if name in CIRCUITS:
            runs = [
                measure(name, draw, arguments.shots) for draw in tqdm(range(arguments.draws), disable=None)
            ]
            all_runs += runs
        errors, stds, sound = (
            np.array([run[field] for run in runs]) for field in ("errors", "stds", "sound")
        )
        scores = errors / stds
        biases = errors.mean(axis=0) / stds.mean(axis=0) if name in CIRCUITS else scores.mean(axis=0)
        print(
            f"| {name} | {' | '.join(f'{bias:+.2f}' for bias in biases)} | {np.sqrt(np.mean(scores**2)):.2f} "
            f"| {sound.mean():.0%} | {np.mean(abs(scores[sound]) > 3):.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
