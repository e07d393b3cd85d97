"""Values of Pauli terms, refined until what truncation leaves out is small enough."""

from __future__ import annotations

from collections.abc import Sequence
from threading import Event
from typing import NamedTuple

import numpy as np

from ..stopping import check_stop
from .blocks import Blocks
from .strings import Strings

_FIRST_THRESHOLDS, _LAST_THRESHOLD = (2.0**-10, 2.0**-7), 1e-12
_REFINEMENT = 4
# Dropped strings have random signs, and few would have ended with a value. On Trotter and ansatz circuits
# they shift it by about a tenth of their norm.
_DIAGONAL_SHARE = 0.15
#: A value with a larger error says nothing.
USELESS_ERROR = 0.1
_MUCH_WORK, _SETTLED = 120_000, 4
_CACHED_STRINGS = 2**17  # terms that are carried together slow each other down beyond this


class Values(NamedTuple):
    """Each term's value and an estimate of its truncation error, which is infinite if it has no value."""

    values: np.ndarray
    errors: np.ndarray


class Effort(NamedTuple):
    """When a term is done: once its error is within `tolerance`, or it would need over `max_terms` strings.

    A `thrifty` effort settles for less once a term takes long: for a few times the tolerance, or for
    a value that has stopped changing.
    """

    tolerance: float
    max_terms: int
    thrifty: bool = False


def propagate(
    circuits: Sequence[tuple[float, Blocks]], paulis: np.ndarray, effort: Effort, stop: Event | None = None
) -> Values:
    """The weighted mean over circuits of the values of `(terms, wires)` Pauli codes.

    Each round keeps strings four times smaller than the last. The error is the largest of: the change in
    the last round; the squared weight dropped, which is the error of a circuit that undoes itself; and
    what one, or many, of the dropped strings would have added.
    """
    tolerance, max_terms, thrifty = effort
    values, errors = np.zeros(len(paulis)), np.full(len(paulis), np.inf)
    pending, together = np.arange(len(paulis)), len(paulis)
    threshold = float(np.clip(_REFINEMENT * tolerance, *_FIRST_THRESHOLDS))
    # Untwirled relaxation sheds many small strings of one sign. They add up, and coarse rounds miss them.
    drift = circuits[0][1].drift
    coarsest, share = (drift / _REFINEMENT, 1.0) if drift > tolerance / 100 else (np.inf, _DIAGONAL_SHARE)
    while len(pending) and threshold > _LAST_THRESHOLD:
        unfinished, most = [], 1.0
        while len(pending):
            some = pending[:together]
            found = _mean_over(circuits, paulis[some], threshold, max_terms, stop)
            if found is None and len(some) > 1:
                together = -(-len(some) // 4)
                continue
            pending, first_round = pending[len(some) :], np.isinf(errors[some[0]])
            if found is None:
                if first_round:
                    return Values(values, errors)
                continue
            new, lost, work, size = found
            norm = np.sqrt(lost)
            change = norm if first_round else abs(new - values[some])
            error = np.maximum.reduce([change, lost, norm.clip(max=threshold), share * norm])
            values[some], errors[some], most = new, error, max(most, size / len(some))
            done = (error <= tolerance) & ((lost == 0) | (threshold <= coarsest))
            settled = (error <= _SETTLED * tolerance) | ((change <= tolerance) & (error < USELESS_ERROR))
            done |= settled & (work > _MUCH_WORK) & thrifty
            unfinished += some[~done].tolist()
        pending, threshold = np.array(unfinished, dtype=np.intp), threshold / _REFINEMENT
        together = max(int(min(_CACHED_STRINGS, max_terms) / most / _REFINEMENT), 1)
    return Values(values, errors)


def _mean_over(
    circuits: Sequence[tuple[float, Blocks]],
    paulis: np.ndarray,
    threshold: float,
    max_terms: int,
    stop: Event | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int] | None:
    """The values, squared weights lost, work done and most strings held. None if those are too many."""
    (values, lost, work), most = np.zeros((3, len(paulis))), 0
    for share, blocks in circuits:
        strings = Strings(paulis)
        for block in blocks.closing:
            if found := strings.on(block.wires):
                check_stop(stop)
                strings.apply(block, *found, threshold)
                if (most := max(most, strings.size)) > max_terms:
                    return None
        values += share * strings.values()
        lost += share * strings.lost
        work += strings.work
    return values, lost, work, most
