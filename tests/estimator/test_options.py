import warnings

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error

from qiskit_gezne import Estimator, EstimatorOptions, EstimatorV2, refit
from tests.common import assert_within, bell, estimate, ising, simulator, zne_of

READOUT = [[0.97, 0.03], [0.12, 0.88]]


def test_it_is_runtimes_estimator_with_runtimes_options():
    estimator = Estimator(AerSimulator())
    assert isinstance(estimator, runtime.EstimatorV2)
    assert isinstance(estimator.options, runtime.EstimatorOptions)


def test_options_come_as_a_dict_as_runtimes_class_or_by_attribute():
    stock = runtime.EstimatorOptions(default_shots=512)
    stock.resilience.zne.noise_factors = (1, 5)
    stock.environment.job_tags.append("mine")
    by_attribute = EstimatorV2(AerSimulator())
    by_attribute.options.update(default_shots=512, environment={"job_tags": ["mine"]})
    by_attribute.options.resilience = stock.resilience
    by_attribute.options.resilience.zne.periods = "auto"
    as_dict = {
        "default_shots": 512,
        "resilience": {"zne": {"noise_factors": (1, 5)}},
        "environment": {"job_tags": ["mine"]},
    }
    for estimator in (EstimatorV2(AerSimulator(), stock), EstimatorV2(AerSimulator(), as_dict), by_attribute):
        job = estimator.run([(bell(), "ZZ")])
        metadata = zne_of(job.result()[0])
        assert (metadata["noise_factors"], metadata["shots"]) == ([1, 5], [512, 512])
        assert (metadata["extrapolators"], job.tags) == (["gaussian_exponential"], ["mine"])
    assert EstimatorOptions().resilience.zne.noise_factors == "auto"
    with pytest.raises(TypeError):
        EstimatorV2(AerSimulator(), "fast")


@pytest.mark.parametrize("level", [0, 1, 2])
def test_levels_switch_on_what_they_do_in_runtime(level):
    ours, theirs = (
        kind(AerSimulator(), {"resilience_level": level}).finalize_options()
        for kind in (EstimatorV2, runtime.EstimatorV2)
    )
    assert ours.twirling == theirs.twirling
    assert ours.resilience.measure_mitigation == theirs.resilience.measure_mitigation
    assert ours.resilience.zne_mitigation == theirs.resilience.zne_mitigation


@pytest.mark.parametrize(
    "options, expected",
    [
        ({"resilience_level": 0}, 1 - 2 * 0.88),
        ({"resilience_level": 0, "twirling": {"enable_measure": True}}, -0.85),
        ({"resilience_level": 1}, -1),
        ({"resilience_level": 1, "resilience": {"measure_method": "matrix"}}, -1),
        (
            {
                "resilience_level": 1,
                "resilience": {"measure_method": "matrix"},
                "twirling": {"enable_measure": True},
            },
            -1,
        ),
    ],
)
def test_readout_error_is_left_symmetrised_or_removed(options, expected):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    data = estimate(simulator({}, readout=READOUT), (circuit, "IZ"), default_shots=100_000, **options).data
    assert_within(data.evs, data.stds, expected)
    assert data.stds < 0.006


@pytest.mark.parametrize("method", ["twirled", "matrix"])
def test_error_bars_include_the_readout_calibration(method):
    """The RMS of 60 errors is good to a tenth, and is 1.05 and 0.88 error bars: 1 in 10,000."""
    resilience = {"measure_method": method, "measure_noise_learning": {"num_randomizations": 4}}
    estimator = EstimatorV2(
        simulator({}, readout=READOUT), {"seed": 1, "resilience_level": 1, "resilience": resilience}
    )
    found = [estimator.run([(bell(), {"ZZ": 1, "XX": 1})]).result()[0].data for _ in range(60)]
    errors, stds = np.array([(data.evs - 2, data.stds) for data in found]).T
    assert stds.mean() > 1.25 * np.mean([data.ensemble_standard_error for data in found])
    assert 0.55 < np.sqrt((errors**2).mean() / (stds**2).mean()) < 1.5


@pytest.mark.parametrize(
    "options, shots, circuits",
    [
        ({}, 3 * 4096, 192),
        ({"default_precision": 0.01}, 3 * 64 * 157, 192),
        ({"default_shots": 100}, 3 * 128, 6),
        ({"twirling": {"num_randomizations": 8}}, 3 * 4096, 24),
        ({"twirling": {"shots_per_randomization": 1024}}, 3 * 4096, 12),
        ({"twirling": {"num_randomizations": 5, "shots_per_randomization": 10}}, 150, 15),
        ({"resilience_level": 0, "default_shots": 100}, 100, 1),
    ],
)
def test_shots_mean_what_they_do_in_runtime(options, shots, circuits):
    plan = EstimatorV2(AerSimulator(), options).plan([(ising(3, 4), "ZZZ")]).pubs[0]
    assert sum(plan.shots) + plan.reference_shots == shots
    assert plan.circuits * shots == circuits * sum(plan.shots)


@pytest.mark.parametrize(
    "options, name",
    [
        ({"execution": {"rep_delay": 1e-4}}, "execution.rep_delay"),
        ({"max_execution_time": 5}, "max_execution_time"),
        ({"experimental": {"new": 1}}, "experimental"),
        ({"resilience_level": 1, "zne": {"noise_factors": (1, 2)}}, "resilience.zne.noise_factors"),
        ({"resilience": {"pec": {"max_overhead": 5}}}, "resilience.pec.max_overhead"),
        ({"dynamical_decoupling": {"sequence_type": "XY4"}}, "dynamical_decoupling.sequence_type"),
        ({"twirling": {"enable_measure": False}}, "twirling.enable_measure"),
    ],
)
def test_an_option_without_effect_is_named(options, name):
    with pytest.warns(UserWarning, match=name):
        estimate(AerSimulator(), (bell(), "ZZ"), 0, **options)


def test_default_options_warn_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimate(simulator({"cz": depolarizing_error(0.01, 2)}), (ising(3, 2), "ZZI"))


def test_the_bias_factor_scales_all_but_the_constant():
    pub = bell(), {"ZZ": 0.5, "II": 3}
    data = estimate(AerSimulator(), pub, 0, {"bias_factor": 0.9, "bias_factor_std": 0.02}).data
    assert (data.evs, data.stds) == pytest.approx((3.45, 0.01), abs=1e-4)


def test_values_are_held_to_the_physical_range_on_request():
    backend, pub = simulator({"cz": depolarizing_error(0.1, 2)}), (bell(), "00")
    zne = {"extrapolator": "linear", "bias_factor": 4}
    assert estimate(backend, pub, 0, zne).data.evs > 1
    assert estimate(backend, pub, 0, zne | {"bounded": True}).data.evs == 1


def test_refit_gives_what_the_model_would_have_given():
    def line(k, start, slope):
        return start + slope * k

    backend, pub = (
        simulator({"cz": depolarizing_error(0.03, 2)}),
        (ising(3, 3), ["ZZI", {"IYZ": 2, "ZII": 1}]),
    )
    options = {"seed": 1, "resilience": {"zne": {"noise_factors": (1, 3)}}}
    result = EstimatorV2(backend, options).run([pub]).result()
    before = result[0].data.evs.copy()
    through_both = result[0].data.evs_noise_factors @ [1.5, -0.5]
    np.testing.assert_allclose(refit(result, "linear")[0].data.evs, through_both)
    np.testing.assert_allclose(
        estimate(backend, pub, zne={"noise_factors": (1, 3), "extrapolator": line}).data.evs,
        through_both,
        atol=1e-6,
    )
    np.testing.assert_array_equal(refit(refit(result, line), "gaussian_exponential")[0].data.evs, before)
    assert zne_of(result[0])["extrapolators"] == ["gaussian_exponential"]
    with pytest.raises(ValueError, match="at least 5"):
        refit(result, "gaussian_exponential_lsq")
    with pytest.raises(ValueError, match="ZNE on"):
        refit(EstimatorV2(backend, {"resilience_level": 1}).run([pub]).result(), "linear")


def test_a_broken_curve_does_not_cost_the_measurements():
    def broken(k, height):
        raise KeyError("typo")

    with pytest.warns(UserWarning, match="typo.*refit"):
        result = estimate(AerSimulator(), (bell(), "ZZ"), zne={"extrapolator": broken})
    assert (result.data.evs, zne_of(result)["extrapolators"]) == (1, ["gaussian_exponential"])


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"noise_factors": (1, 3)}, "Try resilience.zne.noise_factors"),
        ({"shots": 100}, "Try default_shots"),
        ({"scheduled_device": True}, "Try simulator.scheduled_device"),
        ({"resilience": {"zne": {"noise_factors": (0.5, 1)}}}, r"(?s)1 validation error.*between 1 and 1000"),
    ],
)
def test_a_misplaced_or_wrong_option_gets_one_plain_message(options, hint):
    with pytest.raises(ValueError, match=hint):
        EstimatorV2(AerSimulator(), options)
