"""Measured curves as Runtime's result objects."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..exceptions import warn_user
from ..extrapolation import (
    POSTERIOR,
    ExtrapolationWarning,
    SingleModel,
    model_name,
    warn_if_doubtful,
)
from ..extrapolation.errors import measurement_errors, total_variances
from ..extrapolation.means import mean_by_shots
from ..extrapolation.records import Fit, ReferenceCheck
from ..extrapolation.sources import Combined
from ..records.curves import Curves
from ..records.formats import package_version
from ..records.plan import Plan
from ..records.settings import FitSettings
from .stored_curves import ShortReprDict, StoredCurves
from .zero_noise import ZeroNoise, extrapolate_pubs

_NO_FIT = FitSettings(models=(), points=(), bounded=False, bias_factor=1.0, bias_factor_std=0.0)


def build_result(
    plan: Plan, all_sources: Sequence[Sequence[Curves]], models: Sequence[SingleModel]
) -> PrimitiveResult:
    """The job's result, from the curves of the user's pubs.

    Each pub has a source of curves for each copy of its circuit. They are fitted jointly, for one value of
    each sum.
    """
    pubs = plan.pubs[: len(all_sources)]
    means = [mean_by_shots(sources, copies=True) for sources in all_sources]
    stored = [
        StoredCurves(mean, plan.fit or _NO_FIT, plan.seed, labels=pub.labels)
        for mean, pub in zip(means, pubs, strict=True)
    ]
    if plan.fit is None:
        results = [
            _unextrapolated(each, copy.deepcopy(pub.metadata)) for each, pub in zip(stored, pubs, strict=True)
        ]
    else:
        stored = [
            replace(each, sources=tuple(sources)) if len(sources) > 1 else each
            for each, sources in zip(stored, all_sources, strict=True)
        ]
        metadata = [copy.deepcopy(pub.metadata | {"resilience": {"zne": pub.folding}}) for pub in pubs]
        results = extrapolated(stored, metadata, models)
    return PrimitiveResult(results, metadata=copy.deepcopy(plan.metadata))


def extrapolated(
    pubs: Sequence[StoredCurves], metadata: Sequence[dict[str, Any]], models: Sequence[SingleModel]
) -> list[EstimatorPubResult]:
    """The results of pubs that are fitted together, with Runtime's ZNE fields and metadata."""
    names = tuple(map(model_name, models))
    pubs = [replace(pub, fit=replace(pub.fit, models=names)) for pub in pubs]
    by_model = [extrapolate_pubs(pubs, [model]) for model in models]
    # The default model always gives a value, so no model after it is reached.
    first_suffices = len(models) == 1 or models[0] == POSTERIOR
    chosen = by_model[0] if first_suffices else extrapolate_pubs(pubs, models)
    return [
        _pub_result(pub, metadata[index], chosen[index], [results[index].fit for results in by_model])
        for index, pub in enumerate(pubs)
    ]


def warn_of_doubts(result: Iterable[EstimatorPubResult]) -> None:
    """Warn once of all doubtful values, at the line that called the caller, and of sources that disagree."""
    by_pub = {
        i: pub.metadata["resilience"]["zne"] for i, pub in enumerate(result) if "resilience" in pub.metadata
    }
    if by_pub:
        warn_if_doubtful(
            np.concatenate([np.ravel(zne["diagnoses"]) for zne in by_pub.values()]), stacklevel=3
        )
    findings = [
        f"sources {zne['sources']['outliers']} of pub {index}"
        for index, zne in by_pub.items()
        if zne.get("sources") and zne["sources"]["outliers"]
    ]
    if findings:
        warn_user(
            f"Copies or pooled jobs disagree beyond their error bars: {', '.join(findings)}. "
            "A minority is left out; otherwise the error bars are widened. Their own values are in "
            "metadata['resilience']['zne']['sources'].",
            ExtrapolationWarning,
        )


def _unextrapolated(pub: StoredCurves, metadata: dict[str, Any]) -> EstimatorPubResult:
    measured = pub.measured
    values, stds = measured_sums(measured)
    shape = measured.sums.shape
    data = DataBin(
        evs=values.reshape(shape),
        stds=stds.reshape(shape),
        ensemble_standard_error=measured.sum_shot_stds.reshape(shape),
        shape=shape,
    )
    return EstimatorPubResult(data, metadata | {"stored": pub.as_metadata()})


def _pub_result(
    pub: StoredCurves, metadata: dict[str, Any], chosen: ZeroNoise, by_model: Sequence[Fit]
) -> EstimatorPubResult:
    measured = pub.measured
    fit = chosen.fit
    values, stds = measured_sums(measured)
    shape = measured.sums.shape

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(shape + array.shape[1:])

    shot_share = np.linalg.norm(measured.sum_shot_stds, axis=1) / np.linalg.norm(stds, axis=1).clip(1e-300)
    data = DataBin(
        evs=shaped(fit.values),
        stds=shaped(fit.stds),
        ensemble_standard_error=shaped(fit.statistical_stds * shot_share),
        evs_noise_factors=shaped(values),
        stds_noise_factors=shaped(stds),
        ensemble_stds_noise_factors=shaped(measured.sum_shot_stds),
        evs_extrapolated=shaped(np.stack([model.curve_values for model in by_model], axis=1)),
        stds_extrapolated=shaped(np.stack([model.curve_stds for model in by_model], axis=1)),
        shape=shape,
    )
    zne = metadata["resilience"]["zne"] | {
        "noise_factors": list(measured.noise_factors),
        "extrapolated_noise_factors": list(pub.points),
        "extrapolators": list(pub.fit.models),
        "shots": list(measured.shots),
        "diagnoses": shaped(fit.diagnoses),
        "statistical_stds": shaped(fit.statistical_stds),
        "systematic_stds": shaped(fit.systematic_stds),
        "start_spread": shaped(fit.start_spread),
        "reference": _reference_summary(fit.check, measured.reference),
        "amplification_checked": fit.check is not None,
        "sources": None if chosen.sources is None else _sources_summary(chosen.sources, pub),
        "fitted_by": package_version(),
        "stored": pub.as_metadata(),
    }
    return EstimatorPubResult(data, ShortReprDict(metadata, resilience=metadata["resilience"] | {"zne": zne}))


def _reference_summary(check: ReferenceCheck | None, reference: Curves | None) -> dict[str, Any] | None:
    if check is None:
        return None
    # A depth of a time sweep may have no reference of its own.
    summary: dict[str, Any] = {"terms": 0, "shots": 0}
    if reference:
        summary = {"terms": len(reference.values), "shots": sum(reference.shots)}
    for name in ("rate", "expected_rate", "miss", "miss_std", "missed_share", "allowance"):
        number = getattr(check, name)
        summary[name] = None if number is None else float(f"{number:.3g}")
    return summary


def _sources_summary(combined: Combined, pub: StoredCurves) -> dict[str, Any]:
    sums = pub.measured.sums
    shape = (*sums.shape, len(pub.sources))
    return {
        "evs": (sums.constants[:, None] + pub.fit.bias_factor * combined.values).reshape(shape),
        "stds": (pub.fit.bias_factor * combined.stds).reshape(shape),
        "weights": combined.weights,
        "outliers": np.flatnonzero(combined.outliers).tolist(),
    }


def measured_sums(measured: Curves) -> tuple[np.ndarray, np.ndarray]:
    """Each observable's value and full standard error at each noise factor."""
    values = measured.sums.constants[:, None] + measured.sums.weights @ measured.values
    variances = measured.sum_stds**2
    for factor, terms in enumerate(np.nan_to_num(measured.values.T)):
        calibrations = measurement_errors(measured, np.zeros_like(measured.values), terms)
        variances[:, factor] += total_variances(calibrations, len(values))
    return values, np.sqrt(variances) + 0 * values
