"""On random Targets, folds and twirls keep the operator, stay native and report the true factor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from qiskit_gezne.passes import FoldCircuit, FoldGates, FoldPeriods, twirl
from tests.passes.circuits import GATES, assert_isa, assert_same_operator, entangling, joined, native_circuit

SINGLES = (("rz", "sx", "x"), ("rz", "sx"), ("rz", "rx", "sx", "x", "id"), ("rx", "ry", "rz"), ("u",))
CLIFFORDS, OTHERS = ("cx", "cz", "ecr", "iswap"), ("rzz", "rxx", "cs", "swap", "cp", "dcx")
DT = 4e-9


@st.composite
def targets(draw):
    pairs = [draw(st.sampled_from(CLIFFORDS)), *draw(st.lists(st.sampled_from(OTHERS), max_size=1))]
    edges = [edge[:: draw(st.sampled_from((1, -1)))] for edge in ((0, 1), (1, 2), (2, 3))]
    timed = draw(st.booleans())
    target = Target(num_qubits=4, dt=DT if timed else None, qubit_properties=[QubitProperties()] * 4)
    for name in (*draw(st.sampled_from(SINGLES)), *pairs, "delay"):
        places = edges if name in pairs else [(qubit,) for qubit in range(4)]
        length = DT * (20 if name in pairs else 8 * (name != "rz"))
        properties = InstructionProperties(length) if timed and name != "delay" else None
        target.add_instruction(GATES[name], dict.fromkeys(places, properties))
    return target


def with_waits(circuit, rng):
    """The circuit with some barriers and delays put in."""
    result = QuantumCircuit(4, global_phase=circuit.global_phase)
    for each in circuit.data:
        result.append(each)
        if (chance := rng.random()) < 0.05:
            result.barrier(rng.choice(4, 2, replace=False).tolist())
        elif chance < 0.15:
            result.delay(int(rng.choice([4, 16, 200])), int(rng.integers(4)))
    return result


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    targets(), st.sampled_from((FoldPeriods, FoldGates, FoldCircuit)), st.floats(1, 5), st.integers(0, 999)
)
def test_fold_then_twirl(target, folding, factor, seed):
    rng = np.random.default_rng(seed)
    circuit = joined(native_circuit(target, 4, rng), *[with_waits(native_circuit(target, 12, rng), rng)] * 2)
    folded = folding(factor, target, seed=seed)(circuit)
    for result in (folded, twirl(folded, target, seed)):
        assert_same_operator(result, circuit)
        assert_isa(result, target)
        if entangling(circuit):
            growth = entangling(result) / entangling(circuit)
            assert growth == pytest.approx(result.metadata["zne_folding"]["noise_factor"])
