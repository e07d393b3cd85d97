"""Ising chains in cz and in rzz gates against depth, with and without learnt angles, on the scheduled device.

Every run has its own draw of the device. "Drifted" moves each learnt offset by 0.05 rad, in either direction.
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_gezne import EstimatorV2, with_fractional_gates
from tests.common import ising, laid_out, local_terms

from .accuracy_cases import device
from .code_version import code_version
from .scheduled_runs import Record, saved

RESULTS = Path(__file__).parent / "results" / "fractional"
DEPTHS = (5, 15, 30, 50)
LINE = [144, 143, 142, 141, 140]
#: The field and the coupling. Runs take turns.
CHAINS = ((0.4, 0.5), (0.25, 0.9), (0.8, 0.3), (0.15, 0.2))
METHODS = ("cz", "rzz, exact angles", "rzz, learnt", "rzz, not learnt", "rzz, drifted")
DRIFT = 0.05


@cache
def backend_for(method: str):
    return device("fez") if method == "cz" else with_fractional_gates(device("fez"))


def run(method: str, steps: int, draw: int, seed: int) -> Record:
    circuit, terms = ising(5, steps, *CHAINS[draw % len(CHAINS)]), local_terms(5, ["Z", "ZZ"])
    backend = backend_for(method)
    pubs = [laid_out(circuit, terms, backend, initial_layout=LINE)]
    flaws = {"rzz_offset": 0, "rzz_gain": 0, "rx_gain": 0} if "exact" in method else {}
    simulator = {"scheduled_device": {"enable": True, "seed": draw} | flaws}
    estimator = EstimatorV2(backend, {"seed": seed, "simulator": simulator})
    if method in ("rzz, learnt", "rzz, drifted"):
        errors = estimator.learn_rzz(pubs).result()
        drift = np.random.default_rng(seed).choice([-DRIFT, DRIFT], len(errors.couplers)) * (
            "drifted" in method
        )
        estimator.options.resilience.rzz_errors = replace(errors, offsets=errors.offsets + drift)
    result = estimator.run(pubs).result()[0]
    state = Statevector(circuit)
    return {
        "errors": result.data.evs - [state.expectation_value(each).real for each in terms],
        "stds": result.data.stds,
        "sound": result.metadata["resilience"]["zne"]["diagnoses"] == "sound",
    }


def measure(method: str, steps: int, draws: int) -> Record:
    folder = RESULTS / code_version() / f"{method}, {steps}"
    runs = [
        saved(folder / f"{draw}.json", lambda seed, draw=draw: run(method, steps, draw, seed))
        for draw in range(draws)
    ]
    return {name: np.concatenate([each[name] for each in runs]) for name in runs[0]}


def plot(errors: dict[str, list[float]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for method in METHODS[:4]:
        ax.plot(DEPTHS, errors[method], "o--" if "exact" in method else "o-", label=method)
    ax.set(xlabel="Trotter steps", ylabel="mean absolute error", ylim=(0, None))
    ax.legend()
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=16, help="of the device, at each depth")
    parser.add_argument("--figure", type=Path, help="where to save a plot")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    headings = [
        "method",
        *(f"{steps} steps" for steps in DEPTHS),
        "RMS error / std",
        "sound",
        "of those, beyond 3",
    ]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    errors = {}
    for method in METHODS:
        records = [measure(method, steps, arguments.draws) for steps in DEPTHS]
        errors[method] = [abs(each["errors"]).mean() for each in records]
        scores = np.concatenate([each["errors"] / each["stds"] for each in records])
        sound = np.concatenate([each["sound"] for each in records])
        cells = [f"{error:.3f}" for error in errors[method]]
        cells += [
            f"{np.sqrt(np.mean(scores**2)):.2f}",
            f"{sound.mean():.0%}",
            f"{np.mean(abs(scores[sound]) > 3):.1%}",
        ]
        print(f"| {method} | {' | '.join(cells)} |", flush=True)
    if arguments.figure:
        plot(errors, arguments.figure)


if __name__ == "__main__":
    main()
