"""The estimator's options. Pickles of release 0.1 find the classes here."""

from .simulator import SimulatorOptions
from .tree import EstimatorOptions, ResilienceOptions, ZneOptions

__all__ = ["EstimatorOptions", "ResilienceOptions", "SimulatorOptions", "ZneOptions"]
