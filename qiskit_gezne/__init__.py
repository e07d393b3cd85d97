"""Gaussian-exponential zero-noise extrapolation for Qiskit.

Import `EstimatorV2` from here instead of from `qiskit_ibm_runtime`. The same steps are transpiler
passes in `qiskit_gezne.passes`.
"""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.derived import derive
    from .analysis.methods import methods_paragraph
    from .analysis.table import to_dataframe
    from .estimation.pooling import pool
    from .estimation.refit import refit
    from .estimator import Estimator, EstimatorV2
    from .exceptions import InputError
    from .extrapolation import ExtrapolationWarning, extrapolate
    from .job import Job, SubmissionError, load_job
    from .options import EstimatorOptions
    from .passes.sweep_pubs import time_sweep
    from .planning.preview import Preview
    from .records.rzz_errors import RzzErrors
    from .simulation.fractional_gates import with_fractional_gates

__all__ = [
    "Estimator",
    "EstimatorOptions",
    "EstimatorV2",
    "ExtrapolationWarning",
    "InputError",
    "Job",
    "Preview",
    "RzzErrors",
    "SubmissionError",
    "derive",
    "extrapolate",
    "load_job",
    "methods_paragraph",
    "pool",
    "refit",
    "time_sweep",
    "to_dataframe",
    "with_fractional_gates",
]

# Qiskit imports this package for its plugins in every transpilation, so Aer and Runtime load on first use.
_HOMES = {
    "Estimator": "estimator",
    "EstimatorOptions": "options",
    "EstimatorV2": "estimator",
    "ExtrapolationWarning": "extrapolation",
    "InputError": "exceptions",
    "Job": "job",
    "Preview": "planning.preview",
    "RzzErrors": "records.rzz_errors",
    "SubmissionError": "job",
    "derive": "analysis.derived",
    "extrapolate": "extrapolation",
    "load_job": "job",
    "methods_paragraph": "analysis.methods",
    "pool": "estimation.pooling",
    "refit": "estimation.refit",
    "time_sweep": "passes.sweep_pubs",
    "to_dataframe": "analysis.table",
    "with_fractional_gates": "simulation.fractional_gates",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return metadata.version("qiskit-gezne")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
