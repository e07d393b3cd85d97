"""Twirls of a circuit in layers, as instructions."""

from __future__ import annotations

from math import pi
from typing import NamedTuple

import numpy as np

from ..layering import is_entangler
from ..layers import Layer, Layered
from ..native import NativeGates
from ..tape import Indices, Tape
from .balance import balanced_codes
from .course import Course
from .frames import Frames, Pulses, draw_rigid, spread, tie
from .rules import NOTHING, Role, Rules, Strategy

_ALL_FRAMES = 0b1111


class Twirls(NamedTuple):
    """`ops[t]` is twirl t, padded with NOTHING. It leaves Pauli `frames[t, q]` on qubit q."""

    ops: Indices
    frames: np.ndarray


class MeanTwirl(NamedTuple):
    """Infinitely many twirls: each of `ops` runs with its `chance`, with noise twirled over `groups`.

    A group is a bit mask over Pauli codes. Where `corrects` is set, the instruction only changes
    the frame, so that nothing but its noise acts.
    """

    ops: Indices
    chances: np.ndarray
    groups: np.ndarray
    corrects: np.ndarray


class Twirler:
    """Twirls `circuit` and its folds, whose instructions its table must already hold.

    With the strategy "active" only the qubits of a layer's gates are twirled in it. With any other,
    all are that its fences span.
    """

    def __init__(self, circuit: Layered, native: NativeGates, strategy: Strategy = "active-accum") -> None:
        self._table, self._strategy, ops = circuit.table, strategy, circuit.distinct()
        self._entangling = any(map(is_entangler, ops))
        qubits = {q for op in ops if op.name not in ("barrier", "delay") for q in op.qubits}
        qubits.update(*(layer.closing for layer in set(circuit.layers)))
        self._rules = Rules(native, qubits)

    def can_share_pulses(self, circuit: Layered) -> bool:
        """Whether twirls of this circuit and its folds can be drawn that differ only in their angles."""
        rules, course = self._rules, self._course(circuit)
        slots = course.slots
        rigid = (course.roles == Role.RIGID) & ~slots.starts
        # A fold brings a qubit that joined late back to rest, which must not take an x in some twirls only.
        joins_bare = course.bare_gaps & course.is_random & ~slots.before(course.is_random)
        return bool(
            rules.has_rz
            and self._strategy != "active"
            and (rules.is_clifford[slots.ops] | (slots.ops >= rules.resting))[rigid].all()
            and not (joins_bare & (course.layers[slots.positions] > 0)).any()
        )

    def twirl(self, circuit: Layered, rng: np.random.Generator | None) -> Tape:
        """One twirl, with the same operator. Without `rng`, the one whose frames are all the identity."""
        course, rules = self._course(circuit, close=True), self._rules
        entering = np.zeros((1, len(course.ops) + 1), dtype=np.uint8)
        free = np.zeros((1, len(course.roles)), dtype=np.uint8)
        if rng is not None:
            entering, free = draw_rigid(course, rules, 1, rng), balanced_codes(rng, 1, len(course.roles))
        frames = spread(entering, free, course, rules)
        (ops,) = self._write(frames, course)
        return Tape(circuit.table, ops[ops != NOTHING], circuit.phase + self._phase(entering, frames, course))

    def draw(
        self, circuit: Layered, count: int, rng: np.random.Generator, pulses: Pulses | None = None
    ) -> Twirls:
        """`count` uniformly random twirls, balanced within each group. The last frame is not undone.

        With `pulses`, they differ only in their angles.
        """
        course, rules = self._course(circuit), self._rules
        entering = draw_rigid(course, rules, count, rng)
        if pulses:
            tie(entering, course, rules, pulses)
        frames = spread(entering, balanced_codes(rng, count, len(course.roles)), course, rules)
        last, ends = np.zeros((count, rules.width), dtype=np.uint8), course.slots.ends
        last[:, course.slots.wires[ends]] = frames.x_out[:, ends] + 2 * frames.z_out[:, ends]
        return Twirls(self._write(frames, course), last)

    def mean(self, circuit: Tape) -> MeanTwirl:
        """The limit of `draw` for infinitely many twirls, to first order in each gate's noise."""
        assert isinstance(circuit, Layered)
        course, rules = self._course(circuit), self._rules
        slots, columns, (padded, pauses) = course.slots, course.columns, course.padding
        groups, chances = rules.groups[course.ops], np.ones(len(course.ops))
        groups[slots.positions[(course.roles >= Role.PASSIVE) & ~slots.ends & course.is_random]] = _ALL_FRAMES
        chances[slots.positions[course.roles == Role.ABSORBED]] = 0
        uncertain = (rules.sizes[slots.ops[columns.slots]] > 1) | course.is_random[columns.slots - 1]
        places = np.concatenate([columns.places, columns.places, padded])
        added = MeanTwirl(
            ops=np.concatenate([columns.ops, columns.otherwise, pauses]),
            chances=np.concatenate([0.5 * uncertain, 0.5 * uncertain, np.ones(len(pauses))]),
            groups=np.full(len(places), _ALL_FRAMES),
            corrects=np.arange(len(places)) < len(uncertain),
        )
        ops = np.where(course.ops < rules.waiting, course.ops, NOTHING)
        own = MeanTwirl(ops, chances, groups, np.zeros(len(ops), dtype=bool))
        joined = [np.insert(each, places, more) for each, more in zip(own, added, strict=True)]
        return MeanTwirl(*(each[joined[0] != NOTHING] for each in joined))

    def _write(self, frames: Frames, course: Course) -> Indices:
        """`(twirls, positions)` instructions that carry out these frames."""
        rules, slots, roles, columns = self._rules, course.slots, course.roles, course.columns
        flip_x, flip_z = _flips(frames, course)
        body = np.tile(course.ops, (len(flip_x), 1))
        rz, rx = np.flatnonzero(roles == Role.RZ), np.flatnonzero(roles == Role.RX)
        body[:, slots.positions[rz]] = rules.variants[
            slots.ops[rz], frames.x_in[:, rz] + 2 * flip_z[:, rz + 1]
        ]
        body[:, slots.positions[rx]] = rules.variants[slots.ops[rx], _rx_variants(frames)[:, rx]]
        runs = course.ops < rules.waiting
        runs[slots.positions[roles == Role.ABSORBED]] = False

        needed = np.where(columns.is_x, flip_x[:, columns.slots], flip_z[:, columns.slots])
        padded, pauses = course.padding
        added = np.hstack([np.where(needed, columns.ops, columns.otherwise), np.tile(pauses, (len(body), 1))])
        places = np.append(0, runs.cumsum())[np.concatenate([columns.places, padded])]
        return np.insert(body[:, runs], places, added, axis=1)

    def _phase(self, entering: np.ndarray, frames: Frames, course: Course) -> float:
        """The global phase that makes a single closed twirl equal to the circuit."""
        rules, slots, roles = self._rules, course.slots, course.roles
        (x_in,), (x_out,), (z_in,), _ = frames
        (flip_x,), (flip_z,) = _flips(frames, course)
        single = (roles == Role.SX) | (roles == Role.FOLLOWER)
        phase = -rules.phases[course.ops, entering[0, :-1]].sum()
        phase -= rules.phases[slots.ops[single], (x_in + 2 * z_in)[single]].sum()
        phase += rules.variant_phases[slots.ops, _rx_variants(frames)[0]].sum()
        phase += pi * int((flip_z & slots.before(x_out)).sum() + z_in[roles == Role.ABSORBED].sum())
        phase += flip_x @ rules.x.phases[slots.wires] + flip_z @ rules.z.phases[slots.wires]
        return float(phase % (2 * pi))

    def _course(self, circuit: Layered, close: bool = False) -> Course:
        if (key := (self._rules, close)) not in circuit.courses:
            stand_ins = {layer: self._stand_ins(layer) for layer in set(circuit.layers)}
            circuit.courses[key] = Course(circuit, self._rules, stand_ins, close)
        return circuit.courses[key]

    def _stand_ins(self, layer: Layer) -> list[int]:
        """One for each fenced qubit that has no gate in this layer."""
        ops = [self._table[index] for index in layer.gates]
        idle = {*layer.opening, *layer.closing} - {q for op in ops if op.name != "delay" for q in op.qubits}
        twirled = set() if self._strategy == "active" else set(layer.opening) & set(layer.closing)
        if not self._entangling:  # nothing waits for long but in a delay
            idle &= {op.qubits[0] for op in ops if op.name == "delay"}
        return [(self._rules.waiting if q in twirled else self._rules.resting) + q for q in sorted(idle)]


def _rx_variants(frames: Frames) -> np.ndarray:
    return (frames.x_in ^ frames.x_out) + 2 * frames.z_in


def _flips(frames: Frames, course: Course) -> tuple[np.ndarray, np.ndarray]:
    """Where the X frame and the Z frame change on the way into a slot."""
    inner = ~course.slots.starts
    flip_x = (np.roll(frames.x_out, 1, axis=1) ^ frames.x_in) * inner
    return flip_x, (np.roll(frames.z_out, 1, axis=1) ^ frames.z_in) * inner
