"""Jobs on backends that are not IBM's, and on samplers."""

import pickle
from functools import partial

import numpy as np
import pytest
from mqt.ddsim import DDSIMProvider
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError, RuntimeJobFailureError

from qiskit_gezne import EstimatorV2, InputError, Job, SubmissionError
from tests.common import assert_within, ideal, ising, laid_out, local_terms, zne_of

from .vendor import Vendor, target_of

CIRCUIT, TERMS = ising(3, 3), local_terms(3, ["Z", "ZZ"])
IDEAL = ideal(CIRCUIT, TERMS)


def submit(backend, **options):
    return EstimatorV2(backend, {"seed": 1} | options).run([laid_out(CIRCUIT, TERMS, backend)])


def assert_right(result, expected=IDEAL):
    assert_within(result.data.evs, result.data.stds, expected)
    assert result.data.stds.max() < 0.06


@pytest.mark.parametrize("gates", [("r", "cz"), ("rz", "sx", "x", "cz"), ("rz", "r", "rxx")], ids=" ".join)
def test_noise_is_removed_in_each_set_of_gates_within_the_backends_limits(gates):
    backend = Vendor(gates)
    plan = EstimatorV2(backend).plan([laid_out(CIRCUIT, TERMS, backend)])
    result = submit(backend).result()[0]
    assert_right(result)
    assert np.mean(result.data.evs_noise_factors[:, -1] / IDEAL) < 0.9
    assert [job.circuits for job in plan.jobs] == list(map(len, backend.sent))
    assert plan.circuits == sum(map(len, backend.sent)) <= 2 * 64  # since each is run in two halves
    assert " s " not in repr(plan).splitlines()[0]
    pulses = [
        each for batch in backend.sent for circuit in batch for each in circuit.data if each.name == "r"
    ]
    if "rxx" in gates:
        assert all(0 <= each.params[0] <= np.pi + 1e-9 for each in pulses)
        assert set(zne_of(result)["diagnoses"]) == {"untwirled_rotation"}


def test_parameters_and_several_bases_reach_their_places():
    backend, circuit = Vendor(), ising(2, 1, field=Parameter("field"))
    terms, values = [["ZI"], ["IY"], ["XY"]], [[0.3], [1.4]]
    isa, observables = laid_out(circuit, np.ravel(terms), backend)
    pub = (isa, [[each] for each in observables], values)
    result = EstimatorV2(backend, {"seed": 1, "resilience_level": 1}).run([pub], precision=0.04).result()[0]
    assert_within(result.data.evs, result.data.stds + 0.01, ideal(circuit, terms, values))


@pytest.mark.parametrize("seed", [None, 5])
def test_a_backend_that_others_wrote_gives_independent_shots(seed):
    backend = DDSIMProvider().get_backend("qasm_simulator")
    backend.set_options(seed_simulator=seed)
    assert_right(submit(backend).result()[0])


@pytest.mark.parametrize("sampler", [StatevectorSampler, partial(StatevectorSampler, seed=3), AerSampler])
def test_a_sampler_runs_once_a_target_describes_it(sampler):
    backend = Vendor(("rz", "sx", "x", "cz"))
    with pytest.raises(InputError, match="target=backend"):
        EstimatorV2(sampler())
    estimator = EstimatorV2(sampler(), target=target_of(("rz", "sx", "x", "cz")))
    result = estimator.run([laid_out(CIRCUIT, TERMS, backend)]).result()[0]
    assert_right(result)


def test_a_sampler_brings_its_own_backend():
    backend = DDSIMProvider().get_backend("qasm_simulator")
    assert EstimatorV2(BackendSamplerV2(backend=backend)).plan([laid_out(CIRCUIT, TERMS, backend)]).circuits


@pytest.mark.parametrize("reports", [True, False])
def test_folds_that_are_compiled_away_are_flagged(reports):
    result = submit(Vendor(("rz", "sx", "x", "cz"), reports=reports, recompiles=True)).result()[0]
    assert set(zne_of(result)["diagnoses"]) <= {"nothing_amplified", "reference_missed"}


def test_a_backend_with_an_option_for_it_is_told_not_to_recompile():
    result = submit(Vendor(reports=True, recompiles=True, optimization_level=3)).result()[0]
    assert_right(result)
    assert set(zne_of(result)["diagnoses"]) == {"sound"}


def test_only_the_batch_that_failed_is_sent_again():
    backend = Vendor(states={1: JobStatus.ERROR})
    job = submit(backend)
    with pytest.raises(RuntimeJobFailureError, match="ions were lost"):
        job.result()
    with pytest.warns(UserWarning, match="2 of 3 parts"):
        assert np.isfinite(job.result(partial=True)[0].data.evs).all()
    job.resubmit()
    assert backend.sent[3:] == [backend.sent[1]]
    assert_right(job.result()[0])


def test_batches_that_went_out_survive_a_submission_that_fails():
    backend = Vendor(states={1: ConnectionError("no route")})
    with pytest.raises(SubmissionError) as caught:
        submit(backend)
    caught.value.job.resubmit()
    assert len(backend.sent) == 3
    assert_right(caught.value.job.result()[0])


def test_a_waiting_job_is_saved_and_collected_later(tmp_path):
    backend, path = Vendor(states={2: JobStatus.QUEUED}), tmp_path / "job.npz"
    job = submit(backend)
    job.save(path)
    with pytest.raises(TypeError, match=r"job\.save"):
        pickle.dumps(job)
    with pytest.raises(RuntimeInvalidStateError, match=r"Job\.load\(path, backend\)"):
        Job.load(path).result()
    with pytest.raises(ValueError, match="sent to vendor"):
        Job.load(path, DDSIMProvider().get_backend("qasm_simulator"))

    backend.jobs[2].state = JobStatus.DONE
    expected = job.result()[0].data.evs
    del backend.jobs[:2]  # their bits are in the file
    collected = Job.load(path, backend)
    np.testing.assert_array_equal(collected.result()[0].data.evs, expected)
    collected.save(path)
    np.testing.assert_array_equal(Job.load(path).result()[0].data.evs, expected)
    assert pickle.loads(pickle.dumps(job)).backend() is None


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"max_execution_time": 60}, "max_execution_time"),
        ({"execution": {"rep_delay": 1e-4}}, "execution.rep_delay"),
        ({"environment": {"job_tags": ["a"]}}, "environment.job_tags"),
        ({"limits": {"loop_circuits": 100}}, "limits.loop_circuits"),
        ({"resilience": {"pec_mitigation": True}}, "resilience.pec_mitigation"),
        ({"resilience": {"zne": {"amplifier": "pea"}}}, "resilience.zne.amplifier"),
    ],
)
def test_options_of_ibms_service_are_refused_by_name(options, name):
    backend = Vendor()
    with pytest.raises(InputError, match=f"{name}: only IBM"):
        submit(backend, **options)
    assert backend.sent == []


def test_too_many_circuits_are_refused_before_any_is_sent():
    backend, circuit = Vendor(), QuantumCircuit(1)
    circuit.r(Parameter("angle"), 0, 0)
    with pytest.raises(InputError, match="200,000 circuits"):
        EstimatorV2(backend).run([(circuit, "Z", np.zeros((3000, 1)))])
    assert backend.sent == []
