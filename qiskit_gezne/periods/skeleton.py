"""Checks a period of the entangling gates alone against the single-qubit gates between them.

A transpiler merges and rewrites single-qubit gates, but mostly leaves the *skeleton* of entangling gates
alone, so a core is easiest to find there. Its period can be too short, though: the two halves of a Grover
iteration, or of one `rzz`, have the same entangling gates. The single-qubit gates tell them apart.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..circuits.tape import Indices
from .repeats import Core
from .wires import Mask, WireSequences

Hashes = NDArray[np.uint64]

_MAX_PERIODS_JOINED = 48


class SingleQubitGates:
    """For each entry of the skeleton, a hash of its gate and the single-qubit gates just before it.

    Those gates are called the entry's *block*. Every method takes a core that was found in the skeleton.

    Args:
        sequences: All active instructions of the circuit.
    """

    def __init__(self, sequences: WireSequences) -> None:
        self._sequences = sequences
        is_entangling = sequences.features.is_entangling[sequences.positions]
        starts_block = ~sequences.has_predecessor | np.roll(is_entangling, 1)
        self._block_starts = np.flatnonzero(starts_block)
        self._block_of_entry = np.cumsum(starts_block) - 1
        self._skeleton_blocks = self._block_of_entry[is_entangling]
        self._has_single_qubit_gates: Mask = ~starts_block[is_entangling]

    @cached_property
    def _gate_hashes(self) -> Hashes:
        """Equal for the same gates at any angles."""
        return self._hashes(self._sequences.features.gate_ids)

    @cached_property
    def _exact_hashes(self) -> Hashes:
        """Equal for the same gates at the same angles."""
        return self._hashes(self._sequences.features.exact_ids)

    def _hashes(self, ids: Indices) -> Hashes:
        """Scramble each gate's id together with its place in the block, and add up over each block."""
        places = np.arange(len(self._sequences)) - self._block_starts[self._block_of_entry]
        entry_ids = ids[self._sequences.positions] + 1
        mixed = ((entry_ids << 24) + places).astype(np.uint64)
        for odd_multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            mixed *= np.uint64(odd_multiplier)
            mixed ^= mixed >> np.uint64(32)
        return np.add.reduceat(mixed, self._block_starts)[self._skeleton_blocks]

    def regroup(self, core: Core) -> Core:
        """The core with its periods joined, if the single-qubit gates repeat only every few of them."""
        hashes = self._exact_hashes
        size = _true_multiple(core, hashes)
        if size == 1:
            # Where many angles change from period to period, the kinds of gate may still show a pattern.
            share_changing = _differences(core, hashes, 1).mean()
            if share_changing >= 0.3 * self._has_single_qubit_gates[core.entries].mean():
                hashes = self._gate_hashes
                size = _true_multiple(core, hashes)
        if size == 1:
            return core
        # The periods that are left over go before or after, whichever leaves the fewest differences.
        differences = _differences(core, hashes, size).sum(axis=1)
        left_over = core.count % size
        compared = len(differences) - left_over
        costs = [differences[skip : skip + compared].sum() for skip in range(left_over + 1)]
        return core.grouped(size, int(np.argmin(costs)))

    def agreement(self, core: Core) -> NDArray[np.float64]:
        """`(count − 1,)`: the share of each period's blocks that have the next period's kinds of gate.

        Blocks without single-qubit gates in either period are not counted.
        """
        has_gates = self._has_single_qubit_gates[core.entries]
        is_counted = has_gates[:-1] | has_gates[1:]
        differs = _differences(core, self._gate_hashes, 1)
        # The first block on each wire holds the prologue's gates, so the next period's stands in for it.
        leading = _leading_columns(core)
        is_counted[0, leading] = is_counted[1, leading] if core.count > 2 else False
        differs[0, leading] = differs[1, leading] if core.count > 2 else False
        return 1 - differs.sum(axis=1) / np.maximum(is_counted.sum(axis=1), 1)

    def repeat_exactly(self, core: Core) -> bool:
        """Whether everything between the core's first and last entangling gates repeats, angles included."""
        entangling_ids = core.sequences.features.exact_ids[core.positions]
        if (entangling_ids != entangling_ids[0]).any():
            return False
        return not _differences(core, self._exact_hashes, 1).any()


def _true_multiple(core: Core, hashes: Hashes) -> int:
    """After how many periods the blocks repeat. A larger number must cut the differences to a third."""
    size = 1
    differs = _differences(core, hashes, 1)
    for multiple in range(2, min(core.count // 2, _MAX_PERIODS_JOINED) + 1):
        if not differs.any():
            break
        to_beat = differs
        if size == 1 and multiple > 2 and core.count == 2 * multiple:
            # The blocks at the only boundary have no copies, so one odd layer there would pass for a period.
            to_beat = differs.copy()
            to_beat[multiple - 1 : multiple + 1, _leading_columns(core)] = False
        candidate = _differences(core, hashes, multiple)
        if candidate.mean() < to_beat.mean() / 3:
            size = multiple
            differs = candidate
    return size


def _leading_columns(core: Core) -> Indices:
    """The columns of `core.entries` that come first on their wire."""
    return np.cumsum([0, *(run.period for run in core.runs.values())])[:-1]


def _differences(core: Core, hashes: Hashes, shift: int) -> Mask:
    """`(count − shift, entries in a period)`: which blocks differ from those `shift` periods later.

    The first block on each wire may hold the prologue's gates, and never counts as different.
    """
    by_period = hashes[core.entries]
    differs = by_period[:-shift] != by_period[shift:]
    differs[0, _leading_columns(core)] = False
    return differs
