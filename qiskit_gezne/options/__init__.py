"""The estimator's options. Pickles of release 0.1 find the classes here."""

from .tree import EstimatorOptions, ResilienceOptions, SimulatorOptions, ZneOptions

__all__ = ["EstimatorOptions", "ResilienceOptions", "SimulatorOptions", "ZneOptions"]
