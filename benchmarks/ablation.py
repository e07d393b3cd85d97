"""What each part of the default fit is worth: the same measured curves, fitted again without it.

The curves are those of the accuracy benchmark, the wide sweeps and the deep time sweeps, and are simulated
only once.
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_gezne import EstimatorV2, refit
from qiskit_gezne.extrapolation.posterior import likelihood, prior

from . import time_sweeps, wide_sweeps
from .accuracy_cases import FAMILIES, SCHEDULED, problem
from .code_version import code_version, seed_of
from .paper.store import Store

RESULTS = Path(__file__).parent / "results" / "ablation"
MANY_SHOTS = 2**16
DEEP_SWEEPS = ("ordered Ising", "disordered hopping", "time crystal")
#: A job's ideal values by pub, and its result.
Run = tuple[list[np.ndarray], PrimitiveResult]


def without_effects(*names: str) -> dict:
    """Hyperparameters under which these random effects on the rate and the bend are all but absent."""
    tables = {name: getattr(prior, name) for name in ("RATE_EFFECTS", "UNREPORTED_EFFECTS", "BEND_EFFECTS")}
    return {
        table: {name: 1e-3 if name in names else size for name, size in sizes.items()}
        for table, sizes in tables.items()
    }


#: Each part of the model, and the hyperparameters that switch it off.
PARTS = {
    "Sharing of decay": without_effects(*prior.RATE_EFFECTS)
    | {"RATE_SCATTERS": {0.6: 0.49, 0.7: 0.49, 1.2: 0.02}},
    "Effects of qubits": without_effects("qubit"),
    "Effects of families": without_effects("family"),
    "Effects of Paulis": without_effects("pauli"),
    "Effects of sweeps": without_effects("sweep", "depth"),
    "Learning the sizes of effects": {"PRIOR_WEIGHT": 1e9},
    "The bend": {"BENDS": prior.BENDS / 1000},
    "Paths that cancel": {"PATH_AMPLITUDES": {0.001: 0.4, 0.002: 0.599, 0.0: 0.001}},
}


def small_run(family: str, device: str, instance: int, shots: int) -> Run:
    """One five-qubit job on the scheduled device, run or read back."""
    task = problem(family, device, instance)

    def run() -> PrimitiveResult:
        simulator = {"scheduled_device": {"enable": True, "seed": instance}, "infinite_twirls": shots > 4096}
        seed = seed_of(f"default {family}-{device}-{instance}")  # as in the accuracy benchmark
        options = {"seed": seed, "default_shots": shots, "simulator": simulator}
        return EstimatorV2(task.backend, options).run([(task.circuit, task.observables)]).result()

    return [task.ideal], stored(f"{family}-{device}-{instance}-{shots}", run)


def sweep_run(name: str, draw: int) -> Run:
    """One five-qubit time sweep, likewise."""
    _, pubs, ideal = time_sweeps.problem(name)
    estimator = time_sweeps.estimator(name, draw, seed_of(f"{name}, sweep {draw}"))
    return list(ideal), stored(f"{name}-{draw}", lambda: estimator.run(pubs).result())


def stored(name: str, run: Callable[[], PrimitiveResult]) -> PrimitiveResult:
    return Store(RESULTS / code_version()).get(name, run)


def wide_run(name: str) -> tuple[Run, int]:
    """One wide sweep, and how many of a pub's values are single terms. The rest are their means."""
    means, ideal, ours, _ = wide_sweeps.measure(name, 12_288)
    return ([pub.data.evs for pub in ideal], ours), len(means)


def errors(run: Run) -> np.ndarray:
    """(pubs, values) the absolute errors of a fresh fit."""
    ideal, result = run
    return np.abs([pub.data.evs for pub in refit(result, "gaussian_exponential")] - np.array(ideal))


def mean_errors(small: list[list[list[Run]]], wide: list[tuple[Run, int]]) -> np.ndarray:
    """For each column of the table, the geometric mean over its cases of the mean absolute error."""
    columns = [[np.mean([errors(run) for run in case]) for case in cases] for cases in small]
    wide_errors = [(errors(run), terms) for run, terms in wide]
    columns.append([error[:, :terms].mean() for error, terms in wide_errors])
    columns.append([error[:, terms:].mean() for error, terms in wide_errors])
    return np.array([np.exp(np.log(column).mean()) for column in columns])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=2, help="circuits per family and device")
    instances = parser.parse_args().instances
    warnings.simplefilter("ignore")
    cases = list(product(FAMILIES, SCHEDULED))
    small = [
        [[small_run(*case, instance, 4096) for instance in range(instances)] for case in cases],
        [[small_run(*case, 0, MANY_SHOTS)] for case in cases],
        [[sweep_run(name, draw) for draw in range(instances)] for name in DEEP_SWEEPS],
    ]
    wide = [wide_run(name) for name in wide_sweeps.CASES]

    whole = mean_errors(small, wide)
    print("Error without a part, over that with it.\n")
    print(
        f"| Part | 5 qubits | 5 qubits, {MANY_SHOTS:,} shots | Deep sweeps | Wide: terms | Wide: means |\n"
        + "|---" * 6
        + "|"
    )
    for name, changes in PARTS.items():
        amplitudes = np.array(list(changes.get("PATH_AMPLITUDES", prior.PATH_AMPLITUDES)))
        with mock.patch.multiple(prior, **changes), mock.patch.object(likelihood, "AMPLITUDES", amplitudes):
            ratios = mean_errors(small, wide) / whole
        print(f"| {name} | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |", flush=True)


if __name__ == "__main__":
    main()
