"""However twirls travel, the same values come back."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_gezne import EstimatorV2, load_job
from qiskit_gezne.planning import pub_planner
from qiskit_gezne.planning.allocation.delivery import Delivery
from tests.common import assert_within, ideal, ising, laid_out, local_terms, zne_of

from .workloads import assert_as_simulated, stored, submit, swept_pub, twirls


@pytest.fixture(params=[Delivery.SHARED, Delivery.SERVED], ids=lambda each: each.name)
def delivery(request, monkeypatch):
    monkeypatch.setattr(pub_planner, "choose_delivery", lambda *_: request.param)
    return request.param


def staircase():
    """Qubit 2 joins late, and qubit 0 is not measured."""
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.ry(0.5, range(3))
        circuit.rzz(0.4, [0, 1], [1, 2])
    return circuit, ["IZI", "ZII", "XYI"]


def executions(job):
    return sum(item.size() for item in job.program.items) * job.program.shots


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"twirling": twirls(12, 128) | {"enable_measure": False}, "resilience": {"measure_method": "matrix"}},
        {"twirling": twirls(12, 128) | {"strategy": "active-circuit"}},
        {"zne": {"noise_factors": (1, 2, 3)}},
    ],
    ids=["usual", "no flips", "strategy", "even factor"],
)
def test_a_staircase(server, delivery, changes):
    backend = server.backend("prague")
    pub, changes = (
        laid_out(*staircase(), backend, initial_layout=[0, 1, 2]),
        {"twirling": twirls(12, 128)} | changes,
    )
    job = submit(backend, pub, **changes)
    assert_as_simulated(job.result()[0], server.devices["prague"].fake, pub, **changes)
    (sent,) = stored(server, job)
    assert any(hasattr(item, "samplex") for item in sent.program.items) == (delivery is Delivery.SERVED)


def test_a_sweep_with_decoupling_is_found_again(server, backend, delivery):
    pub, abstract = swept_pub(backend, bindings=2)
    job = submit(backend, pub, twirling=twirls(12, 128), dynamical_decoupling={"enable": True})
    data = load_job(server.service, job.job_id()).result()[0].data
    assert_within(data.evs, data.stds, ideal(*abstract))
    assert data.stds.max() < 0.1


def test_default_options_with_a_reference_and_unequal_bases(server, backend, delivery):
    observable = SparsePauliOp(["ZZ", "XX", "XY", "YX", "YY"], [1, 0.02, 0.02, 0.02, 0.02])
    pub = laid_out(ising(2, 12), [observable], backend, initial_layout=[0, 1])
    estimator = EstimatorV2(backend, {"seed": 1, "default_shots": 1600})
    plan, job = estimator.plan([pub]), estimator.run([pub])
    result, (sent,) = job.result()[0], stored(server, job)
    assert executions(sent) == plan.total_shots
    assert len(sent.program.items) == plan.circuits
    assert_within(result.data.evs, result.data.stds, ideal(*pub))
    assert abs(zne_of(result)["reference"]["miss"]) < 0.2


def test_shared_circuits_have_the_operator_of_the_users_circuit(server, monkeypatch):
    monkeypatch.setattr(pub_planner, "choose_delivery", lambda *_: Delivery.SHARED)
    server.hold, backend = True, server.service.backend("ibm_fractional", use_fractional_gates=True)
    circuit = QuantumCircuit(backend.num_qubits)
    for _ in range(2):
        circuit.rx(0.4, [0, 1])
        circuit.cx(0, 1)
        circuit.rz(0.3, 1)
        circuit.cx(0, 1)
    options = {"resilience_level": 0, "twirling": {"enable_gates": True}}
    (sent,) = stored(server, EstimatorV2(backend, options).run([(circuit, "IIIZY")]))
    expected = Statevector(circuit).expectation_value(SparsePauliOp("IIIZY"))
    for item in sent.program.items:
        for row in item.circuit_arguments.reshape(item.size(), -1):
            state = Statevector(item.circuit.assign_parameters(row).remove_final_measurements(False))
            assert state.expectation_value(SparsePauliOp("IIIZZ")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("steps", "count", "bindings", "items", "served"),
    [(2, 32, 1, 96, False), (100, 32, 1, 28, False), (8, 400, 100, 3, True)],
)
def test_the_way_is_chosen_by_cost(server, backend, steps, count, bindings, items, served):
    server.hold = True
    isa, terms = laid_out(ising(5, steps, Parameter("field")), local_terms(5, "Z")[:1], backend)
    pub = isa, terms[0], np.linspace(0, 1, bindings)[:, None]
    (sent,) = stored(
        server, submit(backend, pub, twirling=twirls(count, 8), resilience={"measure_mitigation": False})
    )
    assert len(sent.program.items) <= items
    assert {hasattr(item, "samplex") for item in sent.program.items} == {served}


def test_more_shots_than_one_job_takes_are_split(server, backend, delivery):
    pub = laid_out(ising(2, 2), ["ZZ"], backend)
    plan = EstimatorV2(backend, {"default_shots": 5_000_000}).plan([pub])
    assert plan.total_shots == pytest.approx(4 * 5_000_000, rel=0.04)
