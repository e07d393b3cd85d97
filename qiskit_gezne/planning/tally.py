"""What a simulation that draws no bits gives in their place."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from .plan import Place


@dataclass(frozen=True, eq=False)
class Tally:
    """All the draws of one row at one noise factor. `data` is the mean sign of each term that it reads.

    The signs are as `Correction.shot_values` gives them, and one shot's have these `correlations`.
    """

    place: Place
    data: np.ndarray
    shots: int
    correlations: np.ndarray

    def moments(self, weights: csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The means, their variances, their deviations by block (none), and the variances of sums."""
        variances = (1 - self.data**2) / self.shots
        scaled = csc_array(weights.multiply(np.sqrt(variances)))
        of_sums = scaled.multiply(scaled @ self.correlations).sum(axis=1)
        return self.data, variances, np.zeros((len(variances), 1)), np.ravel(of_sums).clip(0)


def by_factor_and_row(chunks: Iterable[object]) -> dict[tuple[int, int], Tally]:
    """The tallies among one pub's chunks."""
    return {(each.place.factor, each.place.row): each for each in chunks if isinstance(each, Tally)}
