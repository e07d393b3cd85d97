import warnings

import numpy as np
import pytest

from qiskit_gezne.extrapolation import ExtrapolationWarning, extrapolate, warn_if_doubtful

from .simulated import FACTORS, curves_of, fit_curves

DEFAULT = "gaussian_exponential"


def test_noise_round_zero_is_a_lost_signal():
    with pytest.warns(ExtrapolationWarning, match="1 signal_lost.*more shots") as caught:
        fit = extrapolate(FACTORS, [0.02, 0, -0.01], 0.015)
    assert fit.diagnosis == "signal_lost" and abs(fit.value) < 0.2 and fit.std > 0.1
    assert [warning.filename for warning in caught] == [__file__]


def test_a_zero_is_sound_where_little_decay_is_expected_or_seen():
    noise = [0.02, 0, -0.01]
    for rate, diagnosis in ((0.05, "sound"), (3.0, "signal_lost")):
        curves = curves_of([noise], 0.015, expected_rates=np.array([rate]))
        assert fit_curves(curves, DEFAULT).diagnoses.tolist() == [diagnosis]
    company = np.outer([0.6, -0.4, 0.5], np.exp(-0.1 * FACTORS))
    assert set(fit_curves(curves_of([noise, *company], 0.015), DEFAULT).diagnoses) == {"sound"}


@pytest.mark.parametrize("std", [0, 0.01])
def test_a_zigzag_is_a_poor_fit(std):
    with pytest.warns(ExtrapolationWarning, match="poor_fit"):
        fit = extrapolate(FACTORS, [0.8, 0.3, 0.6], std)
    assert 0.5 < fit.value <= 1 and fit.std > 0.1


def test_a_curve_may_cross_zero():
    def two_paths(k):
        return 0.7 * np.exp(-0.6 * k) - 0.3 * np.exp(-0.2 * k)

    fit = extrapolate(FACTORS, two_paths(FACTORS), 0.002)
    assert fit.diagnosis == "sound" and abs(fit.value - two_paths(0)) < min(0.08, 3 * fit.std)


def test_with_nothing_amplified_the_factors_are_averaged():
    curves = curves_of([[0.5, 0.6]], [0.01, 0.02], [[2], [0]], factors=[1, 1])
    fit = fit_curves(curves, DEFAULT, points=[0, 1])
    assert fit.values == pytest.approx([2 * (4 * 0.5 + 0.6) / 5, 0])
    assert fit.stds == pytest.approx([2 * (1e4 + 2500) ** -0.5, 0])
    assert fit.diagnoses.tolist() == ["nothing_amplified", "sound"]


@pytest.mark.parametrize("model", [DEFAULT, "exponential"])
@pytest.mark.parametrize("terms", [0, 1])
def test_an_empty_sum_is_exactly_zero(model, terms):
    curves = curves_of(np.full((terms, 3), 0.01), 0.02, np.zeros((1, terms)))
    fit = fit_curves(curves, model, points=[1])
    assert (fit.values[0], fit.stds[0], fit.curve_values[0, 0], fit.diagnoses[0]) == (0, 0, 0, "sound")


def test_one_warning_counts_every_kind_of_doubt():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_doubtful(["sound"])
        warn_if_doubtful([["sound", "poor_fit"], ["signal_lost", "signal_lost"]])
    (warning,) = caught
    assert all(part in str(warning.message) for part in ("3 of 4", "2 signal_lost", "1 poor_fit"))


@pytest.mark.parametrize("model", [DEFAULT, "exponential"])
def test_a_mean_of_lost_terms_is_lost_however_small_its_error_bar(model):
    noise = np.resize([[0.01, -0.01, 0.005], [-0.01, 0.012, 0]], (200, 3))
    fit = fit_curves(
        curves_of(noise, 0.015, np.full((1, 200), 1 / 200), expected_rates=np.full(200, 2.0)), model
    )
    assert fit.diagnoses.tolist() == ["signal_lost"]


@pytest.mark.parametrize("model", ["exponential", "linear", ("exponential", "linear")])
def test_a_curve_through_pure_noise_is_no_sound_zero(model):
    with pytest.warns(ExtrapolationWarning, match="signal_lost"):
        extrapolate([1, 1.5, 2], [-0.008, 0.011, 0.027], [0.016, 0.021, 0.023], model=model)


def test_an_exponential_may_find_a_zero_where_little_decay_is_expected():
    curves = curves_of([[0.012, 0.01, 0.008]], 0.015, expected_rates=np.array([0.05]))
    assert fit_curves(curves, "exponential").diagnoses.tolist() == ["sound"]


def test_an_exact_curve_of_which_next_to_nothing_survives_is_lost():
    factors = np.array([1, 3, 5, 7, 9])
    kept, lost = (extrapolate(factors, 0.1 * np.exp(-rate * factors), 0.0) for rate in (2, 4))
    assert (kept.diagnosis, lost.diagnosis) == ("sound", "signal_lost")
