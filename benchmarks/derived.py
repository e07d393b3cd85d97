"""Error bars of derived quantities over many draws of the scheduled device, and the cost of `derive`."""

import argparse
import time
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_gezne import EstimatorV2, derive, time_sweep
from tests.common import ising, laid_out, local_terms

from .accuracy_cases import device
from .code_version import code_version
from .scheduled_runs import Record, saved

RESULTS = Path(__file__).parent / "results" / "derived"
WIDTH, DEPTHS = 5, (2, 4, 6, 8)
PAIRS = [(first, second) for first in range(WIDTH) for second in range(first + 1, WIDTH)]
QUANTITIES = ("connected correlator", "ratio of two pubs", "structure factor", "slope over time")


def quantities(evs):
    """From each depth's Z on every site, and then its ZZ on every pair."""
    last = evs[-1]
    magnetisations = [values[:WIDTH].mean() for values in evs]
    signs = [(-1) ** (first - second) for first, second in PAIRS]
    return np.array(
        [
            last[WIDTH + PAIRS.index((1, 2))] - last[1] * last[2],
            magnetisations[2] / magnetisations[0],
            1 + 2 * np.dot(signs, last[WIDTH:]) / WIDTH,
            np.polyfit(DEPTHS, magnetisations, 1)[0],
        ]
    )


@cache
def problem():
    step = ising(WIDTH, 1, 0.3, 0.45)
    terms = local_terms(WIDTH, ["Z"]) + [SparsePauliOp.from_sparse_list([("ZZ", p, 1)], WIDTH) for p in PAIRS]
    states = [Statevector(step.repeat(depth)) for depth in DEPTHS]
    ideal = quantities([np.array([state.expectation_value(each).real for each in terms]) for state in states])
    return time_sweep(None, step, DEPTHS, terms, device("fez")), ideal


def run(seed: int) -> Record:
    pubs, ideal = problem()
    simulator = {"scheduled_device": {"enable": True, "seed": seed}}
    found = derive(
        EstimatorV2(device("fez"), {"seed": seed, "simulator": simulator}).run(pubs).result(), quantities
    )
    return {"errors": found.value - ideal, "stds": found.std}


def cost(values: int) -> str:
    """The time and memory for a ratio of means, on a sweep of parameter values with ten terms each."""
    circuit = ising(4, 2, Parameter("field"))
    isa, terms = laid_out(circuit, local_terms(4, ["Z", "ZZ", "ZZZ", "ZZZZ"]), device("fez"))
    pub = (isa, [[each] for each in terms], np.linspace(0, 1, values // len(terms))[:, None])
    options = {"seed": 1, "default_shots": 256, "simulator": {"infinite_twirls": True}}
    result = EstimatorV2(device("fez"), options).run([pub]).result()
    tracemalloc.start()
    start = time.perf_counter()
    derive(result, lambda evs: evs[0][0].mean() / evs[0][1].mean())
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{values:,} values: {seconds:.1f} s and {peak / 1e6:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="of the device and its shots")
    parser.add_argument("--values", type=int, nargs="*", default=(10_000, 100_000), help="sizes to time")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    runs = [saved(RESULTS / code_version() / "runs" / f"{draw}.json", run) for draw in range(arguments.draws)]
    scores = np.array([each["errors"] / each["stds"] for each in runs])
    print("| quantity | RMS error / std | mean error / std |\n|---|---|---|")
    for name, own in zip(QUANTITIES, scores.T, strict=True):
        print(f"| {name} | {np.sqrt(np.mean(own**2)):.2f} | {own.mean():+.2f} |", flush=True)
    for values in arguments.values:
        print(cost(values), flush=True)


if __name__ == "__main__":
    main()
