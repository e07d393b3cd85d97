"""How well periods are detected, and what it costs to keep them under routing.

There are three parts, and all run unless some are named:

- transpiled: the periods detected in transpiled circuits, against the number they were built with.
- chance: how often detection invents a period in a random circuit, or misses a planted one.
- routing: the gates that `transpile_periodic` needs beyond those of `transpile`.
"""

import argparse
from collections.abc import Callable
from statistics import median_low

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import quantum_volume
from qiskit.circuit.random import random_circuit, random_clifford_circuit
from qiskit.transpiler import CouplingMap, StagedPassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeLimaV2, FakeManilaV2, FakeSherbrooke

from qiskit_gezne.passes import DetectPeriods, Periods, transpile_periodic

from .periods_circuits import FAMILIES

COMPILE = generate_preset_pass_manager(1, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=0)
ROUTE = generate_preset_pass_manager(
    2, basis_gates=["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(8), seed_transpiler=0
)
#: Pairs of a width and a number of periods, for the families that do not take the usual ones.
SIZES = {"Grover": [(3, 6), (4, 6)], "Lie-Trotter, ring": [(8, 10), (12, 10)]}
USUAL_SIZES = [(5, 3), (20, 10)]
ROUTING_CASES = [
    ("Lie-Trotter, ring", 6, 10, FakeFez),
    ("Grover", 4, 3, FakeLimaV2),
    ("Lie-Trotter, ring", 8, 10, FakeFez),
    ("Lie-Trotter, ring", 10, 10, FakeFez),
    ("Lie-Trotter, ring", 16, 10, FakeFez),
    ("Lie-Trotter, ring", 5, 10, FakeManilaV2),
    ("Grover", 3, 6, FakeManilaV2),
    ("Grover", 5, 4, FakeManilaV2),
    ("Lie-Trotter", 10, 10, FakeFez),
    ("Suzuki-Trotter", 10, 10, FakeFez),
]


def detect(circuit: QuantumCircuit) -> Periods | None:
    detector = DetectPeriods()
    detector(circuit)
    return detector.property_set["periods"]


def count_periods(circuit: QuantumCircuit) -> int:
    """The number detected, or 0."""
    periods = detect(circuit)
    return periods.count if periods else 0


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells: object) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def run_and_watch_swaps(manager: StagedPassManager, circuit: QuantumCircuit) -> tuple[QuantumCircuit, bool]:
    """The transpiled circuit, and whether it needed swaps."""
    swaps = []
    isa = manager.run(circuit, callback=lambda dag, **_: swaps.append(dag.count_ops().get("swap", 0)))
    return isa, any(swaps)


def transpiled(quick: bool, seed: int) -> None:
    managers = {
        f"{backend.name} {level}": generate_preset_pass_manager(level, backend, seed_transpiler=seed)
        for backend in (FakeFez(), FakeSherbrooke())
        for level in ((2,) if quick else (1, 2, 3))
    }
    print_header("circuit", "qubits", "built with", *managers)
    is_right = []
    for name, family in FAMILIES.items():
        for width, count in SIZES.get(name, USUAL_SIZES)[: 1 if quick else None]:
            cells = []
            for manager in managers.values():
                isa, was_routed = run_and_watch_swaps(manager, family(width, count))
                periods = detect(isa)
                cell = str(periods.count) if periods else "none"
                if periods and not periods.exact:
                    cell += ", angles differ"
                cells.append(f"{cell}, routed" if was_routed else cell)
                if not was_routed:
                    is_right.append(periods is not None and periods.count == count)
            print_row(name, width, count, *cells)
    print(f"\nUnrouted cases right: {sum(is_right)} of {len(is_right)}")


def any_gates(rng: np.random.Generator, width: int, depth: int) -> QuantumCircuit:
    return random_circuit(width, depth, max_operands=2, seed=int(rng.integers(2**31)))


def cliffords(rng: np.random.Generator, width: int, depth: int) -> QuantumCircuit:
    return random_clifford_circuit(width, width * depth, gates=["h", "s", "x", "cx"], seed=rng)


def native_gates(rng: np.random.Generator, width: int, depth: int) -> QuantumCircuit:
    """Gates of a device whose qubits lie in a line."""
    circuit = QuantumCircuit(width)
    for kind, qubit in rng.integers([4, width], size=(width * depth, 2)).tolist():
        if kind == 0:
            circuit.cz(qubit, qubit - 1 if qubit else 1)
        elif kind == 1:
            circuit.rz(rng.uniform(0, 6), qubit)
        else:
            (circuit.sx if kind == 2 else circuit.x)(qubit)
    return circuit


def volume(rng: np.random.Generator, width: int, depth: int) -> QuantumCircuit:
    return quantum_volume(width, depth, seed=rng)


Family = Callable[[np.random.Generator, int, int], QuantumCircuit]
RANDOM: dict[str, Family] = {
    "standard gates": any_gates,
    "Clifford gates": cliffords,
    "native gates": native_gates,
    "standard gates, compiled": lambda *args: COMPILE.run(any_gates(*args)),
    "standard gates, routed": lambda *args: ROUTE.run(any_gates(*args)),
    "quantum volume": volume,
    "quantum volume, routed": lambda *args: ROUTE.run(volume(*args)),
}


def planted(family: Family, rng: np.random.Generator, width: int, count: int) -> QuantumCircuit:
    """A random prologue, one random block `count` times and a random epilogue."""
    circuit = family(rng, width, int(rng.integers(1, 4)))
    block = family(rng, width, int(rng.integers(4, 8)))
    for _ in range(count):
        circuit.compose(block, inplace=True)
    return circuit.compose(family(rng, width, int(rng.integers(1, 4))))


def chance(quick: bool, seed: int) -> None:
    trials = 5 if quick else 100
    rng = np.random.default_rng(seed)
    widths = (3, 4, 6, 8)
    columns = [f"{width} qubits" for width in widths]

    print_header(f"periods invented in {trials} random circuits", *columns)
    for name, family in RANDOM.items():
        cells = []
        for width in widths:
            circuits = (family(rng, width, int(rng.integers(6, 30))) for _ in range(trials))
            cells.append(sum(count_periods(circuit) > 0 for circuit in circuits))
        print_row(name, *cells)

    print_header(f"planted counts recovered of {trials}", *columns)
    for name in ("standard gates", "Clifford gates", "native gates"):
        for is_compiled in (False, True):
            cells = []
            for width in widths:
                recovered = 0
                for count in rng.integers(2, 10, size=trials).tolist():
                    circuit = planted(RANDOM[name], rng, width, count)
                    recovered += count_periods(COMPILE.run(circuit) if is_compiled else circuit) == count
                cells.append(recovered)
            print_row(f"{name}, compiled" if is_compiled else name, *cells)


def median_costs(circuits: list[QuantumCircuit]) -> tuple[int, int, int]:
    """Medians of the two-qubit gates, their depth, and the periods detected once all marks are removed."""
    bare = [RemoveBarriers()(circuit) for circuit in circuits]
    gates = median_low(circuit.num_nonlocal_gates() for circuit in bare)
    depth = median_low(circuit.depth(lambda gate: len(gate.qubits) == 2) for circuit in bare)
    return gates, depth, median_low(map(count_periods, bare))


def routing(quick: bool, seed: int) -> None:
    seeds = range(seed - 1, seed if quick else seed + 4)
    print_header("circuit", "device", "extra gates", "two-qubit gates", "two-qubit depth", "periods detected")
    for name, width, count, device in ROUTING_CASES[: 2 if quick else None]:
        circuit = FAMILIES[name](width, count)
        target = device().target
        ordinary = median_costs([transpile(circuit, target=target, seed_transpiler=s) for s in seeds])
        periodic = median_costs([transpile_periodic(circuit, target, count=count, seed=s) for s in seeds])
        extra_gates = periodic[0] / ordinary[0] - 1
        changes = [f"{before} → {after}" for before, after in zip(ordinary, periodic, strict=True)]
        print_row(f"{name}, {width} qubits × {count}", device.__name__, f"{extra_gates:+.0%}", *changes)


def main() -> None:
    parts = {"transpiled": transpiled, "chance": chance, "routing": routing}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--quick", action="store_true", help="a few small cases, to see that it runs")
    parser.add_argument("--seed", type=int, default=1, help="a whole number from 1")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}, but got {arguments.parts}")
    for name in arguments.parts or parts:
        parts[name](arguments.quick, arguments.seed)


if __name__ == "__main__":
    main()
