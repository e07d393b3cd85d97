import warnings

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.circuit import MeasureReset, MidCircuitMeasure, MidCircuitReset
from qiskit_ibm_runtime.fake_provider import FakeKingston

from qiskit_gezne import InputError
from qiskit_gezne.planning.inputs.measurements import with_plain_measurements
from qiskit_gezne.records.settings import Device
from tests.common import estimate


def minus():
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.z(0)
    return circuit


def on_device(circuit, label, backend):
    isa = transpile(circuit, backend, optimization_level=2, seed_transpiler=1)
    return estimate(backend, (isa, SparsePauliOp(label).apply_layout(isa.layout)), 0.05).data.evs


def test_a_phase_lost_in_transpiling_is_warned_of(manila):
    circuit = QuantumCircuit(1, 1).compose(minus())
    circuit.measure(0, 0)
    with pytest.warns(UserWarning, match="remove_final_measurements"):
        assert on_device(circuit, "X", manila) > 0.9  # the truth is -1
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*remove_final_measurements")
        assert abs(on_device(circuit, "Z", manila)) < 0.2
        assert on_device(minus().measure_all(inplace=False), "X", manila) < -0.9


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    "instruction, expected",
    [
        (MidCircuitMeasure(), [-1, -1]),
        (MidCircuitMeasure("measure_3"), [-1, -1]),
        (MeasureReset(), [1, -1]),
        (MidCircuitReset(), [1, 1]),
    ],
)
def test_variants_act_as_the_plain_instructions(instruction, expected, nested):
    body, circuit = QuantumCircuit(2, 1), QuantumCircuit(2, 1)
    body.append(instruction, [0], range(instruction.num_clbits))
    circuit.x(0)
    if nested:
        circuit.if_test((0, False), body, [0, 1], [0])
    else:
        circuit.compose(body, inplace=True)
    with circuit.if_test((0, True)):
        circuit.x(1)
    assert (
        estimate(AerSimulator(), (circuit, ["IZ", "ZI"]), 0.2, resilience_level=0).data.evs.tolist()
        == expected
    )


def test_a_fake_backend_runs_its_own_variant_and_no_other(manila):
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.append(MidCircuitMeasure(), [0], [0])
    with pytest.raises(InputError, match="does not support 'measure_2'"):
        estimate(manila, (circuit, "ZZ"))
    circuit.cx(0, 1)
    assert on_device(circuit, "ZI", FakeKingston()) == pytest.approx(-1, abs=0.1)


def test_a_device_keeps_a_variant_unless_it_is_final():
    target = Target.from_configuration(["sx", "measure"], num_qubits=1)
    target.add_instruction(Instruction("measure_2", 1, 1, []), {(0,): None})
    circuit = QuantumCircuit(1, 1)
    for _ in range(2):
        circuit.sx(0)
        circuit.append(MidCircuitMeasure(), [0], [0])
    sent = with_plain_measurements(circuit, Device("device", target, is_simulator=False))
    assert [each.name for each in sent.data] == ["sx", "measure_2", "sx", "measure"]
