"""Gaussian-exponential zero-noise extrapolation for Qiskit.

Import `EstimatorV2` from here instead of from `qiskit_ibm_runtime`. The same steps are transpiler
passes in `qiskit_gezne.passes`.
"""

from importlib import metadata

# Qiskit imports this package for its plugins in every transpilation, so Aer and Runtime load on first use.
lazy from .analysis.derived import derive
lazy from .analysis.methods import methods_paragraph
lazy from .analysis.table import to_dataframe
lazy from .estimation.pooling import pool
lazy from .estimation.refit import refit
lazy from .estimator import Estimator, EstimatorV2
lazy from .exceptions import InputError
lazy from .extrapolation import ExtrapolationWarning, extrapolate
lazy from .job import Job, SubmissionError, load_job
lazy from .options import EstimatorOptions
lazy from .passes.sweep_pubs import time_sweep
lazy from .planning.preview import Preview
lazy from .records.rzz_errors import RzzErrors
lazy from .simulation.fractional_gates import with_fractional_gates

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


def __getattr__(name: str) -> str:
    if name == "__version__":
        return metadata.version("qiskit-gezne")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
