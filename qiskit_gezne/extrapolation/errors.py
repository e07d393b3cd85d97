"""The joint uncertainty of a job's values, as a list of independent causes of error.

Each cause turns some standard normal numbers into errors of the values. Squaring gives every error bar.
Drawing the numbers gives joint draws, for any function of the values. No covariance matrix is ever formed.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from ..records.curves import Curves

_BLOCK = 2048  # rows whose dense loadings are held at once


class Cause(NamedTuple):
    """Errors `loadings @ root @ ξ` of some values, for a vector ξ of standard normal numbers.

    Attributes:
        loadings: `(values, columns)`, dense or sparse.
        name: Causes of one name have the same ξ in all pubs of a job. Without a name, ξ is the pub's own.
        root: `(columns, numbers)`. None stands for the identity.
        systematic: Whether it counts toward the systematic part of an error bar.
    """

    loadings: np.ndarray | csr_array
    name: str | None = None
    root: np.ndarray | csr_array | None = None
    systematic: bool = False

    def variances(self) -> np.ndarray:
        """`(values,)` what it adds to the square of each error bar."""
        if self.root is None:
            return (self.loadings**2).sum(axis=1).astype(float)
        starts = range(0, max(self.loadings.shape[0], 1), _BLOCK)
        return np.concatenate(
            [((self.loadings[i : i + _BLOCK] @ self.root) ** 2).sum(axis=1) for i in starts]
        )

    def summed(self, weights: csr_array) -> Cause:
        """The errors of the sums `weights @ values`."""
        return self._replace(loadings=weights @ self.loadings)

    def scaled(self, factors: np.ndarray) -> Cause:
        """The errors of `factors * values`."""
        if issparse(self.loadings):
            return self.summed(csr_array(diags_array(factors)))
        return self._replace(loadings=self.loadings * factors[:, None])


def independent(stds: np.ndarray, systematic: bool = False) -> Cause:
    """Errors of these sizes that have nothing to do with one another."""
    return Cause(csr_array(diags_array(stds, shape=(len(stds),) * 2)), systematic=systematic)


def total_variances(causes: Iterable[Cause], count: int) -> np.ndarray:
    """`(count,)` the squared error bars that these causes give to `count` values."""
    return sum((cause.variances() for cause in causes), np.zeros(count))


def measurement_errors(curves: Curves, gains: np.ndarray, estimates: np.ndarray) -> list[Cause]:
    """What shots, twirls and calibrations do to the sums of `(N,)` estimates of the terms.

    Args:
        curves: What was measured.
        gains: `(N, F)` the derivatives of the estimates by the measured values.
        estimates: They are proportional to their curves, so a curve's relative errors are theirs too.
    """
    sums = curves.sums
    moves = gains * np.nan_to_num(curves.stds)
    causes = [
        correlated(curves, factor, moves[:, factor]) for factor in np.flatnonzero(moves.any(axis=0)).tolist()
    ]
    by_name = {"readout": curves.calibration_errors, "preparation": curves.preparation_errors}
    for name, relative_errors in by_name.items():
        if relative_errors is not None:
            causes.append(Cause(relative_errors[sums.kinds], name).scaled(estimates).summed(sums.weights))
    return causes


def rotation_errors(curves: Curves) -> list[Cause]:
    """What over-rotations may do to the sums.

    The sign of a term's derivative is not known. So a third of its variance is its own, and the rest is
    shared with the terms, of any pub, that meet the same gates.
    """
    if curves.rotation_errors is None:
        return []
    by_term = curves.rotation_errors[curves.sums.kinds]
    shared = Cause(np.sqrt(2 / 3) * by_term, "rotation", systematic=True)
    own = independent(np.sqrt(1 / 3) * np.linalg.norm(by_term, axis=1), systematic=True)
    return [cause.summed(curves.sums.weights) for cause in (shared, own)]


def correlated(curves: Curves, factor: int, moves: np.ndarray) -> Cause:
    """The errors of the sums, if the terms err by `moves` (N,) and are correlated as at this factor."""
    weights = curves.sums.weights
    if curves.correlations is None:
        return independent(moves).summed(weights).scaled(_correlation_factors(curves, factor))
    rows = curves.correlations[factor].astype(np.float32)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-9)  # they are stored rounded
    return Cause(weights @ (rows * moves[:, None]))


def _correlation_factors(curves: Curves, factor: int) -> np.ndarray:
    """`(M,)` each sum's measured standard error over what independent terms would give."""
    weights = curves.sums.weights
    stds = np.nan_to_num(curves.stds[:, factor])
    if_independent = np.sqrt(weights.power(2) @ stds**2)
    # No correlation takes a sum's error past the sum of its terms' errors; 4 allows for their estimates.
    measured = np.minimum(curves.sum_stds[:, factor], 4 * (abs(weights) @ stds))
    return np.divide(measured, if_independent, out=np.ones_like(measured), where=if_independent > 0)


def draw_errors(
    pubs: Sequence[Sequence[Cause]], sizes: Sequence[int], count: int, rng: np.random.Generator
) -> np.ndarray:
    """`(2, count, all values)` joint draws of the statistical and the systematic errors of a job's pubs.

    Args:
        pubs: The causes of each pub.
        sizes: The number of each pub's values.
        count: The number of draws.
        rng: Draws them.
    """
    named: dict[str, np.ndarray] = {}
    by_pub = []
    for causes, size in zip(pubs, sizes, strict=True):
        errors = np.zeros((2, size, count))
        for cause in causes:
            needed = (cause.loadings if cause.root is None else cause.root).shape[1]
            numbers = named.get(cause.name or "", np.zeros((0, count)))
            numbers = np.vstack([numbers, rng.standard_normal((max(needed - len(numbers), 0), count))])
            if cause.name:
                named[cause.name] = numbers
            columns = numbers[:needed] if cause.root is None else cause.root @ numbers[:needed]
            errors[int(cause.systematic)] += np.nan_to_num(cause.loadings @ columns, copy=False)
        by_pub.append(errors)
    return np.concatenate(by_pub, axis=1).mT
