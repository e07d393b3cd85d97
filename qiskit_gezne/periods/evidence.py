"""Tells a period from the short repeats that any circuit has by chance.

The thresholds trade planted periods missed against periods invented in random circuits;
`benchmarks/periods_chance.py` measures both.
"""

from __future__ import annotations

import numpy as np

from ..circuits.tape import Indices
from .cores import Core

# A core must reach one of these pairs: its share of the circuit, and the facts that it predicts.
_BARS = ((0.15, 40), (0.4, 16), (0.55, 8), (0.7, 5))
# Any two-qubit unitary compiles into this many entangling gates, which are no sign of a period.
_GATES_PER_BLOCK = 3


def is_convincing(core: Core, known: Indices, agreement: float = 1.0) -> bool:
    """Whether the core is too large, or predicts too much, to be an accident.

    `agreement` is the share of single-qubit runs that repeat, if the core was found without them.
    """
    wires, outline = core.wires, core.wires.outline
    inside = (known > 0) & (known <= core.count)
    gates = wires.chosen & ~outline.named({"measure"})
    if not inside[gates].any():
        return False
    share, covered = inside[outline.weighed].mean(), inside[gates].mean()
    if _is_one_block(core) and not (covered >= 0.8 and (gates & ~outline.entangling).any()):
        return False
    if _is_random_brickwork(core):
        return bool(share >= 0.95 and len(core.runs) > 5)
    changes = _changes_of_partner(core) * (core.count - 1)
    # A core that is nearly the whole circuit needs little more, least of all if the circuit is optimised.
    enough = 1 if outline.merged or outline.symbolic else 8
    if share >= 0.9 and covered >= 0.6 and (agreement >= 0.6 or changes >= enough):
        return True
    if (gates & ~outline.entangling).any():  # the single-qubit gates took part, so their share counts too
        share = max(min(share, 2 * covered), 0 if outline.merged else covered)
    needed = min((facts for least, facts in _BARS if share >= least), default=None)
    return needed is not None and (changes >= needed or changes + _repeated_gates(core) >= needed)


def _is_one_block(core: Core) -> bool:
    """Whether the whole circuit may be one compiled two-qubit unitary."""
    outline = core.wires.outline
    shapes = outline.shapes[outline.entangling]
    return bool(
        0 < len(shapes) <= _GATES_PER_BLOCK
        and len(set(shapes.tolist())) == 1
        and outline.named({"sx", "u"}).any()
        and outline.compiled
        and not outline.symbolic
    )


def _is_random_brickwork(core: Core) -> bool:
    """Whether the core is made of arbitrary two-qubit unitaries, as any dense circuit routed on a line is."""
    wires, outline = core.wires, core.wires.outline
    positions = wires.position[core.slots[0]]
    _, uses = np.unique(outline.shapes[positions[outline.entangling[positions]]], return_counts=True)
    return bool(len(uses) and np.mean(uses >= 2 * _GATES_PER_BLOCK) >= 0.5 and outline.haphazard)


def _changes_of_partner(core: Core) -> int:
    """How often in a period a wire turns to another entangling gate. One gate may compile into several."""
    wires = core.wires
    changes = 0
    for run in core.runs.values():
        period = slice(run.start, run.start + run.period)
        symbols = wires.outline.shapes[wires.position[period]][
            wires.outline.entangling[wires.position[period]]
        ]
        changes += int(np.count_nonzero(symbols != np.roll(symbols, 1)))
    return changes // 2


def _repeated_gates(core: Core) -> float:
    """The weight of the gates that recur from one period to the next, beyond what compiling explains."""
    outline = core.wires.outline
    segments = outline.spread(core.known_segments())
    chosen = outline.acting & (segments > 0) & (segments <= core.count)
    positions = np.flatnonzero(chosen)

    def recurring(symbols: Indices, counted: Indices) -> int:
        keys = np.unique(symbols[counted] * (core.count + 2) + segments[counted])
        return int(np.count_nonzero(np.diff(keys) == 1))

    weight = 2.0 * recurring(outline.values, positions[outline.telling[positions]])
    if not outline.compiled:
        return weight + recurring(outline.shapes, positions)
    # A compiler writes all gates with the same few, and those in fixed patterns.
    literal = outline.values[core.wires.position[core.slots]]
    if (literal == literal[0]).all() and core.wires.chosen[positions].all():
        weight += literal[1:].size / (6 if outline.merged else 3)
    return weight
