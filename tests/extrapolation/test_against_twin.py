"""The default model's steps beside slow, plain versions of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from qiskit_gezne.extrapolation import fit_together
from qiskit_gezne.extrapolation.posterior import cells, field, prior
from qiskit_gezne.extrapolation.posterior.families import family_levels
from qiskit_gezne.extrapolation.posterior.learning import learn
from qiskit_gezne.extrapolation.posterior.terms import posterior

from . import slow_twin
from .simulated import FACTORS, curves_of, damped_rotations, with_reference

WIDTHS = {"reported": 0.5, "guessed": 1.3, "unknown": 1.2, "circuit": 0.15, "pub": 0.15, "unknown pub": 0.5}
WIDTHS |= {"contrast": 0.2, "depth": 0.15, "cone": 0.4, "support": 0.1, "unknown experiment": 0.35}
WIDTHS |= dict.fromkeys(("pattern", "kind", "experiment", "family"), 0.12)
# The rest of what docs/method.md states.
STATED = slow_twin.NUMBERS | {
    "ROUNDING": 2e-6,
    "FEWEST_KIN": 5,
    "KIN_DOUBT": 2,
    "FIELD_WIDTHS": WIDTHS,
    "WIDTH_WEIGHT": 2,
    "EFFECT_FREEDOM": 3,
    "INDEPENDENT_TERMS": 70,
    "OTHER_PUBS_TERMS": 6,
    "VISIBLE": 2.5,
    "COMMON_SIZES": [0.05, 0.25, 1.2],
    "COMMON_SHAPES": [0.2, 0.7],
    "UNSEEN": 0.009,
    "UNSEEN_CROSSOVER": 0.7,
    "FAST_RATE": 2.5,
    "FAST_WEIGHT": 0.11,
    "FAST_COMMON": 0.25,
    "FAST_WIDTH": 12,
    "DOUBT": 2.5,
    "STALEST": 10,
    "WIDEST_FLOOR": 0.25,
    "MISSES": [0.004, 0.01, 0.025, 0.06, 0.15, 0.4],
    "MISS_CHANCES": [0.25, 0.33, 0.3, 0.09, 0.025, 0.005],
    "PREPARATIONS": [0.003, 0.006, 0.012, 0.024, 0.048, 0.096],
    "PREPARATION_CHANCES": [0.5, 0.3, 0.12, 0.05, 0.022, 0.008],
}
CONSTANTS = [name for name in vars(prior) if name.isupper()]


def terms_of(curves):
    found = posterior(curves, learn([curves], field.design([curves], [0]))[0])
    return found.value, np.sqrt(found.variance)


@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize("std", [0.001, 0.02])
def test_each_cell_agrees_with_a_dense_normal(level, std):
    values, stds = np.array([0.4, 0.2, 0.12]), std * np.array([1, 2, 1.5])
    evidence, mean, variance = slow_twin.cells(FACTORS, values, stds, level)
    ours = cells.solve(FACTORS, values[None], stds[None], np.array([level]))
    likely = evidence > 1e-6 * evidence.max()
    assert likely.sum() > 100
    assert ours.log_evidence[0][likely] == pytest.approx(np.log(evidence[likely]), abs=2e-3)
    assert ours.mean[0][likely] == pytest.approx(mean[likely], abs=1e-4)
    assert ours.variance[0][likely] == pytest.approx(variance[likely], rel=2e-3)


@pytest.mark.parametrize(
    ("values", "std"),
    [
        ([0.6, 0.3, 0.17], 0.01),
        ([0.05, 0.02, -0.02], 0.015),
        ([0.8, 0.45, 0.3], 0.001),
        ([-0.1, 0.05, 0.06], 0.005),
    ],
)
def test_a_term_alone_agrees_with_quadrature(values, std):
    (value,), (error,) = terms_of(curves_of([values], std))
    expected, expected_error = slow_twin.alone(FACTORS, np.array(values), np.full(3, std))
    assert value == pytest.approx(expected, abs=0.03 * expected_error)
    assert error == pytest.approx(expected_error, rel=0.01)


@pytest.mark.parametrize("rate", [0.2, 0.6])
def test_a_pub_agrees_with_gibbs_sampling(rate):
    rng = np.random.default_rng(0)
    heights = np.array([0.9, -0.7, 0.5, 0.4, -0.3, 0.2, 0.6, -0.05])
    exact = heights[:, None] * np.exp(-rate * rng.lognormal(0, 0.15, (8, 1)) * FACTORS)
    curves = curves_of(rng.normal(exact, 0.015), 0.015)
    values, errors = terms_of(curves)
    expected, expected_errors = slow_twin.together(FACTORS, curves.values, curves.stds, rng)
    np.testing.assert_array_less(abs(values - expected), 0.2 * expected_errors)
    assert errors == pytest.approx(expected_errors, rel=0.2)


def test_the_fields_covariance_is_the_sum_of_its_parts():
    rng = np.random.default_rng(0)
    bindings, kinds = np.divmod(np.arange(12), 4)
    cones, rates = rng.dirichlet(np.ones(3), 12), rng.uniform(0.2, 0.6, 12)
    curves = curves_of(
        np.ones((12, 3)),
        0.01,
        experiments=bindings,
        kinds=kinds,
        patterns=kinds // 2,
        cones=csr_array(cones),
        expected_rates=rates,
    )
    design = field.design([curves], [0])
    loadings, contrast = design.loadings.toarray(), np.log(rates) - np.log(rates).mean()
    binding, kind, pattern = (np.equal.outer(each, each) for each in (bindings, kinds, kinds // 2))
    expected = 0.5**2 + 2 * 0.15**2 + 0.2**2 * np.outer(contrast, contrast) + 0.4**2 * cones @ cones.T
    expected += 0.12**2 * np.sum([binding, kind, pattern, binding & pattern], axis=0)
    assert design.centres == pytest.approx(np.log(rates))
    assert loadings * field.starting_variances(design.parts) @ loadings.T == pytest.approx(expected)


def test_a_familys_level_leaves_out_the_term_itself():
    heights = np.array([0.3, 0.32, 0.28, 0.35, 0.25, -0.9, 0.7, 0.7])
    curves = curves_of(np.outer(heights, np.exp(-0.3 * FACTORS)), 0.01, patterns=np.array([0] * 6 + [1] * 2))
    kin = heights[:5]
    assert family_levels(curves)[5:] == pytest.approx([0.3 - 2 * kin.var(ddof=1) / 5 / 0.3, 0, 0], rel=1e-3)
    assert not family_levels(replace(curves, patterns=None)).any()


@pytest.mark.parametrize("name", CONSTANTS)
def test_the_prior_is_the_one_that_is_stated(name):
    assert getattr(prior, name) == pytest.approx(STATED[name])


def test_every_number_of_the_prior_matters(monkeypatch):
    rng = np.random.default_rng(0)
    exact = np.r_[
        damped_rotations(rng, 0.5, terms=4)[1], np.outer([1.1, 0.9, 0.8, 0.9, 0.8, 0.7], np.exp(-FACTORS / 2))
    ]
    weights, patterns = [*np.eye(10), np.ones(10)], np.arange(10) > 3
    sampled = curves_of(
        rng.normal(exact, 0.01),
        0.01,
        weights,
        patterns=patterns,
        cones=csr_array(np.eye(10)),
        growths=np.arange(10),
        expected_rates=np.full(10, 0.4),
    )
    pubs = [with_reference(sampled, rng, 0.5, terms=2), curves_of([[0.2, 0.1, 0.06], [1.5, 0.8, 0.4]], 0)]
    pubs[0] = replace(pubs[0], reference=replace(pubs[0].reference, growths=np.arange(2)))
    silent = [[0.03, -0.01, 0.02], [0.3, 0.05, 0.0]]
    pubs.append(curves_of(silent, 0.03, expected_rates=np.array([0.2, 0.2])))

    def fitted():
        cells._moments.cache_clear()
        fits = fit_together(pubs[:2], "gaussian_exponential", points=[(), ()])
        fits += fit_together(pubs[2:], "gaussian_exponential", points=[()])
        return np.concatenate([np.r_[fit.values, fit.stds] for fit in fits])

    before, idle = fitted(), []
    for name in CONSTANTS:
        old = getattr(prior, name)
        with monkeypatch.context() as patch:
            if isinstance(old, dict):
                patch.setattr(prior, name, {part: 1.3 * width for part, width in old.items()})
            else:
                patch.setattr(prior, name, old * (np.linspace(1.3, 1, len(old)) if np.ndim(old) else 1.3))
            idle += [name] * np.array_equal(fitted(), before)
    cells._moments.cache_clear()
    assert idle == []


@pytest.mark.parametrize("std", [0, 0.001, 0.02])
def test_a_large_pubs_shortcut_changes_little(std, monkeypatch):
    rng = np.random.default_rng(0)
    exact = np.concatenate([damped_rotations(rng, 0.6, terms=16)[1] for _ in range(5)])
    curves = curves_of(rng.normal(exact, std), std)
    values, errors = terms_of(curves)
    monkeypatch.setattr("qiskit_gezne.extrapolation.posterior.terms._LARGE_PUB", 1)
    monkeypatch.setattr("qiskit_gezne.extrapolation.posterior.cells.CHUNK", 1)
    quick, quick_errors = terms_of(curves)
    np.testing.assert_array_less(abs(quick - values), 0.15 * errors)
    assert quick_errors == pytest.approx(errors, rel=0.15, abs=5e-4)
