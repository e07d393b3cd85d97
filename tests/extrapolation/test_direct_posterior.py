"""The default model beside the equations of docs/method.md, evaluated slowly and directly.

Nothing here is shared with the package: the numbers are the manual's, the mean decay is integrated
numerically, and every posterior is a plain sum over dense generalised least squares.
"""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import roots_genlaguerre

from qiskit_gezne.extrapolation.posterior import prior

from .simulated import curves_of, fit_curves

FACTORS = np.array([1.0, 2.0, 3.5])
RATES = np.geomspace(1e-3, 8, 64)
BENDS = np.geomspace(0.004, 0.7, 6)
SCATTERS = {0.06: 0.4, 0.3: 0.58, 1.2: 0.02}
AMPLITUDES = {(0.03, 0): 0.4, (0.35, 0): 0.599, (0.03, 0.1): 0.001}  # B and the misfit
RATE_EFFECTS = 0.5**2 + 0.2**2 + 0.3**2  # of the job, the pub and the family
BEND_EFFECTS = 0.7**2 + 0.4**2


@cache
def moments(rate, bend):
    """The mean of exp(-γk) and its covariance, over a gamma distribution of γ."""
    if rate == RATES[0]:
        return np.ones(3), np.zeros((3, 3))
    spread = bend / (1 + rate)
    shape, scale = 1 / spread + rate * (0.6 * FACTORS[0] + 0.4 * FACTORS[-1]), spread * rate
    if shape < 100:
        nodes, weights = roots_genlaguerre(150, shape - 1)
    else:
        nodes = shape + np.sqrt(shape) * np.linspace(-9.5, 12, 400)
        weights = stats.gamma.pdf(nodes, shape)
    paths = np.exp(-np.outer(FACTORS, scale * nodes))
    return np.average(paths, axis=1, weights=weights), np.cov(paths, aweights=weights, bias=True)


def table(values, stds):
    """The evidence, the least-squares a, its variance and g(k₁), over (amplitude, bend, rate)."""
    rows = []
    for (amplitude, misfit), bend, rate in product(AMPLITUDES, BENDS, RATES):
        g, paths = moments(rate, bend)
        covariance = amplitude**2 * paths / bend + np.diag(stds**2 + (misfit * values) ** 2)
        variance = 1 / (g @ np.linalg.solve(covariance, g))
        value = variance * g @ np.linalg.solve(covariance, values)
        residuals = values - value * g
        deviance = residuals @ np.linalg.solve(covariance, residuals)
        deviance += max(abs(value) - 1.5, 0) ** 2 / (variance + 0.1**2)
        evidence = g[0] * np.sqrt(variance / np.linalg.det(covariance)) * np.exp(-deviance / 2)
        rows.append([evidence, value, variance, g[0]])
    return np.transpose(rows).reshape(4, len(AMPLITUDES), len(BENDS), len(RATES))


def on_grid(grid, centre, variance):
    density = stats.norm.pdf(np.log(grid), np.log(centre), np.sqrt(variance))
    return density / density.sum()


def weights_of(tabled, rate, rate_variance, bend_variance=BEND_EFFECTS):
    """The evidence times the prior."""
    rates = sum(share * on_grid(RATES, rate, rate_variance + size**2) for size, share in SCATTERS.items())
    bends = on_grid(BENDS, 0.025, bend_variance + 0.6**2)
    return np.einsum("a,b,r,abr->abr", list(AMPLITUDES.values()), bends, rates, tabled[0])


def estimate(tabled, weights):
    """The value, its variance and the mean of ln μ."""
    _, values, variances, decay = tabled
    value = np.average(values, weights=weights * decay)
    squares = (values - value) ** 2 + variances
    hidden = np.average(np.minimum(squares, 1 / 3), weights=weights)
    variance = max(np.average(squares, weights=weights * decay), hidden)
    return value, variance, np.average(np.log(RATES), weights=weights.sum(axis=(0, 1)))


def fitted(values, stds, expected_rates, weights=None, **options):
    curves = curves_of(values, stds, weights, FACTORS, expected_rates=np.array(expected_rates))
    return fit_curves(curves, **options)


@pytest.fixture(autouse=True)
def nothing_learnt(monkeypatch):
    """Fixed sizes of effects and fixed probabilities leave a model that can be integrated directly."""
    monkeypatch.setattr(prior, "PRIOR_WEIGHT", 1e12)


@pytest.mark.parametrize(
    ("values", "std", "expected_rate"),
    [
        ([0.55, 0.39, 0.22], 0.01, 0.3),
        ([-0.21, -0.06, 0.01], 0.004, 0.9),  # crosses zero
        ([0.80, 0.55, 0.33], 0.02, 0.1),  # starts beyond 1, and decays faster than expected
        ([0.09, 0.02, -0.01], 0.003, 2.0),
        ([0.031, 0.026, 0.02], 0.002, 0.2),
        ([0.01, -0.01, 0.02], 0.015, 1.0),  # pure noise
        ([0.6, 0.62, 0.35], 0.005, 0.2),  # a misfit
    ],
)
def test_one_term(values, std, expected_rate):
    stds = std * np.array([1, 1.5, 2])
    tabled = table(np.array(values), stds)
    value, variance, log_rate = estimate(tabled, weights_of(tabled, 1.3 * expected_rate, RATE_EFFECTS))
    fit = fitted([values], stds, [expected_rate], systematic_error=0.2)
    assert fit.values[0] == pytest.approx(value, rel=1e-3)
    assert fit.statistical_stds[0] == pytest.approx(np.sqrt(variance), rel=2e-3)
    assert fit.systematic_stds[0] == pytest.approx(0.2 * (np.exp(log_rate) + 0.15) * abs(value), rel=2e-3)


def test_terms_that_share_their_rate(monkeypatch):
    """Expectation propagation approximates the integral over the shared effect, for terms and their sum."""
    monkeypatch.setattr(prior, "BEND_EFFECTS", dict.fromkeys(prior.BEND_EFFECTS, 0.0))
    expected_rates = np.array([0.3, 0.25, 0.4, 0.35])
    values = np.array([[0.52, 0.30, 0.14], [0.38, 0.25, 0.12], [0.41, 0.24, 0.13], [0.30, 0.17, 0.06]])
    stds = np.full(3, 0.03)
    tables = [table(row, stds) for row in values]
    effects = np.linspace(-1.5, 1.5, 61)
    # (term, effect, amplitude, bend, rate)
    given = np.array(
        [
            [weights_of(tabled, 1.3 * rate * np.exp(effect), 0, 0) for effect in effects]
            for tabled, rate in zip(tables, expected_rates, strict=True)
        ]
    )
    evidences = given.sum(axis=(2, 3, 4))
    of_effects = stats.norm.pdf(effects, 0, np.sqrt(RATE_EFFECTS)) * evidences.prod(axis=0)
    joint = np.einsum("e,te,teabr->tabr", of_effects, 1 / evidences, given)
    means, variances, _ = np.transpose([estimate(*pair) for pair in zip(tables, joint, strict=True)])
    # Given the effect, the terms are independent.
    conditional = np.array(
        [[estimate(tabled, each)[0] for each in own] for tabled, own in zip(tables, given, strict=True)]
    )
    covariance = np.cov(conditional, aweights=of_effects, bias=True)
    np.fill_diagonal(covariance, variances)

    fit = fitted(values, stds, expected_rates, [*np.eye(4), np.ones(4)])
    np.testing.assert_array_less(abs(fit.values[:4] - means), 0.1 * np.sqrt(variances))
    assert fit.statistical_stds == pytest.approx(np.sqrt([*variances, covariance.sum()]), rel=0.08)
    assert covariance.sum() > 1.1 * variances.sum()  # so the sharing matters here


def test_a_sum_of_terms_that_share_nothing(monkeypatch):
    for name in ("RATE_EFFECTS", "BEND_EFFECTS"):
        monkeypatch.setattr(prior, name, dict.fromkeys(getattr(prior, name), 0.0))
    values = np.array([[0.62, 0.50, 0.37], [-0.35, -0.20, -0.07], [0.25, 0.19, 0.10]])
    stds = np.array([0.01, 0.012, 0.015])
    expected_rates = [0.2, 0.5, 0.3]
    coefficients = np.array([1.0, -0.7, 2.0])
    tables = [table(row, stds) for row in values]
    means, variances, _ = np.transpose(
        [
            estimate(each, weights_of(each, 1.3 * rate, 0, 0))
            for each, rate in zip(tables, expected_rates, strict=True)
        ]
    )
    fit = fitted(values, stds, expected_rates, [coefficients])
    assert fit.values[0] == pytest.approx(coefficients @ means, rel=1e-3)
    assert fit.statistical_stds[0] == pytest.approx(np.sqrt(coefficients**2 @ variances), rel=2e-3)
