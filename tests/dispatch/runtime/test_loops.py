"""Jobs fit the service's shot loops and its controller, and one that proves too large is halved."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import Executor, QuantumProgram
from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError
from qiskit_ibm_runtime.fake_provider import FakeKingston

from qiskit_gezne import EstimatorV2, InputError, load_job
from qiskit_gezne.planning.allocation.delivery import Delivery
from tests.common import assert_within, ideal, ising, laid_out, zne_of
from tests.standin import StandIn
from tests.standin.jobs import FAILED, TOO_LARGE
from tests.standin.server import Fault
from tests.standin.validation import executions, validate

from .workloads import assert_as_simulated, places, small_pub, stored, submit, swept_pub, twirls


def swept(backend, points):
    isa, observables = laid_out(ising(3, 2, Parameter("field")), ["IZI"], backend, initial_layout=[0, 1, 2])
    return isa, observables, np.linspace(0.1, 0.5, points)[:, None]


def depths(backend, count):
    return [
        laid_out(ising(3, n + 1), ["IZI", "IXI"], backend, initial_layout=[0, 1, 2]) for n in range(count)
    ]


WORK = {
    "sweep": lambda backend: [swept(backend, 100)],
    "prime sweep": lambda backend: [swept(backend, 37)],
    "depths": lambda backend: depths(backend, 8),
    "both": lambda backend: [*depths(backend, 6), swept(backend, 60)],
    "precisions": lambda backend: [(*swept(backend, 12), 0.03), (*depths(backend, 1)[0], None, 0.004)],
}


@pytest.mark.parametrize("limit", [2000, 400])
@pytest.mark.parametrize("work", WORK)
def test_the_loops_fit_and_hold_every_factor_and_some_calibration(server, backend, work, limit):
    server.hold, server.limits.circuits = True, limit
    estimator, pubs = EstimatorV2(backend, {"limits": {"loop_circuits": limit}}), WORK[work](backend)
    plan = estimator.plan(pubs)
    sent = stored(server, estimator.run(pubs))
    assert len(sent) == len(plan.jobs) <= (1 if limit == 2000 else 3)
    assert plan.total_shots == sum(executions(job.program) for job in sent)
    assert plan.calibration_shots < 0.25 * plan.total_shots
    for job, told in zip(sent, plan.jobs, strict=True):
        sizes = np.array([item.size() for item in job.program.items])
        assert told.loop_circuits == (sizes // sizes.min()).sum() <= limit
        loops = np.array(validate(job.program, backend.target, server.limits))
        whole = {place for place in places(job) if place[0] >= -1}
        complete = [{places(job)[item] for item in np.flatnonzero(loop)} >= whole for loop in loops]
        assert loops[complete].sum() > 0.85 * sizes.sum()  # sizes that are no multiples leave a remainder
    assert "shot loops of" in repr(plan)


def test_small_items_get_jobs_of_their_own_where_twirls_cannot_share_circuits(server, backend, monkeypatch):
    monkeypatch.setattr(Delivery, "_can_share", lambda _: False)
    plan = EstimatorV2(backend).plan([*depths(backend, 2), swept(backend, 100)])
    assert len(plan.jobs) == 2 and max(job.loop_circuits for job in plan.jobs) <= 2000


def test_a_padded_job_gives_the_right_values(server, backend, manila):
    server.limits.circuits = 100
    pub, exact = swept_pub(backend, bindings=6)
    estimator = EstimatorV2(backend, {"seed": 1, "default_shots": 2048, "limits": {"loop_circuits": 100}})
    result = estimator.run([pub]).result()
    assert result.metadata["executions"] == sum(executions(job.program) for job in server.jobs.values())
    assert result.metadata["calibration_executions"] > 2048
    assert len(result.metadata["executor"][0]["chunk_timing"]) > 1
    assert_within(result[0].data.evs, result[0].data.stds, ideal(*exact))


@pytest.mark.parametrize("limit", ["loop_two_qubit_gates", "loop_instructions"])
def test_a_loop_keeps_to_the_limits_on_gates(server, backend, limit):
    server.hold = True
    server.limits.two_qubit_gates = 3000 if limit == "loop_two_qubit_gates" else 10**6
    server.limits.control_instructions_per_qubit = 60_000 if limit == "loop_instructions" else 10**8
    lowered = {limit: 3000 if limit == "loop_two_qubit_gates" else 60_000}
    for job in stored(server, EstimatorV2(backend, {"limits": lowered}).run([swept(backend, 4)])):
        validate(job.program, backend.target, server.limits)


def test_the_stand_in_fails_a_loop_that_is_too_large(server, backend):
    circuit = QuantumCircuit(1, 1)
    circuit.rz(Parameter("angle"), 0)
    circuit.measure(0, 0)
    program = QuantumProgram(shots=1)
    for size in (1, 2000):
        program.append_circuit_item(circuit, np.zeros((size, 1)))
    with pytest.raises(RuntimeJobFailureError, match="Error code 6073"):
        Executor(backend).run(program).result()


@pytest.mark.parametrize("value", [0, 2001, 1.5])
def test_a_limit_can_only_be_lowered(backend, value):
    with pytest.raises(ValueError, match="loop_circuits"):
        EstimatorV2(backend, {"limits": {"loop_circuits": value}})


def conditional(backend, count, width):
    circuit = QuantumCircuit(2, width)
    for _ in range(count):
        circuit.cx(0, 1)
        circuit.measure(0, 0)
        with circuit.if_test((circuit.cregs[0], 1)):
            circuit.x(1)
    return laid_out(circuit, ["ZI"], backend, initial_layout=[0, 1])


@pytest.fixture(scope="module")
def heron():
    with StandIn(FakeKingston(), hold=True) as server:
        yield server


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("count", "width", "jobs"), [(15, 1, 1), (40, 1, 2), (15, 30, 3)])
def test_conditions_fit_the_controller(heron, count, width, jobs):
    backend = heron.backend()
    sent = stored(heron, EstimatorV2(backend).run([conditional(backend, count, width)]))
    assert jobs <= len(sent) <= jobs + (jobs > 1)
    for job in sent:
        validate(job.program, backend.target, heron.limits)


@pytest.mark.filterwarnings("ignore")
def test_too_many_conditions_are_refused_with_a_remedy_that_works(heron):
    backend, before = heron.backend(), len(heron.jobs)
    pub = conditional(backend, 200, 1)
    with pytest.raises(InputError, match=r"2,400 broadcasts.*num_randomizations"):
        EstimatorV2(backend).run([pub])
    assert len(heron.jobs) == before
    assert EstimatorV2(backend, {"twirling": {"num_randomizations": 4}}).plan([pub]).jobs


@pytest.mark.filterwarnings("ignore")
def test_a_swept_delay_is_laid_out_and_priced_like_a_fixed_one(heron):
    backend, wait, circuit = heron.backend(), Parameter("wait"), QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.delay(wait, [0, 1])
    circuit.cx(0, 1)
    isa, observables = laid_out(circuit, ["IX"], backend)
    estimator = EstimatorV2(backend, {"resilience": {"zne": {"noise_factors": (1, 3)}}})
    moving = estimator.plan([(isa, observables, [[10_000], [30_000]])]).pubs[0]
    fixed = estimator.plan([(isa.assign_parameters([20_000]), observables)]).pubs[0]
    assert moving.durations == pytest.approx(fixed.durations, rel=0.02)
    assert moving.expected_signal == pytest.approx(fixed.expected_signal, rel=0.1)


def test_a_fast_device_charges_more_than_the_formula():
    with StandIn(FakeKingston(), hold=True) as server:
        server.devices["kingston"].configuration |= {"default_rep_delay": 1, "rep_delay_range": [0, 2000]}
        backend = server.backend()
        estimator, pub = EstimatorV2(backend, {"default_shots": 200_000}), small_pub(backend)
        price = estimator.plan([pub]).device_seconds
        (job,) = stored(server, estimator.run([pub]))
    between = 1e-6 + backend.target["reset"][(0,)].duration + 3.6e-6
    shots = [
        item.size() * (item.circuit.estimate_duration(backend.target) + between) for item in job.program.items
    ]
    assert price == pytest.approx(3 + job.program.shots * sum(shots), rel=0.01)


def size(job):
    return sum(item.size() for item in job.program.items)


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("count", [1, 2])
def test_a_part_that_was_too_large_is_halved_again_and_again(
    server, service, backend, manila, monkeypatch, loaded, shared, count
):
    monkeypatch.setattr(Delivery, "twirls_per_circuit", lambda *_: 100 if shared else None)
    pub = small_pub(backend)
    estimator = EstimatorV2(backend, {"seed": 1, "default_shots": 2048})
    job = estimator.run([pub] * count)
    first = job.job_id()
    for parts in (2, 3):
        failing = stored(server, job)[0]
        failing.end(TOO_LARGE)
        server.hold = True
        job = load_job(service, first) if loaded else job
        job.resubmit()
        halves = stored(server, job)[:2]
        assert len(job.parts) == parts
        assert max(map(size, halves)) < 0.75 * size(failing) <= 0.75 * sum(map(size, halves))
        assert all({-1} < {pub for pub, _ in places(half)} for half in halves)
    server.hold = False
    for each in (job, load_job(service, first), load_job(service, job.parts[1].job_id())):
        result = each.result()
        assert [zne_of(one)["shots"] for one in result] == [
            list(one.shots) for one in estimator.plan([pub] * count).pubs
        ]
        np.testing.assert_array_equal(result[0].data.evs, job.result()[0].data.evs)
    assert len(job.metrics()["superseded"]) == 2
    assert_within(result[0].data.evs, result[0].data.stds, ideal(*pub))


@pytest.mark.usefixtures("three_parts")
def test_halving_keeps_the_parts_that_finished(server, backend, manila, pub):
    job = submit(backend, pub)
    stored(server, job)[1].end(TOO_LARGE)
    kept = [job.parts[0], job.parts[2]]
    with pytest.warns(UserWarning, match="2 of 3 parts"):
        job.result(partial=True)
    job.resubmit()
    assert [job.parts[0], job.parts[3]] == kept
    assert_as_simulated(job.result()[0], manila, pub)


@pytest.mark.parametrize("sent", [0, 1])
def test_a_half_that_could_not_be_sent_is_sent_later_by_any_process(
    server, service, backend, manila, pub, sent
):
    job = submit(backend, pub)
    stored(server, job)[0].end(TOO_LARGE)
    server.faults.append(Fault("POST /jobs", 400, skip=sent))
    with pytest.raises(Exception, match="400"):
        job.resubmit()
    loaded = load_job(service, job.job_id())
    loaded.resubmit()
    job.resubmit()  # takes over what the other process sent
    assert len(server.jobs) == 3
    assert_as_simulated(job.result()[0], manila, pub)


def test_another_failure_is_sent_again_whole(server, backend, pub):
    job = submit(backend, pub)
    (first,) = stored(server, job)
    first.end(FAILED)
    job.resubmit()
    assert [size(each) for each in stored(server, job)] == [size(first)]


@pytest.mark.filterwarnings("ignore")
def test_one_circuit_that_is_too_large_is_not_sent_again(server, backend):
    pub = laid_out(ising(2, 1), ["ZZ"], backend)
    job = EstimatorV2(backend, {"resilience_level": 0, "twirling": twirls(1, 64)}).run([pub])
    stored(server, job)[0].end(TOO_LARGE)
    with pytest.raises(InputError, match="cannot be split"):
        job.resubmit()
    assert len(server.jobs) == 1
