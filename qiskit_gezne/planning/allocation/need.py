"""A binding's shots shared among its bases, by what each adds to the variance of the observables.

A term's variance per shot is at most 1, and at least what noise leaves it. Where it lies between them
depends on the state, which is not known. So no basis is cut by more than every observable can bear
in the worst case.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..inputs.terms import Sums
from .bases import Rows

#: The parts of an equal share that a basis can get below one, in twenty-fourths. Above, it gets whole shares.
UNIT, _PARTS = 24, (8, 16, 21)
_WORST_VARIANCE = 1.15  # of any observable, against equal shares
_LEAST_GAIN = 0.9
# Terms in one basis are correlated, which can double what they add or halve it.
_CORRELATION = 2.0
_MOST_BASES = 4096


def share_by_need(rows: Rows, sums: Sums, least_variance: float) -> np.ndarray:
    """Each row's share in units of `UNIT`. A binding's shares add up to no more than equal ones."""
    shares, known = np.full(len(rows), UNIT), dict[bytes, np.ndarray]()
    squares = csc_array(
        sums.weights.multiply(1 / abs(sums.weights).max(axis=1).toarray().reshape(-1, 1).clip(1e-300)).power(
            2
        )
    )
    _, firsts, counts = np.unique(rows.bindings, return_index=True, return_counts=True)
    for first, count in zip(firsts.tolist(), counts.tolist(), strict=True):
        if not 1 < count <= _MOST_BASES:
            continue
        starts = rows.starts[first : first + count + 1]
        terms = rows.terms[starts[0] : starts[-1]]
        own = squares[:, terms.min() : terms.max() + 1]
        outputs, places = np.unique(own.indices, return_inverse=True)
        reads = csr_array((np.ones(len(terms)), terms - terms.min(), starts - starts[0]))
        key = b"|".join(
            each.tobytes() for each in (own.data, places, own.indptr, reads.indices, reads.indptr)
        )
        if key not in known:
            own = csc_array((own.data, places, own.indptr), shape=(len(outputs), own.shape[1]))
            known[key] = _share(reads, own, least_variance)
        shares[first : first + count] = known[key]
    return shares


def _share(reads: csr_array, squares: csc_array, least_variance: float) -> np.ndarray:
    """The boldest shares that are safe, from `(bases, terms)` readings and `(observables, terms)` squares."""
    equal = np.full(reads.shape[0], UNIT)
    equally = equal @ reads
    variances = squares @ (1 / equally)
    # Each observable counts by its variance relative to that under equal shares.
    needs = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0) @ squares
    for least in _PARTS:
        shares = _greedy(reads, needs, least)
        shots = shares @ reads
        if needs @ (1 / shots) > _LEAST_GAIN * needs @ (1 / equally):
            break
        excess = 1 / shots - _WORST_VARIANCE / equally
        if (
            squares @ (excess * np.where(excess > 0, _CORRELATION, least_variance / _CORRELATION)) <= 0
        ).all():
            return shares
    return equal


def _greedy(reads: csr_array, needs: np.ndarray, least: int) -> np.ndarray:
    """Start every basis at `least`, and keep raising the one that lowers the variance most for its cost."""
    ladder = np.array([*_PARTS, *range(UNIT, UNIT * (reads.shape[0] + 2), UNIT)])
    shares, left = np.full(reads.shape[0], least), (UNIT - least) * reads.shape[0]
    by_term = csr_array(reads.T)
    while True:
        steps, shots = ladder[ladder.searchsorted(shares, side="right")] - shares, by_term @ shares
        gains = (reads @ (needs / shots**2)) * shares / (shares + steps) * (steps <= left)
        if not gains[best := gains.argmax()]:
            return shares
        shares[best] += steps[best]
        left -= steps[best]
