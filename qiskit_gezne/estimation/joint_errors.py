"""The joint uncertainty of a result's values, rebuilt from the curves that it keeps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from ..extrapolation import MODEL_NAMES, POSTERIOR
from ..extrapolation.errors import Cause, independent, total_variances
from ..extrapolation.fitting import as_measured, errors_of_sums
from .stored_curves import StoredCurves, stored_data
from .zero_noise import extrapolate_pubs

_NO_CURVES = "This result keeps no curves, so its values are taken as independent, which they may not be."
_OLD_FORMAT = (
    "This result is from before release 0.4.0, which did not record how terms of the same shots are "
    "correlated. The errors that they share through calibration and decay are included."
)
_OLD_FIT = "Its values are those of an earlier fit, which could erase contrasts. Pass it to refit first."
_CALLABLE = "A result cannot store a callable model, so its values are correlated as under the default model."


class JointErrors(NamedTuple):
    """The errors of a job's values.

    Attributes:
        causes: Those of each pub, which add up to the error bars that the result states.
        stds: Those error bars, for all values in one row.
        diagnoses: Likewise, or None for a result without ZNE.
        notes: What the result did not record.
    """

    causes: list[list[Cause]]
    stds: np.ndarray
    diagnoses: np.ndarray | None
    notes: tuple[str, ...]


def joint_errors(result: PrimitiveResult) -> JointErrors:
    """Fit the stored curves again, for the causes of error that gave the result its error bars."""
    notes = []
    found: list[Sequence[Cause]] = [() for _ in result]
    if all(stored_data(pub) for pub in result):
        stored = [StoredCurves.read(pub, fitted=False) for pub in result]
        if stored_data(result[0])["format"] < 4:
            notes.append(_OLD_FORMAT + f" {_OLD_FIT}" * (POSTERIOR in stored[0].fit.models))
        if not set(stored[0].fit.models) <= set(MODEL_NAMES):
            notes.append(_CALLABLE)
        found = _causes(stored)
    else:
        notes.append(_NO_CURVES)

    by_pub = [pub.metadata.get("resilience", {}).get("zne", {}).get("diagnoses") for pub in result]
    has_diagnoses = all(diagnoses is not None for diagnoses in by_pub)
    return JointErrors(
        causes=[_as_stated(causes, pub) for causes, pub in zip(found, result, strict=True)],
        stds=np.concatenate([np.ravel(pub.data.stds) for pub in result]),
        diagnoses=np.concatenate([np.ravel(each) for each in by_pub]) if has_diagnoses else None,
        notes=tuple(notes),
    )


def _causes(pubs: Sequence[StoredCurves]) -> list[Sequence[Cause]]:
    names = pubs[0].fit.models
    if not names:
        return [errors_of_sums(pub.measured, as_measured(pub.measured)) for pub in pubs]
    models = names if set(names) <= set(MODEL_NAMES) else [POSTERIOR]
    return [each.fit.errors for each in extrapolate_pubs(pubs, models)]


def _as_stated(causes: Sequence[Cause], pub: PubResult) -> list[Cause]:
    """The causes, scaled to the pub's own statistical and systematic errors. Usually nothing changes."""
    stds = np.nan_to_num(np.ravel(pub.data.stds), posinf=0)
    zne = pub.metadata.get("resilience", {}).get("zne", {})
    systematic = np.minimum(np.nan_to_num(np.ravel(zne.get("systematic_stds", 0 * stds))), stds)
    scaled = []
    for is_systematic, wanted in ((False, np.sqrt(stds**2 - systematic**2)), (True, systematic)):
        own = [cause for cause in causes if cause.systematic == is_systematic]
        found = np.sqrt(total_variances(own, len(stds)))
        is_known = np.isfinite(found) & (found > 0)
        factors = np.divide(wanted, found, out=np.zeros(len(stds)), where=is_known)
        scaled += (
            own if np.allclose(found, wanted, rtol=1e-6, atol=0) else [cause.scaled(factors) for cause in own]
        )
        if (wanted * ~is_known).any():
            scaled.append(independent(wanted * ~is_known, is_systematic))
    return scaled
