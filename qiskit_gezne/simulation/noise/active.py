"""The part of a backend's noise that one circuit meets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.circuit import Gate
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from ...circuits.tape import STANDARD_GATES, Op
from ...circuits.timing import duration
from ...paths.transfer import Bindings
from .channel import Channel
from .flawed import FlawedDevice
from .layers import LayerNoise
from .model import Noise

_NO_BINDINGS = Bindings((), np.zeros((1, 0)))


class ActiveNoise:
    """The noise of `ops`, and of whatever measurement and decoupling add, on `qubits` alone.

    It holds no backend, so it is small enough to send to a worker.

    Attributes:
        relaxations: How each qubit relaxes in delays of each unit, as Aer has it.
        waiting: What time does on a scheduled device, where delays are waits like any other. Else None.
        layers: The noise that layers of gates add, if any.
    """

    def __init__(
        self,
        noise: Noise | FlawedDevice,
        ops: Iterable[Op],
        qubits: Sequence[int],
        target: Target,
        layers: LayerNoise | None = None,
    ) -> None:
        self.qubits, self._active, self._dt = list(qubits), frozenset(qubits), target.dt or 0.0
        singles = [STANDARD_GATES.get(name) for name in target.operation_names if name != "reset"]
        added = [
            Op(gate.name, (qubit,), custom=None if isinstance(gate, Gate) else gate)
            for gate in singles
            if gate and gate.num_qubits == 1
            for qubit in qubits
        ]
        given = list(ops)
        distinct = {_key(op): op for op in [*added, *given]}
        self.ops = list(filter(self.covers, distinct.values()))
        self._channels = {_key(op): noise.channel(op) for op in self.ops}
        self.confusions = {qubit: noise.confusion(qubit) for qubit in qubits}
        self.layers = layers if layers and layers.has_gates else None
        if layers:
            self.confusions = {qubit: layers.flips(qubit) @ each for qubit, each in self.confusions.items()}
        self.waiting, self.relaxations, self._seconds = None, {}, {}
        if isinstance(noise, FlawedDevice):
            self.waiting = noise.waiting(qubits)
            self._seconds = {key: duration(op, target) for key, op in distinct.items() if op.name != "delay"}
        else:
            units = {op.operation.unit for op in given if op.name == "delay"}
            self.relaxations = noise.relaxations(qubits, units)

    def covers(self, op: Op) -> bool:
        """Whether an instruction does something to the active qubits."""
        return op.name != "barrier" and bool(op.qubits) and self._active.issuperset(op.qubits)

    def channel(self, op: Op) -> Channel | None:
        """The error that follows an instruction, or comes before a measurement."""
        return self._channels.get(_key(op))

    def matrices(self, op: Op, bindings: Bindings = _NO_BINDINGS) -> np.ndarray | None:
        """That error and a delay's relaxation, for each binding or for all. None if there is neither."""
        channel = self.channel(op)
        error = channel.matrix[None] if channel else None
        relaxation = self.relaxations.get((op.qubits[0], op.operation.unit)) if op.name == "delay" else None
        if relaxation is None or relaxation.is_ideal:
            return error
        waits = relaxation.matrices(_lengths(op, bindings))
        return waits if error is None else waits @ error

    def seconds(self, op: Op, bindings: Bindings = _NO_BINDINGS) -> float | np.ndarray:
        """How long an instruction takes on a scheduled device: for each binding, if they differ."""
        if op.name != "delay":
            return self._seconds.get(_key(op), 0.0)
        unit = op.operation.unit
        lengths = _lengths(op, bindings) * (self._dt if unit == "dt" else apply_prefix(1.0, unit))
        return lengths if len(lengths) > 1 else float(lengths[0])


def _key(op: Op) -> tuple[str, str | None, tuple[int, ...]]:
    return op.name, op.label, op.qubits


def _lengths(delay: Op, bindings: Bindings) -> np.ndarray:
    lengths = bindings.evaluate(delay.params[0])
    return lengths if np.ptp(lengths) else lengths[:1]
