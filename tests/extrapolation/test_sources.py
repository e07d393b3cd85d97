"""Several sources of the same values, fitted as one."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_gezne.extrapolation.sources import combine

from .simulated import curves_of, fit_curves, rms, with_reference

DEFAULT = "gaussian_exponential"
FACTORS = np.array([1.0, 2, 3])
IDEAL = np.array([0.8, -0.6, 0.45, 0.7, -0.3, 0.55])


def source(rng, rate, *, expected=None, height=1.0, factors=FACTORS, std=0.02):
    exact = height * IDEAL[:, None] * np.exp(-rate * rng.lognormal(0, 0.1, (len(IDEAL), 1)) * factors)
    rates = np.full(len(IDEAL), expected or rate)
    return curves_of(rng.normal(exact, std), std, factors=factors, expected_rates=rates)


def errors_and_stds(sources):
    combined = combine(sources)
    fit = fit_curves(combined.curves, systematic_error=0)
    return fit.values - IDEAL, np.sqrt(fit.stds**2 + combined.excess_variance)


def test_sources_of_different_decay_and_factors_reach_one_value():
    rng = np.random.default_rng(0)
    joint, single = [], []
    for _ in range(8):
        sources = [source(rng, rate) for rate in (0.15, 0.3, 0.3, 0.5, 0.7)]
        sources += [source(rng, rate, factors=np.array([1.0, 3, 5])) for rate in (0.1, 0.2, 0.25)]
        joint.append(errors_and_stds(sources))
        single.append(fit_curves(sources[1], DEFAULT).values - IDEAL)
        assert not combine(sources).outliers.any()
    errors, stds = np.moveaxis(joint, 1, 0)
    assert rms(errors) < 0.5 * rms(single)
    assert abs(np.mean(errors * np.sign(IDEAL))) < 0.01  # a fiftieth of a typical value
    assert 0.5 < rms(errors / stds) < 1.3


@pytest.mark.parametrize("rate", [0.05, 0.4])
def test_a_source_ten_times_worse_than_expected_costs_little(rate):
    """A tenth source moves the error by about 5% either way, so 20% is 1 in 10,000."""
    rng = np.random.default_rng(1)
    healthy, spoilt = [], []
    for _ in range(8):
        others = [source(rng, rate) for _ in range(9)]
        healthy.append(errors_and_stds(others)[0])
        spoilt.append(errors_and_stds([*others, source(rng, 10 * rate, expected=rate)])[0])
    assert rms(spoilt) < 1.2 * rms(healthy)


def test_a_source_of_wrong_values_is_named_and_left_out():
    rng = np.random.default_rng(2)
    sources = [source(rng, 0.2, height=0.7 if index == 3 else 1) for index in range(6)]
    combined = combine(sources)
    assert np.flatnonzero(combined.outliers).tolist() == [3]
    assert combined.weights[3] < 1e-6
    errors, stds = errors_and_stds(sources)
    assert (abs(errors) < 4.5 * stds).all()


def test_two_sources_that_disagree_widen_the_error_bar():
    rng = np.random.default_rng(3)
    sources = [source(rng, 0.2, std=0.004, height=height) for height in (1, 0.7)]
    assert combine(sources).outliers.all()
    errors, stds = errors_and_stds(sources)
    assert rms(errors) == pytest.approx(rms(stds), rel=0.3)
    assert (abs(errors) < 2 * stds).all()


def test_a_point_that_one_source_lacks_comes_from_the_others():
    rng = np.random.default_rng(4)
    whole = source(rng, 0.2, std=0.005)
    lacking = source(rng, 0.2, std=0.005)
    lacking = replace(lacking, values=lacking.values * [1, 1, np.nan])
    curves = combine([whole, lacking], align=False).curves
    assert curves.values[:, 0] == pytest.approx((whole.values + lacking.values)[:, 0] / 2, abs=1e-3)
    assert curves.values[:, 2] == pytest.approx(whole.values[:, 2])
    assert curves.stds[0] == pytest.approx([0.005 / np.sqrt(2), 0.005 / np.sqrt(2), 0.005], rel=0.01)


def test_the_references_of_unlike_qubits_show_no_miss_together():
    rng = np.random.default_rng(5)
    sources = [source(rng, rate) for rate in (0.1, 0.3, 0.9)]
    sources = [
        with_reference(curves, np.random.default_rng(0), curves.traits.expected_rates[0], std=0.002)
        for curves in sources
    ]
    assert abs(fit_curves(combine(sources).curves, DEFAULT).check.miss) < 0.005


def test_a_weight_does_not_depend_on_the_value_that_a_source_drew():
    """The weights move the mean by 0 ± 0.1 of its standard error. Three outliers are 1 in 100,000."""
    rng = np.random.default_rng(6)
    exact = 0.7 * np.exp(-0.96 * FACTORS)[None]
    sources = [curves_of(rng.normal(exact, 0.015), 0.015, factors=FACTORS) for _ in range(200)]
    combined = combine(sources)
    assert combined.weights[~combined.outliers].min() > 0.5 / 200 and combined.outliers.sum() <= 2
    values = combined.values[0]
    assert abs(combined.weights @ values - values.mean()) < 0.6 * values.std() / np.sqrt(len(values))
