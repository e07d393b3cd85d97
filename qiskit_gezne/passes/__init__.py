"""Transpiler passes that detect periods, fold and twirl."""

import sys

from ..periods import finding
from ..periods.finding import Periods
from .detect_periods import DetectPeriods
from .fold_circuit import FoldCircuit
from .fold_gates import FoldGates
from .fold_periods import FoldPeriods, fold
from .periodic_transpile import transpile_periodic
from .presets import with_folding
from .twirl_gates import TwirlGates, twirl

__all__ = [
    "DetectPeriods",
    "FoldCircuit",
    "FoldGates",
    "FoldPeriods",
    "Periods",
    "TwirlGates",
    "fold",
    "transpile_periodic",
    "twirl",
    "with_folding",
]

sys.modules[f"{__name__}.periods"] = finding  # where pickles of release 0.1 look for `Periods`
