"""Draws the Pauli frames of many twirls, at every entry of a template.

A *position* is an instruction's place in the circuit. An *entry* is one qubit of one instruction, in a list
sorted by wire, and its *leg* says which of the instruction's qubits that is. Gates draw their frames by
position, and all else is worked out by entry. Here is one wire of one twirl, in which the first and the
last cz have drawn an X on this qubit::

    entry        start   cz    sx    cz    cz    end
    x_in           0      1     1     0     1     1
    x_out          0      1     0     0     1     1
    z_in, z_out    0      0     1     0     0     0
    x_changes      0      1     0     0     1     0      an x pulse goes before these
    z_changes      0      0     1     1     0     0      an rz(π) goes before these

The sx joins the X frames 1 and 0 at no cost, since Z·sx·Z is X·sx up to a phase. Between the second cz
and the third there is no sx, so that change takes a pulse. The X left at the end goes to the measurement.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .balance import BALANCED_GROUP, balanced_codes, count_groups
from .rules import Role
from .template import TwirlTemplate


class Frames(NamedTuple):
    """`(twirls, entries)` bits: the X and Z parts of the frame in which each entry is entered and left.

    `x_changes` and `z_changes` say where the frame entered differs from the one that the entry before left.
    """

    x_in: np.ndarray
    x_out: np.ndarray
    z_in: np.ndarray
    z_out: np.ndarray
    x_changes: np.ndarray
    z_changes: np.ndarray


class Pulses(NamedTuple):
    """Where twirls that share a circuit have their x pulses: where `rng` says, or else in the other gaps.

    Coherent errors on both sides of a gap add up in one of two opposite circuits, and cancel in the other.
    With `by_rx`, every gap has an rx instead, which turns by π in the twirls that need an x and else by 0.
    """

    rng: np.random.Generator
    opposite: bool
    by_rx: bool = False


def identity_frames(template: TwirlTemplate, count: int) -> np.ndarray:
    """`(count, positions + 1)` codes of the identity. The last column is for the ends of the wires."""
    return np.zeros((count, len(template.ops) + 1), dtype=np.uint8)


def draw_gate_frames(template: TwirlTemplate, count: int, rng: np.random.Generator) -> np.ndarray:
    """`(count, positions + 1)` codes of the frames entering the instructions that have their own.

    Each such instruction draws one allowed frame for a group of four twirls. The twirls multiply it by
    the members of its balancing group, in a random order.
    """
    rules = template.rules
    is_drawn = (rules.roles == Role.OWN_FRAME) & rules.is_twirled
    positions = np.flatnonzero(is_drawn[template.ops])
    ops = template.ops[positions]
    picks = rng.integers(16, size=(count_groups(count), len(ops)), dtype=np.uint8)
    group_frames = rules.allowed[ops, picks].repeat(BALANCED_GROUP, axis=0)[:count]

    # The Clifford gates and waiting qubits of a layer share one order, so that crosstalk between them
    # cancels too. Any other gate has an order of its own, under a key that no layer has.
    keys = np.where(rules.is_clifford[ops], template.layer_numbers[positions], -2 - positions)
    distinct_keys, key_of_op = np.unique(keys, return_inverse=True)
    members = balanced_codes(rng, count, len(distinct_keys))[:, key_of_op]

    gate_frames = identity_frames(template, count)
    gate_frames[:, positions] = group_frames ^ rules.balancing[ops, members]  # XOR multiplies Paulis
    return gate_frames


def share_pulses(template: TwirlTemplate, gate_frames: np.ndarray, pulses: Pulses) -> None:
    """Change the X parts of `gate_frames`, so that each gap without an sx needs an x in all twirls or none.

    The twirls then differ only in their angles, and can be sent as one circuit with rows of parameters.
    Which gaps have a pulse depends on `pulses` alone, and not on any x gates that the frames absorb.
    """
    index = template.index
    gaps = np.flatnonzero(template.may_need_x & template.is_twirled)  # the entry after each
    has_pulse = np.zeros(len(index.ops), dtype=np.uint8)
    has_pulse[gaps] = pulses.rng.integers(2, size=len(gaps)) ^ pulses.opposite

    # A changed frame changes what leaves its gate, so go layer by layer. A gate's two qubits take turns,
    # because both write to its code.
    turns = 2 * template.layer_numbers[index.positions[gaps]] + (index.legs[gaps] > 0)
    order = np.argsort(turns, kind="stable")
    gaps = gaps[order]
    turn_starts = np.flatnonzero(np.diff(turns[order])) + 1

    # For each gap, the gate before it, and the X bit that each frame entering that gate leaves on the wire.
    sources = template.x_sources[gaps - 1]
    source_positions = index.positions[sources]
    x_left_by_frame = (template.rules.images[index.ops[sources]] >> index.legs[sources, None]) & 1
    # An absorbed x flips the frame within the gap, and so does the gap's pulse.
    absorbed_so_far = np.cumsum(template.roles == Role.ABSORBED)
    absorbed_parity = ((absorbed_so_far[gaps] - absorbed_so_far[sources]) & 1).astype(np.uint8)
    flips = absorbed_parity ^ has_pulse[gaps]
    wanted_x_by_frame = x_left_by_frame ^ flips[:, None]  # (gaps, 16)
    rows = np.arange(len(gaps))
    positions = index.positions[gaps]
    shifts = index.legs[gaps]

    for start, stop in pairwise([0, *turn_starts.tolist(), len(gaps)]):
        turn = slice(start, stop)
        wanted_x = wanted_x_by_frame[rows[turn], gate_frames[:, source_positions[turn]]]
        codes = gate_frames[:, positions[turn]]
        is_wrong = ((codes >> shifts[turn]) & 1) ^ wanted_x
        gate_frames[:, positions[turn]] = codes ^ (is_wrong << shifts[turn])


def frames_along_wires(template: TwirlTemplate, gate_frames: np.ndarray, free: np.ndarray) -> Frames:
    """The frames at every entry, chosen so that as few x pulses as possible are needed.

    Args:
        template: The circuit.
        gate_frames: `(twirls, positions + 1)` codes from `draw_gate_frames`.
        free: `(twirls, entries)` random codes, which decide whatever the gates' frames leave open.
    """
    index = template.index
    roles = template.roles
    has_own_frame = template.has_own_frame

    # Each qubit's part of its gate's frame, before and after the gate.
    codes = gate_frames[:, index.positions]
    own_in = (codes >> index.legs) & 3
    own_out = (template.rules.images[index.ops, codes] >> index.legs) & 3

    # An absorbed x flips the X frame. XOR with their running parity takes all such flips out, so that
    # a frame can be copied along a wire unchanged. A second XOR at its destination puts them back.
    is_absorbed = (roles == Role.ABSORBED).astype(np.uint8)
    parity = (np.cumsum(is_absorbed) & 1).astype(np.uint8)

    # The last sx or rx before a gate leaves the X frame that the gate wants. Any other leaves a random one.
    joins_frames = template.sets_x & ~has_own_frame
    next_setters = index.next_of(template.sets_x)
    leads_to_gate = has_own_frame[next_setters] & ~index.starts[next_setters]
    wanted_x = np.where(leads_to_gate, ((own_in & 1) ^ parity)[:, next_setters], (free & 1) ^ parity)
    chosen_x = np.where(joins_frames, wanted_x, (own_out & 1) ^ parity)
    x_out = chosen_x[:, template.x_sources] ^ parity
    x_arriving = np.roll(x_out, 1, axis=1)
    x_in = np.where(has_own_frame, own_in & 1, np.where(joins_frames, x_arriving, x_out ^ is_absorbed))

    # An sx needs a Z frame just where it must change the X frame. An x or rx takes a random one, if it may.
    allows_z = template.rules.frame_counts[index.ops] == 4
    chosen_z = np.where(roles == Role.SX, x_in ^ x_out, (free >> 1) * allows_z)
    z_out = np.where(has_own_frame, own_out >> 1, chosen_z)[:, index.last_of(template.sets_z)]
    z_in = np.where(has_own_frame, own_in >> 1, z_out)

    x_changes = (x_arriving ^ x_in) * ~index.starts
    z_changes = (np.roll(z_out, 1, axis=1) ^ z_in) * ~index.starts
    return Frames(x_in, x_out, z_in, z_out, x_changes, z_changes)
