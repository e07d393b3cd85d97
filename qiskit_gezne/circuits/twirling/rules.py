"""What each instruction of a table does with a Pauli frame, as arrays that its index picks from."""

from __future__ import annotations

from collections.abc import Callable, Collection
from enum import IntEnum
from math import pi
from typing import Literal, NamedTuple

import numpy as np

from ..layering import is_entangler, is_plain_x
from ..native import NativeGates, Piece
from ..pauli_frames import UNTWIRLED, FrameMap, frame_map
from ..tape import Indices, Op
from .balance import balancing_frames, colour_qubits

NOTHING = -1
Strategy = Literal["active", "active-accum", "active-circuit", "all"]


class Role(IntEnum):
    """Roles up to RX set the X frame, and roles up to FOLLOWER the Z frame."""

    RIGID = 0  # draws its own frame
    SX = 1  # matches the X frames on both sides by its Z frame
    RX = 2  # matches them by turning π further
    FOLLOWER = 3  # commutes with X, and takes its X frame from the gate before
    PASSIVE = 4  # takes its whole frame from the gate before
    RZ = 5
    ABSORBED = 6  # an x that only changes the frame


class Corrections(NamedTuple):
    """A Pauli on each qubit in native gates, padded with NOTHING, and the global phase of each."""

    ops: Indices
    phases: np.ndarray


class Rules:
    """Covers the instructions that the table holds now, then two stand-ins per qubit, then NOTHING.

    `waiting + q` stands for qubit q while it waits in a random frame, and `resting + q` for it in no frame.
    """

    def __init__(self, native: NativeGates, qubits: Collection[int]) -> None:
        table = native.table
        width = max((*qubits, *(q for op in table for q in op.qubits)), default=-1) + 1
        self.width, self.waiting, self.resting = width, len(table), len(table) + width
        stand_ins = [Op("id", (qubit,)) for qubit in range(width)]
        ops = [*table, *stand_ins, *stand_ins, Op("id", ())]
        described = [_describe(op, native) for op in table]
        described += [(Role.RIGID, frame_map(op)) for op in stand_ins] + [(Role.RIGID, UNTWIRLED)] * (
            width + 1
        )
        maps = [frames for _, frames in described]

        self.qubits = [() if op.name == "barrier" else op.qubits for op in ops]
        self.roles = np.array([role for role, _ in described])
        self.images = np.array([each.images for each in maps], dtype=np.uint8)
        self.phases = np.array([each.phases for each in maps])
        self.allowed = np.array([(each.allowed * 16)[:16] for each in maps], dtype=np.uint8)
        self.sizes = np.array([len(each.allowed) for each in maps])
        self.groups = np.array([sum(1 << int(each.images[f]) for f in each.allowed) for each in maps])
        self.is_clifford = self.sizes == [4 ** min(len(op.qubits), 3) for op in ops]
        self.is_plain_x = np.array([is_plain_x(op) for op in ops])

        pairs = {op.qubits for op in table if is_entangler(op)}
        pairs |= {pair for pair in native.couplings() if pair[0] in qubits and pair[1] in qubits}
        colours = colour_qubits(width, pairs)
        self.balances = np.zeros((len(ops), 4), dtype=np.uint8)
        for i in np.flatnonzero((self.roles == Role.RIGID) & (self.sizes > 1)):
            self.balances[i] = balancing_frames(maps[i], len(ops[i].qubits), colours[ops[i].qubits[0]])

        # An rz is picked by its X frame, plus 2 to change the Z frame; an rx by its change of X
        # frame, plus 2 in a Z frame.
        self.variants = np.repeat(np.arange(len(ops))[:, None], 4, axis=1)
        self.variant_phases = np.zeros(self.variants.shape)
        for i in np.flatnonzero((self.roles == Role.RZ) | (self.roles == Role.RX)):
            name, angle = ops[i].name, ops[i].params[0]
            angles = -angle, angle + pi, pi - angle
            if name == "rx":
                turn = -pi if isinstance(angle, float) and angle > 0 else pi  # toward the smaller pulse
                angles = angle + turn, -angle, -angle - turn
                self.variant_phases[i] = 0, turn / 2, 0, -turn / 2
            self.variants[i, 1:] = [table.gate(name, ops[i].qubits, each) for each in angles]

        self.x, self.z = (_corrections(pauli, qubits, width) for pauli in (native.x, native.z))
        self.pauses, self.half_pauses = (_pauses(native, qubits, width, pulses) for pulses in (1, 0.5))
        self.has_rz = all(native.supports("rz", (qubit,)) for qubit in qubits)


def _describe(op: Op, native: NativeGates) -> tuple[Role, FrameMap]:
    if op.absorbable:
        return Role.ABSORBED, UNTWIRLED
    if op.name in ("barrier", "delay", "id"):
        return Role.PASSIVE, UNTWIRLED
    if len(op.qubits) != 1:
        return Role.RIGID, frame_map(op)
    if not op.is_gate or not native.supports("rz", op.qubits):
        return Role.RIGID, UNTWIRLED
    if op.name == "rz" and op.custom is None:
        return Role.RZ, UNTWIRLED
    if op.name == "rx" and op.custom is None:  # its variants take any frame through unchanged
        return Role.RX, frame_map(Op("id", op.qubits))
    if op.name in ("sx", "x", "rx"):
        role = Role.SX if op.name == "sx" else Role.FOLLOWER
        return role, frame_map(Op(op.name, op.qubits, (1.0,) * len(op.params)))
    return Role.RIGID, UNTWIRLED


def _corrections(pauli: Callable[[int], Piece], qubits: Collection[int], width: int) -> Corrections:
    pieces = [pauli(qubit) if qubit in qubits else Piece(()) for qubit in range(width)]
    ops = np.full((width, max((len(piece.ops) for piece in pieces), default=0)), NOTHING)
    for row, piece in zip(ops, pieces, strict=True):
        row[: len(piece.ops)] = piece.ops
    return Corrections(ops, np.array([float(piece.phase) for piece in pieces]))


def _pauses(native: NativeGates, qubits: Collection[int], width: int, pulses: float) -> Indices:
    found = (native.clock.pause(qubit, pulses) if qubit in qubits else None for qubit in range(width))
    return np.array([NOTHING if index is None else index for index in found], dtype=np.intp)
