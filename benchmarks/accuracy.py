"""Errors beside Runtime's resilience level 2, at equal shots: python -m benchmarks.accuracy [--quick]

Every run is saved under benchmarks/results/accuracy/, so an interrupted benchmark resumes. Ours are
seeded. Runtime's are not: given a seed, its local mode would use the same one at every noise factor.
"""

import argparse
import json
import shutil
import warnings
import zlib
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime
from tqdm import tqdm

import qiskit_gezne

from .accuracy_cases import FAMILIES, LINES, TUNING_FAMILIES, Problem, misreporting, problem
from .code_version import code_version

RESULTS = Path(__file__).parent / "results" / "accuracy" / code_version()
TOTAL_SHOTS = 3 * 4096  # per basis: the default of both estimators
MISREPORTS = {"errors_missing": 0.0, "errors_halved": 0.5, "errors_doubled": 2.0}


def run(method: str, task: Problem, device: str, seed: int) -> dict[str, list]:
    """One job's values, error bars and, from our ZNE, diagnoses."""
    if method == "runtime":
        estimator = qiskit_ibm_runtime.EstimatorV2(task.backend, options={"resilience_level": 2})
    else:
        backend = misreporting(device, MISREPORTS[method]) if method in MISREPORTS else task.backend
        estimator = qiskit_gezne.EstimatorV2(backend, options={"seed": seed})
    if method == "no_zne":
        estimator.options.resilience.zne_mitigation = False
        estimator.options.default_shots = TOTAL_SHOTS
    result = estimator.run([(task.circuit, task.observables)]).result()[0]
    record = {"evs": result.data.evs.tolist(), "stds": result.data.stds.tolist()}
    if method not in ("runtime", "no_zne"):
        zne = result.metadata["resilience"]["zne"]
        if sum(zne["shots"]) > TOTAL_SHOTS:
            raise RuntimeError(f"Shots must not exceed Runtime's {TOTAL_SHOTS}, but were {zne['shots']}.")
        record["diagnoses"] = np.ravel(zne["diagnoses"]).tolist()
    return record


@dataclass(frozen=True)
class Outcome:
    """Every value that one method gave in one case."""

    errors: np.ndarray
    stds: np.ndarray
    diagnoses: np.ndarray

    @property
    def mean_error(self) -> float:
        return float(self.errors.mean())


def measure(method: str, family: str, device: str, instances: int) -> Outcome:
    """Run, or read back, the first instances of a case."""
    errors, stds, diagnoses = [], [], []
    for instance in range(instances):
        task = problem(family, device, instance)
        path = RESULTS / method / f"{family}-{device}-{instance}.json"
        if not path.exists():
            record = run(method, task, device, seed=zlib.crc32(f"{method} {path.stem}".encode()))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_text(json.dumps(record))
            path.with_suffix(".part").replace(path)
        record = json.loads(path.read_text())
        errors.extend(np.abs(record["evs"] - task.ideal))
        stds.extend(record["stds"])
        diagnoses.extend(record.get("diagnoses", []))
    return Outcome(np.array(errors), np.array(stds), np.array(diagnoses))


Table = dict[tuple[str, str], Outcome]


def advantage(ours: Table, theirs: Table, cases: list[tuple[str, str]]) -> float:
    """Their mean error over ours, as a geometric mean over the cases."""
    return float(np.exp(np.mean([np.log(theirs[case].mean_error / ours[case].mean_error) for case in cases])))


def covered(table: Table, cases: list[tuple[str, str]]) -> float:
    """The share of errors within two error bars, averaged over the cases."""
    return float(np.mean([np.mean(table[case].errors <= 2 * table[case].stds) for case in cases]))


def report(tables: dict[str, Table]) -> None:
    """Print Markdown tables: case by case, then summed up."""
    ours, runtime, no_zne = tables["default"], tables["runtime"], tables["no_zne"]
    print("| family | device | no ZNE | Runtime | ours | Runtime / ours | within 2 std | flagged |")
    print("|---" * 8 + "|")
    for case, outcome in ours.items():
        errors = " | ".join(f"{table[case].mean_error:.4f}" for table in (no_zne, runtime, ours))
        print(
            f"| {' | '.join(case)} | {errors} | {advantage(ours, runtime, [case]):.2f} "
            f"| {covered(ours, [case]):.0%} | {np.mean(outcome.diagnoses != 'sound'):.0%} |"
        )
    groups = {
        "all": ("default", list(ours)),
        "tuning families": ("default", [case for case in ours if case[0] in TUNING_FAMILIES]),
        "other families": ("default", [case for case in ours if case[0] not in TUNING_FAMILIES]),
        "fake backends": ("default", [case for case in ours if case[1] != "coherent"]),
    } | {f"fake backends, {name.replace('_', ' ')}": (name, list(tables[name])) for name in MISREPORTS}
    print("\n| cases | Runtime / ours | no ZNE / ours | lost: Runtime | no ZNE | within 2 std | Runtime's |")
    print("|---" * 7 + "|")
    for label, (method, cases) in groups.items():
        if cases:
            table = tables[method]
            ratios = [f"{advantage(table, peer, cases):.2f}" for peer in (runtime, no_zne)]
            losses = [sum(advantage(table, peer, [case]) < 1 for case in cases) for peer in (runtime, no_zne)]
            shares = [f"{covered(each, cases):.0%}" for each in (table, runtime)]
            print(f"| {label} ({len(cases)}) | {' | '.join(map(str, ratios + losses + shares))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one circuit of three families on one device")
    parser.add_argument("--instances", type=int, default=10, help="circuits per family and device")
    parser.add_argument("--fresh", action="store_true", help="discard our saved runs, keeping Runtime's")
    arguments = parser.parse_args()
    cases, instances = list(product(FAMILIES, LINES)), arguments.instances
    if arguments.quick:
        cases, instances = list(product(("ansatz", "ghz", "kicked"), ["lima"])), 1
    tables: dict[str, Table] = {method: {} for method in ("default", "no_zne", *MISREPORTS, "runtime")}
    for method in tables:
        if arguments.fresh and method != "runtime":
            shutil.rmtree(RESULTS / method, ignore_errors=True)
    work = [(m, case) for m in tables for case in cases if m not in MISREPORTS or case[1] != "coherent"]
    warnings.simplefilter("ignore")  # the doubtful values are counted instead
    for method, case in tqdm(work, disable=None):
        tables[method][case] = measure(method, *case, instances)
    report(tables)


if __name__ == "__main__":
    main()
