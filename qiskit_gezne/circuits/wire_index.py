"""An index of a tape's instructions by wire, so that neighbours on a qubit are neighbours in an array."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .tape import Indices


def operands(ops: Indices, qubits: Sequence[tuple[int, ...]]) -> tuple[Indices, Indices, Indices]:
    """List each qubit of each instruction, where instruction `i` acts on `qubits[i]`.

    Returns:
        Three arrays with an entry per operand, in running order: the position of its instruction in
        `ops`, its place among that instruction's qubits, and the qubit.

    >>> [array.tolist() for array in operands(np.array([1, 0]), [(5,), (7, 5)])]
    [[0, 0, 1], [0, 1, 0], [7, 5, 5]]
    """
    table_widths = np.fromiter(map(len, qubits), dtype=np.intp, count=len(qubits))
    table_qubits = np.fromiter(chain.from_iterable(qubits), dtype=np.intp)
    table_offsets = np.cumsum(table_widths) - table_widths

    widths = table_widths[ops]
    offsets = np.cumsum(widths) - widths
    positions = np.repeat(np.arange(len(ops)), widths)
    places = np.arange(len(positions)) - offsets[positions]
    return positions, places, table_qubits[table_offsets[ops[positions]] + places]


@dataclass(frozen=True, eq=False)
class WireIndex:
    """One entry for each qubit of each instruction, sorted by wire and then by time.

    Each wire in use begins and ends with an entry of no instruction, whose `ops` is -1 and whose
    position is the tape's length. Every attribute has the shape `(entries,)`.

    Attributes:
        ops: The instruction's index in the table.
        positions: Its position on the tape.
        wires: The qubit.
        legs: How many bits to shift the instruction's Pauli code to reach this qubit's part: 0 for its
            first qubit, and 2 for any other.
        starts: Whether this is the entry that begins a wire.
        ends: Whether this is the entry that ends a wire.

    >>> index = WireIndex.of(np.array([0, 1]), [(0,), (0, 1)])  # sx on qubit 0, then cz
    >>> index.wires.tolist(), index.ops.tolist()
    ([0, 0, 0, 0, 1, 1, 1], [-1, 0, 1, -1, -1, 1, -1])
    """

    ops: Indices
    positions: Indices
    wires: Indices
    legs: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, ops: Indices, qubits: Sequence[tuple[int, ...]]) -> WireIndex:
        """The index of `ops`, where instruction `i` acts on `qubits[i]`."""
        positions, places, wires = operands(ops, qubits)
        used = np.flatnonzero(np.bincount(wires))
        padded_wires = np.concatenate([used, wires, used])
        padded_positions = np.pad(positions, len(used), constant_values=len(ops))
        padded_legs = np.pad(2 * np.minimum(places, 1), len(used)).astype(np.uint8)
        # NumPy sorts small integers by radix, in linear time.
        small_type = np.min_scalar_type(used.max(initial=0))
        order = np.argsort(padded_wires.astype(small_type), kind="stable")
        sorted_positions = padded_positions[order]
        return cls(
            ops=np.append(ops, -1)[sorted_positions],
            positions=sorted_positions,
            wires=padded_wires[order],
            legs=padded_legs[order],
            starts=order < len(used),
            ends=order >= len(used) + len(wires),
        )

    def last_of(self, chosen: np.ndarray) -> Indices:
        """For each entry, the latest one in the mask `chosen`, up to and including itself."""
        return np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), 0))

    def next_of(self, chosen: np.ndarray) -> Indices:
        """For each entry, the first one after it in the mask `chosen`; entry 0 if there is none."""
        size = len(chosen)
        candidates = np.where(chosen, np.arange(size), size)
        from_here_on = np.minimum.accumulate(candidates[::-1])[::-1]
        following = np.append(from_here_on, size)[1:]
        return np.where(following < size, following, 0)

    def before(self, values: np.ndarray) -> np.ndarray:
        """For each entry, the value of the entry before it."""
        return np.roll(values, 1)
