"""An experiment as Qiskit circuits. Bindings, bases and flips are rows of arguments, not new circuits."""

from __future__ import annotations

from typing import NamedTuple
from uuid import UUID

import numpy as np
from qiskit.circuit import Barrier, ClassicalRegister, Measure, Parameter, QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.measurement import ANGLES, measurement_gates
from ..circuits.native import NativeGates
from ..circuits.tape import CircuitWriter, Indices, Op, OpTable
from ..circuits.twirling import NOTHING
from ..paths.transfer import Bindings, is_unbound
from ..planning.experiment import Block, Experiment
from ..planning.plan import Place
from .decoupling import Decoupling, Padder

#: The register that holds the final measurements.
REGISTER = "gezne_bits"


class Item(NamedTuple):
    """A circuit and its `(draws, rows, parameters)` arguments."""

    place: Place
    circuit: QuantumCircuit
    arguments: np.ndarray


class ItemWriter:
    """Writes the items of one experiment."""

    def __init__(
        self,
        experiment: Experiment,
        target: Target,
        decoupling: Decoupling | None,
    ) -> None:
        self._experiment = experiment
        circuit, measured = experiment.circuit, experiment.draws.qubits.tolist()
        self._table = OpTable()
        self._table.extend(circuit.tape.table)
        self._known = len(self._table)
        template = circuit.template.copy()
        template.add_register(ClassicalRegister(len(measured), REGISTER))
        self._writer = CircuitWriter(self._table, template)
        self._padder = Padder(decoupling, self._table, template.num_qubits) if decoupling else None
        self._angles: list[Parameter] = []
        self._new_angles(2 * len(measured))
        native, active = NativeGates(self._table, target), tuple(experiment.active_qubits)
        layer = [
            op
            for i, q in enumerate(measured)
            for op in measurement_gates(native, q, *self._angles[2 * i : 2 * i + 2])
        ]
        fence = self._table.add(Barrier(len(active)), active)
        reads = [
            self._table.add(Measure(), (q,), (circuit.template.num_clbits + i,))
            for i, q in enumerate(measured)
        ]
        self._ending = np.array([fence, *layer, fence, *reads], dtype=np.intp)
        self._free_rz: dict[int, list[int]] = {}

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """The circuits of one block: one per twirl, or one for all if they share their pulses."""
        experiment = self._experiment
        block = experiment.block(factor, number)
        bindings = experiment.bindings[experiment.rows.bindings[rows]]
        settings = experiment.measurements(factor, block.draws, block.frames, rows)
        angles = ANGLES[settings].reshape(*settings.shape[:2], -1)
        if experiment.share_pulses:
            written = [(block.draws[0], *self._shared(block, bindings, angles))]
        else:
            written = [
                (
                    block.draws[block.twirls == twirl][0],
                    *self._single(ops, bindings, angles[block.twirls == twirl]),
                )
                for twirl, ops in enumerate(block.ops)
            ]
        return [
            Item(Place(experiment.index, factor, int(draw), rows.start), *rest) for draw, *rest in written
        ]

    def _write(self, ops: Indices) -> QuantumCircuit:
        ops = np.concatenate([ops[ops != NOTHING], self._ending])
        return self._writer.write(*self._padder.pad(ops)) if self._padder else self._writer.write(ops)

    def _single(
        self, ops: Indices, bindings: Bindings, angles: np.ndarray
    ) -> tuple[QuantumCircuit, np.ndarray]:
        circuit = self._write(ops)
        columns = {parameter: i for i, parameter in enumerate([*self._angles, *bindings.parameters])}
        values = np.broadcast_to(bindings.values, (len(angles), *bindings.values.shape))
        order = [columns[parameter] for parameter in circuit.parameters]
        return circuit, np.concatenate([angles, values], axis=2)[..., order]

    def _shared(
        self, block: Block, bindings: Bindings, angles: np.ndarray
    ) -> tuple[QuantumCircuit, np.ndarray]:
        """Each rz that differs between twirls or bindings takes its angle as an argument."""
        ops = block.ops.max(axis=0)
        values, unbound = np.zeros((self._known + 1, len(bindings))), np.zeros(self._known + 1, dtype=bool)
        qubits = np.zeros(self._known + 1, dtype=np.intp)
        for index, op in enumerate(self._table[: self._known]):
            if op.name == "rz":
                values[index], unbound[index] = bindings.evaluate(op.params[0]), is_unbound(op.params[0])
                qubits[index] = op.qubits[0]
        free = np.flatnonzero((block.ops != block.ops[0]).any(axis=0) | unbound[ops])
        free = free[np.argsort(qubits[ops[free]], kind="stable")]
        wires, counts = np.unique(qubits[ops[free]], return_counts=True)
        for qubit, end, count in zip(wires.tolist(), counts.cumsum().tolist(), counts.tolist(), strict=True):
            ops[free[end - count : end]] = self._parametric_rz(qubit, count)
        # Parameters sort in the order in which the table got them.
        free = free[np.argsort(ops[free])]
        twirled = values[block.ops[:, free]][block.twirls].transpose(0, 2, 1)
        return self._write(ops), np.concatenate([angles, twirled], axis=2)

    def _parametric_rz(self, qubit: int, count: int) -> list[int]:
        """`count` rz gates with parameters of their own, which all circuits reuse."""
        pool = self._free_rz.setdefault(qubit, [])
        if (missing := count - len(pool)) > 0:
            pool += range(len(self._table), len(self._table) + missing)
            self._table.extend(Op("rz", (qubit,), (angle,)) for angle in self._new_angles(missing))
        return pool[:count]

    def _new_angles(self, count: int) -> list[Parameter]:
        """Parameters that sort after the earlier ones.

        A ParameterVector takes twice as long to encode, and random UUIDs would triple the payload.
        """
        first = len(self._angles)
        self._angles += [Parameter(f"gezne_{n:08}", uuid=UUID(int=n)) for n in range(first, first + count)]
        return self._angles[first:]
