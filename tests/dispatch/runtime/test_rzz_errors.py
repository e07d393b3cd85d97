"""Learning and correcting rzz angles through IBM's client."""

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_gezne import EstimatorV2, RzzErrors, load_job, with_fractional_gates
from qiskit_gezne.planning.allocation import delivery
from tests.common import assert_within, ideal, ising, laid_out, local_terms, zne_of
from tests.standin import StandIn

TERMS = local_terms(3, ["Z"])


@pytest.fixture(scope="module")
def heron():
    with StandIn(with_fractional_gates(FakeFez())) as server:
        yield server


@pytest.fixture
def backend(heron):
    heron.reset()
    return heron.backend(use_fractional_gates=True)


def test_a_job_learns_at_its_price_and_is_recovered_and_shared_twirls_are_corrected(
    heron, backend, monkeypatch
):
    monkeypatch.setattr(delivery, "_ALLOWED_SECONDS", 0.02)
    heron.schedule(rzz_offset=0.08)
    circuit = ising(3, 8, 0.4, 0.5)
    pubs, estimator = (
        [laid_out(circuit, TERMS, backend, initial_layout=[144, 143, 142])],
        EstimatorV2(backend),
    )
    learning = estimator.learn_rzz(pubs)
    program = heron.jobs[learning.job_id()].program
    assert program.shots * sum(item.size() for item in program.items) == estimator.plan_rzz(pubs).total_shots
    errors = load_job(heron.service, learning.job_id()).result()
    assert errors == learning.result()
    assert max(map(abs, errors.offsets)) > 0.03

    estimator.options.resilience.rzz_errors = errors
    job = estimator.run(pubs)
    result = load_job(heron.service, job.job_id()).result()
    assert result[0].metadata["twirling"]["sent_as"] == "shared circuits"
    assert len(heron.jobs[job.job_id()].program.items) == estimator.plan(pubs).circuits
    assert max(map(abs, result.metadata["rotation_errors"]["errors"])) < 0.012
    assert_within(result[0].data.evs, result[0].data.stds, ideal(circuit, TERMS))
    assert zne_of(result[0])["reference"]["terms"]


@pytest.mark.parametrize("seconds", [0.002, 100], ids=["shared", "separate"])
def test_corrected_parameters_stay_within_the_range(heron, backend, monkeypatch, seconds):
    monkeypatch.setattr(delivery, "_ALLOWED_SECONDS", seconds)
    heron.hold = True
    isa, observables = laid_out(ising(2, 2, 0.4, Parameter("J")), ["ZZ"], backend, initial_layout=[0, 1])
    errors = RzzErrors(backend.name, "2026-01-01", ((0, 1),), (0.1,), (-0.2,), (0.001,))
    estimator = EstimatorV2(backend, {"resilience_level": 0, "twirling": {"enable_gates": True}})
    estimator.options.resilience.rzz_errors = errors
    job = estimator.run([(isa, observables, [[0.05], [0.5], [1.5]])], precision=0.05)
    sent = {
        round(float(each.params[0]), 9)
        for item in heron.jobs[job.job_id()].program.items
        for row in np.reshape(item.circuit_arguments, (item.size(), -1))
        for each in item.circuit.assign_parameters(row).data
        if each.name == "rzz"
    }
    assert sent == {0, 0.5, round(np.pi / 2, 9)}
