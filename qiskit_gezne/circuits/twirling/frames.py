"""The Pauli frames of many twirls, at every slot of a course."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .balance import BALANCED_GROUP, balanced_codes
from .course import Course
from .rules import Role, Rules


class Frames(NamedTuple):
    """`(twirls, slots)` bits: the X and Z parts of the frame in which each slot is entered and left."""

    x_in: np.ndarray
    x_out: np.ndarray
    z_in: np.ndarray
    z_out: np.ndarray


class Pulses(NamedTuple):
    """Where twirls that share a circuit have their x pulses: where `rng` says, or else in the other gaps.

    Coherent errors on both sides of a gap add up in one of two opposite circuits, and cancel in the other.
    """

    rng: np.random.Generator
    opposite: bool


def draw_rigid(course: Course, rules: Rules, count: int, rng: np.random.Generator) -> np.ndarray:
    """`(count, positions + 1)` frames entering the rigid instructions; the identity elsewhere."""
    entering = np.zeros((count, len(course.ops) + 1), dtype=np.uint8)
    positions = np.flatnonzero((rules.roles[course.ops] == Role.RIGID) & (rules.sizes[course.ops] > 1))
    ops = course.ops[positions]
    picks = rng.integers(16, size=(-(-count // BALANCED_GROUP), len(ops)), dtype=np.uint8)
    shared = rules.allowed[ops, picks].repeat(BALANCED_GROUP, axis=0)[:count]
    # The Clifford gates and waiting qubits of a layer go through their balancing groups in step.
    keys = np.where(rules.is_clifford[ops], course.layers[positions], -2 - positions)
    distinct, which = np.unique(keys, return_inverse=True)
    entering[:, positions] = shared ^ rules.balances[ops, balanced_codes(rng, count, len(distinct))[:, which]]
    return entering


def tie(entering: np.ndarray, course: Course, rules: Rules, pulses: Pulses) -> None:
    """Change X frames so that each gap without an sx needs an x in all twirls or in none."""
    slots = course.slots
    at = np.flatnonzero(course.bare_gaps & (rules.sizes[slots.ops] > 1))
    wanted = np.zeros(len(slots.ops), dtype=np.uint8)
    wanted[at] = pulses.rng.integers(2, size=len(at)) ^ pulses.opposite
    rounds = 2 * course.layers[slots.positions[at]] + (slots.legs[at] > 0)
    order = np.argsort(rounds, kind="stable")
    for now in np.split(at[order], np.flatnonzero(np.diff(rounds[order])) + 1):
        origin, positions = course.sources[now - 1], slots.positions[now]
        leaving = rules.images[slots.ops[origin], entering[:, slots.positions[origin]]] >> slots.legs[origin]
        pulse = (leaving ^ (entering[:, positions] >> slots.legs[now])) & 1
        entering[:, positions] ^= (pulse ^ wanted[now]) << slots.legs[now]


def spread(entering: np.ndarray, free: np.ndarray, course: Course, rules: Rules) -> Frames:
    """Carry the rigid instructions' frames along the wires. `free` codes decide what they leave open."""
    slots, roles = course.slots, course.roles
    own = entering[:, slots.positions]
    own_in, own_out = (own >> slots.legs) & 3, (rules.images[slots.ops, own] >> slots.legs) & 3
    rigid, matches = roles == Role.RIGID, (roles == Role.SX) | (roles == Role.RX)

    # X frames are matched as if the absorbed x gates were not there, which `offset` makes up for.
    absorbed = (roles == Role.ABSORBED).astype(np.uint8)
    offset = (np.cumsum(absorbed) & 1).astype(np.uint8)
    following = slots.next_of(roles <= Role.RX)
    bound = rigid[following] & ~slots.starts[following]
    wanted = np.where(bound, (own_in & 1 ^ offset)[:, following], free & 1 ^ offset)
    x_out = np.where(matches, wanted, own_out & 1 ^ offset)[:, course.sources] ^ offset
    x_in = np.where(rigid, own_in & 1, np.where(matches, np.roll(x_out, 1, axis=1), x_out ^ absorbed))

    chosen = np.where(roles == Role.SX, x_in ^ x_out, (free >> 1) * (rules.sizes[slots.ops] == 4))
    z_in, sets_z = np.where(rigid, own_in >> 1, chosen), roles <= Role.FOLLOWER
    z_out = np.where(rigid, own_out >> 1, z_in)[:, slots.last_of(sets_z)]
    return Frames(x_in, x_out, np.where(sets_z, z_in, z_out), z_out)
