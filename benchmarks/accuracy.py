"""Errors beside Runtime's resilience level 2 and others, at equal shots.

Every run is saved under benchmarks/results/accuracy/, so an interrupted benchmark resumes.
"""

import argparse
import json
import warnings
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime
from tqdm import tqdm

from .accuracy_cases import FAMILIES, GATE_ONLY, HELD_OUT, SCHEDULED, problem
from .accuracy_methods import METHODS, mitiq_fits
from .code_version import code_version, seed_of

RESULTS = Path(__file__).parent / "results" / "accuracy"
Case = tuple[str, str]
#: Arrays with an entry for every value that one method gave in one case.
Outcome = dict[str, np.ndarray]
Table = dict[Case, Outcome]


def measure(method: str, family: str, device: str, instances: int) -> Outcome:
    """Run, or read back, the first instances of a case."""
    found = defaultdict(list)
    version = f"runtime {qiskit_ibm_runtime.__version__}" if method == "runtime" else code_version()
    for instance in range(instances):
        task = problem(family, device, instance)
        path = RESULTS / version / method / f"{family}-{device}-{instance}.json"
        if not path.exists():
            record = METHODS[method](task, device, instance, seed_of(f"{method} {path.stem}"))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_text(json.dumps(record))
            path.with_suffix(".part").replace(path)
        about = {"ideal": task.ideal, "is_sum": [len(each) > 1 for each in task.observables]}
        about["reach"] = [abs(each.coeffs).sum() for each in task.observables]
        for name, values in (json.loads(path.read_text()) | about).items():
            found[name].extend(values)
    return {name: np.array(values) for name, values in found.items()}


def errors(outcome: Outcome, sums: bool | None = None) -> np.ndarray:
    return abs(outcome["evs"] - outcome["ideal"])[slice(None) if sums is None else outcome["is_sum"] == sums]


def ratios(theirs: Table, ours: Table, sums: bool | None = None) -> np.ndarray:
    """Their mean error over ours, in each case that has such values."""
    pairs = ((errors(theirs[case], sums), errors(ours[case], sums)) for case in ours)
    return np.array([one.mean() / other.mean() for one, other in pairs if len(one)])


def geometric_mean(values: np.ndarray) -> float:
    return float(np.exp(np.mean(np.log(values))))


def joined(table: Table, name: str) -> np.ndarray:
    return np.concatenate([outcome[name] for outcome in table.values()])


def rms_score(table: Table) -> float:
    """The root mean square of error over error bar, which should be 1. Each case counts alike."""
    return float(np.sqrt(np.mean([np.mean((errors(each) / each["stds"]) ** 2) for each in table.values()])))


def best_of_mitiq(table: Table, ours: Table) -> dict[str, Table]:
    """The one of Mitiq's fits that did best in hindsight, on our curves and held to the physical range."""
    tables = {
        f"Mitiq, {name}": {
            case: each
            | {"evs": np.clip(list(map(fit, each["curves"])), -each["reach"], each["reach"]), "stds": np.nan}
            for case, each in table.items()
        }
        for name, fit in mitiq_fits().items()
    }
    best = sorted(tables, key=lambda name: geometric_mean(ratios(tables[name], ours)))
    return {name: tables[name] for name in best[:1]}


def report(tables: dict[str, Table]) -> None:
    """Print Markdown tables: the methods, and then Runtime's error over ours case by case."""
    ours = tables["default"]
    if "bounded_exponential" in tables:
        tables |= best_of_mitiq(tables["bounded_exponential"], ours)
    print(
        "| method | its error over ours | terms | sums | cases it wins | RMS error / std | device seconds |"
    )
    print("|---" * 7 + "|")
    for name, table in tables.items():
        gains = " | ".join(f"{geometric_mean(ratios(table, ours, sums)):.2f}" for sums in (None, False, True))
        wins, seconds = (ratios(table, ours) < 1).sum(), joined(table, "seconds").mean()
        print(f"| {name} | {gains} | {wins} of {len(ours)} | {rms_score(table):.2f} | {seconds:.1f} |")

    if "runtime" in tables:
        devices = list(dict.fromkeys(device for _, device in ours))
        gains = dict(zip(ours, ratios(tables["runtime"], ours), strict=True))
        print(
            f"\n| family | {' | '.join(devices)} | sums alone | our error | RMS error / std |\n"
            + "|---" * (len(devices) + 4)
            + "|"
        )
        for family in dict.fromkeys(family for family, _ in ours):
            row = {case: ours[case] for case in product([family], devices)}
            cells = " | ".join(f"{gains[case]:.2f}" for case in row)
            error = np.mean([errors(each).mean() for each in row.values()])
            of_sums = ratios(tables["runtime"], row, sums=True)
            cells += f" | {geometric_mean(of_sums):.2f}" if len(of_sums) else " |"
            print(f"| {family} | {cells} | {error:.3f} | {rms_score(row):.2f} |")

    sound, pulls = (
        joined(ours, "sound"),
        abs(joined(ours, "evs") - joined(ours, "ideal")) / joined(ours, "stds"),
    )
    foreseen = abs(np.log(joined(ours, "forecast") / joined(ours, "stds"))) < np.log(1.5)
    print(f"\nSound: {sound.mean():.1%} of {len(sound)}; {np.mean(pulls[sound] > 3):.1%} of them past 3 std.")
    print(f"Forecast within a factor of 1.5 of the error bar: {foreseen.mean():.0%}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one circuit of two families on one device")
    parser.add_argument("--instances", type=int, default=4, help="circuits per family and device")
    parser.add_argument(
        "--gate-only", action="store_true", help="Aer's models of older devices, where time is free"
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="beside the default")
    parser.add_argument("--held-out", action="store_true", help="the families that nothing was tuned on")
    arguments = parser.parse_args()
    families = HELD_OUT if arguments.held_out else FAMILIES
    cases = list(product(families, GATE_ONLY if arguments.gate_only else SCHEDULED))
    instances = arguments.instances
    if arguments.quick:
        cases, instances = list(product(("ghz", "qaoa"), [cases[0][1]])), 1
    usual = ("runtime", "no_zne") if arguments.gate_only else METHODS
    tables: dict[str, Table] = {method: {} for method in ("default", *(arguments.methods or usual))}
    warnings.simplefilter("ignore")  # the doubtful values are counted instead
    for method, case in tqdm(list(product(tables, cases)), disable=None):
        tables[method][case] = measure(method, *case, instances)
    report(tables)


if __name__ == "__main__":
    main()
