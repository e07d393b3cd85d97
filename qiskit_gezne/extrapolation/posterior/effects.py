"""A linear mixed model for one parameter of the terms' decay, inferred by expectation propagation.

For each term the parameter is x = expected + Φθ + ε, where θ are random effects that terms have in common
and ε is the term's own scatter. Expectation propagation (Minka, 2001) replaces each term's curve by a normal
likelihood of its Φθ, called its *site*. A term's prior comes from all sites but its own, called its *cavity*,
so that no measurement counts twice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array, hstack

from ..errors import Cause, total_variances
from . import prior

# A term in the tail of its prior has a negative curvature. This much of its slope instead keeps θ proper.
_LEAST_CURVATURE = 0.3
_MOST_DENSE_EFFECTS = 600  # which keeps the cost linear in the terms


class Effects(NamedTuple):
    """One kind of random effect, of unit variance: terms of one key share as many as `basis` has columns."""

    keys: np.ndarray
    """(N,)."""
    basis: np.ndarray
    """(N, b) each term's loadings on the effects of its key."""

    def loadings(self) -> csr_array:
        """(N, keys × b) these columns of Φ."""
        count, size = self.basis.shape
        columns = size * np.unique(self.keys, return_inverse=True)[1][:, None] + np.arange(size)
        return csr_array((self.basis.ravel(), (np.arange(count).repeat(size), columns.ravel())))


class Cavity(NamedTuple):
    """The priors of N terms on the grid of x, for each size of scatter."""

    shift: np.ndarray
    variance: np.ndarray
    """(N,) the mean and variance of Φθ."""
    probabilities: np.ndarray
    """(N, scatters, grid)."""
    scores: np.ndarray
    """(N, scatters, grid) the derivatives of their logarithms by `shift`."""
    precisions: np.ndarray
    """(N, scatters, 1) of x."""


class MixedModel:
    """The sites of a job's N terms, and the normal posterior of θ that they give.

    Args:
        grid: The values that x can take.
        expected: (N,).
        scatters: The standard deviations that ε can have.
        kinds: The random effects.
        sites: The terms that get a site.
        further: More columns of Φ, which make one more kind.
    """

    def __init__(
        self,
        grid: np.ndarray,
        expected: np.ndarray,
        scatters: np.ndarray,
        kinds: Sequence[Effects],
        sites: np.ndarray,
        further: Sequence[csr_array] = (),
    ) -> None:
        self._grid = grid
        self._expected = expected
        self._scatters = scatters
        self._sites = sites
        self._precisions, self._shifts = np.zeros((2, len(expected)))

        # The largest kind comes first. Its keys do not meet in any term, so it is solved block by block.
        kinds = sorted(kinds, key=lambda kind: -len(np.unique(kind.keys)) * kind.basis.shape[1])
        blocks = [*(kind.loadings() for kind in kinds), *further]
        loadings = csr_array(hstack(blocks))
        site_counts = (loadings[sites] != 0).sum(axis=0)
        self._size = kinds[0].basis.shape[1]
        local = blocks[0].shape[1]
        too_few = np.sort(site_counts[local:])[::-1][_MOST_DENSE_EFFECTS:].max(initial=0)
        kept = (site_counts > too_few) | (np.arange(len(site_counts)) < local)
        self._local = local
        self._loadings = loadings[:, np.flatnonzero(kept)]
        self._site_loadings = self._loadings[sites]
        self._unshared_variances = loadings.power(2) @ ~kept
        self._kinds = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])[kept]
        self._prior_variances = np.ones(len(self._kinds))
        self._solve()

    def cavity(self, rows: np.ndarray | None = None) -> Cavity:
        """The prior of each of these terms, by default the sites', from all sites but its own."""
        loadings = self._site_loadings if rows is None else self._loadings[rows]
        rows = self._sites if rows is None else rows
        variance = total_variances((Cause(loadings, root=root) for root in self._roots), len(rows))
        remaining = np.maximum(1 - variance * self._precisions[rows], 1e-6)
        shift = (loadings @ self._effects - variance * self._shifts[rows]) / remaining
        variance = variance / remaining

        precisions = 1 / ((variance + self._unshared_variances[rows])[:, None] + self._scatters**2)[..., None]
        offsets = self._grid - (self._expected[rows] + shift).clip(*self._grid[[0, -1]])[:, None, None]
        densities = np.exp(-np.minimum(offsets**2 * precisions / 2, 60))
        probabilities = densities / densities.sum(axis=2, keepdims=True)
        return Cavity(shift, variance, probabilities, offsets * precisions, precisions)

    def update(
        self, cavity: Cavity, before: np.ndarray, after: np.ndarray, weights: np.ndarray, step: float
    ) -> None:
        """Move each site by `step` toward the one that reproduces its term's posterior, and solve for θ.

        Args:
            cavity: That of the sites.
            before: (sites, scatters, grid) their prior probabilities.
            after: Their posterior ones.
            weights: (sites,) how far each counts.
            step: The damping.
        """

        def derivatives(probabilities: np.ndarray) -> np.ndarray:
            slope = (probabilities * cavity.scores).sum(axis=(1, 2))
            curvature = (probabilities * (cavity.precisions - cavity.scores**2)).sum(axis=(1, 2)) + slope**2
            return np.array([slope, curvature])

        # The grid cuts off the prior's tails, which would pass for information.
        slope, curvature = derivatives(after) - derivatives(before)
        curvature = np.maximum(curvature, _LEAST_CURVATURE * np.abs(slope))
        curvature = np.minimum(
            curvature, 0.999 / (cavity.variance + 1e-9)
        )  # keeps the site's precision finite
        weights = weights / (1 - curvature * cavity.variance)
        sites = self._sites
        self._precisions[sites] += step * (weights * curvature - self._precisions[sites])
        self._shifts[sites] += step * (weights * (slope + curvature * cavity.shift) - self._shifts[sites])

        # Each kind's size is revised by how large its well-measured effects are (MacKay, 1992).
        measured = 1 - sum((root**2).sum(axis=1) for root in self._roots) / self._prior_variances
        squares, counts = (np.bincount(self._kinds, each) for each in (self._effects**2, measured))
        self._prior_variances = ((prior.PRIOR_WEIGHT + squares) / (prior.PRIOR_WEIGHT + counts))[self._kinds]
        self._solve()

    def errors(self, rows: np.ndarray, cavity: Cavity, derivatives: np.ndarray, name: str) -> list[Cause]:
        """How the uncertainty of θ moves values that have these derivatives by their cavity's shift."""
        # A term's own site has narrowed θ, which the derivative does not know of.
        responses = derivatives * (1 + cavity.variance * self._precisions[rows])
        loadings = self._loadings[rows]
        return [Cause(loadings, f"{name} {i}", root).scaled(responses) for i, root in enumerate(self._roots)]

    def _solve(self) -> None:
        """The posterior mean of θ, and two matrices R whose R·Rᵀ add up to its covariance."""
        local, size = self._local, self._size
        loadings = self._site_loadings
        information = csr_array(loadings.T @ loadings.multiply(self._precisions[self._sites, None]))
        prior_precisions = 1 / self._prior_variances

        entries = information[:local, :local].tocoo()
        blocks = np.tile(prior_precisions[0] * np.eye(size), (local // size, 1, 1))
        blocks[entries.row // size, entries.row % size, entries.col % size] += entries.data
        numbers = np.arange(len(blocks) + 1)
        local_root = csr_array(
            bsr_array((_inverse_root(blocks), numbers[:-1], numbers), shape=(local, local))
        )

        # The Schur complement is the precision of the other effects, with the local ones integrated out.
        columns = information[:, local:].toarray()
        coupling = local_root.T @ columns[:local]
        root = _inverse_root(columns[local:] + np.diag(prior_precisions[local:]) - coupling.T @ coupling)
        dense_root = np.vstack([-(local_root @ coupling @ root), root])
        local_root.resize(len(dense_root), local)
        self._roots = (dense_root, local_root)
        pulls = loadings.T @ self._shifts[self._sites]
        self._effects = sum(root @ (root.T @ pulls) for root in self._roots)


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    """R such that R·Rᵀ is the inverse of each of these matrices."""
    return np.linalg.inv(np.linalg.cholesky(precision)).mT
