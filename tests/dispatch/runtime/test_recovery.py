"""`load_job`: the same result from the id alone."""

import json
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import EstimatorV2 as StockEstimator
from qiskit_ibm_runtime import Executor, QuantumProgram, Session
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError, RuntimeJobNotFound

from qiskit_gezne import EstimatorV2, SubmissionError, load_job, refit
from qiskit_gezne.records.formats import FORMAT
from tests.standin import FAILED, Fault

from .workloads import PER_FACTOR, assert_as_simulated, assert_identical, options, stored, submit

PREAMBLE = """
import os, pickle, signal, sys
from tests.standin import connect
service = connect(sys.argv[1])
from qiskit_gezne import load_job
from tests.dispatch.runtime.workloads import small_pub, submit
"""


def in_new_process(server, code):
    command = [sys.executable, "-c", PREAMBLE + code, server.url]
    return subprocess.run(command, capture_output=True, cwd=Path(__file__).parents[3], timeout=300)


def test_a_new_process_gets_the_identical_result(server, backend, pub, three_parts):
    job = submit(backend, pub, zne={"extrapolator": "gaussian_exponential"})
    result = job.result()
    code = f"pickle.dump(load_job(service, {job.parts[1].job_id()!r}).result(), sys.stdout.buffer)"
    process = in_new_process(server, code)
    assert process.returncode == 0, process.stderr.decode()
    loaded = pickle.loads(process.stdout)
    assert_identical(loaded, result, list(result[0].data))
    assert loaded.metadata == result.metadata


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_the_result_outlives_a_killed_process(server, service, pub, manila):
    code = """
backend = service.backend("ibm_manila")
print(submit(backend, small_pub(backend)).job_id(), flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""
    process = in_new_process(server, code)
    assert process.returncode == -signal.SIGKILL, process.stderr.decode()
    assert_as_simulated(load_job(service, process.stdout.decode().strip()).result()[0], manila, pub)


def test_a_private_job_is_found_and_read_once(service, backend, pub, manila, three_parts):
    job = load_job(service, submit(backend, pub, environment={"private": True}).parts[2].job_id())
    assert job.private
    assert_as_simulated(job.result()[0], manila, pub)
    assert_identical(job.result(), job.result())


def test_a_loaded_job_resubmits_with_its_options_and_calibration(server, service, pub, three_parts):
    job = submit(
        server.backend(calibration_id="yesterday"),
        pub,
        execution={"rep_delay": 1e-4, "scheduler_timing": True},
        environment={"job_tags": ["mine"], "log_level": "DEBUG", "image": "executor:next"},
        experimental={"trial": 1},
        max_execution_time=60,
    )
    failed = stored(server, job)[0]
    failed.end(FAILED)
    loaded = load_job(service, job.job_id())
    loaded.resubmit()
    again = stored(server, loaded)[0]
    assert again is not failed
    assert again.request | {"params": None} == failed.request | {"params": None}
    assert again.request["params"]["options"] == failed.request["params"]["options"]
    assert [item.circuit for item in again.program.items] == [item.circuit for item in failed.program.items]

    job.resubmit()  # the first process takes the new part over
    assert len(server.jobs) == 4
    assert_identical(job.result(), loaded.result())
    assert_identical(load_job(service, failed.id).result(), loaded.result())


def test_a_dry_run_stays_one_when_resubmitted(server, service, backend, pub):
    job = EstimatorV2(backend, options()).run([pub], dry_run=True)
    stored(server, job)[0].end(FAILED)
    load_job(service, job.job_id()).resubmit()
    assert [each.request["backend"] for each in server.jobs.values()] == ["mock_manila"] * 2


def test_parts_cancelled_with_their_session_run_in_a_new_one(server, service, backend, pub, three_parts):
    with Session(backend) as session:
        job = submit(None, pub)
    server.run(stored(server, job)[0])
    server.close_session(session.session_id)
    loaded = load_job(service, job.job_id())
    with Session(backend) as second:
        loaded.resubmit()
    sessions = [each.request["session_id"] for each in stored(server, loaded)]
    assert sessions == [session.session_id, second.session_id, second.session_id]
    assert "missing_parts" not in loaded.result().metadata


def test_parts_that_the_service_never_got_can_only_be_left_out(server, service, backend, pub, three_parts):
    server.faults.append(Fault("POST /jobs", 400, skip=2))
    with pytest.raises(SubmissionError) as caught:
        submit(backend, pub)
    loaded = load_job(service, caught.value.job.job_id())
    with pytest.raises(RuntimeInvalidStateError, match="only the process that called run"):
        loaded.resubmit()
    with pytest.warns(UserWarning, match="2 of 3 parts"):
        assert np.isfinite(loaded.result(partial=True)[0].data.evs).all()


def test_changing_tags_keeps_the_parts_together(service, backend, pub, three_parts):
    job = submit(backend, pub, environment={"job_tags": ["old"]})
    job.update_tags(["new"])
    job.parts[0].update_tags([])  # past this package, so that its label goes too
    assert len(service.jobs(job_tags=["new"])) == 2
    assert_identical(load_job(service, job.job_id()).result(), job.result())


def test_a_callable_model_is_replaced_aloud(service, backend, pub):
    def line(k, a, b):
        return a + b * k

    job = submit(backend, pub, zne={"extrapolator": line})
    with pytest.warns(UserWarning, match="cannot store the callable"):
        loaded = load_job(service, job.job_id()).result()
    assert_identical(refit(loaded, line), job.result(), ("evs", *PER_FACTOR))


@pytest.mark.parametrize("private", [True, False])
def test_a_newer_format_is_refused_before_the_result_is_read(server, service, backend, pub, private):
    (job,) = stored(server, submit(backend, pub, environment={"private": private}))
    job.request["tags"] = [job.tags[0].replace(f"gezne{FORMAT}", f"gezne{FORMAT + 1}")] * private
    job.request["params"]["quantum_program"]["passthrough_data"] = {"qiskit_gezne": {"format": FORMAT + 1}}
    with pytest.raises(ValueError, match=f"format {FORMAT + 1}.*Upgrade"):
        load_job(service, job.id)
    assert json.loads(job.result)["data"]


def test_jobs_of_others_are_refused(server, service, backend, pub):
    program, circuit = QuantumProgram(shots=1, passthrough_data=["theirs"]), QuantumCircuit(1)
    program.append_circuit_item(circuit.measure_all(inplace=False))
    sampler = server.restore({"id": "a1", "request": {"program_id": "sampler"}, "result": ""})
    stock = StockEstimator(backend, {"default_shots": 64, "resilience_level": 0}).run([pub])
    private = Executor(backend, {"environment": {"private": True}}).run(program)
    for job_id in (sampler.id, stock.job_id(), private.job_id(), Executor(backend).run(program).job_id()):
        with pytest.raises(ValueError, match="holds no plan of qiskit-gezne"):
            load_job(service, job_id)
    with pytest.raises(RuntimeJobNotFound):
        load_job(service, "unknown")
