from functools import partial

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import InverseCancellation
from qiskit_aer import AerSimulator

from qiskit_gezne.passes import DetectPeriods, FoldCircuit, FoldGates, FoldPeriods, TwirlGates, fold, twirl

from .circuits import (
    BASES,
    assert_isa,
    assert_same_operator,
    device,
    entangling,
    ising,
    joined,
    layered,
    line_target,
    native_circuit,
    qubits_of,
    tally,
)

each_pass = pytest.mark.parametrize("folding", [FoldPeriods, FoldGates, FoldCircuit])


def record(circuit):
    return circuit.metadata["zne_folding"]


def several_qubit_gates(circuit):
    return sum(len(each.qubits) > 1 and each.name != "barrier" for each in circuit.data)


def names(circuit):
    return [each.name for each in circuit.data if each.name != "barrier"]


@pytest.mark.parametrize(
    "folding", [FoldPeriods, FoldGates, FoldCircuit, partial(FoldGates, two_qubit_only=True)]
)
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("factor", [1, 1.6, 3, 4.3])
def test_folds_keep_the_operator_and_the_isa(folding, basis, factor):
    rng, target = np.random.default_rng([len(basis), int(10 * factor)]), line_target(basis, 3)
    circuit = joined(native_circuit(target, 6, rng), *[native_circuit(target, 20, rng)] * 3)
    folded = PassManager([folding(factor, target, seed=1)]).run(circuit)
    assert_same_operator(folded, circuit)
    assert_isa(folded, target)
    assert entangling(folded) / entangling(circuit) == pytest.approx(record(folded)["noise_factor"])
    assert record(folded)["noise_factor"] == pytest.approx(factor, abs=0.15 * (factor % 2 != 1))


@each_pass
@pytest.mark.parametrize("basis", ["cx", "cz", "ecr", "fractional"])
@pytest.mark.parametrize("factor", [3, 5])
def test_every_pulse_is_repeated_by_an_odd_factor(folding, basis, factor):
    target, rng = line_target(basis), np.random.default_rng(factor)
    circuit = joined(native_circuit(target, 9, rng), *[native_circuit(target, 25, rng)] * 3)
    pulses = set(BASES[basis]) - {"rz", "x" if basis == "fractional" else "rz"}  # undoing rzz takes x gates
    expected = {key: factor * count for key, count in tally(circuit, *pulses).items()}
    assert tally(folding(factor, target)(circuit), *pulses) == expected


def test_single_qubit_pulses_follow_a_fractional_factor_on_average():
    circuit = native_circuit(line_target("cz"), 200, np.random.default_rng(1))
    folding = FoldGates(1.8, seed=1)
    mean = np.mean([folding(circuit).count_ops()["sx"] for _ in range(30)])
    assert mean / circuit.count_ops()["sx"] == pytest.approx(1.8, abs=0.12)


@each_pass
@pytest.mark.parametrize("seed", range(4))
def test_any_standard_gates_can_be_folded_and_twirled_without_a_target(folding, seed):
    circuit = random_circuit(4, 8, seed=seed)
    folded = folding(3)(circuit)
    assert several_qubit_gates(folded) == 3 * several_qubit_gates(circuit)
    assert_same_operator(twirl(folded, seed=seed), circuit)


def test_what_each_pass_folds_as_one():
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.cx(0, 1)
        circuit.cs(0, 1)
    forth, back = ["cx", "cs"], ["csdg", "cx"]
    assert names(FoldPeriods(3)(circuit)) == (forth + back + forth) * 2
    assert names(FoldCircuit(3)(circuit)) == forth * 2 + back * 2 + forth * 2
    assert names(FoldGates(3)(circuit)) == ["cx", "cx", "cx", "cs", "csdg", "cs"] * 2


def test_two_qubit_only_leaves_other_gates_alone():
    circuit = native_circuit(line_target("cz"), 50, np.random.default_rng(1))
    assert tally(FoldGates(3, two_qubit_only=True)(circuit), "sx", "x", "rz") == tally(
        circuit, "sx", "x", "rz"
    )


@pytest.mark.parametrize(("order", "expected"), [("front", {"cx": 6, "cz": 2}), ("back", {"cx": 2, "cz": 6})])
def test_front_and_back_are_meant_in_time(order, expected):
    circuit = QuantumCircuit(4)
    for pair in ((0, 1), (2, 3)):
        circuit.cx(*pair)
        circuit.cz(*pair)
    counts = PassManager([FoldGates(2, order=order)]).run(circuit).count_ops()
    assert {name: counts[name] for name in expected} == expected


def test_a_seed_fixes_a_sequence_of_different_draws():
    circuit, first, second = ising(6), FoldGates(2, seed=5), FoldGates(2, seed=5)
    draws = [first(circuit), first(circuit)]
    assert draws == [second(circuit), second(circuit)]
    assert draws[0] != draws[1]


def test_the_record_is_in_the_property_set_and_beside_the_users_metadata():
    circuit = ising(4)
    circuit.metadata = {"mine": [1]}
    manager = PassManager([DetectPeriods(), FoldPeriods(3)])
    expected = {"noise_factor": 3.0, "method": "periods", "periods": 4, "unamplified": {}}
    assert (
        manager.run(circuit).metadata == fold(circuit, 3).metadata == {"mine": [1], "zne_folding": expected}
    )
    assert manager.property_set["zne_folding"] == expected
    assert circuit.metadata == {"mine": [1]} and circuit == ising(4)
    assert record(fold(fold(circuit, 3), 3))["noise_factor"] == 9


def test_a_circuit_with_no_period_is_folded_gate_by_gate():
    folded = fold(random_circuit(4, 10, seed=1), 3)
    assert (record(folded)["method"], record(folded)["periods"]) == ("gates", None)


def test_periods_found_before_another_pass_are_not_reused():
    circuit = QuantumCircuit(4)
    circuit.cx([0, 0], [3, 3])
    circuit.compose(ising(3), inplace=True)
    folded = PassManager([DetectPeriods(), InverseCancellation(), FoldPeriods(3)]).run(circuit)
    assert "cx" not in folded.count_ops()
    assert_same_operator(folded, circuit)
    reused = FoldPeriods(3)
    assert [record(reused(ising(steps)))["periods"] for steps in (3, 5)] == [3, 5]


def test_a_count_stated_to_either_pass_is_used():
    assert record(PassManager([DetectPeriods(count=2), FoldPeriods(3)]).run(ising(6)))["periods"] == 2
    assert record(FoldPeriods(3, count=3)(ising(6)))["periods"] == 3


@each_pass
@pytest.mark.parametrize("factor", [2, 3])
def test_folds_survive_level_3(folding, factor):
    target = device("FakeManilaV2")
    folded = folding(factor, target, seed=1)(transpile(ising(3), target=target, seed_transpiler=1))
    again = transpile(folded, target=target, optimization_level=3, seed_transpiler=1)
    assert entangling(again) == entangling(folded) == pytest.approx(18 * factor, abs=2 * (factor == 2))
    assert again.count_ops()["sx"] == folded.count_ops()["sx"]


@each_pass
def test_gates_side_by_side_stay_so(folding):
    target = device("FakeManilaV2")
    circuit = QuantumCircuit(5)
    circuit.cx([0, 2], [1, 3])
    for factor in (1, 3):
        seconds = folding(factor, target)(circuit).estimate_duration(target)
        assert seconds == pytest.approx(factor * circuit.estimate_duration(target))


@each_pass
def test_unbound_fractional_gates(folding):
    target, circuit = line_target("fractional", 2), QuantumCircuit(2)
    circuit.rzz(Parameter("a"), 1, 0)
    circuit.rx(Parameter("b"), 0)
    circuit.rz(Parameter("c"), 1)
    circuit.rzz(0.3, 1, 0)
    result = PassManager([folding(3, target), TwirlGates(target, seed=1)]).run(circuit)
    values = [0.7, -0.2, 2.0]
    assert result.count_ops()["rzz"] == 6
    assert_isa(result.assign_parameters(values), target)
    assert_same_operator(result.assign_parameters(values), circuit.assign_parameters(values))


def test_layers_with_their_own_parameters_are_folded_as_periods():
    circuit, values = layered(3), np.linspace(0.1, 1, 6)
    folded = fold(circuit, 3)
    assert record(folded)["periods"] == 3
    assert_same_operator(folded.assign_parameters(values), circuit.assign_parameters(values))


@each_pass
def test_factors_that_three_gates_cannot_tell_apart(folding):
    circuit = QuantumCircuit(4)
    circuit.cz([0, 1, 2], [1, 2, 3])
    realised = [record(folding(factor)(circuit))["noise_factor"] for factor in (1, 1.1, 1.2, 1.5)]
    assert realised == pytest.approx([1, 1, 1, 5 / 3])


@each_pass
def test_circuits_with_little_or_nothing_to_amplify(folding):
    circuit = QuantumCircuit(2)
    for _ in range(2):
        folded = folding(3)(circuit)
        assert folded == circuit
        assert (record(folded)["noise_factor"], record(folded)["method"]) == (1, None)
        circuit.rz(0.1, 0)
    circuit.sx(0)
    assert folding(3)(circuit).count_ops()["sx"] == 3


@each_pass
def test_registers_barriers_idle_qubits_and_final_measurements_stay_in_place(folding):
    data, spare, out = QuantumRegister(2, "data"), QuantumRegister(2, "spare"), ClassicalRegister(2, "out")
    circuit = QuantumCircuit(data, spare, ClassicalRegister(1, "unused"), out, name="mine")
    circuit.h(data[0])
    circuit.barrier(data[0], spare[0])
    circuit.cx(data[0], data[1])
    circuit.measure(data, out[::-1])
    result = twirl(folding(3)(circuit), seed=1)
    assert (result.qregs, result.cregs, result.name) == (circuit.qregs, circuit.cregs, "mine")
    assert ("barrier", (0, 2)) in tally(result, "barrier")
    assert {q for each in result.data if each.name != "barrier" for q in qubits_of(result, each)} == {0, 1}
    for qubit, measurement in zip(data, circuit.data[-2:], strict=True):
        assert [each for each in result.data if qubit in each.qubits][-1] == measurement
    assert record(result)["unamplified"] == {}


@each_pass
def test_the_layout_is_kept(folding):
    isa = transpile(ising(2, ring=True), target=device("FakeManilaV2"), seed_transpiler=1)
    assert twirl(folding(3)(isa), seed=1).layout == isa.layout is not None


@each_pass
@pytest.mark.parametrize("factor", [2, 3])
def test_what_has_no_inverse_is_folded_round_and_named(folding, factor):
    circuit = QuantumCircuit(3, 3)
    circuit.initialize([0, 1], 0)
    circuit.cx(0, 1)
    circuit.measure(1, 1)
    circuit.reset(0)
    with circuit.if_test((1, True)):
        circuit.x(2)
    with circuit.while_loop((circuit.clbits[1], True)):
        circuit.x(1)
        circuit.measure(1, 1)
    circuit.cx(2, 1)
    circuit.measure(range(3), range(3))
    result = PassManager([folding(factor, seed=1), TwirlGates(seed=1)]).run(circuit)
    assert AerSimulator(seed_simulator=1).run(result, shots=8).result().get_counts() == {"110": 8}
    assert result.count_ops()["cx"] == 2 * factor
    unamplified = record(result)["unamplified"]
    assert unamplified == {"initialize": 1, "measure": 1, "reset": 1, "if_else": 1, "while_loop": 1}


@each_pass
def test_a_classical_variable_is_written_before_it_is_read(folding):
    circuit = QuantumCircuit(2, 1)
    flag = circuit.add_var("flag", False)
    for _ in range(3):
        circuit.h(1)
        circuit.measure(1, 0)
        circuit.store(flag, circuit.clbits[0])
        with circuit.if_test(flag):
            circuit.x(0)
    result = PassManager([folding(3)]).run(circuit)
    assert [name for name in names(result) if name != "h"] == ["store", *["measure", "store", "if_else"] * 3]


@each_pass
@pytest.mark.parametrize("name", ["FakeManilaV2", "FakeSherbrooke"])
def test_idle_time_scales_and_alignment_holds(folding, name):
    target = device(name)
    circuit = transpile(ising(3), target=target, scheduling_method="alap", seed_transpiler=1)
    folded = folding(3, target)(circuit)

    def delays(scheduled):
        """Those after their qubit's first pulse."""
        started = set()
        for each in scheduled.data:
            if each.name == "delay" and each.qubits[0] in started:
                yield each.params[0]
            elif each.name not in ("delay", "barrier", "rz"):
                started.update(each.qubits)

    assert sum(delays(folded)) == 3 * sum(delays(circuit)) > 0
    assert all(delay % target.pulse_alignment == 0 for delay in delays(folded))
    seconds = [each.estimate_duration(target) for each in (circuit, folding(1, target)(circuit), folded)]
    assert seconds[2] == pytest.approx(3 * seconds[1], rel=0.03)  # leading delays run once
    assert seconds[1] < 1.4 * seconds[0]


@each_pass
@pytest.mark.parametrize("factor", [0.5, -1, float("nan"), float("inf"), 1001])
def test_factors_out_of_range_are_refused_at_once(folding, factor):
    with pytest.raises(ValueError, match="between 1 and 1000"):
        folding(factor)


def test_other_bad_arguments_are_refused():
    with pytest.raises(TypeError, match=r"backend\.target"):
        FoldPeriods(3, AerSimulator())
    with pytest.raises(ValueError, match="'middle'"):
        FoldGates(3, order="middle")
    with pytest.raises(TypeError, match="one QuantumCircuit, got list"):
        fold([ising(2)], 3)
    with pytest.raises(ValueError, match="smaller noise factor"):
        fold(ising(110, 100), 999)
