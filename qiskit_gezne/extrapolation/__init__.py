"""Curves in; zero-noise values, their joint uncertainty and diagnoses out. Needs numpy and scipy only."""

from .arrays import extrapolate, values_by_start
from .diagnoses import POOR_FIT, SIGNAL_LOST, SOUND, ExtrapolationWarning, warn_if_doubtful
from .fitting import fit_together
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
from .records import Extrapolation

__all__ = [
    "MODEL_NAMES",
    "POOR_FIT",
    "POSTERIOR",
    "SIGNAL_LOST",
    "SOUND",
    "Extrapolation",
    "ExtrapolationWarning",
    "Model",
    "SingleModel",
    "check_noise_factors",
    "extrapolate",
    "factors_needed",
    "fit_together",
    "model_chain",
    "model_name",
    "values_by_start",
    "warn_if_doubtful",
]
