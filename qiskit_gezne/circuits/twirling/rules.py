"""What each instruction of a table does with a Pauli frame, as arrays that its index picks from."""

from collections.abc import Callable, Collection
from enum import IntEnum, auto
from math import pi
from typing import Any, NamedTuple

import numpy as np

from ..native import NativeGates, Piece
from ..pauli_frames import UNTWIRLED, FrameMap, frame_map
from ..tape import Indices, Op, is_entangler, is_plain_x
from .balance import BALANCED_GROUP, balancing_frames, colour_qubits

#: The index of no instruction. It pads arrays of twirls, and picks the last row of any rule.
NOTHING = -1

_IDLE = frame_map(Op("id", (0,)))


class Role(IntEnum):
    """How an instruction gets the frame that it runs in."""

    OWN_FRAME = auto()
    """It draws one at random from those that it allows, and its neighbours adapt. These are multi-qubit
    gates and waiting qubits, and whatever allows only the identity, such as a measurement."""
    SX = auto()
    """It joins the X frames on its two sides, by running in a Z frame if they differ."""
    RX = auto()
    """It joins the X frames on its two sides, by turning π further if they differ. An r about X does too."""
    KEEPS_X = auto()
    """It commutes with X, so it runs in the X frame that reaches it, and chooses only its Z frame."""
    RZ = auto()
    """It runs in the frame that reaches it, and its angle takes up the next change of Z frame."""
    TRANSPARENT = auto()
    """Any frame passes through it, as through a barrier or a delay."""
    ABSORBED = auto()
    """It is an x that is left out, and flips the X frame instead."""


class NativePauli(NamedTuple):
    """One Pauli on each qubit: `(qubits, length)` indices padded with NOTHING, and `(qubits,)` phases."""

    ops: Indices
    phases: np.ndarray


class Rules:
    """The twirling rules of every instruction that a table holds now.

    Each array has a row for each of the table's instructions. Then come two *idle placeholders* per
    qubit, which stand for it in a layer where it has no gate, and a last row for NOTHING.

    Args:
        native: Holds the table, to which Paulis, pauses and rotations at other angles are added.
        twirled_qubits: The qubits on which a twirl may add gates.

    Attributes:
        width: The number of qubits.
        first_twirled_idle: Plus q, the row of the placeholder that gives qubit q a random frame.
        first_untwirled_idle: Plus q, the row of the one that keeps it in the identity frame.
        qubits: The wires that each row is listed on. A barrier is on none.
        roles: `(rows,)` values of `Role`.
        images: `(rows, 16)`, the frame that leaves for each that enters.
        phases: `(rows, 16)`, the phase gained thereby.
        allowed: `(rows, 16)`, the frames that may enter, repeated to fill the row.
        frame_counts: `(rows,)`, how many different ones those are.
        is_twirled: `(rows,)`, whether any frame but the identity may enter.
        is_clifford: `(rows,)`, whether every frame may.
        is_plain_x: `(rows,)`, whether it is an x that a frame can absorb.
        groups: `(rows,)` bit masks, with bit c set if the frame of code c may leave.
        balancing: `(rows, 4)` entering frames from `balancing_frames`.
        variants: `(rows, 4)` indices of an rz or rx at its own angle and those of `_variants`.
        variant_phases: `(rows, 4)`, the global phase that each brings.
        x: Pauli X in native gates.
        z: Likewise Z.
        pauses: `(width,)` indices of a delay as long as an x, or NOTHING.
        half_pauses: Likewise, half as long.
        rx_pulses: `(width, 2)` indices of rx(0) and rx(π), if the table has an rzz and rx is native.
        is_rzz: `(rows,)`, whether it is a plain rzz, whose angle can be a parameter.
        has_rz: Whether rz is native on all twirled qubits.
    """

    def __init__(self, native: NativeGates, twirled_qubits: Collection[int]) -> None:
        table = native.table
        table_qubits = [qubit for op in table for qubit in op.qubits]
        width = max([*twirled_qubits, *table_qubits], default=-1) + 1
        self.width = width
        self.first_twirled_idle = len(table)
        self.first_untwirled_idle = len(table) + width

        idles = [Op("id", (qubit,)) for qubit in range(width)]
        ops = [*table, *idles, *idles, Op("id", ())]
        roles_and_maps = [_role_and_map(op, native) for op in table]
        roles_and_maps += [(Role.OWN_FRAME, _IDLE)] * width
        roles_and_maps += [(Role.OWN_FRAME, UNTWIRLED)] * (width + 1)
        maps = [frames for _, frames in roles_and_maps]

        self.qubits = [() if op.name == "barrier" else op.qubits for op in ops]
        self.roles = np.array([role for role, _ in roles_and_maps], dtype=np.uint8)
        self.images = np.array([frames.images for frames in maps], dtype=np.uint8)
        self.phases = np.array([frames.phases for frames in maps])
        # The allowed frames form a group, so their number divides 16 and each is repeated equally often.
        self.allowed = np.array([(frames.allowed * 16)[:16] for frames in maps], dtype=np.uint8)
        self.frame_counts = np.array([len(frames.allowed) for frames in maps])
        self.is_twirled = self.frame_counts > 1
        self.is_clifford = self.frame_counts == [4 ** min(len(op.qubits), 3) for op in ops]
        self.is_plain_x = np.array([is_plain_x(op) for op in ops])
        leaving = np.take_along_axis(self.images, self.allowed, axis=1).astype(int)
        self.groups = np.bitwise_or.reduce(1 << leaving, axis=1)

        neighbours = {op.qubits for op in table if is_entangler(op)}
        neighbours |= native.couplings(twirled_qubits)
        colours = colour_qubits(width, neighbours)
        self.balancing = np.zeros((len(ops), BALANCED_GROUP), dtype=np.uint8)
        is_drawn = (self.roles == Role.OWN_FRAME) & self.is_twirled
        for row in np.flatnonzero(is_drawn[: self.first_twirled_idle]):
            qubits = ops[row].qubits
            self.balancing[row] = balancing_frames(maps[row], len(qubits), colours[qubits[0]])
        idle_by_colour = np.array([balancing_frames(_IDLE, 1, colour) for colour in (0, 1)])
        self.balancing[self.first_twirled_idle : self.first_untwirled_idle] = idle_by_colour[colours]

        self.variants = np.repeat(np.arange(len(ops))[:, None], 4, axis=1)
        self.variant_phases = np.zeros(self.variants.shape)
        for row in np.flatnonzero(np.isin(self.roles, (Role.RZ, Role.RX))):
            op = ops[row]
            parameters, phases = _variants(op)
            self.variants[row, 1:] = [table.gate(op.name, op.qubits, *each) for each in parameters]
            self.variant_phases[row] = phases

        self.x = _native_pauli(native.x, twirled_qubits, width)
        self.z = _native_pauli(native.z, twirled_qubits, width)
        self.pauses = _pauses(native, twirled_qubits, width, pulses=1)
        self.half_pauses = _pauses(native, twirled_qubits, width, pulses=0.5)
        self.is_rzz = np.array([op.name == "rzz" and op.custom is None for op in ops])
        self.rx_pulses = None
        has_rzz = self.is_rzz.any() and native.takes_any_angle("rx")
        if has_rzz and all(native.supports("rx", (qubit,)) for qubit in twirled_qubits):
            self.rx_pulses = np.full((width, 2), NOTHING)
            for qubit in sorted(twirled_qubits):
                self.rx_pulses[qubit] = [table.gate("rx", (qubit,), angle) for angle in (0.0, pi)]
        self.has_rz = all(native.supports("rz", (qubit,)) for qubit in twirled_qubits)


def _role_and_map(op: Op, native: NativeGates) -> tuple[Role, FrameMap]:
    if op.absorbable:
        return Role.ABSORBED, UNTWIRLED
    if op.name in ("barrier", "delay", "id"):
        return Role.TRANSPARENT, UNTWIRLED
    if len(op.qubits) != 1:
        return Role.OWN_FRAME, frame_map(op)
    # The roles below rely on changes of the Z frame being free.
    if not op.is_gate or not native.supports("rz", op.qubits):
        return Role.OWN_FRAME, UNTWIRLED
    if op.name == "rz" and op.custom is None:
        return Role.RZ, UNTWIRLED
    turns_about_x = op.name == "rx" or (op.name == "r" and op.params[1] in (0, pi))
    if turns_about_x and op.custom is None and native.takes_any_angle(op.name):
        # Its variants take any frame through unchanged.
        return Role.RX, _IDLE
    if op.name == "sx":
        return Role.SX, frame_map(Op("sx", op.qubits))
    if op.name == "x":
        return Role.KEEPS_X, frame_map(Op("x", op.qubits))
    if op.name == "rx":  # it must run as it is; any angle but a special one will do here
        return Role.KEEPS_X, frame_map(Op("rx", op.qubits, (1.0,)))
    return Role.OWN_FRAME, UNTWIRLED


def _variants(op: Op) -> tuple[list[tuple[Any, ...]], tuple[float, ...]]:
    """The parameters of the three other forms in which a rotation runs in twirls, and the phases of all four.

    A rotation changes sign in a frame that anticommutes with it, and changes the frame by turning π
    further. The variant of an rz is its X frame, plus 2 if it changes the Z frame. That of an rx is 1 if
    it changes the X frame, plus twice its Z frame. An r keeps its angle within [0, π], and its phase takes
    the sign.
    """
    angle = op.params[0]
    if op.name == "rz":
        return [(-angle,), (angle + pi,), (pi - angle,)], (0, 0, 0, 0)
    if op.name == "r":
        own, opposite = op.params[1], pi - op.params[1]
        turn = own - opposite
        return [(pi - angle, opposite), (angle, opposite), (pi - angle, own)], (0, turn / 2, 0, -turn / 2)
    turn = -pi if isinstance(angle, float) and angle > 0 else pi  # toward the smaller pulse
    return [(angle + turn,), (-angle,), (-angle - turn,)], (0, turn / 2, 0, -turn / 2)


def _native_pauli(write: Callable[[int], Piece], qubits: Collection[int], width: int) -> NativePauli:
    pieces = {qubit: write(qubit) for qubit in sorted(qubits)}
    longest = max((len(piece.ops) for piece in pieces.values()), default=0)
    pauli = NativePauli(np.full((width, longest), NOTHING), np.zeros(width))
    for qubit, piece in pieces.items():
        pauli.ops[qubit, : len(piece.ops)] = piece.ops
        pauli.phases[qubit] = piece.phase
    return pauli


def _pauses(native: NativeGates, qubits: Collection[int], width: int, pulses: float) -> Indices:
    indices = (native.clock.pause(qubit, pulses) if qubit in qubits else None for qubit in range(width))
    return np.array([NOTHING if index is None else index for index in indices], dtype=np.intp)
