"""Turns Pauli frames into twirled circuits."""

from math import pi
from typing import NamedTuple

import numpy as np

from ..layers import Layered
from ..native import NativeGates
from ..tape import Indices, Tape
from .balance import balanced_codes
from .frames import Frames, Pulses, draw_gate_frames, frames_along_wires, identity_frames, share_pulses
from .rules import NOTHING, Role, Rules
from .template import Strategy, TwirlTemplate

_ALL_FRAMES = 0b1111  # as a bit mask over one qubit's Pauli codes


class Twirls(NamedTuple):
    """Several twirls of one circuit.

    Attributes:
        ops: `(twirls, length)` indices, padded with NOTHING.
        frames: `(twirls, qubits)` codes of the Pauli that each twirl leaves on each qubit.
    """

    ops: Indices
    frames: np.ndarray


class MeanTwirl(NamedTuple):
    """The average over infinitely many twirls, for a simulator. Each array has the shape `(length,)`.

    Attributes:
        ops: The instructions that some twirl runs.
        chances: The share of twirls in which each runs, and so brings its noise.
        groups: The Paulis over which that noise is twirled, as a bit mask over their codes.
        corrects: Whether the instruction only changes the frame, so that nothing but its noise acts.
    """

    ops: Indices
    chances: np.ndarray
    groups: np.ndarray
    corrects: np.ndarray


class Twirler:
    """Twirls a circuit and its folds, whose instructions its table must already hold.

    Args:
        circuit: The circuit, in layers.
        native: Writes Paulis into its table.
        strategy: With "active" only the qubits of a layer's gates are twirled in it. With any other, all
            are that its fences span.
    """

    def __init__(self, circuit: Layered, native: NativeGates, strategy: Strategy = "active-accum") -> None:
        self._strategy = strategy
        gates = [op for op in circuit.distinct() if op.name not in ("barrier", "delay")]
        qubits = {qubit for op in gates for qubit in op.qubits}
        for layer in set(circuit.layers):
            qubits.update(layer.closing)
        self._rules = Rules(native, qubits)

    def draw(
        self, circuit: Layered, count: int, rng: np.random.Generator, pulses: Pulses | None = None
    ) -> Twirls:
        """`count` uniformly random twirls, balanced within each group of four.

        The last frame is not undone: the measurement allows for it at no cost. With `pulses`, the twirls
        differ only in their angles, for which `can_share_pulses` must hold.
        """
        template = self._template(circuit)
        gate_frames = draw_gate_frames(template, count, rng)
        by_rx = pulses is not None and pulses.by_rx
        if pulses is not None and not by_rx:
            share_pulses(template, gate_frames, pulses)
        free = balanced_codes(rng, count, len(template.roles))
        frames = frames_along_wires(template, gate_frames, free)

        ends = template.index.ends
        last_frames = np.zeros((count, self._rules.width), dtype=np.uint8)
        last_x, last_z = frames.x_out[:, ends], frames.z_out[:, ends]
        last_frames[:, template.index.wires[ends]] = last_x + 2 * last_z
        return Twirls(_instructions(template, frames, by_rx), last_frames)

    def twirl(self, circuit: Layered, rng: np.random.Generator | None) -> Tape:
        """One twirl with the circuit's operator, global phase included.

        Without `rng`, it is the one in which every gate's own frame is the identity.
        """
        template = self._template(circuit, undo_last_frame=True)
        if rng is None:
            gate_frames = identity_frames(template, 1)
            free = np.zeros((1, len(template.roles)), dtype=np.uint8)
        else:
            gate_frames = draw_gate_frames(template, 1, rng)
            free = balanced_codes(rng, 1, len(template.roles))
        frames = frames_along_wires(template, gate_frames, free)
        (ops,) = _instructions(template, frames)
        phase = _global_phase(template, gate_frames, frames)
        return Tape(circuit.table, ops[ops != NOTHING], circuit.phase + phase)

    def mean(self, circuit: Tape) -> MeanTwirl:
        """The limit of `draw` for infinitely many twirls, to first order in each gate's noise."""
        assert isinstance(circuit, Layered)
        template = self._template(circuit)
        index = template.index

        # The circuit's own instructions. One that passes a random frame on is twirled by that frame.
        ops = np.where(template.is_placeholder, NOTHING, template.ops)
        groups = self._rules.groups[template.ops]
        in_random_frame = ~template.sets_z & ~index.ends & template.leaves_random_x
        groups[index.positions[in_random_frame]] = _ALL_FRAMES
        chances = np.ones(len(ops))
        chances[index.positions[template.roles == Role.ABSORBED]] = 0

        # Beside a random frame, half of the twirls run a correction, and the others any pause in its place.
        sites = template.corrections
        is_random = template.is_twirled[sites.entries] | template.leaves_random_x[sites.entries - 1]
        padded_positions, padding = template.padding
        positions = np.concatenate([sites.positions, sites.positions, padded_positions])
        added_ops = np.concatenate([sites.ops, sites.otherwise, padding])
        added_chances = np.concatenate([0.5 * is_random, 0.5 * is_random, np.ones(len(padding))])
        added_corrects = np.arange(len(positions)) < len(sites.ops)

        all_ops = np.insert(ops, positions, added_ops)
        is_real = all_ops != NOTHING
        return MeanTwirl(
            ops=all_ops[is_real],
            chances=np.insert(chances, positions, added_chances)[is_real],
            groups=np.insert(groups, positions, _ALL_FRAMES)[is_real],
            corrects=np.insert(np.zeros(len(ops), dtype=bool), positions, added_corrects)[is_real],
        )

    def can_share_pulses(self, circuit: Layered) -> bool:
        """Whether twirls of this circuit and its folds can be drawn that differ only in their angles."""
        rules = self._rules
        if not rules.has_rz or self._strategy == "active":
            return False
        template = self._template(circuit)
        index = template.index

        # Sharing changes X frames at will, which only Clifford gates allow.
        if len(self._not_clifford(template)):
            return self.needs_rx_pulses(circuit)
        # A fold brings a qubit that joined late back to rest, which must not take an x in some twirls only.
        first_random = template.leaves_random_x & ~index.before(template.leaves_random_x)
        after_first_layer = template.layer_numbers[index.positions] > 0
        return not (template.may_need_x & first_random & after_first_layer).any()

    def needs_rx_pulses(self, circuit: Layered) -> bool:
        """Whether twirls can share a circuit only by `Pulses.by_rx`, because it has rzz gates.

        An rzz needs the same X frame on both qubits. So the places of x pulses cannot be fixed in advance.
        """
        rows = self._not_clifford(self._template(circuit))
        rules = self._rules
        return len(rows) > 0 and rules.rx_pulses is not None and bool(rules.is_rzz[rows].all())

    def _not_clifford(self, template: TwirlTemplate) -> Indices:
        """The rows of the instructions that draw their own frames, but not from all Paulis."""
        index = template.index
        is_unused_qubit = index.ops >= self._rules.first_untwirled_idle
        rows = index.ops[template.has_own_frame & ~index.starts & ~is_unused_qubit]
        return rows[~self._rules.is_clifford[rows]]

    def _template(self, circuit: Layered, undo_last_frame: bool = False) -> TwirlTemplate:
        key = (self._rules, undo_last_frame)
        if key not in circuit.twirl_templates:
            template = TwirlTemplate(circuit, self._rules, self._strategy, undo_last_frame)
            circuit.twirl_templates[key] = template
        return circuit.twirl_templates[key]


def _instructions(template: TwirlTemplate, frames: Frames, by_rx: bool = False) -> Indices:
    """The `(twirls, length)` indices that carry out these frames, padded with NOTHING."""
    index = template.index
    variants = template.rules.variants
    count = len(frames.x_in)

    # Rotations run at the angles that their frames call for.
    ops = np.tile(template.ops, (count, 1))
    rz = np.flatnonzero(template.roles == Role.RZ)
    is_reversed = frames.x_in[:, rz]
    gains_z = frames.z_changes[:, rz + 1]
    rz_variants = is_reversed + 2 * gains_z
    ops[:, index.positions[rz]] = variants[index.ops[rz], rz_variants]
    rx = np.flatnonzero(template.roles == Role.RX)
    ops[:, index.positions[rx]] = variants[index.ops[rx], _rx_variants(frames, rx)]

    # Placeholders and absorbed x gates do not run.
    is_kept = ~template.is_placeholder
    is_kept[index.positions[template.roles == Role.ABSORBED]] = False
    kept_before = np.append(0, np.cumsum(is_kept))

    # The other changes of frame take gates of their own.
    sites = template.corrections
    is_needed = np.where(sites.is_x, frames.x_changes[:, sites.entries], frames.z_changes[:, sites.entries])
    corrections = np.where(is_needed, sites.ops, sites.otherwise)
    if by_rx:
        assert template.rules.rx_pulses is not None
        wires = index.wires[sites.entries[sites.is_x]]
        corrections[:, sites.is_x] = template.rules.rx_pulses[wires, is_needed[:, sites.is_x]]
    padded_positions, padding = template.padding
    added = np.hstack([corrections, np.tile(padding, (count, 1))])
    positions = np.concatenate([sites.positions, padded_positions])
    order = np.insert(
        np.flatnonzero(is_kept), kept_before[positions], ops.shape[1] + np.arange(len(positions))
    )
    return np.hstack([ops, added]).take(order, axis=1)


def _rx_variants(frames: Frames, entries: Indices) -> np.ndarray:
    """`(twirls, entries)` columns of `Rules.variants` for these rx gates."""
    return (frames.x_in[:, entries] ^ frames.x_out[:, entries]) + 2 * frames.z_in[:, entries]


def _global_phase(template: TwirlTemplate, gate_frames: np.ndarray, frames: Frames) -> float:
    """The phase that makes a single twirl, whose last frame is undone, equal to the circuit."""
    rules = template.rules
    index = template.index
    roles = template.roles
    x_in, x_out, z_in, _, x_changes, z_changes = (bits[0] for bits in frames)

    # A frame gains a phase as it passes through a gate.
    phase = -rules.phases[template.ops, gate_frames[0, :-1]].sum()
    is_fixed_pulse = (roles == Role.SX) | (roles == Role.KEEPS_X)
    codes = x_in + 2 * z_in
    phase -= rules.phases[index.ops[is_fixed_pulse], codes[is_fixed_pulse]].sum()
    rx = np.flatnonzero(roles == Role.RX)
    phase += rules.variant_phases[index.ops[rx], _rx_variants(frames, rx)[0]].sum()

    # Restoring the order X^x Z^z takes a minus sign each time that a Z and an X change places.
    swaps = (z_changes & index.before(x_out)).sum() + z_in[roles == Role.ABSORBED].sum()
    phase += pi * int(swaps)

    # Native gates equal the Paulis only up to a phase.
    phase += x_changes @ rules.x.phases[index.wires] + z_changes @ rules.z.phases[index.wires]
    return float(phase % (2 * pi))
