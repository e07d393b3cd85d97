"""A binding's shots shared among bases, by what each adds to the variance of the observables.

Every basis of the cover keeps a least share. The rest goes, a step at a time, to the basis that lowers
the variance most, which may be a new one that reads several large terms at once.

A term's variance per shot depends on the state, which is not known. So the least share is set no
lower than every observable can bear in the worst case.
"""

from __future__ import annotations

import hashlib
from collections import OrderedDict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..inputs.terms import Sums
from .bases import Z_CODE, Rows, readable

#: Shares are counted in these parts of an equal one.
UNIT = 24
_LEAST_SHARES, _STEP = (8, 16, 21), 8
_WORST_VARIANCE = 1.2  # of any observable, against equal shares: a tenth on its error
_LEAST_GAIN = 0.9
_MOST_READINGS, _MOST_FOR_NEW_BASES = 20_000_000, 500_000  # bases times terms
_PAIRED_TERMS, _PAIRED_OBSERVABLES = 512, 32
_KEPT = 16


class _Problem(NamedTuple):
    """One binding: its cover, its terms, and `(observables, terms)` squared coefficients."""

    bases: np.ndarray
    paulis: np.ndarray
    squares: csr_array
    least_variance: float


_solved: OrderedDict[bytes, tuple[np.ndarray, np.ndarray]] = (
    OrderedDict()
)  # an optimiser asks again and again


def share_by_need(
    rows: Rows, paulis: np.ndarray, sums: Sums, least_variance: float
) -> tuple[Rows, np.ndarray] | None:
    """New rows and their shares, which add up to no more than equal ones. None if equal ones are as good.

    `least_variance` is what noise leaves a term whose ideal value is ±1.
    """
    largest = abs(sums.weights).max(axis=1).toarray().reshape(-1, 1)
    squares = csc_array(sums.weights.multiply(1 / largest.clip(1e-300)).power(2))
    numbers, firsts, counts = np.unique(rows.bindings, return_index=True, return_counts=True)
    starts = np.searchsorted(sums.bindings, [*numbers, numbers[-1] + 1])
    if counts.max() == 1:
        return None
    bases, shares, terms = [], [], []
    for first, count, start, stop in zip(firsts, counts, starts, starts[1:], strict=False):
        own = squares[:, start:stop]
        outputs, places = np.unique(own.indices, return_inverse=True)
        own = csc_array((own.data, places, own.indptr), shape=(len(outputs), stop - start))
        problem = _Problem(
            rows.bases[first : first + count],
            paulis[sums.kinds[start:stop]],
            csr_array(own),
            round(least_variance, 2),
        )
        found, its_shares = _solution(problem)
        bases.append(found)
        shares.append(its_shares)
    if all((each == UNIT).all() for each in shares):
        return None
    for found, start, stop in zip(bases, starts, starts[1:], strict=False):
        terms += [start + np.flatnonzero(each) for each in readable(found, paulis[sums.kinds[start:stop]])]
    bindings, ends = numbers.repeat(list(map(len, bases))), np.cumsum([0, *map(len, terms)])
    return Rows(np.concatenate(bases), bindings, ends, np.concatenate(terms)), np.concatenate(shares)


def _solution(problem: _Problem) -> tuple[np.ndarray, np.ndarray]:
    bases, paulis, squares, least = problem
    arrays = (bases, paulis, squares.data, squares.indices, squares.indptr, np.array([least, *paulis.shape]))
    key = hashlib.sha256(b"|".join(each.tobytes() for each in arrays)).digest()
    _solved[key] = found = _solved.pop(key, None) or _solve(problem)
    while len(_solved) > _KEPT:
        _solved.popitem(last=False)
    return found


def _solve(problem: _Problem) -> tuple[np.ndarray, np.ndarray]:
    """The boldest bases and shares that are safe."""
    equal = problem.bases, np.full(len(problem.bases), UNIT)
    if len(problem.bases) == 1 or len(problem.bases) * len(problem.paulis) > _MOST_READINGS:
        return equal
    equally = equal[1] @ readable(problem.bases, problem.paulis)
    variances = problem.squares @ (1 / equally)
    # Each observable counts by its variance relative to that under equal shares.
    needs = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0) @ problem.squares
    for least in _LEAST_SHARES:
        bases, shares = _greedy(problem, needs, least)
        shots = shares @ readable(bases, problem.paulis)
        if needs @ (1 / shots) >= _LEAST_GAIN * needs @ (1 / equally):
            break
        if _is_safe(problem, 1 / shots - _WORST_VARIANCE / equally):
            return bases, shares
    return equal


def _greedy(problem: _Problem, needs: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    cover, paulis = problem.bases, problem.paulis
    reads = csr_array(readable(cover, paulis), dtype=float)
    shares = {basis.tobytes(): least for basis in cover}
    shots, left = least * reads.sum(axis=0), (UNIT - least) * len(cover)
    while left:
        step = min(left, _STEP)
        gains = needs / shots - needs / (shots + step)
        choices = [cover[(reads @ gains).argmax()]]
        if len(cover) * len(paulis) <= _MOST_FOR_NEW_BASES and step == _STEP:
            choices.append(_new_basis(paulis, gains))
        options = readable(np.array(choices), paulis)
        best = (options @ gains).argmax()
        shares[choices[best].tobytes()] = shares.get(choices[best].tobytes(), 0) + step
        shots, left = shots + step * options[best], left - step
    return np.array([np.frombuffer(key, dtype=np.uint8) for key in shares]), np.array(list(shares.values()))


def _new_basis(paulis: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """A basis for the term that gains most, and in turn for each next one that still fits in."""
    basis, left = np.zeros(paulis.shape[1], dtype=np.uint8), paulis[np.argsort(-gains, kind="stable")]
    while len(left):
        basis = np.maximum(basis, left[0])
        clashes, adds = (left != basis) & (left > 0) & (basis > 0), (left > 0) & (basis == 0)
        left = left[~clashes.any(axis=1) & adds.any(axis=1)]
    return np.where(basis, basis, Z_CODE).astype(np.uint8)


def _is_safe(problem: _Problem, excess: np.ndarray) -> bool:
    """Whether no observable's variance can exceed the limit, given each term's `excess` per unit of its own.

    At worst, the terms that lose shots have variance 1 and those that gain have the least there can be.
    """
    squares, floor = problem.squares, problem.least_variance
    gains = (-excess).clip(0)
    debts = squares @ (excess.clip(0) - floor * gains)
    doubtful = np.flatnonzero(debts > 0)
    return len(doubtful) <= _PAIRED_OBSERVABLES and all(
        debts[i] <= (1 - floor) * _unavoidable(problem.paulis, squares[[i]].toarray()[0] * gains)
        for i in doubtful
    )


def _unavoidable(paulis: np.ndarray, weights: np.ndarray) -> float:
    """A lower bound on the weighted sum of these terms' variances, in any state.

    The squared values of terms that all anticommute add up to 1 at most. So their variances add up
    to at least their number less one.
    """
    heaviest = np.argsort(-weights)[:_PAIRED_TERMS]
    x, z, weights = (
        (paulis[heaviest] & 1).astype(float),
        (paulis[heaviest] >> 1).astype(float),
        weights[heaviest],
    )
    anticommute, total = (x @ z.T + z @ x.T) % 2 == 1, 0.0
    while weights.any():
        group, fits = [], weights > 0
        while fits.any():
            group.append(int((weights * fits).argmax()))
            fits &= anticommute[group[-1]]
        spent = weights[group].min()
        total += spent * (len(group) - 1)
        weights[group] -= spent
    return total
