"""All that the twirls of one circuit have in common: its wires, and where gates may be added to them."""

from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..layers import Layer, Layered
from ..tape import Indices, OpTable, is_entangler
from ..wire_index import WireIndex
from .rules import NOTHING, NativePauli, Role, Rules

#: Which qubits are twirled in a layer, as in Runtime's options.
Strategy = Literal["active", "active-accum", "active-circuit", "all"]

_IN_A_STAGE = -1


class CorrectionSites(NamedTuple):
    """The gates that a twirl may add in order to change a frame. Each array has the shape `(sites,)`.

    Attributes:
        positions: The gate goes before this position of the template.
        entries: It changes the frame on the way into this entry of the wire index.
        is_x: Whether it changes the X frame, or else the Z frame.
        ops: The gate, for the twirls that need the change.
        otherwise: What the other twirls run in its place: a pause of the same length, or NOTHING.
    """

    positions: Indices
    entries: Indices
    is_x: np.ndarray
    ops: Indices
    otherwise: Indices


class TwirlTemplate:
    """A circuit with an idle placeholder for each qubit that sits out a layer, listed wire by wire.

    A *position* counts the instructions and placeholders in running order. An *entry* is one qubit of
    one of them, in the order of `index`, so that entry e − 1 comes just before entry e on its wire. The
    entries that begin and end a wire have the identity as their own frame.

    Args:
        circuit: The circuit, folded or not.
        rules: The rules for its table.
        strategy: With "active", only the qubits of a layer's gates are twirled in it. With any other, all
            are that its fences span.
        undo_last_frame: Return to the identity frame at the end. Otherwise the measurement must allow for it.

    Attributes:
        ops: `(positions,)` rows of the rules.
        is_placeholder: `(positions,)`, whether this is no real instruction.
        layer_numbers: `(positions + 1,)`, the layer that each position is in, or −1 in a stage.
        index: The entries.
        roles: `(entries,)` values of `Role`.
        has_own_frame: `(entries,)`, whether the role is `OWN_FRAME`.
        sets_x: `(entries,)`, whether the entry decides the X frame after it, or else passes one on.
        sets_z: Likewise for the Z frame.
        x_sources: `(entries,)`, the latest entry up to each one that decides the X frame.
        is_twirled: `(entries,)`, whether the instruction allows any frame but the identity.
        leaves_random_x: `(entries,)`, whether the X frame after the entry differs between twirls.
    """

    def __init__(self, circuit: Layered, rules: Rules, strategy: Strategy, undo_last_frame: bool) -> None:
        self.rules = rules
        self._layers = circuit.layers
        self.ops, fences = _with_placeholders(circuit, rules, strategy)
        self.is_placeholder = self.ops >= rules.first_twirled_idle
        self._openings = fences[:, 0]
        fences_passed = np.searchsorted(fences.ravel(), np.arange(len(self.ops) + 1))
        self.layer_numbers = np.where(fences_passed % 2, fences_passed // 2, _IN_A_STAGE)

        index = WireIndex.of(self.ops, rules.qubits)
        self.index = index
        self.is_twirled = rules.is_twirled[index.ops]
        self._entry_layers = self.layer_numbers[index.positions]

        # Beside a random frame, an x of the circuit costs nothing: half the twirls have one there anyway.
        roles = rules.roles[index.ops]
        has_own_frame = roles == Role.OWN_FRAME
        after_random = self.is_twirled[index.last_of(has_own_frame)]
        before_random = self.is_twirled[index.next_of(has_own_frame)]
        is_stage_x = rules.is_plain_x[index.ops] & (self._entry_layers == _IN_A_STAGE)
        roles[is_stage_x & (after_random | before_random)] = Role.ABSORBED
        if not undo_last_frame:
            roles[index.ends] = Role.TRANSPARENT

        self.roles = roles
        self.has_own_frame = roles == Role.OWN_FRAME
        self.sets_x = self.has_own_frame | (roles == Role.SX) | (roles == Role.RX)
        self.sets_z = self.sets_x | (roles == Role.KEEPS_X)
        self.x_sources = index.last_of(self.sets_x)
        self.leaves_random_x = self.is_twirled[self.x_sources]

    @cached_property
    def may_need_x(self) -> np.ndarray:
        """`(entries,)`: which have their own frame, and follow another such with no sx or rx between."""
        follows_own_frame = self.has_own_frame[self.index.before(self.x_sources)]
        return self.has_own_frame & follows_own_frame & ~self.index.starts

    @cached_property
    def corrections(self) -> CorrectionSites:
        """Every gate that some twirl adds: first those that change Z frames, then those for X frames."""
        index = self.index
        # An rz just before the entry makes the change by its angle.
        needs_z = self.sets_z & (index.before(self.roles) != Role.RZ) & ~index.starts
        needs_x = self.may_need_x & (self.is_twirled | index.before(self.leaves_random_x))
        z_entries, z_ops = self._gates_before(needs_z, self.rules.z)
        x_entries, x_ops = self._gates_before(needs_x, self.rules.x)
        entries = np.concatenate([z_entries, x_entries])
        is_x = np.arange(len(entries)) >= len(z_entries)

        # A correction goes before its layer's fence, unless its qubit already had a gate in this layer.
        runs_a_gate = (self.roles != Role.TRANSPARENT) & (self.roles != Role.ABSORBED)
        previous_gates = index.before(index.last_of(runs_a_gate))[entries]
        layers = self._entry_layers[entries]
        before_fence = (layers != _IN_A_STAGE) & (self._entry_layers[previous_gates] != layers)
        positions = index.positions[entries]
        positions[before_fence] = self._openings[layers[before_fence]]

        # A stage without pulses must last as long as one x, whether or not a twirl draws any. A pause in
        # the place of one of its corrections sees to that.
        in_empty_stage = np.flatnonzero(is_x & before_fence & (self._stage_depths[layers] == 0))
        _, first_per_layer = np.unique(layers[in_empty_stage], return_index=True)
        paused = in_empty_stage[first_per_layer]
        otherwise = np.full(len(entries), NOTHING)
        otherwise[paused] = self.rules.pauses[index.wires[entries[paused]]]
        return CorrectionSites(positions, entries, is_x, np.concatenate([z_ops, x_ops]), otherwise)

    def _gates_before(self, chosen: np.ndarray, pauli: NativePauli) -> tuple[Indices, Indices]:
        """For each native gate of `pauli` on the qubit of each chosen entry: that entry, and the gate."""
        entries = np.flatnonzero(chosen).repeat(pauli.ops.shape[1])
        ops = pauli.ops[self.index.wires[chosen]].ravel()
        return entries[ops != NOTHING], ops[ops != NOTHING]

    @cached_property
    def padding(self) -> tuple[Indices, Indices]:
        """For each stage that is one pulse long, the position before which it gets half a pause, and that.

        A fold turns such a stage into three: itself, one of two pulses and one with only a twirl's x.
        With the padding they last 1.5, 2 and 1 pulses, and so three times as long as the first.
        """
        index = self.index
        is_pulse = (self.roles == Role.SX) | (self.roles == Role.RX)
        pulses = np.flatnonzero(is_pulse & (self._entry_layers == _IN_A_STAGE))
        stage_of_pulse = np.searchsorted(self._openings, index.positions[pulses])
        stages, first_per_stage = np.unique(stage_of_pulse, return_index=True)
        entries = pulses[first_per_stage]
        pauses = self.rules.half_pauses[index.wires[entries]]
        is_padded = (self._stage_depths[stages] == 1) & (pauses != NOTHING)
        return index.positions[entries[is_padded]], pauses[is_padded]

    @cached_property
    def _stage_depths(self) -> Indices:
        """How many pulses long the stage before each layer is; −1 for the two outer ones, never padded."""
        inner = [earlier.depths[1] + later.depths[0] for earlier, later in pairwise(self._layers)]
        return np.array([-1, *inner, -1])


def _with_placeholders(circuit: Layered, rules: Rules, strategy: Strategy) -> tuple[Indices, Indices]:
    """The circuit with placeholders after each opening fence, and the `(layers, 2)` positions of fences."""
    table = circuit.table
    distinct = set(circuit.layers)
    has_entanglers = any(is_entangler(table[index]) for layer in distinct for index in layer.gates)
    by_layer = {layer: _placeholders(table, layer, rules, strategy, has_entanglers) for layer in distinct}
    counts = np.array([len(by_layer[layer]) for layer in circuit.layers], dtype=np.intp)
    placeholders = np.array([row for layer in circuit.layers for row in by_layer[layer]], dtype=np.intp)

    openings, closings = circuit.bounds.T
    ops = np.insert(circuit.ops, np.repeat(openings + 1, counts), placeholders)
    added_so_far = np.cumsum(counts)
    return ops, np.stack([openings + added_so_far - counts, closings + added_so_far], axis=1)


def _placeholders(
    table: OpTable, layer: Layer, rules: Rules, strategy: Strategy, has_entanglers: bool
) -> list[int]:
    """The row of a placeholder for each fenced qubit that has no gate in this layer."""
    ops = [table[index] for index in layer.gates]
    busy = {qubit for op in ops if op.name != "delay" for qubit in op.qubits}
    idle = {*layer.opening, *layer.closing} - busy
    if not has_entanglers:  # nothing waits for long but in a delay
        idle &= {op.qubits[0] for op in ops if op.name == "delay"}
    # A qubit that only one fence spans is still in |0>, where a random frame would only add relaxation.
    twirled = set() if strategy == "active" else set(layer.opening) & set(layer.closing)
    return [
        qubit + (rules.first_twirled_idle if qubit in twirled else rules.first_untwirled_idle)
        for qubit in sorted(idle)
    ]
