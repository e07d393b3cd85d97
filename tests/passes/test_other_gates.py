"""Folds and twirls in other makers' gates."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import CZGate, RGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target, TranspilerError

from qiskit_gezne.passes import fold, twirl
from tests.common import ising
from tests.dispatch.provider.vendor import ION_GATES, TurnsGate, target_of


def assert_native(circuit, target):
    assert set(circuit.count_ops()) <= {*target.operation_names, "barrier"}


def pulses(circuit):
    return sum(len(each.qubits) == 1 and each.name not in ("rz", "barrier") for each in circuit.data)


@pytest.mark.parametrize(
    "gates", [("r", "cz"), ("r", "rzz"), ("rz", "r", "rxx"), ("r", "cx"), ("rz", "rx", "ry", "ryy")]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_folded_twirl_is_native_and_has_the_same_operator(gates, seed):
    target = target_of(gates, 3)
    isa = transpile(
        random_circuit(3, 3, 2, seed=seed), target=target, optimization_level=1, seed_transpiler=1
    )
    folded = fold(isa, 3, target)
    twirled = twirl(folded, target, seed=seed)
    assert Operator(isa) == Operator(folded) == Operator(twirled)
    assert_native(twirled, target)
    assert pulses(folded) == 3 * pulses(isa)


def test_a_twirl_of_r_gates_adds_few_pulses_and_keeps_parameters():
    target = target_of(("r", "cz"))
    isa = transpile(ising(4, 6, field=Parameter("field")), target=target, optimization_level=1)
    twirls = [twirl(isa, target, seed=seed) for seed in range(6)]
    assert np.mean(list(map(pulses, twirls))) < 1.4 * pulses(isa)
    assert Operator(twirls[0].assign_parameters([0.7])) == Operator(isa.assign_parameters([0.7]))


@pytest.mark.parametrize("angle", [0.5, Parameter("angle")], ids=["bound", "parameter"])
def test_angles_stay_in_their_range(angle):
    target, circuit = target_of(("rz", "r", "rxx"), 2), QuantumCircuit(2)
    for phase in (0.2, 4.0, 0):
        circuit.r(angle, phase, [0, 1])
        circuit.rxx(angle, 0, 1)
    for rewritten in (fold(circuit, 3, target), twirl(fold(circuit, 3, target), target, seed=1)):
        bound = rewritten.assign_parameters([0.5] * circuit.num_parameters)
        assert Operator(bound) == Operator(circuit.assign_parameters([0.5] * circuit.num_parameters))
        assert {each.params[0] for each in bound.data if each.name == "rxx"} == {0.5}
        assert all(0 <= each.params[0] <= np.pi for each in bound.data if each.name == "r")


def test_gates_that_are_known_only_by_their_matrices_are_undone_by_one_pulse_each():
    target, circuit = target_of([*ION_GATES[:2], "cz"], 2), QuantumCircuit(2)
    for phase in (0.1, 0.7):
        circuit.append(TurnsGate("quarter", np.pi / 2, phase), [0])
        circuit.append(TurnsGate("half", np.pi, phase), [1])
        circuit.cz(0, 1)
    folded = fold(circuit, 3, target)
    assert Counter(folded.count_ops()) >= Counter(half=6, quarter=6)
    assert pulses(folded) == 12
    twirled = twirl(folded, target, seed=2)
    assert_native(twirled, target)
    assert Operator(circuit) == Operator(folded) == Operator(twirled)


def test_a_resonator_without_gates_of_its_own_is_refused_by_name():
    target, circuit, move = Target(num_qubits=3), QuantumCircuit(3), Gate("move", 2, [])
    target.add_instruction(RGate(Parameter("a"), Parameter("b")), {(0,): None, (1,): None})
    for gate in (CZGate(), move):
        target.add_instruction(gate, {(0, 2): None, (1, 2): None})
    circuit.append(move, [0, 2])
    circuit.cz(1, 2)
    with pytest.raises(TranspilerError, match=r"on qubits \(2,\)"):
        twirl(circuit, target, seed=1)
