"""Job, session and batch mode, and the job object."""

import numpy as np
import pytest
from qiskit_ibm_runtime import Batch, RuntimeJobV2, Session
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeInvalidStateError, RuntimeJobTimeoutError

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, ideal
from tests.standin import FAILED

from .workloads import assert_as_simulated, assert_identical, options, steps, stored, submit

PUBLIC = [name for name in dir(RuntimeJobV2) if not name.startswith("_")]


def test_job_mode_agrees_with_simulation(server, backend, pub, manila):
    job = submit(backend, pub)
    assert_as_simulated(job.result()[0], manila, pub)
    assert job.session_id is None
    assert not server.sessions


@pytest.mark.parametrize("passed_in", [True, False])
@pytest.mark.parametrize(("kind", "mode"), [(Session, "dedicated"), (Batch, "batch")])
def test_every_part_is_in_the_session_before_it_closes(
    server, backend, pub, manila, three_parts, kind, mode, passed_in
):
    if passed_in:
        session = kind(backend)
        job = submit(session, pub)
        session.close()
    else:
        with kind(backend) as session:
            job = submit(None, pub)
    record = server.sessions[session.session_id]
    assert (record["mode"], record["accepting_jobs"]) == (mode, False)
    assert [each.request["session_id"] for each in server.jobs.values() if each.queued] == [record["id"]] * 3
    assert job.session_id == record["id"]
    assert_as_simulated(job.result()[0], manila, pub)


def test_a_closed_session_takes_nothing(server, backend, pub):
    with Session(backend) as session:
        estimator = EstimatorV2(session, options())
    with pytest.raises(IBMRuntimeError, match="session is closed"):
        estimator.run([pub])
    assert not server.jobs


def test_default_options_find_the_ideal_values(backend, pub):
    data = EstimatorV2(backend, {"seed": 2}).run([pub]).result()[0].data
    assert_within(data.evs, data.stds, ideal(steps(), ["IZ", "ZZ", "XY"]))
    assert data.stds.max() < 0.1


def test_draws_differ_within_an_estimator_and_repeat_with_its_seed(server, backend, pub):
    def arguments(job):
        return np.concatenate([item.circuit_arguments for item in stored(server, job)[0].program.items], None)

    estimator = EstimatorV2(backend, options())
    first, second, anew = estimator.run([pub]), estimator.run([pub]), submit(backend, pub)
    assert not np.array_equal(arguments(first), arguments(second))
    np.testing.assert_array_equal(arguments(first), arguments(anew))
    assert all(each.queued for each in server.jobs.values())  # an equal run is not taken for a duplicate
    one, other = estimator.run([pub, pub]).result()
    assert not np.array_equal(one.data.evs_noise_factors, other.data.evs_noise_factors)


def test_constants_cost_no_job(server, backend, pub):
    assert submit(backend, (pub[0], {"IIIII": 2.5})).result()[0].data.evs == 2.5
    assert not server.jobs


@pytest.mark.parametrize("remote", [True, False])
def test_the_job_has_all_that_a_runtime_job_has(backend, manila, pub, remote):
    job = submit(backend if remote else manila, pub, environment={"job_tags": ["mine"]})
    job.wait_for_final_state()
    found = {name: getattr(job, name) for name in PUBLIC if name not in ("cancel", "update_tags")}
    found = {name: value() if callable(value) else value for name, value in found.items()}
    states = ("status", "done", "in_final_state", "running", "errored", "cancelled", "error_message")
    assert [found[name] for name in states] == ["DONE", True, True, False, False, False, None]
    assert (found["tags"], found["private"], found["primitive_id"]) == (["mine"], False, "executor")
    assert found["backend"].name.endswith("manila")
    assert found["properties"].t1(0) == manila.properties().t1(0)
    assert bool(found["usage"]) == bool(found["instance"]) == bool(found["inputs"]) == remote
    assert job.update_tags(["other"]) == ["other"]
    with pytest.raises(RuntimeInvalidStateError, match="it is DONE"):
        job.cancel()


def test_status_follows_the_parts(server, backend, pub, three_parts):
    server.hold = True
    job = submit(backend, pub)
    parts, seen = stored(server, job), [job.status()]
    for step in (lambda: server.run(parts[0]), lambda: parts[1].end(FAILED), lambda: server.run(parts[2])):
        step()
        seen.append(job.status())
    assert seen == ["QUEUED", "RUNNING", "RUNNING", "ERROR"]
    assert f"part 2 (job {parts[1].id})" in job.error_message()
    assert FAILED["reason"] in job.error_message()


def test_usage_metrics_and_logs_cover_every_part(server, backend, pub, three_parts):
    server.hold = True
    job = submit(backend, pub)
    parts = stored(server, job)
    server.run(parts[0])
    assert job.metrics()["usage"]["status"] == "pending"
    assert "finished" not in job.metrics()["timestamps"]
    server.hold = False
    assert [each["job_id"] for each in job.result().metadata["executor"]] == [each.id for each in parts]
    total, metrics = pytest.approx(sum(each.seconds for each in parts)), job.metrics()
    assert job.usage() == metrics["usage"]["qpu_charge_time_seconds"] == total
    assert job.usage(resource_units=True) / 2 == job.usage_estimation["quantum_seconds"] == total
    assert metrics["timestamps"]["finished"] == parts[2].timestamps["finished"]
    assert all(each.id in job.logs() for each in parts)


def test_a_timeout_leaves_the_job_running(server, backend, pub):
    server.hold = True
    job = submit(backend, pub)
    with pytest.raises(RuntimeJobTimeoutError):
        job.result(timeout=0)
    server.hold = False
    assert_identical(job.result(timeout=0), job.result())
    assert sum(each.path.endswith("/results") for each in server.requests) == 1


def test_cancel_stops_the_waiting_parts_and_keeps_the_finished(server, backend, pub, three_parts):
    server.hold = True
    job = submit(backend, pub)
    server.run(stored(server, job)[0])
    job.cancel()
    assert [each.state["status"] for each in server.jobs.values()] == ["Completed", "Cancelled", "Cancelled"]
    assert job.cancelled()
    with pytest.warns(UserWarning, match="1 of 3 parts"):
        assert np.isfinite(job.result(partial=True)[0].data.evs).all()
