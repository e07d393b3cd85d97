"""The time to detect and fold at factor 3, against Mitiq's fold_global and against circuit size.

Times are process CPU time. Mitiq is optional.
"""

import argparse
import gc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from time import process_time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.synthesis import LieTrotter
from qiskit.transpiler import PassManager

from qiskit_gezne.passes import DetectPeriods, FoldPeriods, fold

from .periods_circuits import FAMILIES, couplings, evolution


def seconds(task: Callable[[QuantumCircuit], object], circuit: QuantumCircuit, calls: int = 1) -> float:
    """The mean time of a call."""
    gc.collect()
    start = process_time()
    for _ in range(calls):
        task(circuit)
    return (process_time() - start) / calls


def compiled(circuit: QuantumCircuit) -> QuantumCircuit:
    return transpile(circuit.decompose(), basis_gates=["cz", "rz", "sx", "x"], optimization_level=1)


def trotter(width: int, steps: int) -> QuantumCircuit:
    return compiled(evolution(couplings(width), LieTrotter(reps=steps)))


def ansatz(width: int, steps: int) -> QuantumCircuit:
    """No two angles alike, so that no work can be shared between periods."""
    circuit = FAMILIES["efficient_su2"](width, steps)
    return compiled(circuit.assign_parameters(np.random.default_rng(1).uniform(0, 3, circuit.num_parameters)))


TASKS: dict[str, Callable[[QuantumCircuit], object]] = {
    "`fold(circuit, 3)`": lambda circuit: fold(circuit, 3),
    "`PassManager([DetectPeriods(), FoldPeriods(3)])`": PassManager([DetectPeriods(), FoldPeriods(3)]).run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    width, steps = (10, 5) if parser.parse_args().quick else (100, 20)
    for family in (trotter, ansatz):
        base = family(width, steps)
        deeper = family(width, 10 * steps)
        wider = family(10 * width, steps)
        mitiq_time = None
        if find_spec("mitiq"):
            from mitiq.zne.scaling import fold_global

            mitiq_time = seconds(partial(fold_global, scale_factor=3), base)
        print(f"\n{family.__name__}: {width} qubits × {steps} steps, {len(base):,} gates", end="")
        print(
            f"; Mitiq's fold_global takes {mitiq_time:.1f} s\n"
            if mitiq_time
            else "; Mitiq is not installed\n"
        )
        print(f"| | time | faster than Mitiq | 10 × the steps | 10 × the qubits |\n|{'---|' * 5}")
        for name, task in TASKS.items():
            # Sizes take turns, so that a change in the machine's load falls on all of them.
            rounds = [[seconds(task, base, 5), seconds(task, deeper), seconds(task, wider)] for _ in range(3)]
            time, *larger = np.median(rounds, axis=0)
            growth = [f"{longer / time:.1f} ×" for longer in larger]
            speedup = f"{mitiq_time / time:.0f} ×" if mitiq_time else ""
            print(f"| {name} | {time:.3f} s | {speedup} | {' | '.join(growth)} |", flush=True)


if __name__ == "__main__":
    main()
