"""The least-squares models: each term takes the first model of a chain that gives it a plausible value."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, chdtri

from ...records.curves import Curves
from ..models import POSTERIOR, SingleModel, factors_needed
from ..posterior.likelihood import visibility
from ..records import TermEstimates
from .forms import FORMS, polynomial
from .solver import TermFit, fit_form, fit_weights
from .user_curve import fit_user_curve

_MISFIT_P_VALUE = 1e-3
_WIDENING_P_VALUE = 0.05  # the share of well-fitted curves whose error bars are widened by chance
_TOLERATED_MISFIT = 0.01  # of a curve's height, so that exact data are not held to rounding error


def fit_terms(
    model: SingleModel,
    factors: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    points: np.ndarray,
    seed: int | None,
    starts: int | None = None,
) -> TermFit:
    """Fit one least-squares model to each row of ``values``."""
    rng = np.random.default_rng(seed)
    if callable(model):
        return fit_user_curve(model, factors, values, stds, points, rng, starts)
    if model == "fallback":
        gains = np.zeros((len(values), len(points), len(factors)))
        gains[:, :, factors.argmin()] = 1
        lowest = values[:, [factors.argmin()]]
        return TermFit(
            values=np.tile(lowest, len(points)),
            gains=gains,
            residuals=np.zeros_like(values),
            parameters=len(factors),
            start_values=lowest,
        )
    form = polynomial(len(factors) - 1) if model == "richardson" else FORMS[model]
    fit = fit_form(form, factors, values, stds, points, rng, starts)
    # Every form contains the constants, but only as a degenerate limit that descent approaches slowly.
    flat = np.ptp(values, axis=1) <= 1e-12 * np.abs(values[:, 0])
    fit.values[flat] = values[flat, :1]
    fit.start_values[flat] = values[flat, :1]
    fit.residuals[flat] = 0
    return fit


def fit_term_by_term(
    curves: Curves,
    chain: Sequence[SingleModel],
    points: np.ndarray,
    seed: int | None,
    posterior: TermEstimates,
) -> TermEstimates:
    """Fit the terms separately, each to the points that it has.

    A term that no model gives a plausible value takes the one with the smallest error bar. `points` begins
    with 0. `posterior` is the default model's fit, which may end the chain.
    """
    count, factor_count = curves.values.shape
    values = np.zeros((count, len(points)))
    gains = np.zeros((count, len(points), factor_count))
    # A term that every model fails on keeps its least noisy measurement, with an error bar of its range.
    variances = np.ones_like(values)  # beyond what the measurements' stds give
    spreads = np.zeros(count)
    poor = np.ones(count, dtype=bool)
    errors = np.full(count, np.inf)
    by_posterior = np.zeros(count, dtype=bool)

    for used, pending in by_measured_points(curves.values, factors_needed(chain)):
        factors = curves.factors[used]
        fallback = fit_terms("fallback", factors, curves.values[pending][:, used], np.zeros(0), points, seed)
        values[pending] = fallback.values
        gains[np.ix_(pending, np.arange(len(points)), used)] = fallback.gains
        for model in chain:
            if model == POSTERIOR or not len(pending):  # the default model always gives a value
                by_posterior[pending] = True
                break
            measured, stds = (array[pending][:, used] for array in (curves.values, curves.stds))
            fit = fit_terms(model, factors, measured, stds, points, seed)
            with np.errstate(all="ignore"):
                excess, widening, misfits = _misfit(fit, measured, stds)
                error = np.sqrt(((fit.gains[:, 0] * stds) ** 2).sum(axis=1) + excess[:, 0])
                size = np.abs(fit.values[:, 0])
                plausible = (error <= 1) & (size + error <= 2)  # Runtime's rule for Pauli terms
                taken = plausible | (np.isfinite(size) & (error < errors[pending]))
                misfits |= size - 3 * error > 1 + 5 * _TOLERATED_MISFIT
            rows = pending[taken]
            values[rows] = fit.values[taken]
            gains[np.ix_(rows, np.arange(len(points)), used)] = fit.gains[taken]
            variances[rows] = widening[taken]
            errors[rows] = error[taken]
            poor[rows] = misfits[taken]
            spreads[rows] = start_spread(fit.start_values[taken])
            pending = pending[~plausible]

    for own, other in zip(
        (values, gains, variances, poor),
        (posterior.values, posterior.gains, posterior.variances, posterior.poor),
        strict=True,
    ):
        own[by_posterior] = other[by_posterior]
    # A curve can thread pure noise with a tiny error bar. The default model knows what such noise may hide.
    hidden = posterior.lost & (visibility(curves) < 0.5) & (factors_needed(chain) > 1)
    return TermEstimates(
        values=values,
        gains=gains,
        variances=variances,
        lost=hidden,
        poor=poor,
        start_spread=spreads * ~by_posterior,
        shared=tuple(cause.scaled(1.0 * by_posterior) for cause in posterior.shared if by_posterior.any()),
        leverage=posterior.leverage,
    )


def by_measured_points(values: np.ndarray, fewest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The columns that are not nan and the rows that have just those, for each set of at least `fewest`."""
    present = ~np.isnan(values)
    for used in np.unique(present, axis=0):
        if used.sum() >= fewest:
            yield np.flatnonzero(used), np.flatnonzero((present == used).all(axis=1))


def start_spread(start_values: np.ndarray) -> np.ndarray:
    """Half the range of the central two thirds of the starts: a deviation that runaways do not swamp."""
    low, high = np.quantile(np.nan_to_num(start_values, posinf=0, neginf=0), [1 / 6, 5 / 6], axis=1)
    return (high - low) / 2


def _misfit(fit: TermFit, values: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the points' scatter round each of N curves says about its values at P points.

    Returns:
        The variance (N, P) from all scatter beyond the stated errors, by which models are judged; the part
        (N, P) of it that chance does not explain, which widens the error bars; and whether (N,) the fit is
        poor. A third of good fits scatter beyond their errors, so the first would make error bars too wide.
    """
    freedom = max(values.shape[1] - fit.parameters, 1)
    weights = fit_weights(stds)
    unit_variance = ((stds * weights) ** 2).max(1)
    cost = ((fit.residuals * weights) ** 2).sum(1)
    excess = np.maximum(cost / freedom - unit_variance, 0)
    beyond_chance = np.maximum(cost - chdtri(freedom, _WIDENING_P_VALUE) * unit_variance, 0) / freedom
    sensitivities = ((fit.gains / weights[:, None]) ** 2).sum(2)
    tolerance = unit_variance + (_TOLERATED_MISFIT * np.abs(values).max(1)) ** 2 + 1e-24
    return (
        excess[:, None] * sensitivities,
        beyond_chance[:, None] * sensitivities,
        chdtrc(freedom, cost / tolerance) < _MISFIT_P_VALUE,
    )
