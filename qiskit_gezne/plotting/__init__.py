"""Figures, with matplotlib: `pip install "qiskit-gezne[plot]"`."""

from .circuits import plot_periods, plot_qq
from .copies import plot_copies, plot_copy_curves
from .curves import plot_extrapolation
from .sweeps import plot_sweep, plot_sweep_map

__all__ = [
    "plot_copies",
    "plot_copy_curves",
    "plot_extrapolation",
    "plot_periods",
    "plot_qq",
    "plot_sweep",
    "plot_sweep_map",
]
