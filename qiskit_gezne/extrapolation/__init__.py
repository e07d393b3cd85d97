"""Curves in; zero-noise values, error bars and diagnoses out. Needs numpy and scipy only."""

from .diagnoses import POOR_FIT, SIGNAL_LOST, SOUND, ExtrapolationWarning, warn_if_doubtful
from .fitting import fit_curves, fit_together
from .from_arrays import extrapolate, values_by_start
from .models import (
    MODEL_NAMES,
    POSTERIOR,
    Model,
    SingleModel,
    check_noise_factors,
    factors_needed,
    model_chain,
    model_name,
)
from .posterior.forecast import forecast
from .posterior.references import check_references
from .records import Check, Curves, Extrapolation, Fit

__all__ = [
    "MODEL_NAMES",
    "POOR_FIT",
    "POSTERIOR",
    "SIGNAL_LOST",
    "SOUND",
    "Check",
    "Curves",
    "Extrapolation",
    "ExtrapolationWarning",
    "Fit",
    "Model",
    "SingleModel",
    "check_noise_factors",
    "check_references",
    "extrapolate",
    "factors_needed",
    "fit_curves",
    "fit_together",
    "forecast",
    "model_chain",
    "model_name",
    "values_by_start",
    "warn_if_doubtful",
]
