"""Pauli twirling of a tape, many twirls at once.

Every gate runs in a random Pauli frame. A change of frame between two gates is free if it is a Z,
which only changes an rz angle. Round an sx the X parts can be matched by the choice of Z, so an x
pulse is needed only between two-qubit gates that have no sx between them.
"""

from __future__ import annotations

from enum import IntEnum
from itertools import permutations
from math import pi
from typing import NamedTuple

import numpy as np

from .native import NativeGates, Piece
from .pauli_frames import UNTWIRLED, FrameMap, frame_map
from .slots import Slots
from .tape import Indices, Op, OpTable, Tape

NOTHING = -1
#: Twirls come in groups of this size, within which the likely coherent errors cancel to first order.
BALANCED_GROUP = 4

_ORDERS = np.array(list(permutations(range(BALANCED_GROUP))), dtype=np.uint8)
# II, XX, YZ, ZY: ZZ, ZX, XZ and every single-qubit error anticommute with two of them.
_CLIFFORD_BALANCE = (0, 5, 11, 14)
# II, XX, ZI, YX: the nearest such group among the Paulis that commute with ZZ.
_ZZ_BALANCE = (0, 5, 2, 7)


class _Role(IntEnum):
    RIGID = 0  # draws its own frame
    SX = 1  # matches the X frames on both sides
    FOLLOWER = 2  # commutes with X, and takes its X frame from the gate before
    PASSIVE = 3  # takes its whole frame from the gate before
    RZ = 4
    ABSORBED = 5


class Twirls(NamedTuple):
    """`ops[t]` is twirl t, padded with NOTHING. It leaves Pauli `frames[t, q]` on qubit q."""

    ops: Indices
    frames: np.ndarray
    phases: np.ndarray


class MeanTwirl(NamedTuple):
    """Infinitely many twirls: each of `ops` runs with its `chance`, with noise twirled over `groups`.

    A group is a bit mask over Pauli codes. Where `corrects` is set, the instruction only changes
    the frame, so that nothing but its noise acts.
    """

    ops: Indices
    chances: np.ndarray
    groups: np.ndarray
    corrects: np.ndarray


def balanced_codes(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """`(count, size)` uniform codes from 0 to 3, all four occurring in each group of twirls."""
    groups = -(-count // BALANCED_GROUP)
    codes = _ORDERS[rng.integers(len(_ORDERS), size=(groups, size))]
    return codes.transpose(0, 2, 1).reshape(groups * BALANCED_GROUP, size)[:count]


class Twirler:
    """Twirls tapes made of the instructions that `table` holds now."""

    def __init__(self, table: OpTable, native: NativeGates) -> None:
        self._table = table
        ops = list(table)
        described = [self._describe(op, native) for op in ops] + [(_Role.RIGID, UNTWIRLED)]
        maps = [each for _, each in described]
        self._qubits = [op.qubits for op in ops]
        self._roles = np.array([role for role, _ in described])
        self._images = np.array([each.images for each in maps], dtype=np.uint8)
        self._phases = np.array([each.phases for each in maps])
        self._allowed = np.array([np.resize(each.allowed, 16) for each in maps], dtype=np.uint8)
        self._sizes = np.array([len(each.allowed) for each in maps])
        self._groups = np.array([sum(1 << int(each.images[f]) for f in each.allowed) for each in maps])
        self._balances = np.array([self._balance(each) for each in maps], dtype=np.uint8)
        self._variants = np.array([self._rz_variants(i, described[i][0]) for i in range(len(ops) + 1)])
        used = {q for op in ops if op.name not in ("barrier", "delay") for q in op.qubits}
        self._width = max((q for op in ops for q in op.qubits), default=-1) + 1
        self._x, self._z = (
            self._corrections([pauli(q) if q in used else Piece(()) for q in range(self._width)])
            for pauli in (native.x, native.z)
        )
        self._has_rz = all(native.supports("rz", (qubit,)) for qubit in used)

    def can_share_pulses(self, tape: Tape) -> bool:
        """Whether twirls of this tape and its folds can be drawn that differ only in rz angles."""
        rigid = tape.ops[self._roles[tape.ops] == _Role.RIGID]
        return self._has_rz and bool((self._sizes[rigid] == 16).all())

    def twirl(self, tape: Tape, rng: np.random.Generator) -> Tape:
        """One twirl, with the same operator."""
        twirls = self.draw(tape, 1, rng, close=True)
        return Tape(tape.table, twirls.ops[twirls.ops != NOTHING], tape.phase + twirls.phases[0])

    def draw(
        self,
        tape: Tape,
        count: int,
        rng: np.random.Generator,
        *,
        close: bool = False,
        share_pulses: bool = False,
    ) -> Twirls:
        """`count` uniformly random twirls, balanced within each group.

        Args:
            close: Undo the last frame, rather than leave it to the measurement.
            share_pulses: Give all of them the x pulses of the first.
        """
        slots, roles, source = self._lay_out(tape, close)
        ops, legs = slots.ops, slots.legs
        rigid, sx = roles == _Role.RIGID, roles == _Role.SX
        entering = self._draw_rigid(tape.ops, count, rng)
        if share_pulses:
            self._tie(entering, tape.ops, slots, rigid & rigid[slots.before(source)], source)
        frame_in = (entering[:, slots.positions] >> legs) & 3
        frame_out = (self._images[ops, entering[:, slots.positions]] >> legs) & 3

        # X frames are matched as if the absorbed x gates were not there, which `offset` makes up for.
        absorbed = (roles == _Role.ABSORBED).astype(np.uint8)
        offset = (np.cumsum(absorbed) & 1).astype(np.uint8)
        following = slots.next_of(roles <= _Role.SX)
        random = balanced_codes(rng, count, len(ops))
        wanted = np.where(
            rigid[following] & ~slots.starts[following], (frame_in & 1 ^ offset)[:, following], random & 1
        )
        x_out = np.where(sx, wanted, frame_out & 1 ^ offset)[:, source] ^ offset
        x_in = np.where(rigid, frame_in & 1, np.where(sx, np.roll(x_out, 1, axis=1), x_out ^ absorbed))
        z_in = np.where(
            rigid, frame_in >> 1, np.where(sx, x_in ^ x_out, (random >> 1) * (self._sizes[ops] == 4))
        )
        z_out = np.where(rigid, frame_out >> 1, z_in)[:, slots.last_of(roles < _Role.PASSIVE)]
        z_in = np.where(roles < _Role.PASSIVE, z_in, z_out)

        x_before = np.roll(x_out, 1, axis=1)
        flip_x = (x_before ^ x_in) * ~slots.starts
        flip_z = (np.roll(z_out, 1, axis=1) ^ z_in) * ~slots.starts
        body = np.tile(tape.ops, (count, 1))
        rz = np.flatnonzero(roles == _Role.RZ)
        body[:, slots.positions[rz]] = self._variants[ops[rz], x_in[:, rz] + 2 * flip_z[:, rz + 1]]
        body[:, slots.positions[roles == _Role.ABSORBED]] = NOTHING
        places, columns, at, is_x = self._columns(slots, roles, source)
        needed = np.where(is_x, flip_x[:, at], flip_z[:, at])
        twirled = np.insert(body, places, np.where(needed, columns, NOTHING), axis=1)

        frames = np.zeros((count, self._width), dtype=np.uint8)
        frames[:, slots.wires[slots.ends]] = (x_out + 2 * z_out)[:, slots.ends]
        phases = np.zeros(count)
        if close:
            single = (roles == _Role.SX) | (roles == _Role.FOLLOWER)
            phases -= self._phases[tape.ops, entering[:, :-1]].sum(axis=1)
            phases -= self._phases[ops[single], (x_in + 2 * z_in)[:, single]].sum(axis=1)
            phases += pi * ((flip_z & x_before).sum(axis=1) + (z_in & absorbed).sum(axis=1))
            phases += flip_x @ self._x[1][slots.wires] + flip_z @ self._z[1][slots.wires]
        return Twirls(twirled, frames, phases % (2 * pi))

    def mean(self, tape: Tape) -> MeanTwirl:
        """The limit of `draw` for infinitely many twirls, to first order in each gate's noise."""
        slots, roles, source = self._lay_out(tape, close=False)
        random = self._sizes[slots.ops[source]] > 1
        groups = self._groups[tape.ops]
        inherits = (roles >= _Role.PASSIVE) & ~slots.ends & random
        groups[slots.positions[inherits]] = 0b1111
        chances = np.where(self._roles[tape.ops] == _Role.ABSORBED, 0.0, 1.0)
        places, columns, at, is_x = self._columns(slots, roles, source)
        uncertain = (self._sizes[slots.ops[at]] > 1) | random[at - 1]
        return MeanTwirl(
            np.insert(tape.ops, places, columns),
            np.insert(chances, places, 0.5 * uncertain),
            np.insert(groups, places, np.full(len(is_x), 0b1111)),
            np.insert(np.zeros(len(groups), dtype=bool), places, True),
        )

    def _lay_out(self, tape: Tape, close: bool) -> tuple[Slots, np.ndarray, Indices]:
        """The slots, their roles, and the slot from which each takes its X frame."""
        slots = Slots.of(tape.ops, self._qubits)
        roles = self._roles[slots.ops]
        if not close:
            roles[slots.ends] = _Role.PASSIVE
        return slots, roles, slots.last_of(roles <= _Role.SX)

    def _draw_rigid(self, ops: Indices, count: int, rng: np.random.Generator) -> np.ndarray:
        """The frame entering each position, and an identity in the last column for the wires' ends."""
        entering = np.zeros((count, len(ops) + 1), dtype=np.uint8)
        positions = np.flatnonzero((self._roles[ops] == _Role.RIGID) & (self._sizes[ops] > 1))
        picks = rng.integers(16, size=(-(-count // BALANCED_GROUP), len(positions)))
        shared = self._allowed[ops[positions], picks.repeat(BALANCED_GROUP, axis=0)[:count]]
        entering[:, positions] = (
            shared ^ self._balances[ops[positions], balanced_codes(rng, count, len(positions))]
        )
        return entering

    def _tie(
        self, entering: np.ndarray, ops: Indices, slots: Slots, tied: np.ndarray, source: Indices
    ) -> None:
        """Change X frames so that each gap between two-qubit gates needs an x in all twirls or none."""
        at = np.flatnonzero(tied & ~slots.starts)
        at = at[np.argsort(slots.positions[at], kind="stable")]
        origin = slots.before(source)[at]
        positions, origins = slots.positions[at], slots.positions[origin]
        depths = [0] * (len(ops) + 1)
        for position, earlier in zip(positions.tolist(), origins.tolist(), strict=True):
            depths[position] = max(depths[position], depths[earlier] + 1)
        rounds = np.array(depths)[positions] * 2 + (slots.legs[at] > 0)
        order = np.argsort(rounds, kind="stable")
        for now in np.split(order, np.flatnonzero(np.diff(rounds[order])) + 1):
            leaving = (
                self._images[slots.ops[origin[now]], entering[:, origins[now]]] >> slots.legs[origin[now]]
            )
            pulse = (leaving ^ (entering[:, positions[now]] >> slots.legs[at[now]])) & 1
            entering[:, positions[now]] ^= (pulse ^ pulse[0]) << slots.legs[at[now]]

    def _columns(self, slots: Slots, roles: np.ndarray, source: Indices) -> tuple[Indices, ...]:
        """Each correction that may be needed: its place, instruction, slot and whether it is an X."""
        rigid = roles == _Role.RIGID
        may_z = (roles < _Role.PASSIVE) & (np.roll(roles, 1) != _Role.RZ) & ~slots.starts
        may_x = rigid & rigid[slots.before(source)] & ~slots.starts
        parts = []
        for is_x, (may, (pieces, _)) in enumerate([(may_z, self._z), (may_x, self._x)]):
            at = np.flatnonzero(may).repeat(pieces.shape[1])
            parts.append([slots.positions[at], pieces[slots.wires[may]].ravel(), at, np.full(len(at), is_x)])
        joined = np.hstack([np.array(part, dtype=np.intp) for part in parts])
        return tuple(joined[:, joined[1] != NOTHING])

    def _rz_variants(self, index: int, role: _Role) -> list[int]:
        """The rz to run in each X frame, without and with a change of Z frame."""
        if role != _Role.RZ:
            return [index] * 4
        qubits, (angle,) = self._table[index].qubits, self._table[index].params
        return [index, *(self._table.gate("rz", qubits, each) for each in (-angle, angle + pi, pi - angle))]

    @staticmethod
    def _corrections(pieces: list[Piece]) -> tuple[Indices, np.ndarray]:
        ops = np.full((len(pieces), max((len(piece.ops) for piece in pieces), default=0)), NOTHING)
        for row, piece in zip(ops, pieces, strict=True):
            row[: len(piece.ops)] = piece.ops
        return ops, np.array([float(piece.phase) for piece in pieces])

    @staticmethod
    def _balance(frames: FrameMap) -> tuple[int, ...]:
        """Entering frames whose images, where the noise acts, form a balancing group."""
        origins = {int(frames.images[frame]): frame for frame in frames.allowed}
        for group in (_CLIFFORD_BALANCE, _ZZ_BALANCE):
            if all(image in origins for image in group):
                return tuple(origins[image] for image in group)
        return (0,) * BALANCED_GROUP

    @staticmethod
    def _describe(op: Op, native: NativeGates) -> tuple[_Role, FrameMap]:
        if op.absorbable:
            return _Role.ABSORBED, UNTWIRLED
        if op.name in ("barrier", "delay", "id"):
            return _Role.PASSIVE, UNTWIRLED
        if len(op.qubits) != 1:
            return _Role.RIGID, frame_map(op)
        if op.name == "rz" and op.custom is None and native.supports("rz", op.qubits):
            return _Role.RZ, UNTWIRLED
        if op.name in ("sx", "x", "rx") and op.is_gate and native.supports("rz", op.qubits):
            frames = frame_map(Op(op.name, op.qubits, (1.0,) * len(op.params)))
            return (_Role.SX if op.name == "sx" else _Role.FOLLOWER), frames
        return _Role.RIGID, UNTWIRLED
