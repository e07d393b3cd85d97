"""Which layers are folded once more, to reach a noise factor that is not an odd integer."""

from __future__ import annotations

from typing import Literal

import numpy as np

Order = Literal["random", "front", "back"]
_MOST_REPAIRS, _MOST_CANDIDATES = 16, 256
# Up to this gap between the shares of time and of gates, nearness to the wanted factor counts for more.
_EVEN_ENOUGH = 0.015


def share_layers(
    share: float,
    gates: np.ndarray,
    seconds: np.ndarray,
    kinds: np.ndarray,
    turns: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """`(turns, layers)`: a choice of layers for each turn, with this share of the gates and time on average.

    Every layer is chosen about equally often, and layers of one kind take turns, so that each turn
    spreads the added noise over qubits and time. `seconds` has a column for each way of timing a layer.
    """
    always, rest = divmod(round(share * turns, 9), 1)
    order = np.argsort(kinds, kind="stable")
    counts = np.full(len(order), int(always))
    if rest:
        evenly = np.diff(np.floor(rng.random() + rest * np.arange(len(order) + 1))) > 0
        counts += _repaired(
            evenly, rest, gates[order] / gates.sum(), seconds[order] / seconds.sum(axis=0), rng
        )
    chosen = np.empty((turns, len(order)), dtype=bool)
    firsts = rng.integers(turns) + np.cumsum(counts) - counts
    chosen[:, order] = (np.arange(turns)[:, None] - firsts) % turns < counts
    return chosen


def first_layers(share: float, gates: np.ndarray, turns: int) -> np.ndarray:
    """`(turns, layers)`: the first layers, up to this share of the gates on average."""
    left = share * gates.sum() - (np.cumsum(gates) - gates)
    wanted = np.where(gates > 0, left / np.maximum(gates, 1), left > 0)
    return np.arange(turns)[:, None] < np.floor(wanted.clip(0, 1) * turns + 0.5)


def _repaired(
    chosen: np.ndarray, share: float, gates: np.ndarray, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Add, drop or exchange single layers while that brings the shares of gates and of time closer."""
    sizes = np.column_stack([gates, times])

    def miss(totals: np.ndarray) -> np.ndarray:
        uneven = abs(totals[..., 1:] - totals[..., :1]).max(axis=-1)
        return abs(totals[..., 0] - share) + uneven / 4 + 6 * (uneven - _EVEN_ENOUGH).clip(0)

    candidates = rng.permutation(len(chosen))[:_MOST_CANDIDATES]
    for _ in range(_MOST_REPAIRS):
        changes = np.where(chosen[:, None], -sizes, sizes)[candidates]
        changes = np.vstack([np.zeros(sizes.shape[1]), changes])  # the first row changes nothing
        misses = miss(chosen @ sizes + changes[:, None] + changes).round(9)
        now = misses[0, 0]
        np.fill_diagonal(misses, np.inf)
        best = np.unravel_index(misses.argmin(), misses.shape)
        if misses[best] >= now:
            break
        chosen[[candidates[each - 1] for each in best if each]] ^= True
    return chosen
