"""The least error bar that a term's own data allow.

The prior's classes at 0 and ±1 attract values that are only close to them, and would be too sure of it.
"""

from dataclasses import replace

import numpy as np

from ..records import Curves
from .hierarchy import Posterior

_NEAR_ONE = 0.95
_WIDEST = 0.1  # past this the prior's own width is the better guide


def no_surer_than_data(terms: Posterior, curves: Curves) -> Posterior:
    """Raise each variance to that of an exponential's height.

    The rate is taken as known, except near ±1. There it is fitted too, and the distance by which the
    prior has pulled the value from that fit is added.
    """
    factors = curves.noise_factors
    decay = np.exp(-terms.rate[:, None] * factors).clip(1e-100)
    weights = (decay / np.maximum(curves.stds, 1e-15)) ** 2
    known = 1 / weights.sum(1)
    centre = known * (weights @ factors)
    offsets = factors - centre[:, None]
    leverage = centre / ((weights * offsets**2).sum(1) + 1e-6)
    fitted = known + centre * leverage
    height = (weights * (known[:, None] - leverage[:, None] * offsets) * curves.values / decay).sum(1)
    pull = np.minimum((height.clip(-1, 1) - terms.value) ** 2, 9 * fitted)
    floor = np.where(np.abs(terms.value) > _NEAR_ONE, fitted + pull, known)
    return replace(terms, variance=np.maximum(terms.variance, 1 / (1 / floor + _WIDEST**-2)))
