"""Observables at zero noise: the fit, and then constants, the bias factor and the physical range."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..extrapolation import POOR_FIT, POSTERIOR, SOUND, SingleModel, fit_together
from ..extrapolation.errors import Cause, independent
from ..extrapolation.records import Fit
from ..extrapolation.sources import Combined, combine
from ..records.curves import Curves
from ..records.settings import FitSettings
from .stored_curves import StoredCurves

_IMPOSSIBLE_STDS = 4  # beyond the observable's range, from which a value is a poor fit


class ZeroNoise(NamedTuple):
    """A pub's observables, and how its sources compare if it has several."""

    fit: Fit
    sources: Combined | None


def extrapolate_pubs(pubs: Sequence[StoredCurves], models: Sequence[SingleModel]) -> list[ZeroNoise]:
    """Fit a job's pubs together, with the first of `models` that works. What lacks bits comes out as nan."""
    if not pubs:
        return []
    is_default = models[0] == POSTERIOR
    # Bringing the sources to a common rate changes a curve's shape, which a user's own model may rely on.
    combined = [
        combine(pub.sources, align=is_default) if pub.sources and len(pub.measured.values) else None
        for pub in pubs
    ]
    curves = [
        sources.curves if sources else pub.measured for pub, sources in zip(pubs, combined, strict=True)
    ]
    fits = fit_together(
        list(map(_complete_terms_only, curves)),
        models,
        points=[pub.points for pub in pubs],
        systematic_error=pubs[0].fit.systematic_error,
        seed=pubs[0].seed,
    )
    return [
        ZeroNoise(_of_observables(fit, pub, sources, is_default), sources)
        for fit, pub, sources in zip(fits, pubs, combined, strict=True)
    ]


def _complete_terms_only(curves: Curves) -> Curves:
    return replace(curves, values=np.where(curves.complete_terms()[:, None], curves.values, np.nan))


def _of_observables(fit: Fit, pub: StoredCurves, sources: Combined | None, is_default: bool) -> Fit:
    sums = pub.measured.sums
    settings: FitSettings = pub.fit
    errors = [*fit.errors, *([independent(np.sqrt(sources.excess_variance))] if sources else [])]
    if settings.bias_factor != 1:
        errors = [cause.scaled(np.full(len(fit.values), settings.bias_factor)) for cause in errors]
    if settings.bias_factor_std:
        errors.append(Cause(settings.bias_factor_std * fit.values[:, None], "bias factor", systematic=True))
    unbounded = replace(fit, values=sums.constants + settings.bias_factor * fit.values, errors=tuple(errors))

    values = unbounded.values
    diagnoses = fit.diagnoses
    in_range = values.clip(*sums.limits.T)
    if is_default:
        impossible = np.abs(values - in_range) > _IMPOSSIBLE_STDS * unbounded.stds + 1e-9 * np.abs(values)
        diagnoses = np.where(impossible & (diagnoses == SOUND), POOR_FIT, diagnoses)
    if settings.bounded or (settings.bounded is None and is_default):
        values = in_range

    at_zero = np.asarray(pub.points) == 0
    return replace(
        unbounded,
        values=values,
        curve_values=np.where(at_zero, values[:, None], sums.constants[:, None] + fit.curve_values),
        curve_stds=np.where(at_zero, unbounded.stds[:, None], fit.curve_stds),
        diagnoses=diagnoses,
    )
