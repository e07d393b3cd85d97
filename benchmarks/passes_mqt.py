"""Whether every pass keeps the action and the gate set of the circuits of MQT Bench.

It needs the mqt-bench package, and fails on any wrong result.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from mqt.bench import BenchmarkLevel, get_benchmark
from mqt.bench.benchmarks import get_available_benchmark_names
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import get_control_flow_name_mapping
from qiskit.quantum_info import Statevector, random_statevector
from qiskit.transpiler import CouplingMap, PassManager, Target

from qiskit_gezne.passes import DetectPeriods, FoldCircuit, FoldGates, FoldPeriods, TwirlGates

PASSES = [
    partial(FoldPeriods, 3),
    partial(FoldPeriods, 1.7),
    partial(FoldGates, 2.4),
    partial(FoldGates, 2, two_qubit_only=True, order="back"),
    partial(FoldCircuit, 3),
    TwirlGates,
]
MAX_SIMULATED_WIDTH = 13


def smallest(name: str) -> QuantumCircuit | None:
    """The benchmark at the first size from 4 that it exists in."""
    for size in range(4, 19):
        try:
            return get_benchmark(name, BenchmarkLevel.ALG, size)
        except ValueError, AssertionError:
            continue
    return None


def forms(circuit: QuantumCircuit, quick: bool) -> Iterator[tuple[QuantumCircuit, Target | None]]:
    """The circuit as given, and routed on a line for each kind of device."""
    yield circuit, None
    line = CouplingMap.from_line(circuit.num_qubits, bidirectional=False)
    for entangler in ("cz",) if quick else ("cz", "ecr"):
        gates = [entangler, "rz", "sx", "x", "measure", "reset"]
        target = Target.from_configuration(gates, coupling_map=line)
        for name, operation in get_control_flow_name_mapping().items():
            target.add_instruction(operation, name=name)
        yield transpile(circuit, target=target, seed_transpiler=1), target


def evolve(circuit: QuantumCircuit, state: Statevector) -> Statevector:
    """The state after the circuit, global phase included.

    Each measurement, reset and block of control flow is replaced by a fixed rotation of its qubits,
    so that the result changes if a pass moves, drops or repeats one.
    """
    unitary = QuantumCircuit(circuit.qubits, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        if instruction.name == "for_loop" and not instruction.clbits:
            indices, variable, body = instruction.params
            for index in indices:
                bound = body.assign_parameters({variable: index}, strict=False) if variable else body
                unitary.compose(bound, instruction.qubits, inplace=True)
        elif instruction.clbits or instruction.name == "reset" or instruction.is_control_flow():
            for qubit in instruction.qubits:
                unitary.u(0.3, 0.5, 0.1 * len(instruction.name), qubit)
        elif instruction.name != "barrier":
            unitary.append(instruction)
    return state.evolve(unitary)


def is_isa(circuit: QuantumCircuit, target: Target) -> bool:
    places = {
        (instruction.name, tuple(circuit.find_bit(q).index for q in instruction.qubits))
        for instruction in circuit.data
    }
    return all(name == "barrier" or target.instruction_supported(name, qubits) for name, qubits in places)


def check(circuit: QuantumCircuit, target: Target | None) -> Iterator[str]:
    """The outcome of each pass."""
    small = circuit.num_qubits <= MAX_SIMULATED_WIDTH
    state = random_statevector(2**circuit.num_qubits, seed=1) if small else None
    expected = evolve(circuit, state) if small else None
    for make in PASSES:
        result = PassManager([DetectPeriods(), make(target=target, seed=1)]).run(circuit)
        if target is not None and not is_isa(result, target):
            yield "not ISA"
        elif not small:
            yield "ran, too wide to simulate"
        else:
            yield "right" if np.allclose(evolve(result, state).data, expected.data, atol=1e-8) else "wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    totals: Counter[str] = Counter()
    names = ["ghz", "grover", "qaoa"] if quick else get_available_benchmark_names()
    for name in names:
        if (circuit := smallest(name)) is None:
            print(f"{name}: not available at up to 18 qubits")
            continue
        outcomes = Counter(outcome for form in forms(circuit, quick) for outcome in check(*form))
        print(f"{name}, {circuit.num_qubits} qubits: {dict(outcomes)}", flush=True)
        totals += outcomes
    print(f"\n{len(names)} benchmarks: {dict(totals)}")
    sys.exit(bool(totals["wrong"] or totals["not ISA"]))


if __name__ == "__main__":
    main()
