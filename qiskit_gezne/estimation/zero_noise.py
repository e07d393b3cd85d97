"""Observables at zero noise: the fit, then constants, calibration error and bias factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..extrapolation import POOR_FIT, POSTERIOR, SIGNAL_LOST, SOUND, Fit, SingleModel, fit_together
from .curves import complete_terms, curves_of
from .kept import Kept

_IMPOSSIBLE_STDS = 4


def extrapolate_pubs(pubs: Sequence[Kept], models: Sequence[SingleModel]) -> list[Fit]:
    """Fit a job's pubs together, with the first of `models` that works. What lacks bits comes out as nan."""
    fits = fit_together(
        [curves_of(pub.measured) for pub in pubs],
        models,
        points=[pub.points for pub in pubs],
        seed=pubs[0].seed if pubs else 0,
    )
    return [_of_observables(fit, pub, models[0] == POSTERIOR) for fit, pub in zip(fits, pubs, strict=True)]


def _of_observables(fit: Fit, pub: Kept, is_default: bool) -> Fit:
    measured, settings, sums = pub.measured, pub.fit, pub.measured.sums
    complete = complete_terms(measured)
    terms = np.zeros(len(complete))
    terms[complete] = fit.term_values
    calibration = measured.calibration_variance(terms)

    lacking = abs(sums.weights) @ ~complete > 0
    blank = np.where(lacking, np.nan, 0.0)
    factor, factor_std = settings.bias_factor, settings.bias_factor_std
    values = sums.constants + factor * fit.values + blank
    stds = np.sqrt(factor**2 * (fit.stds**2 + calibration) + (factor_std * fit.values) ** 2) + blank
    diagnoses = np.where(lacking, SIGNAL_LOST, fit.diagnoses)
    possible = values.clip(*sums.limits.T)
    if is_default:
        impossible = np.abs(values - possible) > _IMPOSSIBLE_STDS * stds + 1e-9 * np.abs(values)
        diagnoses = np.where(impossible & (diagnoses == SOUND), POOR_FIT, diagnoses)
    if settings.bounded or (settings.bounded is None and is_default):
        values = possible
    at_zero = np.asarray(pub.points) == 0
    return replace(
        fit,
        values=values,
        stds=stds,
        curve_values=np.where(at_zero, values[:, None], (sums.constants + blank)[:, None] + fit.curve_values),
        curve_stds=np.where(at_zero, stds[:, None], fit.curve_stds + blank[:, None]),
        diagnoses=diagnoses,
    )
