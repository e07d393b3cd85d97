"""Reads periods from labelled barriers."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from ..circuits.tape import Indices, Tape
from .counting import ranks
from .marks import END_MARK
from .wires import Mask, Outline


def marked_segments(tape: Tape, outline: Outline) -> tuple[int, Indices] | None:
    """The number of periods that labelled barriers mark, and the segments, if they mark two or more.

    Marks may come before each period, after each, between them or all round, so what lies outside
    the outermost marks is a period if it looks like one.
    """
    positions = np.flatnonzero(outline.named({"barrier"})).tolist()
    stems = {p: re.sub(r"\d+", "", label) for p in positions if (label := tape.table[tape.ops[p]].label)}
    if not stems:
        return None
    # Among "prepare", "step 1", "step 2", "measure", the steps are the marks.
    stem, uses = Counter(stems.values()).most_common(1)[0]
    marks = np.zeros(len(outline), dtype=bool)
    marks[[p for p, each in stems.items() if each in (stem, END_MARK) or uses == 1]] = True
    chunks = outline.spread(np.zeros(len(outline), dtype=np.intp), marks)
    last = int(chunks.max())
    weighed = outline.weighed
    contents: list[Counter[int]] = [Counter() for _ in range(last + 1)]
    for chunk, shape in zip(chunks[weighed].tolist(), outline.shapes[weighed].tolist(), strict=True):
        contents[chunk][shape] += 1

    head = tail = False
    if last == 1:
        head = tail = bool(contents[0]) and contents[0] == contents[1]
    elif END_MARK not in stems.values():
        regular = all(each == contents[1] for each in contents[1:last])
        routed = not regular or (
            last == 2 and len(set(stems.values())) == 1 and not (contents[0] and contents[2])
        )
        head = _resembles(contents[0], contents[1], routed)
        tail = _resembles(contents[last], contents[last - 1], routed)
    count = last - 1 + head + tail
    if count < 2:
        return None
    segments = chunks + head
    if head:
        segments[_surplus(outline, chunks == 0, chunks == 1, at_start=True)] = 0
    if tail:
        segments[_surplus(outline, chunks == last, chunks == last - 1, at_start=False)] = count + 1
    return count, outline.spread(segments)


def _resembles(outer: Counter[int], inner: Counter[int], by_size: bool) -> bool:
    """Whether an outer chunk holds the inner one's gates or, where periods differ, about as many."""
    if by_size:
        return bool(outer) and 3 * outer.total() >= inner.total()
    return bool(inner) and (outer & inner).total() >= 0.75 * inner.total()


def _surplus(outline: Outline, outer: Mask, inner: Mask, at_start: bool) -> Indices:
    """The positions in an outer chunk that the inner one has no match for, if they lie at its far end."""
    positions = np.flatnonzero(outer & outline.acting)[:: -1 if at_start else 1]
    quota = np.bincount(outline.shapes[inner], minlength=outline.shapes.max() + 1)
    extra = ranks(outline.shapes[positions]) >= quota[outline.shapes[positions]]
    passed: set[int] = set()
    for position, is_extra in zip(positions.tolist(), extra.tolist(), strict=True):
        if is_extra:
            passed.update(outline.wires[position])
        elif not passed.isdisjoint(outline.wires[position]):
            return positions[:0]
    return positions[extra]
