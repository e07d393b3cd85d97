"""A tape seen wire by wire, as flat arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .tape import Indices


@dataclass(frozen=True, eq=False)
class Slots:
    """One slot for each qubit of each instruction, sorted by wire and then by time.

    Each wire begins and ends with a slot of no instruction, whose `ops` entry is -1 and whose
    position is the tape's length. `legs` is twice the qubit's place in its instruction (at most 2):
    the shift to its part of a Pauli code.
    """

    ops: Indices
    positions: Indices
    wires: Indices
    legs: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, ops: Indices, qubits: Sequence[tuple[int, ...]]) -> Slots:
        """The slots of `ops`, where instruction `i` acts on `qubits[i]`."""
        widths = np.fromiter(map(len, qubits), dtype=np.intp, count=len(qubits))
        positions = np.repeat(np.arange(len(ops)), widths[ops])
        legs = np.arange(len(positions)) - (np.cumsum(widths[ops]) - widths[ops])[positions]
        flat = np.fromiter(chain.from_iterable(qubits), dtype=np.intp)
        wires = flat[(np.cumsum(widths) - widths)[ops[positions]] + legs]
        used = np.flatnonzero(np.bincount(wires))
        all_wires = np.concatenate([used, wires, used])
        order = np.argsort(all_wires.astype(np.min_scalar_type(used.max(initial=0))), kind="stable")
        positions = np.pad(positions, len(used), constant_values=len(ops))[order]
        return cls(
            ops=np.append(ops, -1)[positions],
            positions=positions,
            wires=all_wires[order],
            legs=np.pad(2 * np.minimum(legs, 1), len(used))[order].astype(np.uint8),
            starts=order < len(used),
            ends=order >= len(used) + len(wires),
        )

    def last_of(self, chosen: np.ndarray) -> Indices:
        """For each slot, the latest chosen one up to and including it."""
        return np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), 0))

    def next_of(self, chosen: np.ndarray) -> Indices:
        """For each slot, the first chosen one after it; slot 0 if there is none."""
        size = len(chosen)
        later = np.minimum.accumulate(np.where(chosen, np.arange(size), size)[::-1])[::-1]
        return np.append(later[1:], size)[:size] % max(size, 1)

    def before(self, values: np.ndarray) -> np.ndarray:
        """For each slot, the value of the one before it."""
        return np.roll(values, 1)
