"""The course that Pauli frames take through one circuit: all that its twirls have in common."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..layers import Layer, Layered
from ..slots import Slots
from ..tape import Indices
from .rules import NOTHING, Role, Rules


class Columns(NamedTuple):
    """The gates that a twirl may add: `ops[i]` before position `places[i]`, or else `otherwise[i]`.

    Each changes the X frame, or else the Z frame, on the way into slot `slots[i]`.
    """

    places: Indices
    ops: Indices
    otherwise: Indices
    slots: Indices
    is_x: np.ndarray


class Course:
    """A circuit with stand-ins for the qubits that sit out a layer, seen wire by wire.

    Args:
        stand_ins: Those of each layer.
        close: Whether the last frame is undone, rather than left to the measurement.

    Attributes:
        ops: The instructions and stand-ins, by position.
        layers: For each position the layer that it is in, or -1 in a stage.
        roles: The role of each slot.
        sources: The slot from which each slot takes its X frame.
    """

    def __init__(
        self, circuit: Layered, rules: Rules, stand_ins: dict[Layer, list[int]], close: bool
    ) -> None:
        self._rules = rules
        layers, (openings, closings) = circuit.layers, circuit.bounds.T
        sizes = np.array([len(stand_ins[layer]) for layer in layers], dtype=np.intp)
        added = np.array([each for layer in layers for each in stand_ins[layer]], dtype=np.intp)
        self.ops = np.insert(circuit.ops, (openings + 1).repeat(sizes), added)
        self._openings, closings = openings + sizes.cumsum() - sizes, closings + sizes.cumsum()
        fences = np.stack([self._openings, closings], axis=1).ravel()
        crossed = np.searchsorted(fences, np.arange(len(self.ops) + 1))
        self.layers = np.where(crossed % 2, crossed // 2, -1)
        # How many pulses long each stage is. The outer ones are never padded.
        self._depths = np.array([-1, *(a.depths[1] + b.depths[0] for a, b in pairwise(layers)), -1])

        self.slots = slots = Slots.of(self.ops, rules.qubits)
        self.roles = roles = rules.roles[slots.ops]
        rigid, random = roles == Role.RIGID, rules.sizes[slots.ops] > 1
        beside_random = random[slots.last_of(rigid)] | random[slots.next_of(rigid)]
        roles[rules.is_plain_x[slots.ops] & (self.layers[slots.positions] < 0) & beside_random] = (
            Role.ABSORBED
        )
        if not close:
            roles[slots.ends] = Role.PASSIVE
        self.sources = slots.last_of(roles <= Role.RX)

    @cached_property
    def bare_gaps(self) -> np.ndarray:
        """The slots that follow another rigid one with no sx or rx between, and so may need an x."""
        rigid = self.roles == Role.RIGID
        return rigid & rigid[self.slots.before(self.sources)] & ~self.slots.starts

    @cached_property
    def is_random(self) -> np.ndarray:
        """Whether each slot leaves a random X frame."""
        return self._rules.sizes[self.slots.ops[self.sources]] > 1

    @cached_property
    def columns(self) -> Columns:
        """The corrections that may be needed, and the pauses that keep each stage's length fixed."""
        rules, slots, roles = self._rules, self.slots, self.roles
        may_z = (roles <= Role.FOLLOWER) & (slots.before(roles) != Role.RZ) & ~slots.starts
        may_x = self.bare_gaps & ((rules.sizes[slots.ops] > 1) | slots.before(self.is_random))
        # A correction goes into the stage before its layer, unless other gates of the layer come between.
        layers = self.layers[slots.positions]
        previous = slots.before(slots.last_of((roles != Role.PASSIVE) & (roles != Role.ABSORBED)))
        in_stage = (layers >= 0) & (layers[previous] != layers)
        places = np.where(in_stage, np.append(self._openings, 0)[layers], slots.positions)

        parts = []
        for is_x, (may, pieces) in enumerate([(may_z, rules.z.ops), (may_x, rules.x.ops)]):
            at = np.flatnonzero(may).repeat(pieces.shape[1])
            ops = pieces[slots.wires[may]].ravel()
            parts.append([places[at], ops, np.full_like(at, NOTHING), at, np.full_like(at, is_x)])
        joined = np.hstack([np.array(part, dtype=np.intp) for part in parts])
        columns = Columns(*joined[:, joined[1] != NOTHING])

        # A stage without pulses lasts one x, whether or not a twirl draws any.
        at = columns.slots
        timed = np.flatnonzero((columns.is_x > 0) & in_stage[at] & (self._depths[layers[at]] == 0))
        timed = timed[np.unique(layers[at[timed]], return_index=True)[1]]
        columns.otherwise[timed] = rules.pauses[slots.wires[at[timed]]]
        return columns

    @cached_property
    def padding(self) -> tuple[Indices, Indices]:
        """The position before which each stage of one pulse gets half a pause, and that pause.

        A fold turns such a stage into three: itself, one of two pulses and one with only a twirl's x.
        They last 1.5, 2 and 1 pulses, and so three times as long as the first.
        """
        slots = self.slots
        pulses = np.flatnonzero(np.isin(self.roles, (Role.SX, Role.RX)) & (self.layers[slots.positions] < 0))
        stages, firsts = np.unique(
            np.searchsorted(self._openings, slots.positions[pulses]), return_index=True
        )
        pauses = self._rules.half_pauses[slots.wires[pulses[firsts]]]
        wanted = (self._depths[stages] == 1) & (pauses != NOTHING)
        return slots.positions[pulses[firsts[wanted]]], pauses[wanted]
