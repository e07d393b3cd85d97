"""Stretches of a sequence that repeat, found in linear time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class Run(NamedTuple):
    """`sequence[start:stop]` holds a block of length `period` at least twice over."""

    start: int
    stop: int
    period: int

    @property
    def repeats(self) -> int:
        """The number of whole blocks."""
        return (self.stop - self.start) // self.period

    @property
    def saving(self) -> int:
        """How many items the first block predicts."""
        return self.stop - self.start - self.period


def runs_through(sequence: Sequence[object], anchor: int) -> list[Run]:
    """The maximal runs that reach position `anchor`, the greatest saving first."""
    size = len(sequence)
    mirrored = [Run(size - b, size - a, p) for a, b, p in _runs_ahead(sequence[::-1], size - anchor)]
    return sorted({*_runs_ahead(sequence, anchor), *mirrored}, key=lambda run: (-run.saving, run.period, run))


def _runs_ahead(sequence: Sequence[object], anchor: int) -> list[Run]:
    """The runs that hold a whole block starting at `anchor`."""
    tail, head = list(sequence[anchor:]), list(sequence[:anchor])[::-1]
    forward = [*_prefix_matches(tail), 0]
    backward = _prefix_matches([*head, object(), *tail[::-1], *head])
    runs = []
    for period in range(1, len(tail) + 1):
        before = backward[anchor + 1 + len(tail) - period]
        if before + forward[period] >= period:
            runs.append(Run(anchor - before, anchor + period + forward[period], period))
    return runs


def _prefix_matches(items: list[object]) -> list[int]:
    """For each position, how far the items from there on agree with those from the start (the Z array)."""
    size = len(items)
    lengths = [0] * size
    left = right = 0
    for i in range(1, size):
        length = 0
        if i < right:
            length = lengths[i - left]
            if length < right - i:
                lengths[i] = length
                continue
            length = right - i
        while i + length < size and items[length] == items[i + length]:
            length += 1
        lengths[i], left, right = length, i, i + length
    return lengths
