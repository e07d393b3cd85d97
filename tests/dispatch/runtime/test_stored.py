"""Results saved by users, and jobs and results of every stored format."""

import json
import pickle

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_gezne import Job, RzzErrors, __version__, derive, load_job, methods_paragraph, refit, to_dataframe
from qiskit_gezne.records.formats import FORMAT, MIGRATIONS
from tests.common import assert_within, ideal, ising, zne_of

from .workloads import FACTORS, assert_identical, submit, swept_pub
from .write_fixtures import FIXTURES

FORMATS = range(1, FORMAT + 1)


def through_pickle(result):
    return pickle.loads(pickle.dumps(result))


def through_json(result):
    return json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)


def fixture(version, name, **options):
    return json.loads((FIXTURES / f"format_{version}" / f"{name}.json").read_text(), **options)


def assert_stored_values(result, version):
    data, values = result[0].data, fixture(version, "values")
    for name in ("evs", "evs_noise_factors", "ensemble_stds_noise_factors", "stds_noise_factors"):
        np.testing.assert_allclose(data[name], values[name], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("save", [through_pickle, through_json])
@pytest.mark.parametrize("single", [False, True])
def test_a_saved_result_can_be_fitted_again(backend, pub, save, single):
    pub = (pub[0], pub[1][0]) if single else swept_pub(backend, bindings=2)[0]
    result = submit(backend, pub, zne={"extrapolator": "gaussian_exponential"}).result()
    saved = save(result)
    assert_identical(saved, result, list(result[0].data))
    assert saved.metadata == result.metadata
    assert_identical(refit(saved, "gaussian_exponential"), result)
    parabola = np.polyfit(FACTORS, result[0].data.evs_noise_factors.reshape(-1, 3).T, 2)
    np.testing.assert_allclose(refit(saved, "richardson")[0].data.evs.ravel(), parabola[-1], atol=1e-9)


@pytest.mark.parametrize("version", FORMATS)
def test_a_stored_job_opens(server, version):
    parts = [server.restore(record) for record in fixture(version, "job")]
    assert len(parts) == 2
    assert_stored_values(load_job(server.service, parts[1].id).result(), version)


@pytest.mark.parametrize("version", FORMATS)
def test_a_stored_result_opens(version):
    assert_stored_values(refit(fixture(version, "result", cls=RuntimeDecoder), "linear"), version)


@pytest.mark.filterwarnings("ignore:This result is from before")
@pytest.mark.parametrize("version", FORMATS)
def test_a_stored_result_can_be_analysed(version):
    result = fixture(version, "result", cls=RuntimeDecoder)
    data = result[0].data
    doubled = derive(result, lambda evs: 2 * evs[0])
    np.testing.assert_allclose(doubled.std, 2 * data.stds, rtol=0.06)
    assert bool(doubled.notes) == (version < 4)
    assert to_dataframe(result)["value"].tolist() == data.evs.ravel().tolist()
    assert "least squares" in methods_paragraph(result)


@pytest.mark.parametrize("version", FORMATS)
def test_a_stored_job_gives_its_bits_and_new_observables(server, backend, pub, version):
    part, _ = (server.restore(record) for record in fixture(version, "job"))
    job = load_job(server.service, part.id)
    assert {each.noise_factor for each in job.bits()[0]} == set(FACTORS)
    negated = job.evaluate([-SparsePauliOp(each) for each in pub[1]])[0].data
    np.testing.assert_allclose(-negated.evs_noise_factors, fixture(version, "values")["evs_noise_factors"])


@pytest.mark.parametrize("version", FORMATS[3:])
def test_saved_files_open(version):
    errors = RzzErrors.load(FIXTURES / f"format_{version}" / "rzz_errors.json")
    assert errors.angles_to_send((0, 1), 0.3) == pytest.approx(0.25, abs=0.005)
    job = Job.load(FIXTURES / f"format_{version}" / "job.npz")
    data = job.evaluate("ZZ")[0].data
    assert_within(data.evs, data.stds, ideal(ising(2, 3), "ZZ"))
    assert job.result().metadata["rotation_errors"]["learnt"] == errors.date


def test_a_result_of_a_newer_format_is_refused():
    result = fixture(FORMAT, "result", cls=RuntimeDecoder)
    zne_of(result[0])["stored"]["format"] += 1
    with pytest.raises(ValueError, match=f"format {FORMAT + 1}.*Upgrade"):
        refit(result, "linear")


def test_a_damaged_plan_is_reported(server):
    part, _ = (server.restore(record) for record in fixture(FORMAT, "job"))
    result = json.loads(part.result)
    envelope = result["passthrough_data"]["qiskit_gezne"]
    envelope["plan"] = envelope["plan"][:400]
    part.result = json.dumps(result)
    with pytest.raises(ValueError, match="plan stored in this job is damaged"):
        load_job(server.service, part.id).result()


@pytest.mark.parametrize("version", [None, "1", 0, 1.5])
def test_a_result_without_a_proper_format_is_refused(version):
    result = fixture(FORMAT, "result", cls=RuntimeDecoder)
    zne_of(result[0])["stored"]["format"] = version
    with pytest.raises(ValueError, match="damaged"):
        refit(result, "linear")


def test_a_later_release_migrates_stored_jobs_and_results(server, monkeypatch):
    steps = {"FitSettings": lambda fields: fields | {"bias_factor": 0.5}}
    monkeypatch.setitem(MIGRATIONS, FORMAT, steps)
    monkeypatch.setattr("qiskit_gezne.records.formats.FORMAT", FORMAT + 1)
    part, _ = (server.restore(record) for record in fixture(FORMAT, "job"))
    saved = fixture(FORMAT, "result", cls=RuntimeDecoder)
    for result in (load_job(server.service, part.id).result(), refit(saved, "linear")):
        np.testing.assert_allclose(2 * result[0].data.evs, fixture(FORMAT, "values")["evs"])


def test_a_job_records_the_release_that_sent_it(server, backend, pub):
    envelope = server.jobs[submit(backend, pub).job_id()].program.passthrough_data["qiskit_gezne"]
    assert envelope["release"] == __version__


@pytest.mark.parametrize(
    ("version", "delivery"), [(2, "SHARED"), (2, "SERVED"), (3, "SHARED"), (4, "SHARED")]
)
def test_a_stored_job_with_a_reference_opens(server, version, delivery):
    saved = fixture(version, "deliveries")[delivery]
    result = load_job(server.service, server.restore(saved["job"]).id).result()
    assert len(result) == 1 and zne_of(result[0])["reference"]["shots"] == saved["shots"]
    for name, values in saved["values"].items():
        np.testing.assert_allclose(result[0].data[name], values, rtol=1e-6, err_msg=name)
