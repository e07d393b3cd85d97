import numpy as np
import pytest
from scipy.optimize import curve_fit

from qiskit_gezne.extrapolation import MODEL_NAMES, extrapolate, values_by_start
from qiskit_gezne.extrapolation.least_squares.forms import Form, Nonlinear
from qiskit_gezne.extrapolation.least_squares.solver import fit_form

from .simulated import FACTORS, curves_of, fit_curves

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_gezne.extrapolation.ExtrapolationWarning")

K = np.arange(1.0, 16, 2)
CLOSED_FORMS = {
    "gaussian_exponential_lsq": lambda k: (0.5 * np.exp(0.004 * k**2) + 0.2 - 0.05 * k) * np.exp(-0.3 * k),
    "gaussian_exponential_offset": lambda k: (0.7 + 0.1 * k) * np.exp(0.003 * k**2 - 0.4 * k) + 0.0625,
    "gaussian_exponential_sqrt": lambda k: (
        (0.6 + 0.3 * np.sqrt(np.expm1(0.005 * k**2))) * np.exp(0.0025 * k**2 - 0.35 * k)
    ),
    "exponential": lambda k: -0.8 * np.exp(-0.3 * k),
    "exponential_offset": lambda k: 0.6 * 0.7**k + 0.25,
    "double_exponential": lambda k: 0.7 * np.exp(-0.1 * k) - 0.3 * np.exp(-0.6 * k),
    "multi_exponential": lambda k: 0.5 * 0.9**k + 0.3 * 0.5**k - 0.1,
    "linear": lambda k: 0.5 - 0.03 * k,
    "polynomial_degree_3": lambda k: 0.5 - 0.1 * k + 0.01 * k**2 - 3e-4 * k**3,
    "richardson": lambda k: 0.9 * (1 - k / 20) ** 7,
}


@pytest.mark.parametrize("model", CLOSED_FORMS)
def test_each_model_recovers_its_own_formula(model):
    formula, points = CLOSED_FORMS[model], np.array([0, 2.5])
    fit = fit_curves(curves_of([formula(K)], 0, factors=K), model, points=points)
    assert fit.curve_values[0] == pytest.approx(formula(points), abs=1e-5)
    assert fit.diagnoses.tolist() == ["sound"]


@pytest.mark.parametrize("model", MODEL_NAMES)
@pytest.mark.parametrize("std", [None, 0.01])
def test_flat_curves_keep_their_value(model, std):
    heights = np.array([0.7, -0.3, 1.0, 0.0])
    fit = extrapolate(K, np.outer(heights, np.ones(len(K))), std, model=model)
    allows_slow_decay = std and model == "gaussian_exponential"
    assert np.all(np.abs(fit.value - heights) <= (fit.std if allows_slow_decay else 1e-9))
    assert np.isfinite(fit.std).all()
    assert std or fit.std.max() < 1e-9


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_pure_noise_gives_numbers(model):
    fit = extrapolate(K, np.random.default_rng(0).normal(0, 0.02, (20, len(K))), 0.02, model=model)
    assert np.isfinite([fit.value, fit.std, fit.start_spread]).all()


def test_weighted_fit_and_error_bar_agree_with_scipy():
    def formula(k, height, rate):
        return height * np.exp(-rate * k)

    values, stds = [0.61, 0.33, 0.17], [0.01, 0.02, 0.04]
    best, covariance = curve_fit(formula, FACTORS, values, sigma=stds, absolute_sigma=True)
    for model in ("exponential", formula):
        fit = extrapolate(FACTORS, values, stds, model=model)
        assert (fit.value, fit.std) == pytest.approx((best[0], covariance[0, 0] ** 0.5), rel=1e-4)


def test_the_papers_bounds_hold():
    bulging = 0.8 * np.exp(-0.1 * K - 0.02 * K**2)  # fits exactly, but only with c₂ < 0

    def unbounded(k, a=0.8, b=0.0, c2=-0.01, c1=-0.1, c=0.0):
        return (a + b * k) * np.exp(c2 * k**2 + c1 * k) + c

    assert extrapolate(K, bulging, model=unbounded).std < 1e-6
    assert extrapolate(K, bulging, model="gaussian_exponential_offset").std > 1e-3


def test_a_chain_moves_on_only_for_implausible_terms():
    values = np.array([0.8 * np.exp(-0.2 * FACTORS), [0.3, 0.001, 0.0]])
    fit = extrapolate(FACTORS, values, 0.01, model=["exponential", "linear"])
    assert fit.value == pytest.approx([0.8, np.polyfit(FACTORS, values[1], 1)[1]])
    assert extrapolate(FACTORS, values, 0.01, model=["exponential", "fallback"]).value[1] == 0.3
    ending = extrapolate(FACTORS, values, 0.01, model=["exponential", "gaussian_exponential"])
    assert ending.value == pytest.approx(
        [0.8, fit_curves(curves_of(values, 0.01), "gaussian_exponential").values[1]], rel=1e-3
    )


def test_a_curve_that_never_evaluates_is_a_poor_fit():
    fit = extrapolate(FACTORS, [0.6, 0.4, 0.3], 0.01, model=lambda k, a: np.log(-k) * a)
    assert (fit.value, fit.diagnosis) == (0.6, "poor_fit")
    assert fit.std >= 1


def test_misfit_widens_the_error_bar_and_is_diagnosed():
    straight, bent = (extrapolate(FACTORS, [0.7, y, 0.3], 0.005, model="linear") for y in (0.5, 0.3))
    assert (straight.diagnosis, bent.diagnosis) == ("sound", "poor_fit")
    assert bent.std > 10 * straight.std


@pytest.mark.parametrize("count", [3, 4, 8])
def test_chance_scatter_hardly_widens_the_error_bar(count):
    factors, std = K[:count], 0.01
    values = np.random.default_rng(0).normal(0.8 - 0.03 * factors, std, (2000, count))
    _, covariance = np.polyfit(factors, values[0], 1, w=np.full(count, 1 / std), cov="unscaled")
    fit = extrapolate(factors, values, std, model="linear")
    assert fit.std.mean() == pytest.approx(covariance[1, 1] ** 0.5, rel=0.04)


def test_starts_are_seeded_and_their_disagreement_is_reported():
    noisy = CLOSED_FORMS["multi_exponential"](K) + np.random.default_rng(1).normal(0, 0.02, (8, len(K)))
    model = "gaussian_exponential_offset"
    first, again, other = (values_by_start(K, noisy, model=model, seed=seed) for seed in (1, 1, 2))
    assert first.shape == (8, 50)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert extrapolate(K, noisy, 0.02, model=model).start_spread.max() > 1e-3
    assert extrapolate(K, noisy, 0.02, model="exponential").start_spread.max() < 1e-4


def test_sums_take_their_measured_covariance():
    values = [[0.7, 0.5], [0.7, 0.5]]
    sum_stds = np.array([[0.02, 0.02], [0.0, 0.0]])  # the two terms always agree
    curves = curves_of(values, 0.01, [[1, 1], [1, -1]], factors=[1, 3], sum_stds=sum_stds)
    assert fit_curves(curves, "linear").stds == pytest.approx([0.02 * np.hypot(1.5, 0.5), 0])


def test_a_new_form_may_have_any_number_of_nonlinear_parameters():
    rate = Nonlinear(0.0, (0.03, 3.0))
    form = Form(lambda k, *rates: [np.exp(-rate * k) for rate in rates], 3, (rate,) * 3)
    factors = np.linspace(1, 8, 12)
    values = 0.5 * np.exp(-0.1 * factors) - 0.4 * np.exp(-0.6 * factors) + 0.8 * np.exp(-1.5 * factors)
    fit = fit_form(form, factors, values[None], np.zeros((1, 12)), np.zeros(1), np.random.default_rng(0))
    assert fit.values[0, 0] == pytest.approx(0.9, abs=1e-4)
