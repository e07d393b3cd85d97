"""The default model on curves whose ideal values are known. Each random test says how often luck fails it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from qiskit_gezne.extrapolation import extrapolate, fit_together
from qiskit_gezne.extrapolation.errors import draw_errors
from qiskit_gezne.extrapolation.posterior.forecast import forecast

from .simulated import FACTORS, curves_of, damped_rotations, fit_curves, rms

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::qiskit_gezne.extrapolation.ExtrapolationWarning"),
]

DEFAULT, RUNTIME = "gaussian_exponential", ("exponential", "linear")
CLOSE = np.array([1.0, 2, 3])


def mean_error(curves, ideal):
    return np.abs(fit_curves(curves).values - ideal).mean()


def noisy(rng, ideal, rates, std, factors=FACTORS, **fields):
    exact = np.reshape(ideal, (-1, 1)) * np.exp(-np.reshape(rates, (-1, 1)) * factors)
    return curves_of(rng.normal(exact, std), std, factors=factors, **fields)


@pytest.mark.parametrize(
    ("rate", "std", "count", "advantage"), [(0.05, 0.016, 3, 1.3), (1.0, 0.016, 3, 1.09), (0.6, 0, 5, 4)]
)
def test_beats_exponential_fits_with_honest_error_bars(rate, std, count, advantage):
    """With noise the advantages are 1.49 ± 0.03 and 1.28 ± 0.05. Each limit is 1 in 10,000."""
    rng, factors, rows = np.random.default_rng(0), np.arange(1.0, 2 * count, 2), []
    for _ in range(60 if std else 30):
        ideal, exact = damped_rotations(rng, rate, factors)
        values = exact + std * rng.normal(size=exact.shape)
        ours, theirs = (extrapolate(factors, values, std, model=model) for model in (DEFAULT, RUNTIME))
        rows.append([abs(ours.value - ideal), abs(theirs.value - ideal), ours.std])
    errors, their_errors, stds = np.concatenate(rows, axis=1)
    assert their_errors.mean() > advantage * errors.mean()
    assert np.mean(errors < 2 * stds) > 0.88
    # Curves that sink into the noise get error bars that allow for a faster decay than these have.
    assert not std or 0.3 < rms(errors / stds) < 1.3


def test_noiseless_circuits_cost_little_more_than_their_shot_noise():
    """The ratio is 1.03 ± 0.02: 1 in a million."""
    rng = np.random.default_rng(1)
    ideal = rng.uniform(-0.9, 0.9, 300)
    curves = noisy(rng, ideal, 0, 0.016)
    assert mean_error(curves, ideal) < 1.2 * np.abs(curves.values.mean(1) - ideal).mean()


@pytest.mark.parametrize("height", [1.0, 0.85, 0.4])
def test_the_mean_of_many_terms_is_found(height):
    """Four error bars: 1 in 10,000."""
    rng, factors = np.random.default_rng(2), np.array([1, 1.2, 1.6])
    values = height * np.exp(-rng.lognormal(-0.8, 0.4, (120, 1)) * factors) + rng.normal(0, 0.01, (120, 3))
    fit = extrapolate(factors, values, 0.01, weights=np.full(120, 1 / 120))
    assert abs(fit.value - height) < 4 * fit.statistical_std < 0.08


@pytest.mark.parametrize("order", [0.004, 0.015])
def test_a_staggered_order_far_below_the_noise_of_a_term_comes_through_whole(order):
    """With no noise drawn, any loss of the contrast would be the prior's doing."""
    signs = (-1.0) ** np.arange(60)
    values = np.outer(0.5 + order * signs, np.exp(-0.3 * CLOSE))
    curves = curves_of(values, 0.015, [signs / 60], CLOSE, expected_rates=np.full(60, 0.23))
    assert fit_curves(curves).values[0] == pytest.approx(order, rel=0.04)


@pytest.mark.parametrize("company", [0.0, 0.03, 0.5, -1.0])
@pytest.mark.parametrize("value", [0.005, 0.03, 0.3, 0.9])
def test_a_value_is_drawn_neither_to_zero_nor_to_its_company(value, company):
    values = np.outer([value, 0.7, 0.6, -0.8, *[company] * 60], np.exp(-0.3 * CLOSE))
    curves = curves_of(values, 0.012, factors=CLOSE, expected_rates=np.full(64, 0.23))
    assert fit_curves(curves).values[0] == pytest.approx(value, rel=0.025)


def test_an_uncertain_decay_leaves_no_bias_over_devices():
    """Such faint curves hardly show their rate. Their posterior mean would be far too large.

    The limit is four standard errors: 1 in 10,000.
    """
    rng = np.random.default_rng(3)
    rates = 1.3 * rng.lognormal(0, 0.5, 400) * 0.6
    pubs = [
        noisy(rng, 0.1, rate, 0.012, np.array([1, 1.5, 2]), expected_rates=np.array([0.6])) for rate in rates
    ]
    ratios = np.array([fit_curves(pub).values[0] for pub in pubs]) / 0.1
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(len(ratios)) < 0.14


def test_large_values_of_a_deep_circuit_are_within_their_error_bar():
    """As in Grover search, every term is near 1, and noise leaves 6% of it."""
    factors = np.array([1, 1.5, 2])
    values = np.tile(0.95 * np.exp(-2.8 * factors), (15, 1))
    fit = fit_curves(
        curves_of(values, 0.004, [np.full(15, 1 / 15)], factors, expected_rates=np.full(15, 2.2))
    )
    assert abs(fit.values[0] - 0.95) < fit.stds[0] < 0.25


def test_a_sum_carries_the_uncertainty_of_the_shared_rate():
    values = np.tile(0.5 * np.exp(-0.4 * FACTORS), (20, 1))
    plus, minus = fit_curves(curves_of(values, 0.02, [np.ones(20), (-1) ** np.arange(20)])).statistical_stds
    assert plus > 1.15 * minus  # independent errors would make them equal


@pytest.mark.parametrize(
    "known", [{"sum_stds": np.array([[0.04] * 3, [0.0] * 3])}, {"correlations": (np.ones((2, 1)),) * 3}]
)
def test_a_sum_carries_the_covariance_of_shared_shots(known):
    independent = curves_of(np.tile(0.5 * np.exp(-0.05 * FACTORS), (2, 1)), 0.02, [[1, 1], [1, -1]])
    before, after = (
        fit_curves(curves).statistical_stds for curves in (independent, replace(independent, **known))
    )
    assert after[0] > 1.2 * before[0] and after[1] < 0.5 * before[1]


def test_the_joint_errors_are_those_of_repeated_experiments():
    """Three terms share shots and a calibration. Correlations of 300 runs are good to 0.06: 1 in 1,000."""
    rng, ideal = np.random.default_rng(4), np.array([0.8, 0.7, -0.6])
    rows = np.array([[1, 0], [0.8, 0.6], [0, 1]])
    calibration = np.full((3, 1), 0.012)
    errors = []
    for _ in range(300):
        exact = np.outer(ideal * (1 + 0.012 * rng.normal()), np.exp(-0.2 * rng.lognormal(0, 0.3) * FACTORS))
        curves = curves_of(
            exact + 0.01 * rows @ rng.normal(size=(2, 3)),
            0.01,
            correlations=(rows,) * 3,
            calibration_errors=calibration,
            expected_rates=np.full(3, 0.15),
        )
        fit = fit_curves(curves, systematic_error=0)
        errors.append(fit.values - ideal)
    drawn = draw_errors([fit.errors], [3], 20_000, rng).sum(axis=0)
    assert drawn.std(axis=0) == pytest.approx(fit.stds, rel=0.03)
    assert np.corrcoef(drawn.T) == pytest.approx(np.corrcoef(np.transpose(errors)), abs=0.25)
    assert abs(np.corrcoef(drawn.T)[0, 1]) > 0.5


@pytest.mark.parametrize("scale", [0.5, 1, 2])
def test_expected_rates_help_even_at_the_wrong_scale(scale):
    """The ratio is 0.55 ± 0.05: 1 in a million."""
    rng = np.random.default_rng(3)
    ideal, rates = rng.normal(0, 0.35, 300).clip(-1, 1), rng.lognormal(-0.7, 0.6, 300)
    curves = noisy(rng, ideal, rates, 0.016)
    informed = curves_of(curves.values, 0.016, expected_rates=scale * rates)
    assert mean_error(informed, ideal) < 0.85 * mean_error(curves, ideal)


def test_a_parameter_sweep_learns_each_paulis_rate_from_the_other_bindings():
    """The ratio is 0.6 ± 0.04: 1 in a million."""
    rng = np.random.default_rng(4)
    bindings, kinds = np.divmod(np.arange(400), 8)
    ideal, rates = rng.normal(0, 0.35, 400).clip(-1, 1), np.geomspace(0.3, 1, 8)[kinds]
    curves = noisy(rng, ideal, rates, 0.016)
    sweep = curves_of(curves.values, 0.016, bindings=bindings, kinds=kinds)
    assert mean_error(sweep, ideal) < 0.9 * mean_error(curves, ideal)


def test_the_fitted_curve_runs_from_the_value_through_the_data():
    points, heights = np.array([0, 1, 2, 5.0]), np.linspace(0.4, 0.8, 6)
    weights = [np.ones(6), np.eye(6)[0]]
    fit = fit_curves(curves_of(np.outer(heights, np.exp(-0.3 * FACTORS)), 0.002, weights), points=points)
    assert fit.curve_values[:, 0] == pytest.approx(fit.values, rel=1e-12)
    assert fit.curve_stds[:, 0] == pytest.approx(fit.stds, rel=1e-9)
    assert fit.curve_values == pytest.approx(np.outer(weights @ heights, np.exp(-0.3 * points)), rel=0.01)
    assert (fit.curve_stds[:, 1] < [0.002 * 6**0.5 * 1.2, 0.0021]).all()


@pytest.mark.parametrize("factors", [[1, 3], [5, 1, 3], [1, 1.01], [1, 50, 100], range(1, 20)])
def test_unusual_factors(factors):
    assert extrapolate(factors, 0.8 * np.exp(-0.1 * np.array(factors))).value == pytest.approx(0.8, abs=2e-3)


def test_exact_zeros_do_not_sway_the_other_terms():
    curve = 0.6 * np.exp(-0.4 * FACTORS)
    crowded = extrapolate(FACTORS, [curve, *np.zeros((20, 3))])
    assert crowded.value == pytest.approx([extrapolate(FACTORS, curve).value, *np.zeros(20)], abs=1e-4)


def test_an_energy_just_outside_a_paulis_range_is_not_clipped():
    assert extrapolate(FACTORS, -1.13 * np.exp(-0.09 * FACTORS), 0.005).value == pytest.approx(
        -1.13, abs=0.02
    )


def test_light_cones_carry_a_bad_qubit_from_one_pub_to_another():
    """The ratio is 0.45 ± 0.08: 1 in 10,000."""
    rng, qubits = np.random.default_rng(6), np.arange(80)
    rates = rng.lognormal(-0.7, 0.5, 80)
    heights = rng.uniform(0.5, 1, (2, 80)) * rng.choice([-1, 1], (2, 80))
    cones = {"cones": 255 * np.eye(80, dtype=np.uint8), "cone_qubits": qubits}
    shallow, deep = (
        noisy(rng, ideal, depth * rates, 0.01, kinds=qubits, expected_rates=np.full(80, 0.4 * depth), **cones)
        for ideal, depth in zip(heights, (0.4, 1.6), strict=True)
    )
    together = fit_together([shallow, deep], DEFAULT)[1]
    assert np.abs(together.values - heights[1]).mean() < 0.8 * mean_error(deep, heights[1])


def test_an_unrelated_pub_does_no_harm():
    """The ratio is 1.01 ± 0.025: 1 in a million."""
    rng, errors = np.random.default_rng(7), []
    for _ in range(20):
        ideal, exact = damped_rotations(rng, 0.3, terms=8)
        own = curves_of(rng.normal(exact, 0.015), 0.015, expected_rates=np.full(8, 0.25))
        odd = noisy(
            rng,
            rng.uniform(-1, 1, 60),
            rng.lognormal(0, 0.6, 60),
            0.015,
            kinds=np.arange(8, 68),
            expected_rates=np.full(60, 0.1),
        )
        errors.append(
            [mean_error(own, ideal), np.abs(fit_together([own, odd], DEFAULT)[0].values - ideal).mean()]
        )
    alone, beside = np.mean(errors, axis=0)
    assert beside < 1.15 * alone


def test_a_crossing_curve_among_small_values_keeps_an_honest_error_bar():
    """It is beyond four error bars and sound in 3% of draws, so 5 of 20 is 1 in 4,000."""
    rng = np.random.default_rng(8)
    crossing = 0.45 * np.exp(-0.9 * FACTORS) - 0.3 * np.exp(-0.4 * FACTORS)
    wrong = 0
    for _ in range(20):
        small = rng.normal(0, 0.02, (100, 1)) * np.exp(-0.6 * FACTORS)
        fit = extrapolate(FACTORS, rng.normal([crossing, *small], 0.012), 0.012)
        wrong += abs(fit.value[0] - 0.15) > 4 * fit.std[0] and fit.diagnosis[0] == "sound"
    assert wrong < 5


def test_exact_zeros_are_lost_only_where_the_decay_could_have_erased_them():
    for rate, diagnosis in ((0.3, "sound"), (40.0, "signal_lost")):
        curves = curves_of([[0, 0, 0], [2e-17, -1e-17, 0]], 0, expected_rates=np.full(2, rate))
        assert set(fit_curves(curves).diagnoses) == {diagnosis}
    assert extrapolate(FACTORS, 0.8 * np.exp(-12 * FACTORS), 0, bounds=(-1, 1)).diagnosis != "sound"


@pytest.mark.parametrize("rate", [0.1, 0.5, 1.0])
def test_the_forecast_is_near_the_reported_error_bars(rate):
    weights, rates = [*np.eye(12), np.full(12, 1 / 12)], np.full(12, rate)
    values = np.outer(np.linspace(0.3, 0.6, 12), np.exp(-1.3 * rate * CLOSE))
    curves = curves_of(values, 0.015, weights, CLOSE, expected_rates=rates)
    forecasts = forecast(csr_array(weights), CLOSE, rates, curves.stds, value=0.45, missed_share=0.05)
    assert forecasts == pytest.approx(fit_curves(curves).stds, rel=0.4)


def test_a_fast_large_term_is_not_given_the_rate_of_many_slow_ones():
    factors = np.array([1, 1.5, 2])
    light = np.linspace(-0.4, 0.4, 150)[:, None] * np.exp(-0.25 * factors)
    for rate in (1.0, 1.6):
        fit = extrapolate(factors, [-np.exp(-rate * factors), *light], 0.008)
        assert abs(fit.value[0] + 1) < fit.statistical_std[0]
    # A vanished signal is told from a zero where the reported errors give its rate.
    expected_rates = np.array([3.0, *[0.2] * 150])
    fit = fit_curves(
        curves_of([-np.exp(-4 * factors), *light], 0.008, None, factors, expected_rates=expected_rates)
    )
    assert fit.diagnoses[0] == "signal_lost" and set(fit.diagnoses[1:]) == {"sound"}


@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_a_mean_of_plain_exponentials_hardly_overshoots(rate):
    """It is 0.2% and 0.7% too large, and the mean of 20 runs is good to 0.3%: 1 in 10,000."""
    rng = np.random.default_rng(11)
    fields = {"weights": [np.ones(30) / 30], "expected_rates": np.full(30, rate / 1.3), "path_spread": 0.0}
    means = [
        fit_curves(noisy(rng, np.full(30, 0.7), rate, 0.012, CLOSE, **fields)).values[0] for _ in range(20)
    ]
    assert np.mean(means) == pytest.approx(0.7, rel=0.02)


def test_the_systematic_error_covers_noise_that_was_not_amplified():
    values = 0.8 * np.exp(-0.4 * CLOSE - 0.12)  # a further 30% of the decay stays as it is
    default = extrapolate(CLOSE, values, 0.001)
    trusting = extrapolate(CLOSE, values, 0.001, systematic_error=0)
    assert default.value == trusting.value
    assert abs(default.value - 0.8) < default.std and abs(trusting.value - 0.8) > 5 * trusting.std
    assert default.statistical_std == pytest.approx(trusting.std, rel=1e-3)
    assert default.std == pytest.approx(np.hypot(default.statistical_std, default.systematic_std))
