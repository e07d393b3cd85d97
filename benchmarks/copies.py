"""What copies side by side gain at equal device time, and what a given error costs with and without them.

Gates are 1.25 times worse among copies. Runs are saved under benchmarks/results/copies/.
"""

import argparse
import time
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit import transpile

from qiskit_gezne import EstimatorV2
from qiskit_gezne.simulation.noise.scheduled_device import Flaws, ScheduledDevice

from .accuracy_cases import Problem, device
from .code_version import code_version
from .molecule import ground_state
from .published_cases import FAMILIES, mixed_field, problem
from .scheduled_runs import Record, rms_pull, run_ours, run_runtime, saved, typical_error

CROWDING = 1.25
DEFAULT_SHOTS = 4096
DEVICES = ("fez", "kingston", "brisbane")
WIDE_ENOUGH = [family for family in FAMILIES if family != "phase_estimation"]  # four qubits or more


def copy_qubits(task: Problem, copies: int | str) -> tuple[tuple[int, ...], ...]:
    estimator = EstimatorV2(task.backend, {"copies": copies, "default_shots": 20 * DEFAULT_SHOTS})
    return estimator.plan([(task.circuit, task.observables)]).pubs[0].copy_qubits


def with_copies(task: Problem, instance: int, count: int, seed: int) -> Record:
    """As many executions as a default job has, and so `count` times its samples."""
    flaws = {"seed": instance, "crowding": CROWDING}
    return run_ours(task, flaws, seed, copies=count, default_shots=count * DEFAULT_SHOTS) | {"copies": count}


def with_auto(task: Problem, instance: int, seed: int) -> Record:
    return with_copies(task, instance, len(copy_qubits(task, "auto")), seed)


def one_copy(task: Problem, instance: int, seed: int) -> Record:
    return with_copies(task, instance, 1, seed)


def by_runtime(task: Problem, instance: int, seed: int) -> Record:
    return run_runtime(task, {"seed": instance})


def worse_gates(task: Problem, instance: int, qubits: tuple[int, ...]) -> AbstractContextManager:
    """Makes the gates on these qubits ten times worse than the scheduled device has them."""
    flaws = replace(Flaws(seed=instance), crowding=10 * CROWDING)
    worse = ScheduledDevice(task.backend, task.backend.target, flaws, crowded=True)
    channel = ScheduledDevice.channel
    return mock.patch.object(
        ScheduledDevice,
        "channel",
        lambda self, op: channel(worse if set(op.qubits) <= set(qubits) else self, op),
    )


def equal_time(instances: int, folder: Path) -> None:
    print("| device | copies | error | over one copy's | over Runtime's | RMS of error over std |")
    print("|---" * 6 + "|")
    for name in DEVICES:
        records = {}
        for run in (with_auto, one_copy, by_runtime):
            # The other two are quick, and their errors scatter more.
            count = instances if run is with_auto else 2 * instances
            records[run] = {
                family: [
                    saved(
                        folder / run.__name__ / f"{family}-{name}-{repeat}.json",
                        partial(run, problem(family, name, repeat % instances), repeat % instances),
                    )
                    for repeat in range(count)
                ]
                for family in WIDE_ENOUGH
            }
        ours, single, theirs = map(typical_error, records.values())
        counts = [int(record["copies"]) for some in records[with_auto].values() for record in some]
        cells = f"{ours:.4f} | {ours / single:.2f} | {ours / theirs:.2f} | {rms_pull(records[with_auto]):.2f}"
        print(f"| {name} | {min(counts)} to {max(counts)} | {cells} |", flush=True)


def bad_copy(instances: int, folder: Path) -> None:
    """Both runs of a case have the same twirls and the same shots on all the other copies."""

    def run(family: str, instance: int, spoilt: bool, _: int) -> Record:
        task = problem(family, "fez", instance)
        with worse_gates(task, instance, copy_qubits(task, 10)[3] if spoilt else ()):
            return with_copies(task, instance, 10, seed=instance)

    healthy, spoilt = (
        {
            family: [
                saved(folder / f"bad_copy_{bad}" / f"{family}-{i}.json", partial(run, family, i, bad))
                for i in range(instances)
            ]
            for family in WIDE_ENOUGH
        }
        for bad in (False, True)
    )
    ratio = typical_error(spoilt) / typical_error(healthy)
    print(f"\nOne of ten copies with gates ten times worse multiplies the error by {ratio:.2f}.")
    for label, records in (("Without it", healthy), ("With it", spoilt)):
        named = [record["outliers"].tolist() for some in records.values() for record in some]
        print(f"{label}, the RMS of error over std is {rms_pull(records):.2f}. Copies named: {named}")


def prices(instances: int, folder: Path) -> None:
    """The plans' prices. Those of up to 12 qubits are also simulated, to see what error bar they reach."""
    backend = device("fez")
    print("\n| energy of | wanted error | copies | device seconds | error bar | seconds to plan |")
    print("|---" * 6 + "|")
    cases = [(f"{width} spins", mixed_field(np.random.default_rng(0), width), 0.006) for width in (4, 12, 40)]
    molecule, energy = ground_state()
    cases.append(("H₃⁺ in hartree", (molecule, [energy]), 0.005))
    for name, (circuit, observables), wanted in cases:
        isa = transpile(circuit, backend, seed_transpiler=0)
        pubs = [(isa, observables[-1].apply_layout(isa.layout))]
        for copies in (1, "auto"):
            simulator = {"scheduled_device": {"enable": True, "crowding": CROWDING}, "infinite_twirls": True}
            estimator = EstimatorV2(backend, {"seed": 1, "copies": copies, "simulator": simulator})
            start = time.process_time()
            estimator.plan(pubs)
            seconds = time.process_time() - start
            plan = estimator.plan(pubs, wanted_error=wanted)
            reached = ""
            if circuit.num_qubits <= 12:
                reached = f"{estimator.run(pubs, precision=plan.precision).result()[0].data.stds:.4f}"
            cells = f"{plan.pubs[0].copies} | {plan.device_seconds:.0f} | {reached} | {seconds:.1f}"
            print(f"| {name} | {wanted} | {cells} |", flush=True)


PARTS = {part.__name__: part for part in (equal_time, bad_copy, prices)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--instances", type=int, default=1, help="circuits per family and device")
    parser.add_argument(
        "--results", type=Path, default=Path(__file__).parent / "results/copies" / code_version()
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        PARTS[part](arguments.instances, arguments.results)
