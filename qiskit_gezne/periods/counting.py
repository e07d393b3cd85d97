"""Splits a circuit into periods by sharing out each gate's occurrences, whatever their order."""

from __future__ import annotations

import numpy as np

from ..circuits.tape import Indices
from .wires import Wires

_MAX_ROUNDS = 200
_MAX_COUNTS_TRIED = 8


def ranks(symbols: Indices) -> Indices:
    """For each entry, how many equal ones come before it."""
    totals = np.bincount(symbols)
    rank = np.empty_like(symbols)
    rank[np.argsort(symbols, kind="stable")] = np.arange(len(symbols))
    return rank - (np.cumsum(totals) - totals)[symbols]


def share_out(wires: Wires, count: int) -> Indices | None:
    """Segments by position such that `count` periods hold the same gates, or None.

    The occurrences of a gate that do not divide evenly go to the prologue or the epilogue.
    """
    positions = np.flatnonzero(wires.chosen)
    symbols = wires.outline.shapes[positions]
    share, spare = np.divmod(np.bincount(symbols), count)
    if not share.any():
        return None
    rank, quota = ranks(symbols), share[symbols]
    nodes = np.searchsorted(positions, wires.position)
    earlier, later = np.roll(nodes, 1)[wires.follows], nodes[wires.follows]
    in_prologue = np.zeros_like(share)
    for _ in range(_MAX_ROUNDS):
        beyond = rank - in_prologue[symbols]
        segments = np.where(quota > 0, beyond // np.maximum(quota, 1) + 1, count + 1)
        segments = np.where(beyond < 0, 0, np.minimum(segments, count + 1))
        too_late = np.unique(symbols[earlier[segments[earlier] > segments[later]]])
        if not len(too_late):
            known = np.zeros(len(wires.outline), dtype=np.intp)
            known[positions] = segments
            return known
        in_prologue[too_late] += 1
        if (in_prologue > spare).any():
            break
    return None


def likely_counts(wires: Wires) -> list[int]:
    """Numbers of periods that leave few occurrences over, the largest first."""
    totals = np.bincount(wires.outline.shapes[wires.chosen])
    totals = totals[totals > 0]
    typical = np.unique(np.quantile(totals, [0, 0.25, 0.5, 0.75], method="lower")).tolist()
    counts = {total // share - extra for total in typical for share in range(1, 13) for extra in (0, 1)}
    even = [count for count in counts if count > 1 and (totals % count).sum() <= 0.2 * totals.sum()]
    return sorted(even, reverse=True)[:_MAX_COUNTS_TRIED]
