"""Several measurements of the same values, such as pooled jobs or copies of a circuit, as one set of curves.

Fitting each source alone and averaging would keep the bias of a fit to noisy data. So the sources' curves are
averaged first and fitted once. They may decay at different rates, so each is first multiplied by exp(δk),
where δ is its rate less the common one. That brings it to the common rate, and changes nothing at k = 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..records.curves import Curves
from .errors import total_variances
from .fitting import as_measured, errors_of_sums
from .means import alike_references, by_distinct_factor, column_shares, source_shares, weighted_mean
from .posterior.fit import fit_posterior, rates_of_known

_FALSE_ALARM = 1e-3  # the probability that any source of a healthy pub is named
_OFFSET_ERROR = 0.3  # the relative error of a source's δ, roughly
_EQUAL_RATES = 0.1  # rates this near the median may differ by luck alone, and weigh the same
_IGNORED = 1e-9  # the weight of what is left out, which still serves if there is nothing else


class Combined(NamedTuple):
    """The curves of S sources as one, and how the sources compare on each of the M sums."""

    curves: Curves
    values: np.ndarray
    stds: np.ndarray
    """(M, S) each source's own estimates, and their statistical errors."""
    weights: np.ndarray
    """(S,) each source's mean share of the lowest noise factor's values."""
    outliers: np.ndarray
    """(S,) whether a source disagrees with the others beyond its error bars."""
    excess_variance: np.ndarray
    """(M,) what a disagreement that could not be left out adds to the variance."""


def combine(sources: Sequence[Curves], *, align: bool = True) -> Combined:
    """Compare sources that have the same terms and sums, and average their curves.

    Outliers are left out if they are a minority. Otherwise nothing says which side is right, and their
    scatter widens the error bar. Without `align`, the curves are averaged as they were measured.
    """
    # Copies on other qubits have the same terms under other names. Each source is a pub of its own here.
    alike = [
        replace(
            by_distinct_factor(source),
            qubits=sources[0].qubits,
            paulis=sources[0].paulis,
            traits=replace(source.traits, sweep=None),
        )
        for source in sources
    ]
    term_values, values, stds = _own_estimates(alike)
    outliers = _outliers(values, stds)
    used = ~outliers if outliers.mean() < 0.5 else np.ones_like(outliers)

    # Rates from a common start say nothing about the value, so a source's luck does not set its weight.
    rates = np.zeros_like(term_values)
    if align and all(len(source.factors) > 1 for source in alike):
        common = np.nan_to_num(np.ma.median(np.ma.masked_invalid(term_values[:, used]), axis=1).filled(0))
        rates = np.transpose(rates_of_known([replace(source, known=common) for source in alike]))
    curves, weights = _at_common_rate(alike, rates, np.where(used, 1, _IGNORED))

    reference = None
    if references := alike_references([source for source, use in zip(alike, used, strict=True) if use]):
        reference_rates = np.transpose(rates_of_known(references))
        reference, _ = _at_common_rate(references, reference_rates, np.ones(len(references)))
    excess = np.zeros(len(values))
    if (outliers & used).any():
        scatter = np.nan_to_num(values.var(axis=1, ddof=1) - (stds**2).mean(axis=1))
        excess = np.maximum(scatter, 0) * (weights**2).sum()
    curves = replace(
        curves, reference=reference, traits=replace(curves.traits, sweep=sources[0].traits.sweep)
    )
    return Combined(curves, values, stds, weights, outliers, excess)


def _own_estimates(sources: Sequence[Curves]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By the default model, each source's terms (N, S), its sums (M, S) and their statistical errors.

    What a source did not measure at every factor is nan.
    """
    amplified = [source for source in sources if len(source.factors) > 1]
    fits = iter(fit_posterior(amplified, [np.zeros(1)] * len(amplified)))
    terms = []
    stds = []
    for source in sources:
        estimates = next(fits)[0] if len(source.factors) > 1 else as_measured(source)
        own_errors = (cause for cause in errors_of_sums(source, estimates) if cause.name != "preparation")
        terms.append(np.where(source.complete_terms(), estimates.values[:, 0], np.nan))
        stds.append(np.sqrt(total_variances(own_errors, len(source.sums.constants))))
    return np.transpose(terms), sources[0].sums.weights @ np.transpose(terms), np.transpose(stds)


def _outliers(values: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """(S,) whether a source's `values` (M, S) stray from the others', in one value or in all together."""
    complete = np.isfinite(values).all(axis=1)
    values, stds = values[complete], stds[complete]
    sum_count, source_count = values.shape
    if not sum_count:
        return np.zeros(source_count, dtype=bool)
    centre = np.median(values, axis=1, keepdims=True)
    # The median's own variance is π/2 times a mean's. Of two sources it is the mean, half-way between them.
    variances = stds**2 + np.pi / 2 * np.median(stds**2, axis=1, keepdims=True) / source_count
    if source_count == 2:
        variances = (stds**2).sum(axis=1, keepdims=True) / 4
    scores = np.abs(values - centre) / np.sqrt(variances + 1e-24)
    in_one = scores.max(axis=0) > -ndtri(_FALSE_ALARM / (2 * values.size))
    # The values share their errors, so this limit stays well above 1 however many there are.
    overall_limit = 1.5 + 2.5 / np.sqrt(sum_count)
    return in_one | (np.sqrt((scores**2).mean(axis=0)) > overall_limit)


def _at_common_rate(
    sources: Sequence[Curves], rates: np.ndarray, trust: np.ndarray
) -> tuple[Curves, np.ndarray]:
    """The precision-weighted mean of the sources' curves, and each source's weight (S,).

    `rates` (N, S) are those of each source's terms, and `trust` (S,) multiplies the weights.
    """
    owners = np.repeat(np.arange(len(sources)), [len(source.shots) for source in sources])
    factors = np.concatenate([source.factors for source in sources])
    targets = np.unique(factors, return_inverse=True)[1]
    precisions = (
        np.concatenate([np.maximum(s.shots, 1) / _variance_of_a_shot(s) for s in sources]) * trust[owners]
    )
    # A faster source has less to say. Its weight is the same at all factors, so that its δ need not be exact.
    gaps = rates - np.median(rates, axis=1, keepdims=True)
    gaps -= gaps.clip(-_EQUAL_RATES, _EQUAL_RATES)
    signal_left = np.exp(-(gaps - gaps.min(axis=1, keepdims=True)) * factors.mean())
    weights = precisions * (signal_left[:, owners] ** 2 + _IGNORED**2)
    information = source_shares(sources, weights, np.ones(len(factors)))
    offsets = rates - np.average(rates, weights=information, axis=1)[:, None]
    mean = weighted_mean(sources, weights, gains=np.exp(np.clip(offsets[:, owners] * factors, -20, 20)))

    # A source's calibration and δ err alike at all of its factors, which the fit takes for a change of
    # height or rate. Only where its share differs from that at the lowest factor is it a point's own error.
    shares = column_shares(sources, weights, targets)
    by_factor = np.stack(
        [source_shares(sources, shares, targets == i) for i in range(targets.max() + 1)], axis=2
    )
    calibration = np.transpose([source.calibration_variances() for source in sources])
    errors = calibration[..., None] + (_OFFSET_ERROR * offsets[..., None] * mean.factors) ** 2
    uneven = ((by_factor - by_factor[..., :1]) ** 2 * errors).sum(axis=1) * np.nan_to_num(mean.values) ** 2
    stds = np.sqrt(mean.stds**2 + uneven)
    sum_stds = np.sqrt(mean.sum_stds**2 + mean.sums.weights.power(2) @ uneven)
    return replace(mean, stds=stds, sum_stds=sum_stds), by_factor[..., 0].mean(axis=0)


def _variance_of_a_shot(source: Curves) -> float:
    """That of a term whose value is zero, which readout errors and twirls raise above 1."""
    variances = source.stds**2 * np.maximum(source.shots, 1) + source.values**2
    measured = np.isfinite(variances)
    return float(variances[measured].mean()) + 1e-30 if measured.any() else 1.0
