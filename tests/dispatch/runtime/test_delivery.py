"""However twirls travel, the same values come back."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_gezne import EstimatorV2, load_job
from qiskit_gezne.planning.allocation.delivery import Delivery
from tests.common import assert_within, ideal, ising, laid_out, local_terms, zne_of

from .workloads import assert_as_simulated, stored, submit, swept_pub, twirls


@pytest.fixture
def shared(monkeypatch):
    """Twirls share circuits, as those of a large circuit would."""
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: 8)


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
def test_a_staircase(server, shared, changes):
    backend = server.backend("prague")
    pub, changes = (
        laid_out(*staircase(), backend, initial_layout=[0, 1, 2]),
        {"twirling": twirls(12, 128)} | changes,
    )
    job = submit(backend, pub, **changes)
    assert_as_simulated(job.result()[0], server.devices["prague"].fake, pub, **changes)
    assert job.result()[0].metadata["twirling"]["sent_as"] == "shared circuits"


def test_a_sweep_with_decoupling_is_found_again(server, backend, shared):
    pub, abstract = swept_pub(backend, bindings=2)
    job = submit(backend, pub, twirling=twirls(12, 128), dynamical_decoupling={"enable": True})
    data = load_job(server.service, job.job_id()).result()[0].data
    assert_within(data.evs, data.stds, ideal(*abstract))
    assert data.stds.max() < 0.1


def test_default_options_with_a_reference_and_probes(server, backend, shared):
    observable = SparsePauliOp(["ZZ", "XX", "XY", "YX", "YY"], [1, 0.02, 0.02, 0.02, 0.02])
    pub = laid_out(ising(2, 12), [observable], backend, initial_layout=[0, 1])
    estimator = EstimatorV2(backend, {"seed": 1, "default_shots": 2048})
    plan, job = estimator.plan([pub]), estimator.run([pub])
    result, (sent,) = job.result()[0], stored(server, job)
    assert executions(sent) == plan.total_shots
    assert len(sent.program.items) == plan.circuits
    assert_within(result.data.evs, result.data.stds, ideal(*pub))
    assert abs(zne_of(result)["reference"]["miss"]) < 0.2


def test_shared_circuits_have_the_operator_of_the_users_circuit(server, shared):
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


def sweep(backend, steps, bindings):
    isa, terms = laid_out(ising(5, steps, Parameter("field")), local_terms(5, "Z")[:1], backend)
    return isa, terms[0], np.linspace(0, 1, bindings)[:, None]


@pytest.mark.parametrize(
    ("steps", "bindings", "sent_as"),
    [(2, 1, "separate circuits"), (100, 1, "shared circuits"), (100, 1000, "separate circuits")],
)
def test_a_device_and_its_rehearsal_get_the_quicker_way(backend, manila, steps, bindings, sent_as):
    pub = sweep(backend, steps, bindings)
    on_device, rehearsed = (EstimatorV2(each).plan([pub]).pubs[0] for each in (backend, manila))
    assert on_device == rehearsed
    assert on_device.twirls_sent_as == sent_as
    assert (on_device.circuits == sum(on_device.twirls)) == (sent_as == "separate circuits")


@pytest.mark.parametrize("steps", [2, 30])
def test_twirls_and_circuits_grow_with_the_shots(manila, steps):
    pub = sweep(manila, steps, 1)
    plans = [EstimatorV2(manila, {"default_shots": 4096 * 16**n}).plan([pub]).pubs[0] for n in range(3)]
    for fewer, more in pairwise(plans):
        assert sum(more.twirls) >= 2 * sum(fewer.twirls)
    if plans[1].twirls_sent_as == plans[2].twirls_sent_as:
        assert plans[2].circuits > 1.5 * plans[1].circuits
    assert plans[2].circuits >= plans[0].circuits / 2


@pytest.mark.parametrize("sharing", [None, 8])
def test_a_result_counts_the_twirls_and_circuits_that_were_sent(server, backend, monkeypatch, sharing):
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: sharing)
    pub = laid_out(ising(2, 3), ["ZZ"], backend, initial_layout=[0, 1])
    zne = {"noise_factors": (1, 3, 5)}
    job = EstimatorV2(backend, {"default_shots": 2048, "resilience": {"zne": zne}}).run([pub])
    result, (sent,) = job.result(), stored(server, job)
    twirls, circuits = Counter(), Counter()
    for item in sent.program.items:
        factor = item.circuit.num_nonlocal_gates() / pub[0].num_nonlocal_gates()
        twirls[factor] += item.size()
        circuits[factor] += 1
    told = result[0].metadata["twirling"]
    assert told["twirls"] == [twirls[factor] for factor in (1, 3, 5)] == [32, 32, 32]
    assert told["circuits"] == [circuits[factor] for factor in (1, 3, 5)]
    assert told["shots_per_twirl"] == sent.program.shots
    assert zne_of(result[0])["shots"] == [2048] * 3


def test_more_shots_than_one_job_takes_are_split(server, backend, shared):
    pub = laid_out(ising(2, 2), ["ZZ"], backend)
    plan = EstimatorV2(backend, {"default_shots": 5_000_000}).plan([pub])
    assert plan.total_shots == pytest.approx(4 * 5_000_000, rel=0.04)
