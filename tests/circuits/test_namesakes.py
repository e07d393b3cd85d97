"""A user's own gate is not taken for the standard gate whose name it bears."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import CXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from qiskit_gezne import EstimatorV2, InputError
from qiskit_gezne.circuits.tape import Tape
from qiskit_gezne.passes import fold, twirl
from tests.common import estimate, ideal, simulator

TERMS = ["IZ", "ZI", "XY", "YI", "IX"]


def block(name, width, angle=0.7):
    body = QuantumCircuit(width, name=name)
    body.ry(angle, 0)
    if width == 2:
        body.cx(0, 1)
    return body


def around(operation):
    circuit = QuantumCircuit(2)
    circuit.rx(0.4, [0, 1])
    for _ in range(2):
        circuit.append(operation, range(operation.num_qubits))
        circuit.cz(0, 1)
    return circuit


class OnlyAMatrix(Gate):
    def __init__(self):
        super().__init__("cz", 2, [])

    def __array__(self, dtype=None, copy=None):
        return CXGate().to_matrix()


class Wrapper(Gate):
    def __init__(self):
        super().__init__("wrapper", 2, [])

    def _define(self):
        self.definition = around(block("cx", 2).to_gate())


NAMESAKES = [
    *(block(name, 1).to_gate() for name in ("rz", "sx", "x", "id", "u", "delay", "reset", "measure")),
    *(block(name, 2).to_gate() for name in ("swap", "cz", "rzz", "x", "barrier", "unitary", "box")),
    block("cx", 2).to_instruction(),
    block("z", 1).to_gate().control(1, annotated=False),
    block("x", 1).to_gate().control(1, annotated=True),
    OnlyAMatrix(),
    Wrapper(),
]


@pytest.mark.parametrize("operation", NAMESAKES, ids=lambda each: f"{each.name}{each.num_qubits}")
def test_values_and_operators_follow_the_definition(operation):
    circuit = around(operation)
    barely_noisy = simulator({"cz": depolarizing_error(1e-9, 2)})
    values = estimate(barely_noisy, (circuit, TERMS), 0, resilience_level=0).data.evs
    np.testing.assert_allclose(values, ideal(circuit, TERMS), atol=1e-6)
    assert Operator(fold(circuit, 3)).equiv(Operator(circuit))
    assert all(Operator(twirl(circuit, seed=seed)).equiv(Operator(circuit)) for seed in range(4))


def test_a_parameterised_namesake():
    circuit = around(block("rz", 1, Parameter("a")).to_gate())
    pub = (circuit, [[term] for term in TERMS], [0.3, 1.1])
    np.testing.assert_allclose(estimate(AerSimulator(), pub, 0).data.evs, ideal(*pub), atol=1e-6)


def test_a_namesake_inside_control_flow(manila):
    body = QuantumCircuit(1, name="x")
    body.z(0)
    circuit = QuantumCircuit(2, 1)
    circuit.measure(1, 0)
    with circuit.if_test((0, False)):
        circuit.append(body.to_gate(), [0])
    assert estimate(AerSimulator(), (circuit, "IZ"), 0.1, resilience_level=0).data.evs == 1
    with pytest.raises(InputError, match="own_x"):
        estimate(manila, (circuit, "IZ"))


def test_the_cache_tells_namesakes_apart():
    estimator = EstimatorV2(AerSimulator())
    for angle in (0.3, 1.2):
        circuit = around(block("reset", 1, angle).to_gate())
        values = estimator.run([(circuit, TERMS)], precision=0).result()[0].data.evs
        np.testing.assert_allclose(values, ideal(circuit, TERMS), atol=1e-6)


def test_a_device_refuses_what_a_namesake_holds(manila):
    with pytest.raises(InputError, match="'ry'"):
        estimate(manila, (QuantumCircuit(1).compose(block("sx", 1).to_gate()), "Z"))


def test_a_standard_gate_read_from_qasm_stays_native():
    circuit = QuantumCircuit(2)
    circuit.ecr(0, 1)
    read = qasm2.loads(qasm2.dumps(circuit), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert [op.name for op in Tape.read(read).table] == ["ecr"]
    backend = GenericBackendV2(2, ["rz", "sx", "x", "ecr"], seed=1)
    assert estimate(backend, (read, "IZ"), 0).data.evs == pytest.approx(ideal(circuit, "IZ"), abs=0.01)
