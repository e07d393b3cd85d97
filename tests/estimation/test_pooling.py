import json
import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import PrimitiveResult
from qiskit_aer.noise import ReadoutError, depolarizing_error
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_gezne import EstimatorV2, ExtrapolationWarning, InputError, pool, refit
from tests.common import assert_within, ideal, ising, local_terms, simulator, zne_of

pytestmark = pytest.mark.filterwarnings("error::qiskit_gezne.ExtrapolationWarning")

PUB = ising(3, 3), [*local_terms(3), sum(local_terms(3))]


def run(seed, pubs=(PUB,), *, error=0.015, flips=0.02, shots=1024, precision=None, **zne):
    readout = ReadoutError([[1 - flips, flips], [flips, 1 - flips]])
    backend = simulator({"cz": depolarizing_error(error, 2)}, readout=readout)
    options = {
        "seed": seed,
        "default_shots": shots,
        "resilience": {"zne": zne},
        "simulator": {"infinite_twirls": True},
    }
    with warnings.catch_warnings(action="ignore"):
        return EstimatorV2(backend, options).run(list(pubs), precision=precision).result()


@pytest.fixture(scope="module")
def jobs():
    return [run(seed, noise_factors=(1, 3, 5)) for seed in range(4)]


def test_four_jobs_match_one_of_four_times_the_shots(jobs):
    pooled, single = pool(jobs)[0], run(9, shots=4096, noise_factors=(1, 3, 5))[0]
    assert pooled.data.evs_noise_factors == pytest.approx(
        np.mean([job[0].data.evs_noise_factors for job in jobs], 0)
    )
    # Without pooling they would be twice as large. That of the fit scatters by a tenth.
    for field, tolerance in (
        ("stds", 0.4),
        ("stds_noise_factors", 0.2),
        ("ensemble_stds_noise_factors", 0.15),
    ):
        assert np.median(pooled.data[field] / single.data[field]) == pytest.approx(1, abs=tolerance)
    assert_within(pooled.data.evs, pooled.data.stds, ideal(*PUB))
    assert zne_of(pooled)["shots"] == zne_of(single)["shots"]
    for key in ("shots", "target_precision"):
        assert pooled.metadata[key] == pytest.approx(single.metadata[key])


def test_each_job_keeps_its_own_readout_calibration_and_noise_factors():
    first, second = (
        run(1, flips=0.0, noise_factors=(1, 3)),
        run(2, flips=0.12, shots=3072, noise_factors=(1, 5)),
    )
    pooled = pool([first, second])[0]
    ours, one, other = (each.data.evs_noise_factors for each in (pooled, first[0], second[0]))
    assert zne_of(pooled)["noise_factors"] == [1, 3, 5]
    assert ours == pytest.approx(np.c_[(one[:, 0] + 3 * other[:, 0]) / 4, one[:, 1], other[:, 1]])
    assert_within(pooled.data.evs, pooled.data.stds, ideal(*PUB))


def test_pooled_and_saved_results_can_be_pooled_and_fitted_again(jobs):
    saved = json.loads(json.dumps(pool(jobs[:2]), cls=RuntimeEncoder), cls=RuntimeDecoder)
    stepwise, at_once = pool([saved, pickle.loads(pickle.dumps(jobs[2])), jobs[3]]), pool(iter(jobs))
    assert stepwise.metadata["pooled_jobs"] == 4
    assert stepwise[0].data.evs == pytest.approx(at_once[0].data.evs, abs=1e-4)
    assert refit(at_once, "richardson")[0].data.evs == pytest.approx(
        pool(jobs, model="richardson")[0].data.evs
    )
    assert pool(jobs[:1])[0].data.evs == pytest.approx(jobs[0][0].data.evs, abs=1e-6)
    with pytest.raises(InputError, match="only once"):
        pool([saved, jobs[1]])


def test_drift_is_warned_of(jobs):
    with pytest.warns(ExtrapolationWarning, match=r"pubs \[0\].*drifted"):
        pool([jobs[0], run(5, error=0.04, noise_factors=(1, 3, 5))])


def test_what_cannot_be_pooled_is_refused(jobs):
    swept = QuantumCircuit(1)
    swept.rx(Parameter("angle"), 0)
    unmitigated = EstimatorV2(simulator({}), {"resilience_level": 0}).run([PUB]).result()
    for results, complaint in (
        ([], "same pubs"),
        ([jobs[0], jobs[0]], "only once"),
        ([jobs[0], run(5, [PUB, PUB])], r"\[1, 2\]"),
        ([jobs[0], run(5, [(ising(3, 3, field=0.41), PUB[1])])], "in its circuit"),
        ([run(5, [(swept, "Z", [0.1])]), run(6, [(swept, "Z", [0.2])])], "parameter values"),
        ([run(5, [(swept, "Z", [0.1])]), run(6, [(swept, "Y", [0.1])])], "observables"),
        ([jobs[0], run(5, precision=0)], "exact"),
        ([jobs[0], unmitigated], "ZNE on"),
    ):
        with pytest.raises(InputError, match=complaint):
            pool(results)
    with pytest.raises(TypeError, match="EstimatorPubResult"):
        pool([job[0] for job in jobs])


def test_references_are_pooled_too():
    results = [run(seed, shots=4096) for seed in range(4)]
    one, pooled = (zne_of(each[0])["reference"] for each in (results[0], pool(results)))
    assert pooled["shots"] == 4 * one["shots"]
    assert pooled["miss_std"] == pytest.approx(one["miss_std"] / 2, rel=0.25)


def test_a_job_of_faster_decay_is_fitted_with_its_own(jobs):
    worse = run(5, error=0.05, noise_factors=(1, 3, 5))
    with pytest.warns(ExtrapolationWarning, match="drifted"):
        pooled = pool([*jobs, worse])[0]
    sources = zne_of(pooled)["sources"]
    assert sources["outliers"] == [] and sources["weights"].argmin() == 4
    assert sources["evs"].shape == (*pooled.data.shape, 5)
    assert_within(pooled.data.evs, pooled.data.stds, ideal(*PUB))


def test_jobs_of_one_seed_do_not_pass_for_independent(jobs):
    with pytest.raises(InputError, match="only once"):
        pool([jobs[0], run(0, noise_factors=(1, 3, 7))])
    with pytest.warns(ExtrapolationWarning, match="same seed"):
        pool([pool(jobs[:2]), run(1, shots=3000, noise_factors=(1, 3, 5))])


def test_a_dry_run_is_refused(jobs):
    dry = PrimitiveResult(list(jobs[1]), jobs[1].metadata | {"dry_run": True})
    with pytest.raises(InputError, match="result 1 is a dry run"):
        pool([jobs[0], dry])


def test_results_of_different_models_are_warned_of(jobs):
    with pytest.warns(UserWarning, match="different models"):
        pooled = pool([refit(jobs[0], "linear"), jobs[1]])
    assert zne_of(pooled[0])["extrapolators"] == ["linear"]


def test_a_users_model_is_not_taken_for_the_builtin_one_of_its_name(jobs):
    def exponential(k, height=0.5, rate=0.1):
        return height * np.exp(-rate * k**2)

    with warnings.catch_warnings(action="ignore"):
        results = [refit(job, exponential) for job in jobs[:2]]
    with pytest.raises(InputError, match="Pass it as model"):
        pool(results)


def test_a_pooled_result_says_what_each_job_ran_on(jobs):
    pooled = pool([pool(jobs[:2]), jobs[2]])
    assert pooled.metadata["pooled_backends"] == [job.metadata["backend"] for job in jobs[:3]]
    assert "backend" not in pooled.metadata
    assert pooled.metadata["shots"] == pooled[0].metadata["shots"] == 3 * 1024
    assert pooled[0].metadata["preparation_shots"] == 3 * jobs[0][0].metadata["preparation_shots"] > 0
    one = jobs[0][0].metadata["twirling"]["twirls"]
    assert pooled[0].metadata["twirling"]["twirls"] == [3 * count for count in one]


def test_error_bars_and_flags_allow_for_the_folds_of_every_job(jobs):
    two_qubit = run(5, amplifier="gate_folding", noise_factors=(1, 3, 5))
    forward, backward = pool([jobs[0], two_qubit]), pool([two_qubit, jobs[0]])
    assert zne_of(forward[0])["folding"] == "periods and two_qubit_gates"
    assert forward[0].data.stds == pytest.approx(backward[0].data.stds, rel=1e-3)
    assert (
        zne_of(forward[0])["systematic_stds"].sum() > 3 * zne_of(pool(jobs[:2])[0])["systematic_stds"].sum()
    )
    assert refit(forward, "gaussian_exponential")[0].data.stds == pytest.approx(forward[0].data.stds)
    assert zne_of(pool([forward, jobs[1]])[0])["folding"] == "periods and two_qubit_gates"

    front = run(6, amplifier="gate_folding_front", noise_factors=(1, 1.4, 2))
    with pytest.warns(ExtrapolationWarning, match="uneven_folding"):
        assert "sound" not in zne_of(pool([jobs[0], front])[0])["diagnoses"]


def test_a_constant_pub_of_precision_zero_does_not_stop_the_others():
    pooled = pool(run(seed, [(PUB[0], "III", None, 0), PUB]) for seed in (1, 2))
    assert pooled[0].data.evs == 1
    assert_within(pooled[1].data.evs, pooled[1].data.stds, ideal(*PUB))
