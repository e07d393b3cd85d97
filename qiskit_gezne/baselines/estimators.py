"""Estimators set up from a user's options, which are never changed, for the methods of this package.

Every method here runs its circuits through `EstimatorV2`, so that it is twirled and corrected for readout
just as the default is, and differs only in how it reaches zero noise.
"""

import warnings
from typing import Any

from qiskit.primitives import PrimitiveResult

from ..dispatch.backends import describe
from ..estimator import EstimatorV2
from ..exceptions import InputError
from ..extrapolation import ExtrapolationWarning
from ..job.job import Job
from ..options import resolution
from ..options.stock import given
from ..options.tree import ZneOptions
from ..planning.inputs.pubs import Pub
from ..planning.prepared import CircuitCache, PreparedCircuit

_USUAL_FACTORS = (1, 3, 5)
_FIT_OPTIONS = {"extrapolator", "extrapolated_noise_factors", "bounded", "bias_factor", "bias_factor_std"}


def folding_estimator(mode: Any, options: Any) -> EstimatorV2:
    """An estimator with its own copy of the options, which must have ZNE by folding on."""
    estimator = EstimatorV2(mode, options)
    finalized = estimator.finalize_options()
    estimator.options = finalized
    if resolution.runtime_mitigates(finalized) or not finalized.resilience.zne_mitigation:
        raise InputError(
            "This method needs ZNE on, without PEA or PEC, but the options have zne_mitigation="
            f"{finalized.resilience.zne_mitigation} and amplifier={finalized.resilience.zne.amplifier!r}. "
            "Leave resilience_level at 2 and choose a folding amplifier."
        )
    return estimator


def curve_estimator(mode: Any, options: Any, method: str) -> EstimatorV2:
    """An estimator that measures at each noise factor and leaves the fit to `method`."""
    estimator = folding_estimator(mode, options)
    zne = estimator.options.resilience.zne
    warn_of_unused(zne, _FIT_OPTIONS, method)
    zne.extrapolator = "fallback"
    if isinstance(zne.noise_factors, str):
        zne.noise_factors = _USUAL_FACTORS
    return estimator


def stop_folding(estimator: EstimatorV2) -> None:
    """Run circuits as they stand from now on, with the same twirling and readout correction."""
    estimator.options.resilience.zne_mitigation = False
    estimator.options.resilience.zne = ZneOptions()


def warn_of_unused(zne: ZneOptions, names: set[str], method: str) -> None:
    """Warn of those among these options that the user has changed, since `method` ignores them."""
    defaults = ZneOptions()
    given_names = names.intersection(given(zne))
    unused = sorted(name for name in given_names if getattr(zne, name) != getattr(defaults, name))
    if unused:
        listed = ", ".join(f"resilience.zne.{name}" for name in unused)
        warnings.warn(f"{listed}: no effect in {method}.", stacklevel=4)


def prepare(estimator: EstimatorV2, pub: Pub) -> PreparedCircuit:
    """The pub's circuit as the estimator would run it: checked, in native gates, ready to fold."""
    settings = resolution.planning_settings(estimator.options)
    return CircuitCache().prepare(pub.coerced.circuit, describe(estimator.backend()), settings.zne)


def result_without_fit_warnings(job: Job) -> PrimitiveResult:
    """The result, with no warnings about single fits: they are unused, or pooled with an error bar."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        return job.result()
