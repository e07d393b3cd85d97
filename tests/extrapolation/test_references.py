from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from qiskit_gezne.extrapolation.posterior.systematic import check_reference

from .simulated import curves_of, fit_curves, with_reference

DEFAULT, FACTORS = "gaussian_exponential", np.array([1.0, 2, 3])


def measured(rng, ideal, rate, reported):
    exact = np.outer(ideal, np.exp(-rate * FACTORS))
    return curves_of(
        rng.normal(exact, 0.015), 0.015, factors=FACTORS, expected_rates=np.full(len(ideal), reported)
    )


def test_a_reference_tells_a_true_zero_from_an_erased_signal():
    """In 100 draws the error bars were at most 0.11 and at least 0.3."""
    rng = np.random.default_rng(0)
    curves = measured(rng, np.zeros(3), 0.0, reported=0.25)
    for rate, diagnosis in ((0.3, "sound"), (3.5, "signal_lost")):
        fit = fit_curves(with_reference(curves, rng, rate), DEFAULT)
        assert set(fit.diagnoses) == {diagnosis}
        assert (fit.stds < 0.15).all() if diagnosis == "sound" else (fit.stds > 0.15).all()


def test_a_reference_removes_the_bias_of_a_wrong_report():
    """The biases are 0.070 ± 0.004 and 0.010 ± 0.007: 1 in 50,000."""
    rng, errors = np.random.default_rng(1), []
    for _ in range(100):
        curves = measured(rng, [0.2], 0.9, reported=0.15)
        errors.append(
            [fit_curves(c, DEFAULT).values[0] - 0.2 for c in (curves, with_reference(curves, rng, 0.9))]
        )
    without, with_it = np.abs(np.mean(errors, axis=0))
    assert with_it < 0.6 * without


@pytest.mark.parametrize("miss", [0, -0.1])
def test_the_miss_is_measured_without_bias_and_with_an_honest_error(miss):
    rng = np.random.default_rng(2)
    curves = measured(rng, [0.4], 0.6, reported=0.6)
    checks = [check_reference(with_reference(curves, rng, 0.6, miss=miss).reference) for _ in range(150)]
    misses, stds, rates = np.transpose([(each.miss, each.miss_std, each.rate) for each in checks])
    assert misses.mean() == pytest.approx(miss, abs=0.015)
    assert 0.55 * stds.mean() < misses.std() < stds.mean()  # it allows for terms that share their shots
    assert miss or rates.mean() == pytest.approx(0.6, rel=0.03)


def test_a_miss_widens_the_error_bar_and_a_large_one_is_flagged():
    rng, widening, diagnoses = np.random.default_rng(3), [], []
    for miss in (0, -0.06, -0.11, -0.3):
        curves = measured(rng, np.full(4, 0.9 * (1 + miss)), 0.15, reported=0.15)
        fit = fit_curves(with_reference(curves, rng, 0.15, miss=miss, std=0.01), DEFAULT)
        widening.append(fit.stds.mean() / fit_curves(curves, DEFAULT).stds.mean())
        diagnoses.append(fit.diagnoses[0])
        assert abs(fit.values.mean() - 0.9) < 3 * fit.stds.mean()
    assert widening[0] < 1.1 and 1.2 < widening[1] < widening[2] and widening[2] > 1.8
    assert diagnoses == ["sound", "sound", "reference_missed", "reference_missed"]


def test_a_plain_miss_is_allowed_for_in_full():
    rng = np.random.default_rng(5)
    curves = with_reference(measured(rng, [0.7], 0.1, reported=0.1), rng, 0.1, miss=-0.1, std=0.005)
    assert check_reference(curves.reference).allowance == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("miss", [0, -0.02, -0.05])
def test_the_missed_share_is_the_posterior_mean_that_the_manual_states(miss):
    rng = np.random.default_rng(6)
    curves = with_reference(measured(rng, [0.7], 0.5, reported=0.5), rng, 0.5, miss=miss, std=0.015)
    # Noise could take the miss past three standard errors, where it overrules the prior.
    exact = (1 + miss) * curves.reference.known[:, None] * np.exp(-0.5 * FACTORS)
    check = check_reference(replace(curves.reference, values=exact))
    assert abs(check.miss) < 3 * check.miss_std

    def likelihood(share):
        return stats.norm.pdf(check.miss, 0, np.hypot(check.miss_std, share * (check.rate + 0.15)))

    shares = stats.lognorm(1.3, scale=0.005).ppf((np.arange(100_000) + 0.5) / 100_000)
    assert check.missed_share == pytest.approx(np.average(shares, weights=likelihood(shares)), rel=0.03)


@pytest.mark.parametrize(("miss", "diagnosis"), [(-0.04, "sound"), (-0.08, "reference_missed")])
def test_a_miss_that_surely_exceeds_a_twentieth_is_flagged(miss, diagnosis):
    rng = np.random.default_rng(7)
    curves = with_reference(measured(rng, [0.7], 0.1, reported=0.1), rng, 0.1, miss=miss, std=0.001)
    assert fit_curves(curves, DEFAULT).diagnoses[0] == diagnosis


def test_least_squares_report_a_reference_without_using_it():
    rng = np.random.default_rng(4)
    curves = measured(rng, [0.7], 0.2, reported=0.2)
    plain, checked = (
        fit_curves(c, "exponential") for c in (curves, with_reference(curves, rng, 0.2, miss=-0.2, std=0.003))
    )
    assert (checked.values, checked.stds, checked.check.allowance) == (plain.values, plain.stds, 0)
    assert checked.check.miss == pytest.approx(-0.2, abs=0.05)
