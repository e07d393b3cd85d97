"""The part of a backend's noise that one circuit meets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.circuit import Gate
from qiskit.transpiler import Target

from ...circuits.tape import STANDARD_GATES, Op
from ...paths.transfer import Bindings
from .channel import Channel
from .model import Noise

_NO_BINDINGS = Bindings((), np.zeros((1, 0)))


class ActiveNoise:
    """The noise of `ops`, and of whatever measurement and decoupling add, on `qubits` alone.

    It holds no backend, so it is small enough to send to a worker.
    """

    def __init__(self, noise: Noise, ops: Iterable[Op], qubits: Sequence[int], target: Target) -> None:
        self.qubits, self._active = list(qubits), frozenset(qubits)
        ops = [op for op in ops if self.covers(op)]
        units = {op.operation.unit for op in ops if op.name == "delay"}
        singles = [
            gate
            for name in target.operation_names
            if name != "reset" and (gate := STANDARD_GATES.get(name)) and gate.num_qubits == 1
        ]
        added = [
            Op(gate.name, (qubit,), custom=None if isinstance(gate, Gate) else gate)
            for gate in singles
            for qubit in qubits
        ]
        self.ops = list({_key(op): op for op in [*added, *ops]}.values())
        self._channels = {_key(op): noise.channel(op) for op in self.ops}
        self.relaxations = noise.relaxations(qubits, units | ({"dt"} if target.dt else set()))
        self.confusions = {qubit: noise.confusion(qubit) for qubit in qubits}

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
        if op.name != "delay" or (relaxation := self.relaxations[op.qubits[0], op.operation.unit]).is_ideal:
            return error
        lengths = bindings.evaluate(op.params[0])
        waits = relaxation.matrices(lengths if np.ptp(lengths) else lengths[:1])
        return waits if error is None else waits @ error


def _key(op: Op) -> tuple[str, str | None, tuple[int, ...]]:
    return op.name, op.label, op.qubits
