import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.synthesis import LieTrotter

from qiskit_gezne.circuits.tape import Tape
from qiskit_gezne.passes import fold, twirl
from qiskit_gezne.periods.finding import find_periods
from qiskit_gezne.periods.marks import unroll_marks
from tests.passes.circuits import (
    assert_isa,
    assert_same_operator,
    device,
    entangling,
    ising,
    ising_step,
    joined,
    line_target,
    native_circuit,
    periods_of,
)

STEP = ising_step()
STEP.global_phase = 0.3


def holding(*operations):
    circuit = QuantumCircuit(operations[0].num_qubits)
    for operation in operations:
        circuit.append(operation, circuit.qubits)
    return circuit


def looped(body, times):
    circuit = QuantumCircuit(body.num_qubits)
    circuit.for_loop(range(times), None, body, circuit.qubits, [])
    return circuit


def boxed(*bodies):
    circuit = QuantumCircuit(4)
    for body in bodies:
        circuit.box(body, circuit.qubits, [])
    return circuit


SIX_STEPS = {
    "for_loop": looped(STEP, 6),
    "nested loops": looped(looped(STEP, 2), 3),
    "two loops": joined(looped(STEP, 2), looped(STEP, 4)),
    "boxes": boxed(*[STEP] * 6),
    "a loop in a box": boxed(looped(STEP, 6)),
    "to_gate": holding(*[STEP.to_gate()] * 6),
    "a new gate each time": holding(*(STEP.to_instruction() for _ in range(6))),
    "power": STEP.power(6),
    "repeat": holding(STEP.to_gate().repeat(6)),
    "nested repeats": STEP.repeat(2).repeat(3),
    "annotated power": holding(STEP.to_gate().power(6, annotated=True)),
}


@pytest.mark.parametrize("name", SIX_STEPS)
def test_containers_are_unrolled_and_taken_as_marks(name):
    circuit, expected = SIX_STEPS[name], joined(*[STEP] * 6)
    periods = periods_of(circuit)
    assert (periods.count, periods.exact, periods.source) == (6, True, "barriers")
    folded = fold(circuit, 3)
    assert entangling(folded) == 3 * entangling(expected)
    for result in (unroll_marks(circuit), folded, twirl(circuit, seed=1)):
        assert_same_operator(result, expected)


@pytest.mark.parametrize("gate", [STEP.to_gate().control(1, annotated=True), UnitaryGate(Operator(STEP))])
def test_repeated_controlled_and_unitary_gates_are_marks(gate):
    circuit = holding(gate, gate, gate)
    assert (periods_of(circuit).count, periods_of(circuit).source) == (3, "barriers")
    assert len([each for each in fold(circuit, 3).data if each.name != "barrier"]) == 9
    assert_same_operator(fold(circuit, 3), Operator(gate).power(3))


def test_an_evolution_gate_is_opened_to_find_its_steps():
    hamiltonian = SparsePauliOp(["ZZI", "IZZ", "XII", "IXI", "IIX"])
    assert periods_of(holding(PauliEvolutionGate(hamiltonian, 1.0, synthesis=LieTrotter(reps=7)))).count == 7


def test_the_loop_variable_is_bound():
    circuit = QuantumCircuit(4)
    with circuit.for_loop([1, 2, 5]) as i:
        circuit.compose(ising_step(field=0.1 * i), inplace=True)
    assert_same_operator(unroll_marks(circuit), joined(*(ising_step(field=h) for h in (0.1, 0.2, 0.5))))
    assert (periods_of(circuit).count, periods_of(circuit).exact) == (3, False)


def test_a_loop_of_no_turns_vanishes_and_one_that_breaks_stays():
    assert not unroll_marks(looped(STEP, 0)).data
    circuit = QuantumCircuit(1, 1)
    with circuit.for_loop(range(3)):
        circuit.measure(0, 0)
        with circuit.if_test((0, True)):
            circuit.break_loop()
    assert unroll_marks(circuit) is circuit
    assert fold(circuit, 3).metadata["zne_folding"]["unamplified"] == {"for_loop": 1}


def test_boxes_that_alternate_form_one_period_between_them():
    preparation, other = QuantumCircuit(4), ising_step(ring=True)
    preparation.h(range(4))
    assert periods_of(boxed(preparation, *[STEP, other] * 3)).count == 3


def test_loose_gates_between_repeated_gates_join_the_periods():
    circuit = QuantumCircuit(4)
    for _ in range(3):
        circuit.ry(0.1, range(4))
        circuit.append(STEP.to_gate(), range(4))
        circuit.t(0)
    assert (periods_of(circuit).count, periods_of(circuit).exact) == (3, True)


def test_small_composite_gates_are_not_marks():
    bond, circuit = ising_step(2).to_gate(), QuantumCircuit(6)
    for qubit in [0, 2, 4, 1, 3] * 4:
        circuit.append(bond, [qubit, qubit + 1])
    assert (periods_of(circuit).count, periods_of(circuit).source) == (4, "detected")


def test_a_targets_own_composite_gate_stays_whole():
    gate, target = ising_step(2).to_gate(), line_target("cz", 2)
    target.add_instruction(gate, {(0, 1): None})
    assert twirl(holding(gate, gate), target, 1).count_ops()[gate.name] == 2


def test_unrolling_keeps_everything_else():
    plain = ising(2)
    assert unroll_marks(plain) is plain
    angle = Parameter("angle")
    circuit = QuantumCircuit(QuantumRegister(4, "spins"), ClassicalRegister(2, "out"), metadata={"mine": 1})
    circuit.compose(looped(ising_step(field=angle), 3), inplace=True)
    isa = transpile(circuit, target=device("FakeManilaV2"), seed_transpiler=1)
    unrolled = unroll_marks(isa)
    assert "for_loop" in isa.count_ops() and "for_loop" not in unrolled.count_ops()
    assert (unrolled.layout, unrolled.qregs, unrolled.cregs) == (isa.layout, isa.qregs, isa.cregs)
    assert (unrolled.metadata, list(unrolled.parameters)) == ({"mine": 1}, [angle])
    assert_isa(unrolled, device("FakeManilaV2"))


def marked(blocks, where, label="step"):
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    for number, block in enumerate(blocks):
        if where in ("before", "around") or (where == "between" and number):
            circuit.barrier(label=label.format(number))
        circuit.compose(block, inplace=True)
        if where == "after" or (where == "around" and number == len(blocks) - 1):
            circuit.barrier(label=label.format(number + 1))
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize("where", ["before", "after", "between", "around"])
@pytest.mark.parametrize("label", ["step", "step {}"])
@pytest.mark.parametrize("count", [2, 3])
def test_labelled_barriers_win_over_a_shorter_period(where, label, count):
    circuit = marked([ising(2)] * count, where, label)
    periods = find_periods(Tape.read(circuit))
    assert (periods.count, periods.exact, periods.source) == (count, True, "barriers")
    gates = [each.name != "barrier" for each in circuit.data]
    assert np.bincount(periods.segments[gates]).tolist() == [4, *[14] * count, 4]


@pytest.mark.parametrize("where", ["before", "after", "between", "around"])
def test_marks_hold_where_periods_differ(where):
    rng = np.random.default_rng(1)
    unlike = marked([native_circuit(line_target("cz"), 40, rng) for _ in range(4)], where)
    routed = transpile(
        marked([ising_step(ring=True)] * 4, where), target=device("FakeManilaV2"), seed_transpiler=1
    )
    for circuit in (unlike, routed):
        assert (periods_of(circuit).count, periods_of(circuit).exact) == (4, False)


def test_barriers_that_only_name_the_parts_of_a_circuit_leave_detection_alone():
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.barrier(label="evolve")
    circuit.compose(ising(5), inplace=True)
    circuit.barrier(label="measure")
    assert periods_of(circuit).count == 5


def test_a_stated_count_groups_marks_or_is_refused():
    assert periods_of(SIX_STEPS["for_loop"], count=2).count == 2
    with pytest.raises(ValueError, match="4 does not divide 6"):
        periods_of(SIX_STEPS["for_loop"], count=4)
