"""Many observables at once, each a weighted sum of Pauli strings."""

from __future__ import annotations

from functools import cache

import numpy as np

from .blocks import Block

_WIRES_PER_WORD = 32
_X_BITS = np.uint64(0x5555555555555555)
_CHUNK = 2**13  # groups of strings that are multiplied together, so that they stay in the cache


class Strings:
    """String i belongs to observable `owners[i]`, with `weights[i]`. `words` hold two bits per wire.

    Equal strings of one owner are found by a 64-bit hash. It is linear in the bits, so a change on two
    wires updates it in one step. A place that is no longer used holds the identity with no weight.

    Args:
        paulis: `(observables, wires)` codes: the one string with which each starts.
    """

    def __init__(self, paulis: np.ndarray) -> None:
        count, width = paulis.shape
        self.size, self._unused, self._count = count, 0, count
        #: Each observable's sum of the squared weights that were dropped.
        self.lost = np.zeros(count)
        #: How many groups of strings each has had multiplied by a block, which is what takes the time.
        self.work = np.zeros(count)
        self._keys = _hash_keys(width)
        self._words = np.zeros((-(-width // _WIRES_PER_WORD), count), dtype=np.uint64)
        self._hashes: np.ndarray = np.random.default_rng(1).integers(2**64, size=(count,), dtype=np.uint64)
        self._owners: np.ndarray = np.arange(count)
        self._weights: np.ndarray = np.ones(count)
        self._reached = set(np.flatnonzero(paulis.any(axis=0)).tolist())
        for wire in self._reached:
            self._change(self._owners, (wire,), paulis[:, wire])

    @property
    def owners(self) -> np.ndarray:
        """The observable of each string."""
        return self._owners[: self.size]

    @property
    def weights(self) -> np.ndarray:
        """The coefficient of each string."""
        return self._weights[: self.size]

    def on(self, wires: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray] | None:
        """The strings that are not the identity on these wires, and their codes there."""
        if self._reached.isdisjoint(wires):
            return None
        masks: dict[int, int] = {}
        for wire in wires:
            word, place = divmod(wire, _WIRES_PER_WORD)
            masks[word] = masks.get(word, 0) | 3 << 2 * place
        found, *other = (self._words[word, : self.size] & np.uint64(mask) for word, mask in masks.items())
        places = np.flatnonzero((found | other[0] if other else found) != 0)
        if not len(places):
            self._reached.difference_update(wires)
            return None
        codes = np.zeros(len(places), dtype=np.uint64)
        for leg, wire in enumerate(wires):
            word, place = divmod(wire, _WIRES_PER_WORD)
            codes |= (self._words[word][places] >> 2 * place & 3) << 2 * leg
        return places, codes.view(np.int64)

    def apply(self, block: Block, places: np.ndarray, codes: np.ndarray, threshold: float) -> None:
        """Carry what `on` found through a block. Where strings branch, drop those below `threshold`."""
        self._reached.update(block.wires)
        if block.permutation is not None:
            images, factors = block.permutation
            self._weights[places] *= factors[codes]
            self._change(places, block.wires, codes ^ images[codes])
            return
        # Strings that agree on all other wires form a group, which the block maps to itself.
        rests = self._hashes[places] ^ self._hash_table(block.wires)[codes]
        order = rests.argsort()
        places, codes, rests = places[order], codes[order], rests[order]
        starts = np.concatenate([[True], rests[1:] != rests[:-1]])
        groups, firsts = starts.cumsum() - 1, np.flatnonzero(starts)
        size, weights, owners = len(block.matrix), self._weights[places], self._owners[places[firsts]]
        self.work += np.bincount(owners, minlength=self._count)
        kept, new_weights = [], []
        for first in range(0, len(firsts), _CHUNK):
            last = min(first + _CHUNK, len(firsts))
            some = slice(firsts[first], firsts[last] if last < len(firsts) else None)
            cells = (groups[some] - first) * size + codes[some]
            moved = np.bincount(cells, weights[some], (last - first) * size).reshape(-1, size) @ block.matrix
            large = np.flatnonzero(abs(moved) > threshold)
            kept.append(large + first * size)
            new_weights.append(moved.ravel()[large])
            moved.ravel()[large] = 0
            self.lost += np.bincount(owners[first:last], np.einsum("gc,gc->g", moved, moved), self._count)
        cells = np.concatenate(kept)
        parents = firsts[cells >> 2 * len(block.wires)]
        slots = self._replace(places, places[parents])
        self._weights[slots] = np.concatenate(new_weights)
        self._change(slots, block.wires, codes[parents] ^ (cells & size - 1))
        if 4 * self._unused > self.size:
            self.keep(np.flatnonzero(self.weights))

    def keep(self, places: np.ndarray) -> None:
        """Drop all but these strings."""
        self._words = self._words.take(places, axis=1)
        self._hashes, self._owners, self._weights = (
            each[places] for each in (self._hashes, self._owners, self._weights)
        )
        self.size, self._unused = len(places), 0

    def values(self) -> np.ndarray:
        """Each observable's value on |0...0>."""
        diagonal = ~(self._words[:, : self.size] & _X_BITS).any(axis=0)
        return np.bincount(self.owners, self.weights * diagonal, self._count)

    def images_of_zero(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each string takes |0...0>: a number for the state (-1 for itself), and the amplitude."""
        words = self._words[:, : self.size]
        flipped = words & _X_BITS
        numbers = np.unique(np.ascontiguousarray(flipped.T).view(f"V{8 * len(words)}"), return_inverse=True)[
            1
        ]
        turns = np.bitwise_count(flipped & words >> 1).sum(axis=0) % 4
        return np.where(flipped.any(axis=0), numbers.ravel(), -1), self.weights * 1j**turns

    def _replace(self, places: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Put copies of `sources` where `places` were, and at the end. Returns where they are."""
        slots, spare, extra = places[: len(sources)], places[len(sources) :], len(sources) - len(places)
        if extra > 0:
            slots = np.concatenate([places, np.arange(self.size, self.size + extra)])
            self.size += extra
            if self.size > len(self._weights):
                room = self.size * 3 // 2 - len(self._weights)
                self._words = np.pad(self._words, ((0, 0), (0, room)))
                self._hashes, self._owners, self._weights = (
                    np.pad(each, (0, room)) for each in (self._hashes, self._owners, self._weights)
                )
        for each in (*self._words, self._hashes, self._owners):
            each[slots] = each[sources]
        if len(spare):
            self._words[:, spare], self._weights[spare] = 0, 0
            self._unused += len(spare)
        return slots

    def _change(self, places: np.ndarray, wires: tuple[int, ...], differences: np.ndarray) -> None:
        """Multiply strings by coded Paulis on these wires, whatever the phase."""
        self._hashes[places] ^= self._hash_table(wires)[differences]
        bits = differences.astype(np.uint64)
        for leg, wire in enumerate(wires):
            word, place = divmod(wire, _WIRES_PER_WORD)
            self._words[word][places] ^= (bits >> 2 * leg & 3) << 2 * place

    def _hash_table(self, wires: tuple[int, ...]) -> np.ndarray:
        first = self._keys[wires[0]]
        return first if len(wires) == 1 else (self._keys[wires[1], :, None] ^ first).ravel()


@cache
def _hash_keys(width: int) -> np.ndarray:
    x, z = np.random.default_rng(0).integers(2**64, size=(2, width), dtype=np.uint64)
    return np.stack([0 * x, x, z, x ^ z], axis=1)
