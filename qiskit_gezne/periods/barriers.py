"""Reads periods from labelled barriers."""

import re
from collections import Counter

import numpy as np

from ..circuits.tape import Indices, Tape
from .counting import occurrence_numbers
from .marks import END_MARK
from .wires import Features, Mask


def marked_segments(tape: Tape, features: Features) -> tuple[int, Indices] | None:
    """The number of periods that labelled barriers mark, and the segments, if they mark two or more.

    The marks cut the circuit into *chunks*. Every chunk between two marks is a period. Users may put marks
    before each period, after each, between them or all round, so the first and the last chunk are
    periods too if they look like their neighbours.
    """
    labels = {}
    for position in np.flatnonzero(features.named({"barrier"})).tolist():
        label = tape.table[tape.ops[position]].label
        if label:
            labels[position] = re.sub(r"\d+", "", label)
    if not labels:
        return None
    # Among "prepare", "step 1", "step 2" and "measure", the steps are the marks. If no label recurs, all are.
    commonest, uses = Counter(labels.values()).most_common(1)[0]
    is_mark = np.zeros(len(features), dtype=bool)
    for position, label in labels.items():
        is_mark[position] = label in (commonest, END_MARK) or uses == 1

    chunks = features.propagate_segments(np.zeros(len(features), dtype=np.intp), rises=is_mark)
    last = int(chunks.max())
    first_is_period, last_is_period = _outer_periods(features, chunks, set(labels.values()))
    count = last - 1 + first_is_period + last_is_period
    if count < 2:
        return None

    segments = chunks + first_is_period
    if first_is_period:
        segments[_surplus(features, chunks == 0, chunks == 1, at_start=True)] = 0
    if last_is_period:
        segments[_surplus(features, chunks == last, chunks == last - 1, at_start=False)] = count + 1
    return count, features.propagate_segments(segments)


def _outer_periods(features: Features, chunks: Indices, labels: set[str]) -> tuple[bool, bool]:
    """Whether the chunk before the first mark is a period, and whether the one after the last is."""
    contents: list[Counter[int]] = [Counter() for _ in range(chunks.max() + 1)]
    counted = features.is_counted
    for chunk, gate_id in zip(chunks[counted].tolist(), features.gate_ids[counted].tolist(), strict=True):
        contents[chunk][gate_id] += 1

    first, *inner, last = contents
    if not inner:  # a single mark stands between two periods if they are equal
        are_equal = bool(first) and first == last
        return are_equal, are_equal
    if END_MARK in labels:  # these marks are our own, and stand all round
        return False, False
    # Routing gives each period other gates. With a single inner chunk that cannot be seen, but two like
    # marks with nothing on one side of them must be meant for two periods.
    inner_differ = any(chunk != inner[0] for chunk in inner)
    one_mark_per_period = len(inner) == 1 and len(labels) == 1 and not (first and last)
    by_size = inner_differ or one_mark_per_period
    return _resembles(first, inner[0], by_size), _resembles(last, inner[-1], by_size)


def _resembles(outer: Counter[int], inner: Counter[int], by_size: bool) -> bool:
    """Whether an outer chunk holds 3/4 of the inner one's gates, or `by_size` a third as many of any kind."""
    if by_size:
        return bool(outer) and 3 * outer.total() >= inner.total()
    return bool(inner) and (outer & inner).total() >= 0.75 * inner.total()


def _surplus(features: Features, outer: Mask, inner: Mask, at_start: bool) -> Indices:
    """The positions in an outer chunk that the inner one has no match for: the prologue or epilogue.

    There are none unless they all lie at the chunk's far end.
    """
    positions = np.flatnonzero(outer & features.is_active)
    if at_start:
        positions = positions[::-1]  # so that they lead away from the mark
    gate_ids = features.gate_ids[positions]
    inner_totals = np.bincount(features.gate_ids[inner], minlength=features.gate_ids.max() + 1)
    is_surplus = occurrence_numbers(gate_ids) >= inner_totals[gate_ids]

    wires_past_period: set[int] = set()
    for position, surplus in zip(positions.tolist(), is_surplus.tolist(), strict=True):
        if surplus:
            wires_past_period.update(features.wires[position])
        elif not wires_past_period.isdisjoint(features.wires[position]):
            return positions[:0]
    return positions[is_surplus]
