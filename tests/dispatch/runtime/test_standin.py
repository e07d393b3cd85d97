"""The stand-in refuses what the service refuses. Otherwise the other tests would prove little."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import Executor, QuantumProgram
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobFailureError

from tests.standin import connect


def run(backend, *circuits, arguments=None, shots=100):
    program = QuantumProgram(shots=shots)
    for circuit in circuits:
        program.append_circuit_item(circuit.measure_all(inplace=False), arguments)
    return Executor(backend).run(program)


def with_gate(name, *arguments):
    circuit = QuantumCircuit(3)
    getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "arguments", "reason"),
    [
        (with_gate("h", 0), None, "h on qubits"),
        (with_gate("cx", 0, 2), None, "cx on qubits"),
        (with_gate("rzz", -0.1, 0, 1), None, "rzz angle"),
        (with_gate("rzz", 2 * Parameter("a"), 0, 1), [[0.1], [0.8]], "rzz angle"),
    ],
)
def test_invalid_circuits_fail(server, circuit, arguments, reason):
    with pytest.raises(RuntimeJobFailureError, match=reason):
        run(server.backend("fractional"), circuit, arguments=arguments).result()


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("executions", 99),
        ("payload_bytes", 100),
        ("two_qubit_gates", 0),
        ("control_instructions_per_qubit", 64),
    ],
)
def test_limits_are_enforced(server, backend, limit, value):
    setattr(server.limits, limit, value)
    with pytest.raises((RuntimeJobFailureError, IBMRuntimeError), match=r"exceed|too many"):
        run(backend, with_gate("cx", 0, 1)).result()


def test_equal_circuits_and_rows_get_independent_shots(backend):
    circuit = with_gate("sx", 0)
    circuit.rz(Parameter("a"), 0)
    result = run(backend, circuit, circuit, arguments=np.zeros((2, 1)), shots=2000).result()
    bits = np.concatenate([item["meas"][..., 0] for item in result])
    assert abs(np.corrcoef(bits) - np.eye(4)).max() < 4.5 / np.sqrt(2000)


def test_bits_carry_the_devices_readout_error(server, backend):
    bits = run(backend, with_gate("x", 2), shots=4000).result()[0]["meas"]
    errors = [backend.target["measure"][qubit,].error for qubit in range(3)]
    np.testing.assert_allclose(abs(bits.mean(axis=0) - [0, 0, 1]), errors, atol=0.02)


def test_a_held_job_is_measured_but_not_decoded(server, backend):
    server.hold = True
    job = run(backend, with_gate("h", 0))
    assert job.status() == "QUEUED"
    (request,) = [each for each in server.requests if each[:2] == ("POST", "/jobs")]
    assert request.size == server.jobs[job.job_id()].size > 500
    assert "program" not in vars(server.jobs[job.job_id()])


def test_only_the_loopback_address_is_accepted():
    with pytest.raises(ValueError, match="listens on"):
        connect("file:///nowhere")
