"""Divides a circuit into a given number of periods by counting each gate's occurrences.

If a gate occurs 12 times in 4 periods, its first three occurrences belong to the first period, and so on.
This works where commuting gates come in a different order in each period, so that no wire repeats.
"""

import numpy as np

from ..circuits.tape import Indices
from .wires import WireSequences

_MAX_ROUNDS = 200
_MAX_COUNTS_TRIED = 8
_MAX_USES_PER_PERIOD = 12
_MAX_SHARE_LEFT_OVER = 0.2


def occurrence_numbers(symbols: Indices) -> Indices:
    """For each item, how many equal ones come before it.

    >>> occurrence_numbers(np.array([4, 2, 4, 4, 2])).tolist()
    [0, 0, 1, 2, 1]
    """
    totals = np.bincount(symbols)
    smaller_symbols = np.cumsum(totals) - totals
    sorted_places = np.empty_like(symbols)
    sorted_places[np.argsort(symbols, kind="stable")] = np.arange(len(symbols))
    return sorted_places - smaller_symbols[symbols]


def divide_evenly(sequences: WireSequences, count: int) -> Indices | None:
    """Segments by position such that `count` periods hold the same gates, or None if there are none.

    Occurrences that do not divide evenly start in the epilogue. Wherever a gate then has a later segment
    than the next one on its wire, one of them moves to the prologue, until the order is right.
    Instructions that `sequences` leaves out get segment 0.
    """
    positions = np.flatnonzero(sequences.chosen)
    gate_ids = sequences.features.gate_ids[positions]
    per_period, left_over = np.divmod(np.bincount(gate_ids), count)  # by gate id
    if not per_period.any():
        return None
    occurrences = occurrence_numbers(gate_ids)
    quotas = per_period[gate_ids]
    # Each pair of neighbours on a wire, as indices into `positions`.
    entry_gates = np.searchsorted(positions, sequences.positions)
    earlier = np.roll(entry_gates, 1)[sequences.has_predecessor]
    later = entry_gates[sequences.has_predecessor]

    in_prologue = np.zeros_like(per_period)
    for _ in range(_MAX_ROUNDS):
        after_prologue = occurrences - in_prologue[gate_ids]
        segments = np.minimum(after_prologue // np.maximum(quotas, 1) + 1, count + 1)
        segments[quotas == 0] = count + 1
        segments[after_prologue < 0] = 0
        is_out_of_order = segments[earlier] > segments[later]
        if not is_out_of_order.any():
            all_segments = np.zeros(len(sequences.features), dtype=np.intp)
            all_segments[positions] = segments
            return all_segments
        too_late = np.unique(gate_ids[earlier[is_out_of_order]])
        in_prologue[too_late] += 1
        if (in_prologue > left_over).any():
            break
    return None


def likely_counts(sequences: WireSequences) -> list[int]:
    """Numbers of periods that leave few occurrences over, the largest first."""
    totals = np.bincount(sequences.features.gate_ids[sequences.chosen])
    totals = totals[totals > 0]
    typical_totals = np.unique(np.quantile(totals, [0, 0.25, 0.5, 0.75], method="lower")).astype(int).tolist()
    candidates = set()
    for total in typical_totals:
        for uses in range(1, _MAX_USES_PER_PERIOD + 1):
            candidates.add(total // uses)
            candidates.add(total // uses - 1)  # the gate may occur outside the periods too
    most_left_over = _MAX_SHARE_LEFT_OVER * totals.sum()
    counts = [count for count in candidates if count > 1 and (totals % count).sum() <= most_left_over]
    return sorted(counts, reverse=True)[:_MAX_COUNTS_TRIED]
