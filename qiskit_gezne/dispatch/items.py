"""An experiment as Qiskit circuits. Bindings, bases and flips are rows of arguments, not new circuits."""

from __future__ import annotations

from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from qiskit.circuit import ClassicalRegister, Measure, Parameter, QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.layers import fence
from ..circuits.measurement import ANGLES, measurement_gates
from ..circuits.native import NativeGates
from ..circuits.tape import CircuitWriter, Indices, OpTable
from ..circuits.twirling import NOTHING
from ..planning.experiment import Block, Experiment
from ..planning.plan import Place
from .decoupling import Decoupling, Padder

#: The register that holds the final measurements.
REGISTER = "gezne_bits"


class Item(NamedTuple):
    """A circuit and its `(draws, rows, parameters)` arguments. With a `samplex`, the arguments are its."""

    place: Place
    circuit: QuantumCircuit
    arguments: np.ndarray
    samplex: Any = None


class Measuring:
    """Writes circuits that end by measuring the experiment's qubits, in bases that arguments choose.

    `angles` are its parameters, in their order in a circuit: first two for each measured qubit.
    """

    def __init__(
        self, experiment: Experiment, table: OpTable, target: Target, decoupling: Decoupling | None
    ) -> None:
        self.table, self.angles = table, list[Parameter]()
        measured, bits = experiment.draws.qubits.tolist(), experiment.circuit.template.num_clbits
        self.template = experiment.circuit.template.copy()
        self.template.add_register(ClassicalRegister(len(measured), REGISTER))
        self._writer = CircuitWriter(table, self.template)
        self._padder = Padder(decoupling, table, self.template.num_qubits) if decoupling else None
        native, angles = NativeGates(table, target), iter(self.new_angles(2 * len(measured)))
        self.rotations = [
            op for q in measured for op in measurement_gates(native, q, next(angles), next(angles))
        ]
        self.reads = [table.add(Measure(), (qubit,), (bits + i,)) for i, qubit in enumerate(measured)]
        across = fence(table, tuple(experiment.active_qubits))
        self._ending = np.array([across, *self.rotations, across, *self.reads], dtype=np.intp)

    def write(self, ops: Indices) -> QuantumCircuit:
        """These instructions and the measurements, with any decoupling."""
        ops = np.concatenate([ops[ops != NOTHING], self._ending])
        return self._writer.write(*self._padder.pad(ops)) if self._padder else self._writer.write(ops)

    def new_angles(self, count: int) -> list[Parameter]:
        """Parameters that sort after the earlier ones.

        A ParameterVector takes twice as long to encode, and random UUIDs would triple the payload.
        """
        first = len(self.angles)
        self.angles += [Parameter(f"gezne_{n:08}", uuid=UUID(int=n)) for n in range(first, first + count)]
        return self.angles[first:]


def measurement_angles(experiment: Experiment, factor: int, block: Block, rows: slice) -> np.ndarray:
    """`(draws, rows, 2 × qubits)` values for the first of `Measuring.angles`."""
    settings = experiment.measurements(factor, block.draws, block.frames, rows)
    return ANGLES[settings].reshape(*settings.shape[:2], -1)


class ItemWriter:
    """Writes each twirl of one experiment as a circuit of its own."""

    def __init__(self, experiment: Experiment, target: Target, decoupling: Decoupling | None) -> None:
        self._experiment, table = experiment, OpTable()
        table.extend(experiment.circuit.tape.table)
        self._measuring = Measuring(experiment, table, target, decoupling)

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """The circuits of one block."""
        experiment, items = self._experiment, []
        block, bindings = (
            experiment.block(factor, number),
            experiment.bindings[experiment.rows.bindings[rows]],
        )
        angles = measurement_angles(experiment, factor, block, rows)
        values = np.concatenate(
            [angles, np.broadcast_to(bindings.values, (len(angles), *bindings.values.shape))], axis=2
        )
        columns = {
            parameter: i for i, parameter in enumerate([*self._measuring.angles, *bindings.parameters])
        }
        for twirl, ops in enumerate(block.ops):
            circuit, own = self._measuring.write(ops), block.twirls == twirl
            place = Place(experiment.index, factor, int(block.draws[own][0]), rows.start)
            items.append(
                Item(place, circuit, values[own][..., [columns[each] for each in circuit.parameters]])
            )
        return items
