"""Over-rotated rzz and rx gates: learning, correcting and checking them."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.quantum_info import Operator
from qiskit_aer.noise import coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeTorino

import qiskit_gezne
from qiskit_gezne import EstimatorV2, InputError, Job, RzzErrors, with_fractional_gates
from tests.common import assert_within, ideal, ising, laid_out, local_terms, simulator, zne_of

TERMS = local_terms(3, ["Z", "ZZ"])
BASIS = ("rz", "sx", "x", "cz", "rx", "rzz")


@pytest.fixture(scope="module")
def fez():
    return FakeFez()


@pytest.fixture(scope="module")
def fractional(fez):
    return with_fractional_gates(fez)


def over_rotating(rzz=0.0, rx=0.0):
    """Gates that turn by so much more, whatever their angle, and have no other error."""
    errors = {"rzz": RZZGate(rzz), "rx": RXGate(rx)}
    return simulator({name: coherent_unitary_error(Operator(gate)) for name, gate in errors.items()}, BASIS)


def rehearsal(backend, **flaws):
    return EstimatorV2(backend, {"seed": 1, "simulator": {"scheduled_device": {"enable": True} | flaws}})


def chain(backend, steps, coupling=0.5):
    return laid_out(ising(3, steps, 0.4, coupling), TERMS, backend, initial_layout=[144, 143, 142])


@pytest.mark.parametrize("offset", [0.03, -0.25])
def test_learning_finds_a_known_offset(offset):
    errors = EstimatorV2(over_rotating(offset), {"seed": 1}).learn_rzz([(ising(3, 2), TERMS)]).result()
    assert errors.couplers == ((0, 1), (1, 2))
    assert max(errors.stds) < 0.001
    at_its_angle = np.add(errors.offsets, 0.3 * np.array(errors.gains))
    assert_within(at_its_angle, errors.stds, offset)
    assert errors.gains == pytest.approx((0, 0), abs=0.035)


def test_an_over_rotation_is_flagged_until_it_is_corrected():
    pub, estimator = (ising(3, 20, 0.4, 0.5), TERMS), EstimatorV2(over_rotating(0.05), {"seed": 1})
    before = estimator.run([pub]).result()
    assert abs(before[0].data.evs - ideal(*pub)).max() > 0.15
    assert set(zne_of(before[0])["diagnoses"]) == {"untwirled_rotation"}
    check = before.metadata["rotation_errors"]
    expected = [0.05 * (len(qubits) == 2) for qubits in check["qubits"]]
    assert_within(np.array(check["errors"]), check["stds"], expected)

    learning = estimator.learn_rzz([pub])
    estimator.options.resilience.rzz_errors = learning.result()
    after = estimator.run([pub]).result()
    assert set(zne_of(after[0])["diagnoses"]) == {"sound"}
    assert_within(after[0].data.evs, after[0].data.stds, ideal(*pub))
    assert after[0].data.stds.max() < 0.03
    assert after.metadata["executions"] + estimator.plan_rzz([pub]).total_shots <= 1.3 * 16_384
    assert "angles corrected" in qiskit_gezne.methods_paragraph(after)
    refitted = qiskit_gezne.refit(pickle.loads(pickle.dumps(after)), "gaussian_exponential")
    np.testing.assert_allclose(refitted[0].data.stds, after[0].data.stds)


def test_a_small_over_rotation_widens_only_the_error_bars_that_it_reaches():
    circuit = QuantumCircuit(4)
    circuit.sx(range(4))
    circuit.rzz(0.6, 0, 1)
    circuit.rzz(np.pi / 2, 2, 3)
    pub = (circuit, ["IIIY", "ZXII"])
    result = EstimatorV2(over_rotating(0.04), {"seed": 1}).run([pub]).result()[0]
    near, far = zne_of(result)["systematic_stds"]
    assert 0.01 < near < 0.03
    assert far < 0.006
    assert_within(result.data.evs, result.data.stds, ideal(*pub))


def test_the_gain_of_an_rx_is_covered(fractional):
    """The allowance is only a typical size, and falls short of so large a gain on about one seed in ten."""
    pub, expected = chain(fractional, 20), ideal(ising(3, 20, 0.4, 0.5), TERMS)
    exact = {"rzz_offset": 0, "rzz_gain": 0}
    good, bad = (rehearsal(fractional, rx_gain=gain, **exact).run([pub]).result()[0] for gain in (0, 0.03))
    assert zne_of(bad)["systematic_stds"].mean() > 3 * zne_of(good)["systematic_stds"].mean()
    sound = zne_of(bad)["diagnoses"] == "sound"
    assert_within(bad.data.evs[sound], bad.data.stds[sound], expected[sound])


def test_rotations_that_cannot_be_checked_stay_flagged():
    pub = (ising(3, 2), TERMS)
    exact = EstimatorV2(over_rotating(0.05)).run([pub], precision=0).result()[0]
    assert set(zne_of(exact)["diagnoses"]) == {"untwirled_rotation"}
    few_twirls = EstimatorV2(over_rotating(0.05), {"twirling": {"num_randomizations": 8}}).run([pub]).result()
    assert "sound" not in zne_of(few_twirls[0])["diagnoses"]
    assert few_twirls.metadata["rotation_errors"] is None


def test_a_sweep_of_angles_with_copies_is_corrected_on_the_scheduled_device(fractional):
    values, circuit = [[0.2], [1.3]], ising(3, 6, 0.4, Parameter("coupling"))
    isa, observables = laid_out(circuit, TERMS, fractional, initial_layout=[144, 143, 142])
    pub = (isa, [[each] for each in observables], values)
    estimator = rehearsal(fractional, rzz_offset=0.06, rzz_gain=0.06)
    estimator.options.copies = 2
    errors = estimator.learn_rzz([pub]).result()
    assert len(errors.couplers) == 4
    assert max(map(abs, errors.offsets)) > 0.02
    estimator.options.resilience.rzz_errors = errors
    result = estimator.run([pub]).result()
    left = result.metadata["rotation_errors"]
    assert_within(np.array(left["errors"]), np.hypot(left["stds"], 2 * max(errors.stds)), 0)
    assert np.abs(left["errors"]).mean() < 0.01
    assert_within(result[0].data.evs, result[0].data.stds, ideal(circuit, [[each] for each in TERMS], values))
    assert result[0].data.stds.max() < 0.06


def test_the_record_and_its_job_are_saved(tmp_path):
    job = EstimatorV2(over_rotating(0.05)).learn_rzz([(ising(3, 2), TERMS)])
    errors, path = job.result(), tmp_path / "errors.json"
    errors.save(path)
    assert RzzErrors.load(path) == errors == pickle.loads(pickle.dumps(job)).result()
    job.save(tmp_path / "job.npz")
    assert Job.load(tmp_path / "job.npz").result() == errors

    saved = json.loads(path.read_text())
    for change in (
        {"format": 99},
        {"gains": [0.0]},
        {"offsets": None},
        {"couplers": [[0, 1], [1, 0]]},
        {"kind": 1},
    ):
        path.write_text(json.dumps(saved | change))
        with pytest.raises(ValueError, match=r"format 99|must|damaged"):
            RzzErrors.load(path)


def test_a_record_is_refused_on_another_device_and_its_gaps_are_named(fez, fractional):
    errors = RzzErrors("fake_fez", "2026-01-01", ((143, 144),), (0.01,), (0.0,), (0.001,))
    estimator, pub = EstimatorV2(fractional, {"resilience": {"rzz_errors": errors}}), chain(fractional, 1)
    with pytest.warns(UserWarning, match=r"lack 1 .* \(142, 143\)"):
        estimator.plan([pub])
    with pytest.warns(UserWarning, match="no effect on circuits without rzz"):
        unused = estimator.run([chain(fez, 1)], precision=0.1).result()
    assert "corrected," not in qiskit_gezne.methods_paragraph(unused)
    with pytest.raises(ValueError, match=r"RzzErrors\.load"):
        estimator.options.resilience.rzz_errors = "angles.json"
    estimator.options.resilience.rzz_errors = replace(errors, device="ibm_boston")
    with pytest.raises(InputError, match="measured on ibm_boston"):
        estimator.run([pub])
    with pytest.raises(InputError, match="no rzz gate"):
        estimator.learn_rzz([chain(fez, 1)])


def test_a_fractional_backend_has_its_snapshots_errors_and_leaves_the_original_alone(fez, fractional, manila):
    assert "rzz" not in fez.target
    reported = fez.properties().gate_error("rzz", (143, 144))
    assert fractional.target["rzz"][143, 144].error == reported
    isa = chain(fractional, 1, coupling=-2.5)[0]
    assert all(0 <= each.params[0] <= np.pi / 2 for each in isa.data if each.name == "rzz")
    uncalibrated = with_fractional_gates(FakeTorino()).target  # its snapshot has an error of 1 for every rzz
    assert uncalibrated["rzz"][0, 1].error == uncalibrated["cz"][0, 1].error
    with pytest.raises(ValueError, match="cz gates"):
        with_fractional_gates(manila)


def test_the_plan_advises_rzz_only_for_pairs_of_cz_that_it_would_replace(fez, fractional):
    planned = EstimatorV2(fez).plan([chain(fez, 25)]).pubs[0]
    assert "50 pairs of cz" in planned.rzz_note
    assert "with_fractional_gates" in planned.rzz_note
    promised = float(planned.rzz_note.split("about ")[1].split("%")[0]) / 100
    actual = EstimatorV2(fractional).plan([chain(fractional, 25)]).pubs[0].expected_signal[0]
    assert planned.expected_signal[0] < promised <= actual + 0.05

    hopping = QuantumCircuit(2)
    for _ in range(25):
        hopping.cz(0, 1)
        hopping.rx(0.3, [0, 1])
    assert EstimatorV2(fez).plan([laid_out(hopping, ["ZZ"], fez)]).pubs[0].rzz_note is None
