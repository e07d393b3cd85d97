"""Time sweeps on the scheduled device: as unrelated pubs, as a sweep, within a budget, and by Runtime.

The budget is the device time of Runtime's level 2. On five qubits Runtime runs through IBM's client. The
50-qubit chain is simulated by Pauli propagation, where Runtime's own fit gets this package's circuits with
Runtime's factors and shots. Runtime's values are clipped to their range, which can only help them.
"""

import argparse
import warnings
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from qiskit_gezne import EstimatorV2, time_sweep

from .accuracy_cases import bonds, device, terms_along
from .code_version import code_version
from .propagation import line
from .scheduled_runs import Record, runtime_seconds, saved, server_for
from .wide_sweeps import runtime_fit, stale_simulator

RESULTS = Path(__file__).parent / "results" / "time_sweeps"
WIDE = "50-qubit Ising"
PROPAGATION = {"method": "pauli_propagation", "truncation_tolerance": 0.001, "max_terms": 8192}


def ising(width, field, coupling, longitudinal=0.0):
    step = QuantumCircuit(width)
    step.rx(field, range(width))
    for bond in bonds(width):
        step.rzz(coupling, *bond)
    for qubit, angle in enumerate(np.broadcast_to(longitudinal, width)):
        step.rz(angle, qubit)
    return step


def hopping(angle, potentials):
    step = QuantumCircuit(len(potentials))
    for bond in bonds(len(potentials)):
        step.append(XXPlusYYGate(angle), bond)
    for qubit, potential in enumerate(potentials):
        step.rz(potential, qubit)
    return step


# The spins that start flipped, the step, and the depths. The last three were not used to choose anything.
FAMILIES = {
    "ordered Ising": ([], ising(5, 0.25, -0.6), range(3, 37, 3)),
    "critical Ising": ([], ising(5, 0.4, -0.4), range(2, 25, 2)),
    "disordered hopping": ([1, 3], hopping(0.5, [0.9, -1.1, 0.2, 1.2, -0.5]), range(3, 37, 3)),
    "time crystal": ([], ising(5, 0.94 * np.pi, 1.1, [0.7, -2.1, 1.5, 2.8, -0.4]), range(3, 37, 3)),
    "melting domain wall": ([0, 1], hopping(0.45, [0] * 5), range(2, 25, 2)),
    "Bloch oscillation": ([2], hopping(0.6, 0.5 * np.arange(5)), range(2, 25, 2)),
    "confined kink": ([0, 1], ising(5, 0.35, 0.9, 0.15), range(3, 37, 3)),
    WIDE: (range(0, 50, 3), ising(50, 0.2, 0.7, 0.2), range(2, 13, 2)),
}


@cache
def problem(name: str):
    """The backend, the pubs, and their ideal values `(depths, terms)`."""
    ones, step, depths = FAMILIES[name]
    width = step.num_qubits
    backend = device("fez" if name == WIDE else "torino")
    preparation = QuantumCircuit(width)
    for qubit in ones:
        preparation.x(qubit)
    if name == WIDE:
        pubs = time_sweep(
            preparation, step, depths, terms_along(width, "Z"), backend, initial_layout=line(backend, width)
        )
        noiseless = AerSimulator.from_backend(backend, noise_model=None)
        job = EstimatorV2(noiseless, {"resilience_level": 0, "simulator": PROPAGATION}).run(pubs, precision=0)
        return backend, pubs, np.array([pub.data.evs for pub in job.result()])
    observables = terms_along(width, "Z", "ZZ")
    states = [Statevector(preparation.compose(step.repeat(depth))) for depth in depths]
    ideal = [[state.expectation_value(each).real for each in observables] for state in states]
    return backend, time_sweep(preparation, step, depths, observables, backend), np.array(ideal)


def estimator(name: str, draw: int, seed: int, **options) -> EstimatorV2:
    backend = problem(name)[0]
    if name == WIDE:
        return EstimatorV2(stale_simulator(backend, draw), {"seed": seed, "simulator": PROPAGATION} | options)
    simulator = {"scheduled_device": {"enable": True, "seed": draw}}
    return EstimatorV2(backend, {"seed": seed, "simulator": simulator} | options)


def ours(name: str, draw: int, seed: int, *, recognise: bool = True, budget: float | None = None) -> Record:
    primitive, pubs = estimator(name, draw, seed), problem(name)[1]
    unrelated = mock.patch("qiskit_gezne.planning.planner.find_sweeps", return_value=[None] * len(pubs))
    with nullcontext() if recognise else unrelated:
        result = primitive.run(primitive.plan(pubs, device_seconds=budget)).result()
    return {
        "evs": [pub.data.evs for pub in result],
        "stds": [pub.data.stds for pub in result],
        "sound": [pub.metadata["resilience"]["zne"]["diagnoses"] == "sound" for pub in result],
    }


def runtime(name: str, draw: int, seed: int) -> Record:
    backend, pubs, _ = problem(name)
    if name == WIDE:
        zne = {"noise_factors": (1, 3, 5), "extrapolator": "linear"}
        primitive = estimator(name, draw, seed, resilience={"zne": zne})
        curves = [
            (pub.data.evs_noise_factors, pub.data.stds_noise_factors) for pub in primitive.run(pubs).result()
        ]
        evs = [runtime_fit(np.array([1, 3, 5]), *each) for each in curves]
        return {"evs": np.clip(evs, -1, 1), "seconds": primitive.plan(pubs).device_seconds}
    server = server_for(backend, wanted=pubs[0][0].layout.final_index_layout(), seed=draw)
    server.limits.payload_bytes = 300_000_000
    job = qiskit_ibm_runtime.EstimatorV2(server.backend(), {"resilience_level": 2}).run(pubs)
    evs = [pub.data.evs for pub in job.result()]
    return {"evs": np.clip(evs, -1, 1), "seconds": runtime_seconds(server, job)}


def measure(name: str, draw: int, with_runtime: bool) -> dict[str, Record]:
    def record(method, run, version=None):
        return saved(RESULTS / (version or code_version()) / f"{name}, {method}" / f"{draw}.json", run)

    records = {
        "alone": record("alone", lambda seed: ours(name, draw, seed, recognise=False)),
        "sweep": record("sweep", lambda seed: ours(name, draw, seed)),
    }
    if with_runtime:
        version = code_version() if name == WIDE else f"runtime {qiskit_ibm_runtime.__version__}"
        records["runtime"] = record("runtime", lambda seed: runtime(name, draw, seed), version)
        budget = float(records["runtime"]["seconds"])
        records["budget"] = record("budget", lambda seed: ours(name, draw, seed, budget=budget))
    return records


def report(name: str, draws: int, with_runtime: int) -> None:
    runs = [measure(name, draw, draw < with_runtime) for draw in range(draws)]
    ideal = problem(name)[2]
    deep = np.s_[:, len(ideal) // 2 :]

    def field(method, key="evs"):
        return np.array([run[method][key] for run in runs if method in run])

    alone, errors = (abs(field(method) - ideal) for method in ("alone", "sweep"))
    slope = (field("sweep") * ideal)[deep].sum() / (ideal[deep[1]] ** 2).sum() / draws
    cells = [
        alone[:, : len(ideal) // 2].mean() / errors[:, : len(ideal) // 2].mean(),
        alone[deep].mean() / errors[deep].mean(),
        slope,
        np.sqrt(np.mean((errors / field("sweep", "stds"))[deep] ** 2)),
    ]
    if with_runtime:
        cells += [abs(field(method) - ideal).max(axis=(1, 2)).mean() for method in ("budget", "runtime")]
    print(f"| {name} | {' | '.join(f'{cell:.2f}' for cell in cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES), help=", ".join(FAMILIES))
    parser.add_argument("--draws", type=int, default=6, help="of the device, for each family")
    parser.add_argument("--runtime", type=int, default=3, help="how many of those Runtime runs on too")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    headings = ["family", "gain, shallow half", "deep half", "deep slope", "RMS error / std"]
    headings += ["largest error within the budget", "Runtime's"] * bool(arguments.runtime)
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for name in arguments.families:
        report(name, arguments.draws, arguments.runtime)


if __name__ == "__main__":
    main()
