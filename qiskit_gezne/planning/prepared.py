"""A circuit made ready to fold and twirl, and the cache that spares an optimiser's loop that work."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..circuits.folding import Folder, Order, final_measurements
from ..circuits.native import NativeGates
from ..circuits.tape import PLAIN_INSTRUCTIONS, Tape
from ..circuits.twirling import Twirler
from ..paths.reported_noise import duration
from ..periods.finding import find_periods, folds_evenly
from ..periods.marks import unroll_marks
from .inputs.isa import check_isa
from .inputs.translation import CHANNELS, translated
from .settings import Device, ZneSettings

CACHED_CIRCUITS = 32
CACHED_INSTRUCTIONS = 1_000_000
_RUNTIME_ORDERS: dict[str, Order] = {
    "gate_folding": "random",
    "gate_folding_front": "front",
    "gate_folding_back": "back",
}


class PreparedCircuit:
    """A checked circuit without its final measurements, with its periods, inverses and twirls."""

    def __init__(self, circuit: QuantumCircuit, tape: Tape, device: Device, zne: ZneSettings | None) -> None:
        whole = {*device.target.operation_names, *device.noisy_names, *CHANNELS}
        if (unrolled := unroll_marks(circuit, keep=whole)) is not circuit:
            circuit, tape = unrolled, Tape.read(unrolled)
        if not device.translates:
            check_isa(circuit, tape, device)
        elif (rewritten := translated(circuit, tape, device)) is not circuit:
            circuit, tape = rewritten, Tape.read(rewritten)
        kept = ~final_measurements(tape)
        by_period = zne is not None and zne.amplifier == "period_folding"
        self.periods = find_periods(tape, zne.periods) if zne and by_period else None
        self.tape = replace(tape, ops=tape.ops[kept])
        self.ops = self.tape.distinct()
        self.qubits = sorted({q for op in self.ops if op.name not in ("barrier", "delay") for q in op.qubits})
        self.template = circuit.copy_empty_like(name="gezne")
        self.template.metadata, self.template.global_phase = {}, 0
        self._device, self._native = device, NativeGates(tape.table, device.target)

        amplifier = zne.amplifier if zne else "none"
        self.folding, segments = "gates", None
        if self.periods and folds_evenly(tape, self.periods):
            self.folding, segments = "periods", self.periods.segments[kept]
        if amplifier == "global_folding":
            self.folding, segments = "circuit", np.zeros_like(self.tape.ops)
        elif amplifier in _RUNTIME_ORDERS:
            self.folding = "two_qubit_gates"
        self._folder = Folder(
            self.tape,
            self._native,
            segments,
            two_qubit_only=amplifier in _RUNTIME_ORDERS,
            order=_RUNTIME_ORDERS.get(amplifier, "random"),
            fences=False,
        )
        self.amplifies = zne is not None and self._folder.amplifies
        self.realised, self.fold = self._folder.realised, self._folder.fold
        if self.amplifies:
            self._folder.add_all_inverses()
        self.twirler = Twirler(tape.table, self._native)

    @cached_property
    def description(self) -> dict[str, Any]:
        """The periods found and how the circuit is folded, as plain data."""
        found = self.periods
        return {
            "periods": found
            and {"count": int(found.count), "exact": bool(found.exact), "source": found.source},
            "folding": self.folding if self.amplifies else "none",
            "unamplified": self._folder.unamplified,
        }

    @cached_property
    def seconds(self) -> float:
        """How long the unfolded circuit takes on the device."""
        table, clocks = self.tape.table, [0.0] * self.template.num_qubits
        lengths = {i: duration(table[i], self._device.target) for i in np.unique(self.tape.ops).tolist()}
        for index in self.tape.ops.tolist():
            qubits = table[index].qubits
            end = max([clocks[qubit] for qubit in qubits], default=0.0) + lengths[index]
            for qubit in qubits:
                clocks[qubit] = end
        return max(clocks, default=0.0)


class CircuitCache:
    """The circuits prepared last, told apart by content because circuits can be changed in place."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, PreparedCircuit] = OrderedDict()

    def prepare(self, circuit: QuantumCircuit, device: Device, zne: ZneSettings | None) -> PreparedCircuit:
        """The prepared circuit, from the cache if it is there."""
        tape = Tape.read(circuit)
        if any(op.custom is not None and op.name not in PLAIN_INSTRUCTIONS for op in tape.table):
            return PreparedCircuit(circuit, tape, device, zne)
        key = (
            tuple(
                (op.name, op.qubits, op.clbits, op.params, op.label, _unit(op.custom)) for op in tape.table
            ),
            tape.ops.tobytes(),
            (circuit.num_qubits, circuit.num_clbits, tuple(circuit.cregs)),
            (id(device), zne and (zne.amplifier, zne.periods)),
        )
        prepared = self._entries.pop(key, None) or PreparedCircuit(circuit, tape, device, zne)
        self._entries[key] = prepared
        while len(self._entries) > CACHED_CIRCUITS or (
            sum(len(each.tape.ops) for each in self._entries.values()) > CACHED_INSTRUCTIONS
        ):
            self._entries.popitem(last=False)
        return prepared


def _unit(operation: Any) -> str | None:
    return getattr(operation, "unit", None)
