"""Which layers are folded once more, to reach a noise factor that is not an odd integer.

Folding a share s of the layers gives the factor 1 + 2s, but amplifies those layers threefold and
the others not at all. So several circuits take turns. In one round of turns, every layer is folded
equally often, and the mean over the round amplifies all noise alike.
"""

import math

import numpy as np

_CANDIDATES = 64
# The share of the gates that is reached goes into the realised noise factor, so missing it does little
# harm. A duration that grows by another share is an error that no fit sees, so it counts for more.
_UNEVENNESS_WEIGHT = 3


def fold_counts(
    share: float,
    turns: int,
    gates: np.ndarray,
    seconds: np.ndarray,
    kinds: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """In how many turns of a round each layer is folded, as `(layers,)`.

    That is `share * turns` if this is a whole number. Otherwise it is rounded up for some layers,
    evenly spaced among those of each kind. Of several such random choices, the one is kept whose
    shares of the gates and of the duration are nearest to the wanted share and to each other.

    Args:
        share: The share of the circuit to fold, between 0 and 1.
        turns: The number of circuits in a round.
        gates: `(layers,)` the number of gates in each layer.
        seconds: `(layers, timings)` each layer's duration, by one or more ways of timing it.
        kinds: `(layers,)` equal numbers for layers that act on the same qubits.
        rng: Draws the choices.
    """
    whole, remainder = divmod(round(share * turns, 9), 1)
    counts = np.full(len(gates), int(whole))
    if not remainder:
        return counts

    candidates = np.array([_evenly_spaced(remainder, kinds, rng) for _ in range(_CANDIDATES)])
    gate_shares = candidates @ gates / gates.sum()
    time_shares = candidates @ seconds / seconds.sum(axis=0)
    unevenness = abs(time_shares - gate_shares[:, None]).max(axis=1)
    misses = abs(gate_shares - remainder) + _UNEVENNESS_WEIGHT * unevenness
    return counts + candidates[misses.argmin()]


def random_round(counts: np.ndarray, turns: int, kinds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`(turns, layers)`: whether each turn folds each layer. Layer i is folded in `counts[i]` turns.

    The layers are dealt to the turns like cards, one kind after the other, so that every turn
    spreads its folds over qubits and time. Neighbours are shuffled first. Otherwise one turn would
    always get the first cz of an rzz and another the second, which damp a term differently.
    """
    order = _locally_shuffled(kinds, turns, rng)
    dealt = counts[order]
    first_turns = rng.integers(turns) + np.cumsum(dealt) - dealt
    folded = np.empty((turns, len(counts)), dtype=bool)
    folded[:, order] = (np.arange(turns)[:, None] - first_turns) % turns < dealt
    return folded


def front_round(share: float, gates: np.ndarray, turns: int) -> np.ndarray:
    """`(turns, layers)`: the first layers, up to this share of the gates on average over the turns."""
    gates_before = np.cumsum(gates) - gates
    gates_left = share * gates.sum() - gates_before
    layer_shares = np.where(gates > 0, gates_left / np.maximum(gates, 1), gates_left > 0)
    counts = np.floor(layer_shares.clip(0, 1) * turns + 0.5)
    return np.arange(turns)[:, None] < counts


def _evenly_spaced(share: float, kinds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`(layers,)`: a systematic sample of this share of the layers."""
    spacing = math.ceil(1 / min(share, 1 - share))
    order = _locally_shuffled(kinds, spacing, rng)
    taken_so_far = np.floor(rng.random() + share * np.arange(len(kinds) + 1))
    chosen = np.empty(len(kinds), dtype=bool)
    chosen[order] = np.diff(taken_so_far) > 0
    return chosen


def _locally_shuffled(kinds: np.ndarray, window: int, rng: np.random.Generator) -> np.ndarray:
    """The layers sorted by kind and time, and then shuffled within each run of `window`."""
    by_kind = np.argsort(kinds, kind="stable")
    windows = np.arange(len(kinds)) // window
    return by_kind[np.argsort(windows + rng.random(len(kinds)))]
