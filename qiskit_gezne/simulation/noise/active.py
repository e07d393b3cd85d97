"""The part of a backend's noise that one circuit meets."""

from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.circuit import Gate
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from ...circuits.bindings import Bindings
from ...circuits.tape import STANDARD_GATES, Op, is_unbound
from ...circuits.timing import duration
from .channels import Channel, Relaxation
from .layers import LayerNoise
from .model import Noise
from .scheduled_device import ScheduledDevice, Waiting

_NO_BINDINGS = Bindings((), np.zeros((1, 0)))


class ActiveNoise:
    """The noise of `ops`, and of whatever measurement and decoupling add, on `qubits` alone.

    It holds no backend, so it is small enough to send to a worker.

    Attributes:
        qubits: The active qubits.
        ops: One instruction for each name, label and qubits that may occur on them.
        confusions: For each qubit, the chance of each reading (column) for each true bit (row).
        relaxations: How each qubit relaxes in delays of each unit, as Aer has it.
        waiting: What time does on a scheduled device, where delays are waits like any other. Else None.
        layers: The noise that layers of gates add, if any.
    """

    def __init__(
        self,
        noise: Noise | ScheduledDevice,
        ops: Iterable[Op],
        qubits: Sequence[int],
        target: Target,
        layers: LayerNoise | None = None,
    ) -> None:
        self.qubits = list(qubits)
        self._active = frozenset(qubits)
        self._dt = target.dt or 0.0

        circuit_ops = list(ops)
        distinct = {_key(op): op for op in [*_single_qubit_ops(target, qubits), *circuit_ops]}
        self.ops = list(filter(self.covers, distinct.values()))
        self._channels = {_key(op): noise.channel(op) for op in self.ops}

        self.confusions = {qubit: noise.confusion(qubit) for qubit in qubits}
        if layers:
            self.confusions = {qubit: layers.flips(qubit) @ self.confusions[qubit] for qubit in qubits}
        self.layers = layers if layers and layers.has_gates else None

        self.waiting: Waiting | None = None
        self.relaxations: dict[tuple[int, str], Relaxation] = {}
        self._seconds = {}
        self._over_rotations = {}
        if isinstance(noise, ScheduledDevice):
            self.waiting = noise.waiting(qubits)
            self._over_rotations = {_key(op): noise.over_rotation(op) for op in self.ops}
            self._seconds = {key: duration(op, target) for key, op in distinct.items() if op.name != "delay"}
        else:
            units = {op.operation.unit for op in circuit_ops if op.name == "delay"}
            self.relaxations = noise.relaxations(qubits, units)

    def covers(self, op: Op) -> bool:
        """Whether an instruction does something to the active qubits."""
        return op.name != "barrier" and bool(op.qubits) and self._active.issuperset(op.qubits)

    def channel(self, op: Op) -> Channel | None:
        """The error that follows an instruction, or comes before a measurement."""
        return self._channels.get(_key(op))

    def matrices(self, op: Op, bindings: Bindings = _NO_BINDINGS) -> np.ndarray | None:
        """That error and a delay's relaxation, as `(bindings or 1, size, size)`. None if there is neither."""
        channel = self.channel(op)
        error = channel.matrix[None] if channel else None
        if op.name != "delay":
            return error
        relaxation = self.relaxations.get((op.qubits[0], op.operation.unit))
        if relaxation is None or relaxation.is_ideal:
            return error
        waits = relaxation.matrices(_delay_lengths(op, bindings))
        return waits if error is None else waits @ error

    def extra_angles(self, op: Op, bindings: Bindings, twirled: bool) -> np.ndarray | None:
        """`(bindings or 1,)` how far a rotation turns beyond its angle. None if it does not.

        Half of the twirls turn an rx by π less, so if it is `twirled` this is the mean of the two.
        """
        flaw = self._over_rotations.get(_key(op))
        if flaw is None:
            return None
        angles = (
            bindings.evaluate(op.params[0]) if is_unbound(op.params[0]) else np.array([float(op.params[0])])
        )
        if op.name == "rx":
            angles = np.angle(np.exp(1j * angles))
            angles -= twirled * np.sign(angles) * np.pi / 2
        offset, gain = flaw
        return offset + gain * angles

    def seconds(self, op: Op, bindings: Bindings = _NO_BINDINGS) -> float | np.ndarray:
        """How long an instruction takes on a scheduled device: for each binding, if they differ."""
        if op.name != "delay":
            return self._seconds.get(_key(op), 0.0)
        unit = op.operation.unit
        seconds_per_unit = self._dt if unit == "dt" else apply_prefix(1.0, unit)
        seconds = _delay_lengths(op, bindings) * seconds_per_unit
        return seconds if len(seconds) > 1 else float(seconds[0])


def _single_qubit_ops(target: Target, qubits: Sequence[int]) -> list[Op]:
    """All that twirling, decoupling and measuring may add to a circuit on these qubits."""
    ops = []
    for name in target.operation_names:
        operation = STANDARD_GATES.get(name)
        if operation is not None and operation.num_qubits == 1 and name != "reset":
            custom = None if isinstance(operation, Gate) else operation
            ops += [Op(name, (qubit,), custom=custom) for qubit in qubits]
    return ops


def _key(op: Op) -> tuple[str, str | None, tuple[int, ...]]:
    """All that an instruction's error depends on."""
    return op.name, op.label, op.qubits


def _delay_lengths(delay: Op, bindings: Bindings) -> np.ndarray:
    """The length at each binding, or just one if they are equal."""
    lengths = bindings.evaluate(delay.params[0])
    return lengths if np.ptp(lengths) else lengths[:1]
