"""Libraries written for Qiskit's estimators, run unchanged on a noisy backend."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import depolarizing_error
from qiskit_algorithms import VQE, AdaptVQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import NFT
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.results import EstimatorPubResult
from qiskit_machine_learning.neural_networks import EstimatorQNN
from scipy.optimize import minimize

from qiskit_gezne import EstimatorV2
from tests.common import bell, simulator

HAMILTONIAN = SparsePauliOp(["II", "IZ", "ZI", "ZZ", "XX"], [-1.05, 0.4, -0.4, -0.01, 0.18])
GROUND = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
A, B = Parameter("a"), Parameter("b")


@pytest.fixture
def estimator():
    backend = simulator({"cz": depolarizing_error(0.04, 2)}, readout=[[0.97, 0.03], [0.06, 0.94]])
    return EstimatorV2(backend, {"seed": 1, "default_shots": 20_000, "simulator": {"infinite_twirls": True}})


def rotations():
    """<ZI> is cos(a) cos(b)."""
    circuit = QuantumCircuit(2)
    circuit.ry(A, 0)
    circuit.cx(0, 1)
    circuit.ry(B, 1)
    return circuit


def test_vqe(manila):
    estimator = EstimatorV2(manila, {"seed": 1, "default_shots": 20_000})
    manager = generate_preset_pass_manager(1, manila, seed_transpiler=1)
    vqe = VQE(
        estimator,
        real_amplitudes(2, reps=1),
        NFT(maxiter=12),
        initial_point=[2.5, 0.3, 0.2, 2.5],
        transpiler=manager,
    )
    assert vqe.compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue == pytest.approx(GROUND, abs=0.02)


def test_adapt_vqe(estimator):
    start = QuantumCircuit(2)
    start.x(0)
    vqe = VQE(estimator, QuantumCircuit(2), NFT(maxiter=3), initial_point=[0.0])
    pool = [SparsePauliOp("XY", 0.5), SparsePauliOp("ZZ", 0.5)]
    adapt = AdaptVQE(vqe, operators=pool, initial_state=start, gradient_threshold=0.05, max_iterations=2)
    assert adapt.compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue == pytest.approx(GROUND, abs=0.015)


def test_parameter_shift_gradient(estimator):
    job = ParamShiftEstimatorGradient(estimator).run([rotations()], [SparsePauliOp("ZI")], [[0.7, 0.4]])
    expected = [-np.sin(0.7) * np.cos(0.4), -np.cos(0.7) * np.sin(0.4)]
    np.testing.assert_allclose(job.result().gradients[0], expected, atol=0.025)


def test_estimator_qnn(estimator):
    network = EstimatorQNN(
        circuit=rotations(),
        observables=SparsePauliOp("ZI"),
        input_params=[A],
        weight_params=[B],
        estimator=estimator,
        default_precision=0.005,
    )
    inputs = np.array([[0.2], [1.0], [2.5]])
    np.testing.assert_allclose(network.forward(inputs, [0.4]), np.cos(inputs) * np.cos(0.4), atol=0.025)
    np.testing.assert_allclose(
        network.backward(inputs, [0.4])[1][:, 0], -np.cos(inputs) * np.sin(0.4), atol=0.025
    )


def test_scipy_minimize_in_a_session(manila):
    circuit = generate_preset_pass_manager(1, manila, seed_transpiler=1).run(rotations())
    observable = SparsePauliOp("ZI").apply_layout(circuit.layout)
    with Session(manila) as session:
        estimator = EstimatorV2(session, {"seed": 1})

        def cost(values):
            return estimator.run([(circuit, observable, values)]).result()[0].data.evs

        best = minimize(cost, [2.0, 0.8], method="COBYLA", options={"maxiter": 20})
    assert np.prod(np.cos(best.x)) < -0.97
    assert best.fun == pytest.approx(-1, abs=0.04)


@pytest.mark.parametrize("level", [1, 2])
def test_the_primitive_interface(estimator, level):
    estimator.options.update(resilience_level=level, simulator={"infinite_twirls": False})
    circuit = bell()
    circuit.metadata = {"name": "bell"}
    job = estimator.run(iter([(circuit, "ZZ"), (circuit, ["XX"], None, 0.1)]), precision=0.05)
    result = job.result()
    assert isinstance(estimator, BaseEstimatorV2) and isinstance(job, BasePrimitiveJob)
    assert isinstance(result, PrimitiveResult) and isinstance(result[0], EstimatorPubResult | PubResult)
    assert [pub.data.evs.shape for pub in result] == [(), (1,)]
    assert result[0].data.evs.dtype == result[0].data.stds.dtype == float
    assert [pub.metadata["target_precision"] for pub in result] == [0.05, 0.1]
    assert result[0].metadata["circuit_metadata"] == {"name": "bell"}
    assert (result.metadata["version"], result.metadata["shots"]) == (2, 400)
    assert result.metadata["options"]["resilience_level"] == level
    assert result[0].data.ensemble_standard_error <= result[0].data.stds
