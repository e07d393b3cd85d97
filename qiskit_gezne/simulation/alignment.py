"""Twirls of one circuit lined up in columns, so that they can be simulated together.

Twirls share their two-qubit gates and differ in single-qubit ones. Call the shared instructions *fixed*,
and the others *free*. A free instruction may be moved anywhere between the fixed ones before and after it on
its qubit. So each twirl's free instructions are moved up to the next fixed one, and padded to equal length:

    twirl 0:  rz(0) x(0) cz(0,1)          rz(0)  x(0)  -      cz(0,1)
    twirl 1:  rz(1) x(0) cz(0,1)    ->    x(0)   -     rz(1)  cz(0,1)

A column then holds one fixed instruction, or free ones on a single qubit.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..circuits.tape import Indices, OpTable
from ..circuits.twirling import NOTHING

# What twirling and decoupling add.
_ALWAYS_FREE = frozenset({"rz", "x", "delay", "id"})


def aligned_groups(tapes: Sequence[Indices], table: OpTable) -> Iterator[tuple[Indices, Indices]]:
    """Group the tapes by their fixed instructions, and line up each group.

    Args:
        tapes: Indices into `table`, which may hold NOTHING.

    Yields:
        The numbers of a group's tapes, and their instructions as `(tapes, columns)`, padded with NOTHING.
    """
    tapes = [ops[ops != NOTHING] for ops in tapes]
    only_qubit = np.array(
        [op.qubits[0] if len(op.qubits) == 1 and op.name != "barrier" else NOTHING for op in table]
    )
    counts = np.array([np.bincount(ops, minlength=len(table)) for ops in tapes])
    count_differs = (counts != counts[0]).any(axis=0)
    is_always_free = np.array([op.name in _ALWAYS_FREE for op in table], dtype=bool)
    is_free = (only_qubit != NOTHING) & (is_always_free | count_differs)

    groups: dict[bytes, list[int]] = defaultdict(list)
    for number, ops in enumerate(tapes):
        groups[ops[~is_free[ops]].tobytes()].append(number)
    for numbers in groups.values():
        members = [tapes[number] for number in numbers]
        aligned = members[0][None] if len(members) == 1 else _align(members, table, only_qubit, is_free)
        yield np.array(numbers), aligned


def _align(tapes: list[Indices], table: OpTable, only_qubit: Indices, is_free: np.ndarray) -> Indices:
    """Line up tapes that have the same fixed instructions.

    A *gap* is the place on one qubit before a fixed instruction, or before the circuit's end. Its key is
    `qubit * stride + position`, where the position counts fixed instructions. Each gap gets as many columns
    as the tape that puts most into it needs.
    """
    fixed = tapes[0][~is_free[tapes[0]]]
    stride = len(fixed) + 1
    width = 1 + max(max(op.qubits, default=0) for op in table)
    keys = [
        qubit * stride + position
        for position, index in enumerate(fixed.tolist())
        for qubit in table[index].qubits
    ]
    keys += [qubit * stride + len(fixed) for qubit in range(width)]
    gap_keys = np.sort(keys)

    gap_lengths = np.zeros(len(gap_keys), dtype=np.intp)
    placements = []
    for ops in tapes:
        free = is_free[ops]
        fixed_before = np.cumsum(~free)[free]
        gaps = gap_keys.searchsorted(only_qubit[ops[free]] * stride + fixed_before)
        by_gap = gaps.argsort(kind="stable")
        gaps = gaps[by_gap]
        ranks_in_gap = np.arange(len(gaps)) - gaps.searchsorted(gaps)
        placements.append((ops[free][by_gap], gaps, ranks_in_gap))
        gap_lengths = np.maximum(gap_lengths, np.bincount(gaps, minlength=len(gap_keys)))

    # In the columns, each fixed instruction follows the gaps at its position.
    gap_positions = gap_keys % stride
    by_position = gap_positions.argsort(kind="stable")
    free_columns_before = gap_lengths[by_position].cumsum() - gap_lengths[by_position]
    gap_columns = np.empty_like(gap_lengths)
    gap_columns[by_position] = free_columns_before + gap_positions[by_position]
    free_columns_so_far = np.bincount(gap_positions, gap_lengths, stride).astype(np.intp).cumsum()
    fixed_columns = free_columns_so_far[:-1] + np.arange(len(fixed))

    aligned = np.full((len(tapes), len(fixed) + gap_lengths.sum()), NOTHING)
    aligned[:, fixed_columns] = fixed
    for row, (free_ops, gaps, ranks_in_gap) in zip(aligned, placements, strict=True):
        row[gap_columns[gaps] + ranks_in_gap] = free_ops
    return aligned
