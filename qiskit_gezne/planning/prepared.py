"""A circuit made ready to fold and twirl, and the cache that spares an optimiser's loop that work."""

import copy
from collections import OrderedDict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..circuits.bindings import Bindings
from ..circuits.conditions import broadcasts
from ..circuits.folding import Folder, Folding, Method, Order, cuts_for, needs_frames
from ..circuits.layers import Layered, fence, into_layers
from ..circuits.native import NativeGates
from ..circuits.phased_pulses import about_x
from ..circuits.tape import PLAIN_INSTRUCTIONS, Op, OpTable, Tape, final_measurements
from ..circuits.timing import properties, scheduled_seconds
from ..circuits.twirling import NOTHING, Strategy, Twirler
from ..periods.finding import find_periods
from ..periods.marks import unroll_marks
from ..records.settings import Device, ZneSettings
from .inputs.isa import check_isa
from .inputs.translation import CHANNELS, translated

CACHED_CIRCUITS = 64
CACHED_INSTRUCTIONS = 1_000_000
_ORDERS: dict[str | None, Order] = {"gate_folding_front": "front", "gate_folding_back": "back"}
_METHODS: dict[str | None, Method] = {
    "global_folding": "circuit",
    "gate_folding": "two_qubit_gates",
    "gate_folding_front": "two_qubit_gates",
    "gate_folding_back": "two_qubit_gates",
}


class PreparedCircuit:
    """A checked circuit without its final measurements, with its periods, layers, inverses and twirler.

    A circuit that is neither folded nor twirled runs as it was given, without fences.

    Attributes:
        tape: The instructions.
        ops: Each instruction that occurs, once.
        qubits: Those that have a gate, in ascending order.
        two_qubit_gates: How many it has.
        broadcasts: What its conditions count for, in one-bit broadcasts.
        template: An empty circuit with the same wires.
        periods: What period finding found, if it was asked and found any.
        method: What is folded as one at odd noise factors.
        amplifies: Whether ZNE is on and the circuit has something to fold.
        twirling: The strategy, or None if gates are not twirled.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        tape: Tape,
        device: Device,
        zne: ZneSettings | None,
        twirling: Strategy | None,
    ) -> None:
        circuit, tape = _in_native_gates(circuit, tape, device)
        if twirling:
            tape = about_x(tape, NativeGates(tape.table, device.target))
        self.target = device.target
        self.device = device
        self.twirling = twirling
        self._amplifier = zne.amplifier if zne else None
        self.template = circuit.copy_empty_like(name="gezne")
        self.template.metadata = {}
        self.template.global_phase = 0

        self.periods = None
        if zne and zne.amplifier == "period_folding":
            self.periods = find_periods(tape, zne.periods)
        self.method: Method = _METHODS.get(self._amplifier, "periods" if self.periods else "gates")
        kept = ~final_measurements(tape)
        self._segments = self.periods.segments[kept] if self.periods else None
        self._set_tape(replace(tape, ops=tape.ops[kept]))

    def _set_tape(self, tape: Tape) -> None:
        """Work out all that depends on the instructions.

        Simulators and writers read the table once, so whatever folds, twirls and probes add is added now.
        """
        for name in ("layered", "folder", "twirler", "twirls_by_rx"):
            vars(self).pop(name, None)
        self.tape = tape
        self.ops = tape.distinct()
        self.native = NativeGates(tape.table, self.target)
        self.qubits = sorted({q for op in self.ops if op.name not in ("barrier", "delay") for q in op.qubits})
        counts = np.bincount(tape.ops, minlength=len(tape.table))
        self.two_qubit_gates = int(counts @ [op.is_gate and len(op.qubits) == 2 for op in tape.table])
        self.broadcasts = float(counts @ [broadcasts(op.custom) for op in tape.table])
        self.amplifies = self._amplifier is not None and self.folder.amplifies
        flippable = [qubit for qubit in self.qubits if self.native.supports("x", (qubit,))]
        self._x_gates = {qubit: tape.table.gate("x", (qubit,)) for qubit in flippable}
        folds_pulses = self.amplifies and self.method != "two_qubit_gates"
        self._in_frames = folds_pulses and needs_frames(self.layered, self.native)
        if self.twirling or self._in_frames:
            _ = self.twirler

    def with_angles(self, tape: Tape) -> PreparedCircuit:
        """A twin with the same layers and periods, from a tape that differs from this one's in its angles."""
        twin = copy.copy(self)
        twin._set_tape(tape)
        return twin

    def on_qubits(self, layout: Mapping[int, int], width: int) -> PreparedCircuit:
        """The same circuit with each qubit q moved to `layout[q]`, on a device of `width` qubits.

        Barriers and delays on other qubits are dropped, since those may belong to another copy.
        """
        table = OpTable()
        moved = np.full(len(self.tape.table), NOTHING)
        for index in np.unique(self.tape.ops).tolist():
            op = self.tape.table[index]
            qubits = tuple(layout[qubit] for qubit in op.qubits if qubit in layout)
            if not qubits:
                continue
            if op.name == "barrier":
                moved[index] = fence(table, qubits)
            elif op.custom is None:
                moved[index] = table.gate(op.name, qubits, *op.params)
            else:
                moved[index] = table.add(op.custom, qubits)
        ops = moved[self.tape.ops]
        kept = ops != NOTHING

        twin = copy.copy(self)
        twin.template = QuantumCircuit(width, name=self.template.name)
        twin._segments = None if self._segments is None else self._segments[kept]
        twin._set_tape(Tape(table, ops[kept]))
        return twin

    @cached_property
    def layered(self) -> Layered:
        """The circuit in layers, with fences across the qubits that the strategy twirls."""
        fenced: Iterable[int] = ()
        if self.twirling == "active-circuit":
            fenced = self.qubits
        elif self.twirling == "all":
            fenced = range(self.template.num_qubits)
        return into_layers(self.tape, self.native, fenced=set(fenced))

    @cached_property
    def folder(self) -> Folder:
        """Folds the layers."""
        return Folder(
            self.layered,
            self.native,
            cuts_for(self.method, self.tape, self._segments, self.layered),
            two_qubit_only=self.method == "two_qubit_gates",
            order=_ORDERS.get(self._amplifier, "random"),
        )

    @cached_property
    def twirler(self) -> Twirler:
        """Twirls the layers and their folds."""
        return Twirler(self.layered, self.native, self.twirling or "active-accum")

    @cached_property
    def twirls_by_rx(self) -> bool:
        """Whether twirls that share a circuit have rx gates for x pulses. See `Twirler.needs_rx_pulses`."""
        return self.twirler.needs_rx_pulses(self.layered)

    def is_noisy(self, op: Op) -> bool:
        """Whether a gate may have an error. On a real device any may, whatever it reports."""
        device = self.device
        return (
            not device.is_simulator
            or op.name in device.noisy_names
            or bool(properties(op, self.target).error)
        )

    @property
    def can_flip(self) -> bool:
        """Whether `fold` can start any of its qubits in |1>."""
        return len(self._x_gates) == len(self.qubits)

    def fold(self, folding: Folding | None, turn: int = 0, flipped: Sequence[int] = ()) -> Tape:
        """The circuit of one turn, ready to be twirled, or else to run.

        Args:
            folding: What to fold. None leaves the circuit unfolded.
            turn: Which of the folding's turns.
            flipped: The qubits that get an x before all else.
        """
        flips = tuple(self._x_gates[qubit] for qubit in flipped)
        if folding is None and not self.twirling:
            return replace(self.tape, ops=np.concatenate([np.array(flips, np.intp), self.tape.ops]))
        folded = self.layered if folding is None else self.folder.fold(folding, turn)
        if flips:
            folded = Layered.of(folded.table, flips + folded.head, folded.layers, folded.tail, folded.phase)
        if self._in_frames and not self.twirling:
            return self.twirler.twirl(folded, None)
        return folded

    def seconds(self, folded: Tape, bindings: Bindings | None = None) -> float:
        """How long a twirl of this circuit from `fold` takes on the device, on average over `bindings`."""
        ops = folded.ops
        if self.twirling and isinstance(folded, Layered):
            (ops,) = self.twirler.draw(folded, 1, np.random.default_rng(0)).ops
        return scheduled_seconds(folded.table, ops[ops != NOTHING], self.target, bindings)

    def describe(self) -> dict[str, Any]:
        """The periods found and what cannot be folded, for the result's metadata."""
        periods = None
        if self.periods:
            periods = {
                "count": int(self.periods.count),
                "exact": bool(self.periods.exact),
                "source": self.periods.source,
            }
        return {"periods": periods, "unamplified": self.folder.unamplified if self._amplifier else {}}


def _in_native_gates(circuit: QuantumCircuit, tape: Tape, device: Device) -> tuple[QuantumCircuit, Tape]:
    """The circuit with its marked periods written out, checked against the device or translated for it."""
    kept_whole = {*device.target.operation_names, *device.noisy_names, *CHANNELS}
    unrolled = unroll_marks(circuit, keep=kept_whole)
    if unrolled is not circuit:
        tape = Tape.read(unrolled)
    if not device.translates:
        check_isa(unrolled, tape, device)
        return unrolled, tape
    native = translated(unrolled, tape, device)
    return native, tape if native is unrolled else Tape.read(native)


class CircuitCache:
    """The circuits prepared last. They are told apart by content, since circuits can be changed in place.

    Attributes:
        placements: Where copies of those circuits go, which `copies.py` keeps here.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, PreparedCircuit] = OrderedDict()
        self.placements: OrderedDict[Hashable, Any] = OrderedDict()

    def prepare(
        self,
        circuit: QuantumCircuit,
        device: Device,
        zne: ZneSettings | None,
        twirling: Strategy | None = None,
    ) -> PreparedCircuit:
        """The prepared circuit, from the cache if it is there."""
        tape = Tape.read(circuit)
        if any(op.custom is not None and op.name not in PLAIN_INSTRUCTIONS for op in tape.table):
            return PreparedCircuit(circuit, tape, device, zne, twirling)  # its gates cannot be compared
        instructions = tuple(
            (op.name, op.qubits, op.clbits, op.params, op.label, getattr(op.custom, "unit", None))
            for op in tape.table
        )
        wires = (circuit.num_qubits, circuit.num_clbits, tuple(circuit.cregs))
        folding = zne and (zne.amplifier, zne.periods)
        key = (instructions, tape.ops.tobytes(), wires, device, folding, twirling)

        prepared = self._entries.pop(key, None) or PreparedCircuit(circuit, tape, device, zne, twirling)
        self._entries[key] = prepared
        while len(self._entries) > CACHED_CIRCUITS or self._instruction_count() > CACHED_INSTRUCTIONS:
            self._entries.popitem(last=False)
        return prepared

    def _instruction_count(self) -> int:
        return sum(len(prepared.tape.ops) for prepared in self._entries.values())
