"""What the single-qubit gates say about a period found among the entangling gates alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..circuits.tape import Indices
from .cores import Core
from .wires import Mask, Wires

Fingerprints = NDArray[np.uint64]

_MAX_GROUP = 48


class Gaps:
    """Fingerprints of each entangling slot together with the single-qubit gates just before it."""

    def __init__(self, everything: Wires) -> None:
        self._everything = everything
        entangling = everything.outline.entangling[everything.position]
        opens = ~everything.follows | np.roll(entangling, 1)
        self._opens = np.flatnonzero(opens)
        self._gap = np.cumsum(opens) - 1
        self._closed = self._gap[entangling]
        self.empty: Mask = opens[entangling]

    @cached_property
    def shapes(self) -> Fingerprints:
        """Equal for the same gates at any angles."""
        return self._fingerprints(self._everything.outline.shapes)

    @cached_property
    def values(self) -> Fingerprints:
        """Equal for the same gates at the same angles."""
        return self._fingerprints(self._everything.outline.values)

    def _fingerprints(self, symbols: Indices) -> Fingerprints:
        offsets = np.arange(len(self._gap)) - self._opens[self._gap]
        mixed = ((symbols[self._everything.position] + 1 << 24) + offsets).astype(np.uint64)
        for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            mixed *= np.uint64(multiplier)
            mixed ^= mixed >> np.uint64(32)
        return np.add.reduceat(mixed, self._opens)[self._closed]

    def regroup(self, core: Core) -> Core:
        """The core with its periods joined, where the single-qubit gates repeat only at a multiple.

        The two halves of a Grover iteration, or of one `rzz`, have the same entangling gates.
        """
        size = _true_multiple(core, prints := self.values)
        # Only where most angles change from period to period is there more to learn from shapes.
        if size == 1 and _differences(core, prints, 1).mean() >= 0.3 * np.mean(~self.empty[core.slots]):
            size = _true_multiple(core, prints := self.shapes)
        if size == 1:
            return core
        differences, spare = _differences(core, prints, size).sum(axis=1), core.count % size
        costs = [differences[skip : len(differences) - spare + skip].sum() for skip in range(spare + 1)]
        return core.grouped(size, int(np.argmin(costs)))

    def agreement(self, core: Core) -> NDArray[np.float64]:
        """For each period but the last, the share of its single-qubit runs shaped like the next one's."""
        filled = ~(self.empty[core.slots[:-1]] & self.empty[core.slots[1:]])
        differs = _differences(core, self.shapes, 1)
        leading = _leading(core)
        # The first period's leading runs are the prologue's, so its trailing ones are judged instead.
        filled[0, leading] = filled[1, leading] if core.count > 2 else False
        differs[0, leading] = differs[1, leading] if core.count > 2 else False
        return 1 - differs.sum(axis=1) / np.maximum(filled.sum(axis=1), 1)

    def exact(self, core: Core) -> bool:
        """Whether everything between the core's first and last entangling gates repeats."""
        own = core.wires.outline.values[core.wires.position[core.slots]]
        return bool((own == own[0]).all()) and not _differences(core, self.values, 1).any()


def _true_multiple(core: Core, prints: Fingerprints) -> int:
    """The least number of periods after which far fewer slots differ than after any smaller number."""
    size, differs = 1, _differences(core, prints, 1)
    for multiple in range(2, min(core.count // 2, _MAX_GROUP) + 1):
        if not differs.any():
            break
        baseline = differs
        if size == 1 and core.count == 2 * multiple > 4:
            # The runs at the only boundary have no copies, so one odd layer there would pass for a period.
            baseline = differs.copy()
            baseline[multiple - 1 : multiple + 1, _leading(core)] = False
        if (candidate := _differences(core, prints, multiple)).mean() < baseline.mean() / 3:
            size, differs = multiple, candidate
    return size


def _leading(core: Core) -> Indices:
    """The columns of `core.slots` that come first on their wire."""
    return np.cumsum([0, *(run.period for run in core.runs.values())])[:-1]


def _differences(core: Core, prints: Fingerprints, shift: int) -> Mask:
    """Which slots differ from their copies `shift` periods later, the prologue's gates apart."""
    table = prints[core.slots]
    differs = table[:-shift] != table[shift:]
    differs[0, _leading(core)] = False
    return differs
