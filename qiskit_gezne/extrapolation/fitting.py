"""Hand curves to the model that was asked for, and add up its terms into sums with errors and diagnoses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..records.curves import Curves
from . import diagnoses
from .errors import Cause, correlated, measurement_errors, rotation_errors, total_variances
from .least_squares.chain import fit_term_by_term
from .means import by_distinct_factor
from .models import POSTERIOR, Model, check_noise_factors, factors_needed, model_chain
from .posterior.fit import LOST_STD, fit_posterior
from .posterior.systematic import check_references, has_missed, missed_noise
from .records import Fit, ReferenceCheck, TermEstimates

_LEAST_SQUARES_LOST_STD = 0.25  # an error bar as wide as a typical Pauli expectation value
_FLAT_STDS, _MISSING_STDS = 2.5, 3.0  # a flat curve drops by less than the first, and lacks the second
_TOLERATED_RISK = 2.0  # error bars
_DOUBTFUL_SHARE = 1 / 3  # of a sum's weight, from which it takes the diagnosis of its terms


def fit_together(
    pubs: Sequence[Curves],
    model: Model,
    *,
    points: Sequence[Sequence[float] | np.ndarray] | None = None,
    systematic_error: float | None = None,
    seed: int | None = 0,
) -> list[Fit]:
    """Extrapolate the sums of a job's pubs to zero noise. Doubtful values are diagnosed, not warned of.

    Args:
        pubs: Their curves, which the default model learns from together.
        model: What to fit.
        points: For each pub, the noise factors at which its fitted curves are wanted.
        systematic_error: The user's figure for the share of the decay that folding misses.
        seed: Draws the starts of a least-squares model.
    """
    chain = model_chain(model)
    pubs = [by_distinct_factor(curves) for curves in pubs]
    checks = check_references(pubs)
    # The models take zero noise as their first point.
    all_points = [np.array([0.0, *wanted]) for wanted in points or [()] * len(pubs)]
    amplified = [index for index, curves in enumerate(pubs) if len(curves.factors) > 1 and len(curves.values)]
    for index in amplified:
        check_noise_factors(pubs[index].noise_factors, model)
    fitted = fit_posterior([pubs[index] for index in amplified], [all_points[index] for index in amplified])
    posteriors = dict(zip(amplified, fitted, strict=True))

    fits = []
    for index, (curves, check) in enumerate(zip(pubs, checks, strict=True)):
        if index not in posteriors:
            fits.append(_summed(curves, as_measured(curves, len(all_points[index])), None, 1, LOST_STD))
            continue
        terms, rates = posteriors[index]
        missed = missed_noise(curves, check, systematic_error, terms.values[:, 0], rates)
        terms = replace(terms, shared=(*terms.shared, missed))
        lost_std = LOST_STD
        if chain[0] != POSTERIOR:
            terms = fit_term_by_term(curves, chain, all_points[index], seed, terms)
            lost_std = _LEAST_SQUARES_LOST_STD
        fit = _summed(curves, terms, check, factors_needed(chain), lost_std)
        if check and chain[0] != POSTERIOR:  # such error bars allow for no miss, though the flag holds
            fit = replace(fit, check=replace(check, allowance=0.0))
        fits.append(fit)
    return fits


def as_measured(curves: Curves, point_count: int = 1, factor: int = 0) -> TermEstimates:
    """The terms as they were measured at the factor of this index, for every point."""
    count = len(curves.values)
    gains = np.zeros((count, point_count, len(curves.factors)))
    gains[..., factor] = 1
    measured = np.nan_to_num(curves.values)
    values = measured[:, [factor] * point_count]
    nothing = np.zeros(count, dtype=bool)
    return TermEstimates(
        values=values,
        gains=gains,
        variances=0 * values,
        lost=nothing,
        poor=nothing,
        start_spread=np.zeros(count),
    )


def errors_of_sums(curves: Curves, terms: TermEstimates, point: int = 0) -> tuple[Cause, ...]:
    """The joint uncertainty of the sums of these estimates, at the point of this index."""
    shared = terms.shared
    if point and terms.leverage is not None and terms.unmeasured is not None:
        shares = {False: terms.leverage[:, point], True: np.full(len(terms.values), terms.unmeasured[point])}
        shared = tuple(cause.scaled(shares[cause.systematic]) for cause in shared)
    # Terms that agree shot by shot have the same paths, so what their curves leave open is alike too.
    own = correlated(curves, 0, np.sqrt(terms.variances[:, point]))
    measured = measurement_errors(curves, terms.gains[:, point], terms.values[:, point])
    summed = [cause.summed(curves.sums.weights) for cause in shared]
    return (*measured, own, *summed, *(() if point else rotation_errors(curves)))


def _summed(
    curves: Curves, terms: TermEstimates, check: ReferenceCheck | None, fewest: int, lost_std: float
) -> Fit:
    """The fit of the sums. A term needs `fewest` measured points, and is lost from an error of `lost_std`."""
    weights = curves.sums.weights
    sizes = abs(weights)
    count = weights.shape[0]
    lacking = sizes @ (np.isfinite(curves.values).sum(axis=1) < fewest) > 0
    sums = np.where(lacking[:, None], np.nan, weights @ terms.values)
    with np.errstate(over="ignore", invalid="ignore"):  # a least-squares fit may have run away
        errors = errors_of_sums(curves, terms)
        variances = total_variances((cause for cause in errors if not cause.systematic), count)
        by_point = [total_variances(errors_of_sums(curves, terms, i), count) for i in range(1, sums.shape[1])]

    def has_many(flags: np.ndarray) -> np.ndarray:
        return sizes @ flags > _DOUBTFUL_SHARE * sizes.sum(axis=1)

    # A term is judged against its range, and a sum against its size or that of independent terms.
    tolerances = lost_std * np.sqrt(weights.power(2).sum(axis=1))
    if lost_std == LOST_STD:
        tolerances = np.fmax(tolerances, lost_std * np.abs(sums[:, 0]))
    has_terms = sizes.sum(axis=1) > 0
    traits = curves.traits
    # A misfit casts doubt on the error bar, and one that a reference widens would pass for a lost signal.
    findings = {
        diagnoses.NOTHING_AMPLIFIED: has_terms & ~lacking & (len(curves.factors) == 1 or _lost_folds(curves)),
        diagnoses.POOR_FIT: has_many(terms.poor) & ~lacking,
        diagnoses.REFERENCE_MISSED: has_terms & has_missed(check) & ~lacking,
        diagnoses.SIGNAL_LOST: lacking | ~(variances <= tolerances**2) | has_many(terms.lost),
        diagnoses.UNEVEN_FOLDING: has_terms & traits.folds_one_end,
        diagnoses.UNAMPLIFIED_NOISE: has_terms & traits.unamplified,
        diagnoses.UNTWIRLED_ROTATION: (sizes @ _meets_rotations(curves) > 0) | _fails_check(curves, errors),
    }
    return Fit(
        values=sums[:, 0],
        errors=errors,
        curve_values=sums[:, 1:],
        curve_stds=np.sqrt(np.reshape(by_point, (len(by_point), count)).T) + 0 * sums[:, :1],
        diagnoses=np.select(list(findings.values()), list(findings), diagnoses.SOUND),
        start_spread=sizes @ terms.start_spread,
        check=check,
    )


def _lost_folds(curves: Curves) -> bool:
    """Whether the curves are flat where they should decay, on a backend that may have recompiled them.

    A reference cannot tell, since a compiler may reduce it to nothing. A simulator without noise looks the
    same.
    """
    traits = curves.traits
    if not traits.may_be_recompiled or traits.expected_rates is None:
        return False
    ends = np.argsort(curves.factors)[[0, -1]]
    (first, last), variances = (
        np.nan_to_num(curves.values[:, ends].T),
        np.nan_to_num(curves.stds[:, ends] ** 2),
    )
    # The mean of the two ends is independent of their difference, so it can weigh the terms.
    weights = (first + last) / 2
    drop = weights @ (first - last)
    expected = weights**2 @ (2 * np.tanh(traits.expected_rates * np.ptp(curves.factors) / 2))
    std = np.sqrt(weights**2 @ variances.sum(axis=1) * max(_correlation_factor(curves, weights), 1))
    return bool(drop < min(_FLAT_STDS * std, expected - _MISSING_STDS * std))


def _correlation_factor(curves: Curves, weights: np.ndarray) -> float:
    """The variance of a weighted sum of the terms, over what independent terms would give."""
    moves = weights * np.nan_to_num(curves.stds[:, 0])
    if curves.correlations is None or not moves.any():
        return 1.0
    return float(((moves @ curves.correlations[0].astype(float)) ** 2).sum() / (moves @ moves))


def _fails_check(curves: Curves, errors: Sequence[Cause]) -> np.ndarray:
    """(M,) whether the over-rotations that were measured could move a sum well beyond its error bar."""
    weights = curves.sums.weights
    if curves.rotation_risks is None:
        return np.zeros(weights.shape[0], dtype=bool)
    risks = np.sqrt(weights.power(2) @ curves.rotation_risks[curves.sums.kinds, 0] ** 2)
    return risks > _TOLERATED_RISK * np.sqrt(total_variances(errors, len(risks)))


def _meets_rotations(curves: Curves) -> np.ndarray:
    """(N,) whether a term's light cone holds a noisy rotation whose over-rotation was not measured."""
    traits = curves.traits
    if (
        traits.untwirled_qubits is None
        or traits.cones is None
        or traits.cone_qubits is None
        or not traits.cones.size
    ):
        return np.full(len(curves.values), traits.untwirled_qubits is not None)
    by_kind = traits.cones @ np.isin(traits.cone_qubits, traits.untwirled_qubits).astype(int)
    return by_kind[curves.sums.kinds] > 0
