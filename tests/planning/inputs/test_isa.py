import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties

from qiskit_gezne import EstimatorV2, InputError


def pub(control, target):
    circuit = QuantumCircuit(3)
    circuit.cx(control, target)
    return circuit, "ZZZ"


@pytest.fixture
def estimator():
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=1)
    backend.target.update_instruction_properties("cx", (1, 2), InstructionProperties(1e-7, 1.0))
    return EstimatorV2(backend, {"resilience_level": 1})


def test_a_gate_that_is_out_of_service_is_named(estimator):
    with pytest.warns(UserWarning, match=r"'cx' on qubits \(1, 2\) as out of service"):
        estimator.plan([pub(1, 2)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimator.plan([pub(0, 1)])


def test_a_reversed_gate_is_told_from_a_missing_coupler(estimator):
    with pytest.raises(InputError, match="only in the other direction"):
        estimator.plan([pub(1, 0)])
    with pytest.raises(InputError, match="does not couple"):
        estimator.plan([pub(0, 2)])
