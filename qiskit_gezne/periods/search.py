"""Finds periods with no hints, and decides whether they are more than chance.

A circuit is read three ways, each more forgiving than the last: every gate with its angles, every
gate without them, and the entangling gates alone, which a transpiler disturbs least.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..circuits.tape import Indices
from .cores import find_core
from .counting import likely_counts, share_out
from .evidence import is_convincing
from .gaps import Gaps
from .wires import Outline, Wires


@dataclass(frozen=True)
class Finding:
    """Periods, with the segments of some positions. `share` is the part of the circuit that they cover."""

    count: int
    exact: bool
    known: Indices
    share: float

    @property
    def length(self) -> float:
        """The part of the circuit that one period covers."""
        return self.share / self.count


def detect(outline: Outline) -> Finding | None:
    """The shortest period that the circuit truly has, if any."""
    literal = Wires(outline, outline.acting, outline.values)
    shaped = Wires(outline, outline.acting, outline.shapes)
    skeleton = Wires(outline, outline.entangling, outline.shapes)
    best = _among_all_gates(literal, exact=True)
    if best is not None and best.share == 1:
        return best
    best = _better(best, _among_all_gates(shaped, exact=False))
    if not len(skeleton):
        return best
    best = _better(best, _among_entangling_gates(skeleton, Gaps(shaped), best))
    if best is None or best.share < 0.9:
        best = _better(best, _in_any_order(literal, shaped, skeleton))
    return best


def _better(strict: Finding | None, loose: Finding | None) -> Finding | None:
    """The stricter reading stands unless the looser one explains more of the circuit."""
    if strict is None or loose is None:
        return strict or loose
    if np.isclose(strict.length, loose.length):
        return loose if loose.count > strict.count else strict
    gain = loose.share - strict.share
    if not strict.exact:
        return loose if gain >= 0 else strict
    # Angles that repeat only every few layers are a true period, though it leaves some layers over.
    allowance = min(strict.length, 0.35) if strict.length > loose.length else 0
    return loose if gain > allowance + 1e-9 else strict


def _finding(outline: Outline, count: int, exact: bool, known: Indices) -> Finding:
    inside = ((known > 0) & (known <= count))[outline.weighed]
    return Finding(count, exact, known, float(inside.mean()) if len(inside) else 0.0)


def _among_all_gates(wires: Wires, exact: bool) -> Finding | None:
    if (core := find_core(wires)) is None:
        return None
    finding = _finding(wires.outline, core.count, exact, core.known_segments())
    return finding if is_convincing(core, finding.known) else None


def _among_entangling_gates(skeleton: Wires, gaps: Gaps, rival: Finding | None) -> Finding | None:
    if (core := find_core(skeleton)) is None:
        return None
    core = gaps.regroup(core)
    outline = skeleton.outline
    finding = _finding(outline, core.count, gaps.exact(core), core.known_segments())
    agreement = gaps.agreement(core)
    if rival is not None and np.isclose(rival.length, finding.length):
        # A prologue or epilogue may share the period's entangling gates and nothing else.
        return finding if min(agreement[0], agreement[-1]) >= (0.2 if outline.merged else 0.6) else None
    return (
        finding if outline.compiled and is_convincing(core, finding.known, float(agreement.mean())) else None
    )


def _in_any_order(literal: Wires, shaped: Wires, skeleton: Wires) -> Finding | None:
    """Periods that hold the same commuting gates in different orders."""
    outline = skeleton.outline
    for count in likely_counts(skeleton):
        known = share_out(shaped, count)
        if known is not None and shaped.repeats(known, count):
            return _finding(outline, count, literal.repeats(known, count), known)
        known = share_out(skeleton, count)
        if known is not None and _reordered_rotations(skeleton, known, count):
            return _finding(outline, count, False, known)
    return None


def _reordered_rotations(skeleton: Wires, known: Indices, count: int) -> bool:
    """Whether the periods are made of two-qubit rotations, whole or compiled into pairs of gates."""
    segment = known[skeleton.position]
    inside = (segment > 0) & (segment <= count)
    # Any circuit followed by its mirror image would pass for two such periods.
    if count < 3 or len(np.unique(skeleton.symbol[inside])) * (count - 1) < 5:
        return False
    if skeleton.outline.named({"rzz", "rxx", "ryy", "cp"})[skeleton.position[inside]].all():
        return True
    opens = (
        ~skeleton.follows | (np.diff(skeleton.symbol, prepend=-1) != 0) | (np.diff(segment, prepend=-1) != 0)
    )
    return bool((np.bincount(np.cumsum(opens)[inside]) % 2 == 0).all())
