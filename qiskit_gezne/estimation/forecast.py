"""The error bars that a pub will probably get, from its plan alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..extrapolation import forecast
from ..planning.inputs.terms import Sums


def forecast_stds(
    sums: Sums, noise_factors: Sequence[float], expected_rates: np.ndarray | None, stds: np.ndarray
) -> np.ndarray:
    """The default fit's likely std for each of the sums, in flat order, without the readout calibration's.

    Args:
        sums: The pub's observables.
        noise_factors: As realised. With one distinct factor, nothing is extrapolated.
        expected_rates: Each term's decay per unit noise factor, if it is known.
        stds: The terms' shot noise after readout correction, as `(terms, factors)` or `(factors,)`.
    """
    factors, columns = np.unique(noise_factors, return_inverse=True)
    stds = np.broadcast_to(stds, (len(sums.kinds), len(columns)))
    pooled = (np.maximum(stds, 1e-30) ** -2 @ np.eye(len(factors))[columns]) ** -0.5
    if len(factors) == 1 or not len(pooled):
        return np.sqrt(sums.weights.power(2) @ pooled[:, 0] ** 2)
    return forecast(sums.weights, factors, expected_rates, pooled)
