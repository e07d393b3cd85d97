"""The periods of a circuit: marked, stated or detected."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from ..circuits.tape import Indices, Tape
from .barriers import marked_segments
from .counting import share_out
from .search import detect
from .wires import Outline, Wires


@dataclass(frozen=True, eq=False)
class Periods:
    """How a circuit divides into a prologue, `count` periods and an epilogue.

    Attributes:
        count: The number of periods.
        exact: True if the periods have the same gates at the same angles, False if they share only
            their structure. Single-qubit gates at the two outer boundaries, which a transpiler merges
            with the prologue and the epilogue, are not compared.
        source: "barriers" for marks, "count" for a stated number, or "detected".
        segments: For each instruction, 0 in the prologue, 1 to `count` in a period and `count + 1` in the
            epilogue. It never decreases along a wire, so a stable sort by it gives the same circuit.

    >>> from qiskit.circuit.library import efficient_su2
    >>> from qiskit_gezne.passes import DetectPeriods
    >>> detector = DetectPeriods()
    >>> _ = detector(efficient_su2(4, reps=3))
    >>> detector.property_set["periods"]
    Periods(count=3, exact=False, source='detected')
    """

    count: int
    exact: bool
    source: str
    segments: Indices = field(repr=False)

    def __post_init__(self) -> None:
        self.segments.setflags(write=False)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Periods):
            return NotImplemented
        return repr(self) == repr(other) and np.array_equal(self.segments, other.segments)

    def __hash__(self) -> int:
        return hash((self.count, self.exact, self.source))


def check_count(count: int | None) -> None:
    """Refuse anything but None and a whole number from 1."""
    if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 1):
        raise ValueError(
            f"The number of periods must be a whole number from 1, got {count!r}. Use None to detect it."
        )


def find_periods(tape: Tape, count: int | None = None) -> Periods | None:
    """The periods of a tape, or None if it has none.

    Labelled barriers win over detection. A stated `count` is honoured, or refused with a ValueError.
    """
    check_count(count)
    outline = Outline(tape)
    if count == 1:
        return Periods(1, True, "count", _complete(outline, np.ones(len(outline), dtype=np.intp), 1))
    if marked := marked_segments(tape, outline):
        found, segments = marked
        if count is None or count == found:
            return _compared(outline, found, "barriers", segments)
        if found % count:
            raise ValueError(
                f"The stated number of periods must divide the number marked in the circuit, but {count} "
                f"does not divide {found}. Leave out the number, or change the marks."
            )
        return _compared(outline, count, "count", -(-segments // (found // count)))

    finding = detect(outline) if outline.acting.any() else None
    if finding is not None and count in (None, finding.count):
        segments = _complete(outline, finding.known, finding.count)
        return Periods(finding.count, finding.exact, "detected" if count is None else "count", segments)
    if count is None:
        return None
    if finding is not None and finding.count % count == 0:
        return _compared(outline, count, "count", -(-finding.known // (finding.count // count)))
    for chosen in (outline.acting, outline.entangling):
        known = share_out(Wires(outline, chosen, outline.shapes), count)
        weighed = outline.weighed
        if known is not None and np.mean((known[weighed] > 0) & (known[weighed] <= count)) > 0.5:
            return _compared(outline, count, "count", known)
    raise ValueError(
        f"The circuit's gates do not divide into the {count} periods stated; "
        f"{'none' if finding is None else finding.count} were detected. Leave out the number, or mark each "
        "period with a labelled barrier before transpiling, since routing breaks periods."
    )


def _compared(outline: Outline, count: int, source: str, known: Indices) -> Periods:
    segments = _complete(outline, known, count)
    exact = Wires(outline, outline.acting, outline.values).repeats(segments, count)
    return Periods(int(count), exact, source, segments)


def _complete(outline: Outline, known: Indices, count: int) -> Indices:
    """Segments for every position, with the final measurements in the epilogue."""
    measures = outline.named({"measure"})
    if measures.any():
        known = known.copy()
        gates = ((outline.acting & ~measures) | outline.named({"store"})).tolist()
        live: set[int] = set()
        for position in range(len(outline) - 1, -1, -1):
            if gates[position] or not live.isdisjoint(outline.wires[position]):
                live.update(outline.wires[position])
            elif measures[position] and known[position] != count + 1:
                in_period = known[position] == count and measures[known == count - 1].any() and count > 1
                known[position] = count if in_period else count + 1
    return outline.spread(known)
