"""Measured curves as Runtime's result objects."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..extrapolation import POSTERIOR, Check, Fit, SingleModel, model_name, warn_if_doubtful
from ..planning.plan import Plan
from .brief import Brief
from .kept import Kept
from .measured import Measured
from .zero_noise import extrapolate_pubs


def build_result(plan: Plan, measured: Sequence[Measured], models: Sequence[SingleModel]) -> PrimitiveResult:
    """The job's result, from the curves of the user's pubs."""
    pubs = plan.pubs[: len(measured)]
    if plan.fit is None:
        results = [
            _unextrapolated(each, copy.deepcopy(pub.metadata))
            for pub, each in zip(pubs, measured, strict=True)
        ]
    else:
        metadata = [copy.deepcopy(pub.metadata | {"resilience": {"zne": pub.folding}}) for pub in pubs]
        results = extrapolated([Kept(each, plan.fit, plan.seed) for each in measured], metadata, models)
    return PrimitiveResult(results, metadata=copy.deepcopy(plan.metadata))


def warn_of_doubts(result: Iterable[EstimatorPubResult]) -> None:
    """One warning for all the doubtful values of a result, at the line that called the caller."""
    found = [pub.metadata["resilience"]["zne"]["diagnoses"] for pub in result if "resilience" in pub.metadata]
    if found:
        warn_if_doubtful(np.concatenate([np.ravel(each) for each in found]), stacklevel=3)


def _unextrapolated(measured: Measured, metadata: dict[str, Any]) -> EstimatorPubResult:
    values, stds = _sum_curves(measured)
    fields = {"evs": values, "stds": stds, "ensemble_standard_error": measured.sum_shot_stds}
    shape = measured.sums.shape
    return EstimatorPubResult(
        DataBin(shape=shape, **{k: v.reshape(shape) for k, v in fields.items()}), metadata
    )


def extrapolated(
    pubs: Sequence[Kept], metadata: Sequence[dict[str, Any]], models: Sequence[SingleModel]
) -> list[EstimatorPubResult]:
    """The results of pubs that are fitted together, with Runtime's ZNE fields and metadata."""
    pubs = [replace(pub, fit=replace(pub.fit, models=tuple(map(model_name, models)))) for pub in pubs]
    each = [extrapolate_pubs(pubs, [model]) for model in models]
    # The default model always gives a value, so no model after it is reached.
    best = each[0] if len(each) == 1 or models[0] == POSTERIOR else extrapolate_pubs(pubs, models)
    return [_pub_result(*parts) for parts in zip(pubs, metadata, best, *each, strict=True)]


def _pub_result(pub: Kept, metadata: dict[str, Any], best: Fit, *each: Fit) -> EstimatorPubResult:
    measured = pub.measured
    values, stds = _sum_curves(measured)
    shape = measured.sums.shape

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(shape + array.shape[1:])

    from_shots = np.linalg.norm(measured.sum_shot_stds, axis=1) / np.linalg.norm(stds, axis=1).clip(1e-300)
    data = DataBin(
        evs=shaped(best.values),
        stds=shaped(best.stds),
        ensemble_standard_error=shaped(best.stds * from_shots),
        evs_noise_factors=shaped(values),
        stds_noise_factors=shaped(stds),
        ensemble_stds_noise_factors=shaped(measured.sum_shot_stds),
        evs_extrapolated=shaped(np.stack([fit.curve_values for fit in each], axis=1)),
        stds_extrapolated=shaped(np.stack([fit.curve_stds for fit in each], axis=1)),
        shape=shape,
    )
    zne = metadata["resilience"]["zne"] | {
        "noise_factors": list(measured.noise_factors),
        "extrapolated_noise_factors": list(pub.points),
        "extrapolators": list(pub.fit.models),
        "shots": list(measured.shots),
        "diagnoses": shaped(best.diagnoses),
        "start_spread": shaped(best.start_spread),
        "reference": _summary(best.check, measured.reference) if best.check and measured.reference else None,
        "stored": pub.as_metadata(),
    }
    return EstimatorPubResult(data, Brief(metadata, resilience=metadata["resilience"] | {"zne": zne}))


def _summary(check: Check, reference: Measured) -> dict[str, Any]:
    numbers = {
        name: getattr(check, name) for name in ("rate", "expected_rate", "miss", "miss_std", "allowance")
    }
    rounded = {name: None if number is None else float(f"{number:.3g}") for name, number in numbers.items()}
    return {"terms": len(reference.values), "shots": sum(reference.shots), **rounded}


def _sum_curves(measured: Measured) -> tuple[np.ndarray, np.ndarray]:
    """Each observable's value and full standard error at each noise factor."""
    values = measured.sums.constants[:, None] + measured.sums.weights @ measured.values
    calibration = np.stack([measured.calibration_variance(column) for column in measured.values.T], axis=1)
    return values, np.sqrt(measured.sum_stds**2 + calibration)
