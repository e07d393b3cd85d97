"""Local jobs: seeds, states, cancelling, progress and logging."""

import logging
import os
import signal
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Timer

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from qiskit_ibm_runtime import Batch, Session
from qiskit_ibm_runtime.exceptions import (
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobTimeoutError,
)

from qiskit_gezne import EstimatorV2
from tests.common import bell, estimate, ising, laid_out, simulator

PUB = ising(3, 2), ["ZZI", "IYI", "XII"]
ENDLESS = ising(9, 200), "Z" * 9


def noisy():
    return simulator({"cz": depolarizing_error(0.02, 2)})


def curves(estimator, count):
    return [pub.data.evs_noise_factors for pub in estimator.run([PUB] * count).result()]


@pytest.mark.parametrize("seeding", [{"seed": 5}, {"simulator": {"seed_simulator": 5}}])
def test_draws_differ_between_pubs_and_calls_and_repeat_with_the_seed(seeding):
    first, second = EstimatorV2(noisy(), seeding), EstimatorV2(noisy(), seeding)
    second.plan([PUB])
    sequence = curves(first, 2) + curves(first, 1)
    assert len({each.tobytes() for each in sequence}) == 3
    np.testing.assert_array_equal(sequence, curves(second, 2) + curves(second, 1))
    assert not np.array_equal(curves(EstimatorV2(noisy()), 1), curves(EstimatorV2(noisy()), 1))


@pytest.mark.parametrize("method", ["automatic", "statevector"])
def test_noise_factors_have_independent_shots(method):
    options = {"default_shots": 64, "simulator": {"method": method}, "twirling": {"enable_gates": False}}
    options |= {"seed": 1, "resilience": {"zne": {"noise_factors": (1, 3)}}}
    result = EstimatorV2(AerSimulator(), options).run([(bell(), "ZI")] * 60).result()
    assert abs(np.corrcoef(np.transpose([pub.data.evs_noise_factors for pub in result]))[0, 1]) < 0.4


@pytest.mark.parametrize("kind", [Session, Batch])
def test_a_local_session_or_batch(manila, kind):
    with kind(manila) as mode:
        estimator = EstimatorV2(options={"seed": 1})
        job = estimator.run([laid_out(bell(), ["ZZ"], manila)])
    assert estimator.mode is mode
    assert job.result()[0].data.evs == pytest.approx(1, abs=0.05)


def test_a_finished_job():
    circuit = bell()
    circuit.metadata = {"steps": 3, "owner": object}
    job = EstimatorV2(AerSimulator()).run([(circuit, "ZZ")])
    job.wait_for_final_state()
    assert (job.status(), job.done(), job.running(), job.in_final_state()) == ("DONE", True, False, True)
    assert (job.usage(), job.error_message(), job.session_id) == (0, None, None)
    assert set(job.metrics()["timestamps"]) == {"created", "running", "finished"}
    assert job.result() is job.result(timeout=1)
    assert job.result()[0].metadata["circuit_metadata"] == {"steps": 3, "owner": "<class 'object'>"}
    with pytest.raises(RuntimeInvalidStateError):
        job.cancel()


def test_run_returns_before_the_work_is_done_and_cancel_frees_the_machine():
    job = EstimatorV2(noisy()).run([ENDLESS])
    with pytest.raises(RuntimeJobTimeoutError):
        job.result(timeout=0.05)
    queued = EstimatorV2(noisy()).run([PUB])
    assert (job.status(), queued.status()) == ("RUNNING", "QUEUED")
    job.cancel()
    assert job.cancelled()
    with pytest.raises(RuntimeInvalidStateError):
        job.result()
    assert queued.result()[0].data.evs.shape == (3,)


def test_ctrl_c_cancels_local_work():
    job = EstimatorV2(noisy()).run([ENDLESS])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            job.result()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert job.status() == "CANCELLED"


class FailsOnce:
    """An executor whose third task fails."""

    submitted = 0

    def submit(self, function, *arguments):
        self.submitted += 1
        future = Future()
        if self.submitted == 3:
            future.set_exception(MemoryError("no room"))
        else:
            future.set_result(function(*arguments))
        return future


def test_a_failed_simulation_is_reported_and_completed_by_resubmit():
    executor = FailsOnce()
    job = EstimatorV2(noisy(), {"seed": 1, "simulator": {"executor": executor}}).run([PUB])
    with pytest.raises(RuntimeJobFailureError, match="no room"):
        job.result()
    assert job.errored() and "no room" in job.error_message()
    tasks = executor.submitted
    job.resubmit()
    np.testing.assert_array_equal(job.result()[0].data.evs, estimate(noisy(), PUB).data.evs)
    assert executor.submitted == 2 * tasks - 2


def test_a_standard_executor_gives_the_same_seeded_result():
    with ThreadPoolExecutor(2) as pool:
        pooled = estimate(noisy(), PUB, simulator={"executor": pool})
    np.testing.assert_array_equal(pooled.data.evs, estimate(noisy(), PUB).data.evs)


def test_progress_is_silent_unless_watched_or_asked_for(capsys):
    estimate(noisy(), PUB)
    assert capsys.readouterr() == ("", "")
    estimate(noisy(), PUB, simulator={"progress": True})
    assert "Simulating" in capsys.readouterr().err


def test_the_plan_is_logged(caplog):
    with caplog.at_level(logging.INFO, "qiskit_gezne"):
        estimate(noisy(), PUB)
    assert "shots per basis" in caplog.text


def test_a_noise_model_changed_between_calls_is_seen():
    backend = noisy()
    estimator = EstimatorV2(backend, {"resilience_level": 0})
    assert estimator.run([(bell(), "ZZ")], precision=0).result()[0].data.evs == pytest.approx(0.98)
    backend.options.noise_model.add_all_qubit_quantum_error(depolarizing_error(0.5, 2), "cz", warnings=False)
    assert estimator.run([(bell(), "ZZ")], precision=0).result()[0].data.evs == pytest.approx(0.49)
