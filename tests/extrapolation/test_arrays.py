"""Masks, repeats, tables and scales that `extrapolate` is given."""

import numpy as np
import pandas as pd
import pytest

from qiskit_gezne import ExtrapolationWarning, extrapolate
from qiskit_gezne.extrapolation import MODEL_NAMES, values_by_start

pytestmark = pytest.mark.filterwarnings("error")

DEFAULT, K = "gaussian_exponential", np.array([1.0, 2, 3, 4])
CURVES = np.outer([0.8, -0.5], np.exp(-0.2 * K))


@pytest.mark.parametrize("model", [DEFAULT, "exponential", lambda k, a, b: a * np.exp(-b * k)])
def test_masked_points_are_left_out(model):
    values = np.ma.masked_invalid(np.where([[0, 0, 0, 1], [1, 0, 0, 0]], np.nan, CURVES))
    assert extrapolate(K, values, 0.001, model=model).value == pytest.approx([0.8, -0.5], abs=0.006)
    assert extrapolate(K, values, 0.001, model=model, weights=[1, 2]).value == pytest.approx(-0.2, abs=0.012)


def test_a_mask_on_stds_or_factors_counts_too():
    values, mask = CURVES[0] + [0, 0, 0, 0.5], [0, 0, 0, 1]
    expected = extrapolate(K[:3], values[:3], 0.002).value
    assert extrapolate(K, values, np.ma.array([0.002] * 4, mask=mask)).value == expected
    assert extrapolate(np.ma.array(K, mask=mask), values, 0.002).value == expected
    starts = values_by_start(K, np.ma.array(values, mask=mask), model="exponential", starts=2)
    assert starts == pytest.approx([0.8, 0.8])


def test_a_term_with_too_few_points_left_is_nan():
    with pytest.warns(ExtrapolationWarning, match="1 signal_lost"):
        fit = extrapolate(K, np.ma.array(CURVES, mask=[[0, 0, 0, 0], [1, 1, 0, 1]]), 0.002)
    assert fit.value == pytest.approx([0.8, np.nan], abs=0.005, nan_ok=True)
    with pytest.raises(ValueError, match="at least 2"):
        extrapolate(K, np.ma.array(CURVES[0], mask=[1, 1, 0, 1]), 0.002)


@pytest.mark.parametrize("model", [DEFAULT, "linear"])
def test_repeated_factors_are_pooled_by_their_precision(model):
    repeated = extrapolate([3, 1, 1], [0.4, 0.6, 0.625], [0.01, 0.01, 0.02], model=model)
    pooled = extrapolate([1, 3], [0.605, 0.4], [12_500**-0.5, 0.01], model=model)
    assert (repeated.value, repeated.std) == pytest.approx((pooled.value, pooled.std), rel=1e-5)


def test_repeats_that_disagree_widen_the_error_bar():
    assert extrapolate([1, 1, 3], [0.5, 0.7, 0.4], 1e-4, model="linear").std == pytest.approx(0.15, rel=1e-3)


def test_tables_are_matched_by_their_labels():
    stds, weights = np.array([[0.01, 0.02, 0.03, 0.05], [0.04, 0.01, 0.02, 0.01]]), np.array([2.0, -1.0])
    values = CURVES + stds * [1, -1, 1, -1]
    table, errors = (pd.DataFrame(each, index=["ZZ", "XX"], columns=K) for each in (values, stds))
    series = pd.Series(weights, index=table.index)
    found = extrapolate(table.columns, table.astype("Float64"), errors.iloc[::-1, ::-1], weights=series[::-1])
    assert found.value == extrapolate(K, values, stds, weights=weights).value
    row = extrapolate(pd.Series(K), table.loc["XX"], errors.loc["XX"][::-1])
    assert row.value == extrapolate(K, values[1], stds[1]).value
    with pytest.raises(ValueError, match=r"masked array|finite"):
        extrapolate(K, table.astype("Float64").mask(table > 0.6), 0.01)


def test_arrays_serve_as_models_and_bounds():
    fit = extrapolate(K, CURVES, model=np.array(["exponential", "linear"]), bounds=np.array([0, 1]))
    assert fit.value == pytest.approx([0.8, 0])


@pytest.mark.parametrize("model", [*MODEL_NAMES[:-1], lambda k, a, rate=0.3: a * np.exp(-rate * k)])
@pytest.mark.filterwarnings("ignore::qiskit_gezne.ExtrapolationWarning")
def test_tiny_values_are_fitted_like_any_others(model):
    factors = np.linspace(1, 3, 8)
    fit = extrapolate(factors, 8e-15 * np.exp(-0.1 * factors), model=model)
    assert fit.value / 8e-15 == pytest.approx(1, abs=0.02)


def test_a_tiny_exact_term_beside_a_large_one():
    fit = extrapolate(K, np.outer([0.8, 3e-9], np.exp(-0.2 * K)), 0)
    assert fit.value / [0.8, 3e-9] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("company", [[], [0.5, -0.3, 0.7]])
def test_a_curve_that_plainly_starts_beyond_one_is_not_clipped(company):
    fit = extrapolate(K[:3], np.outer([1.2, *company], np.exp(-0.3 * K[:3])), 0.005)
    assert fit.value[0] == pytest.approx(1.2, abs=0.03)


def test_sampled_values_without_stds_are_noticed():
    values = 0.6 * np.exp(-0.1 * K[:3]) + np.random.default_rng(0).normal(0, 0.015, (40, 3))
    with pytest.warns(ExtrapolationWarning, match=r"No stds.*std of 0\.0[12]") as caught:
        fit = extrapolate(K[:3], values)
    assert caught[0].filename == __file__
    assert np.sqrt(np.mean((fit.value - 0.6) ** 2)) < 0.025
    with pytest.warns(ExtrapolationWarning, match="No stds"):
        extrapolate([1, 3], [0.6, 0.5])


def test_exact_values_without_stds_pass_in_silence():
    assert extrapolate(K, CURVES).value == pytest.approx([0.8, -0.5], abs=1e-3)


@pytest.mark.parametrize("labels", [K, K.astype(str), K.astype(int)])
def test_numeric_columns_are_matched_to_the_factors(labels):
    table = pd.DataFrame(CURVES, columns=labels).iloc[:, [2, 0, 3, 1]]
    expected = extrapolate(K, CURVES, 0.01)
    assert extrapolate(K, table, 0.01).value.tolist() == expected.value.tolist()
    assert extrapolate(K, table.iloc[0], 0.01).value == extrapolate(K, CURVES[0], 0.01).value
    stds = pd.Series([0.03, 0.01, 0.04, 0.02], index=table.columns)
    assert extrapolate(K, CURVES, stds).std.tolist() == extrapolate(K, CURVES, K / 100).std.tolist()


def test_factors_with_labels_of_their_own_name_the_columns():
    factors = pd.Series(K, index=list("abcd"))
    table = pd.DataFrame(CURVES, columns=factors.index)[list("dbca")]
    assert extrapolate(factors, table, 0.01).value.tolist() == extrapolate(K, CURVES, 0.01).value.tolist()


def test_one_std_for_each_row_is_matched_to_the_rows():
    table = pd.DataFrame(CURVES, index=["ZZ", "XX"], columns=K)
    found = extrapolate(K, table, pd.Series({"XX": 0.03, "ZZ": 0.01}))
    assert found.std.tolist() == extrapolate(K, CURVES, [[0.01], [0.03]]).std.tolist()


@pytest.mark.parametrize(
    ("arguments", "label"),
    [
        ({"noise_factors": [1, 2, 3, 5]}, "4.0"),
        ({"weights": pd.Series({"ZZ": 1, "YY": 2})}, "YY"),
        ({"weights": pd.Series({"ZZ": 1})}, "XX"),
        ({"stds": pd.DataFrame(0.01, index=["ZZ", "XY"], columns=K)}, "XY"),
        ({"stds": pd.DataFrame(0.01, index=["ZZ", "XX"], columns=[1, 2, 3, 7])}, "7"),
    ],
)
def test_a_label_that_does_not_match_is_named(arguments, label):
    table = pd.DataFrame(CURVES, index=["ZZ", "XX"], columns=K)
    with pytest.raises(ValueError, match=f"labels.*{label}"):
        extrapolate(**{"noise_factors": K, "values": table, "stds": 0.01} | arguments)


def test_the_message_for_a_nan_mentions_masked_arrays():
    with pytest.raises(ValueError, match="masked array"):
        extrapolate(K, [0.5, np.nan, 0.3, 0.2], 0.01)


@pytest.mark.parametrize("model", [DEFAULT, "exponential"])
def test_a_masked_point_is_one_that_was_not_measured_in_a_sum_too(model):
    values = np.tile(0.6 * np.exp(-0.6 * K), (30, 1))
    mask = np.zeros(values.shape, dtype=bool)
    mask[10:20, 3] = mask[20:, 2] = True
    whole, masked, uncertain = (
        extrapolate(K, given, stds, weights=np.full(30, 1 / 30), model=model).statistical_std
        for given, stds in (
            (values, 0.01),
            (np.ma.array(values, mask=mask), 0.01),
            (values, 0.01 + 0.9 * mask),
        )
    )
    assert masked > whole and masked == pytest.approx(uncertain, rel=0.02)


@pytest.mark.parametrize("model", [DEFAULT, "exponential", "linear"])
def test_equal_points_with_stds_are_fitted_like_nearly_equal_ones(model):
    equal, nearly = (extrapolate(K[:3], [0.3, 0.3, 0.3 + step], 0.02, model=model) for step in (0, 1e-9))
    assert (equal.value, equal.std) == pytest.approx((nearly.value, nearly.std), abs=1e-6)
    assert abs(equal.value - 0.3) < 2 * equal.std
