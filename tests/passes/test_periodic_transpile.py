import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import Target
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator

from benchmarks.periods_circuits import FAMILIES
from qiskit_gezne.passes import transpile_periodic

from .circuits import (
    BASES,
    GATES,
    assert_isa,
    device,
    entangling,
    ising,
    joined,
    layered,
    line_target,
    periods_of,
)


def test_a_ring_stays_periodic_on_heavy_hex():
    target, circuit = device("FakeFez"), ising(5, 8, ring=True)
    isa = transpile_periodic(circuit, target, seed=1)
    assert_isa(isa, target)
    assert (periods_of(isa).count, periods_of(isa).exact) == (5, True)
    assert periods_of(RemoveBarriers()(isa)).count == 5
    assert len(isa.layout.final_index_layout()) == 8


@pytest.mark.parametrize("level", range(4))
def test_grover_stays_periodic_and_its_observables_can_be_laid_out(level):
    target, circuit = device("FakeLimaV2"), FAMILIES["Grover"](4, 3)
    circuit.ry([0.2, 0.5, 0.9, 1.4][level], 1)
    isa = transpile_periodic(circuit, target, optimization_level=level, seed=level)
    assert_isa(isa, target)
    assert (periods_of(isa).count, periods_of(isa).exact) == (3, True)
    observable = SparsePauliOp(["IIZI", "ZIXI", "IZIZ"], [1, 2, 3])
    expected = Statevector(circuit).expectation_value(observable)
    assert Statevector(isa).expectation_value(observable.apply_layout(isa.layout)) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_random_periods_with_swaps_keep_their_operator(seed):
    before, step, after = (random_circuit(5, 3, max_operands=2, seed=3 * seed + k) for k in range(3))
    step.swap(0, 3)
    circuit, target = joined(before, *[step] * 4, after), line_target("ecr", 5)
    isa = transpile_periodic(circuit, target, optimization_level=seed, seed=seed)
    assert_isa(isa, target)
    assert Operator.from_circuit(isa).equiv(circuit)
    assert (periods_of(isa).count, periods_of(isa).exact) == (4, True)


@pytest.mark.parametrize("first", range(0, 30, 3))
def test_qubits_are_swapped_back_wherever_on_the_device_they_are(first):
    step = QuantumCircuit(5)
    step.ry(0.7, 0)
    step.cx([0, 3, 4], [2, 0, 1])
    circuit, target = step.repeat(2), line_target("cz", 32)
    line = list(range(first, first + 5))
    isa = transpile_periodic(circuit, target, initial_layout=line, count=2, seed=first)
    assert_isa(isa, target)
    on_line = QuantumCircuit(5)
    for each in RemoveBarriers()(isa).data:
        on_line.append(each.operation, [isa.find_bit(qubit).index - first for qubit in each.qubits])
    assert Operator(on_line).equiv(circuit)


def test_measurements_stay_last_and_in_order():
    circuit = QuantumCircuit(5)
    circuit.x(0)
    for _ in range(3):
        circuit.cx([0, 4, 2], [4, 2, 0])
    circuit.cx(0, 3)
    circuit.measure_all()
    isa = transpile_periodic(circuit, device("FakeManilaV2"), initial_layout=[0, 1, 2, 3, 4], seed=1)
    assert isa.layout.initial_index_layout() == [0, 1, 2, 3, 4]
    assert [each.name for each in isa.data[-5:]] == ["measure"] * 5
    assert (
        AerSimulator().run(isa, shots=4).result().get_counts()
        == AerSimulator().run(circuit, shots=4).result().get_counts()
    )


def test_a_chain_needs_no_swaps_and_keeps_its_parameters():
    circuit, values = layered(3, 5), np.linspace(0.1, 1, 6)
    for target in (line_target("cz", 5), Target.from_configuration(list(BASES["cz"]), num_qubits=5)):
        isa = transpile_periodic(circuit, target, seed=1)
        assert entangling(isa) == 2 * entangling(circuit)
        assert Operator.from_circuit(isa.assign_parameters(values)).equiv(circuit.assign_parameters(values))


def test_a_device_with_dead_couplers():
    target = line_target("cz", 4)
    target.add_instruction(GATES["cx"], {(6, 7): None})
    assert periods_of(transpile_periodic(ising(3, ring=True), target, seed=1)).count == 3


def test_a_seed_fixes_the_result():
    first, second = (
        transpile_periodic(ising(3, 5, ring=True), line_target("cz", 6), seed=3) for _ in range(2)
    )
    assert first == second


def test_refusals():
    with pytest.raises(ValueError, match="two or more periods"):
        transpile_periodic(ising(1), line_target("cz"))
    with pytest.raises(ValueError, match="4 different qubits"):
        transpile_periodic(ising(2), line_target("cz"), initial_layout=[0, 1, 1, 9])
    with pytest.raises(ValueError, match="optimization level"):
        transpile_periodic(ising(2), line_target("cz"), optimization_level=4)
