"""Experiments as Qiskit circuits. Bindings, bases and flips are rows of arguments, not new circuits."""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import UUID

import numpy as np
from qiskit.circuit import ClassicalRegister, Measure, Parameter, QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.layers import fence
from ..circuits.measurement import ANGLES, measurement_gates
from ..circuits.native import NativeGates
from ..circuits.tape import CircuitWriter, Indices, OpTable
from ..circuits.twirling import NOTHING
from ..planning.experiment import Experiment
from ..planning.rotations.correction import correct_angles
from ..records.plan import ChunkIndex
from .decoupling import Decoupling, Padder

#: The register that holds the final measurements.
REGISTER = "gezne_bits"


class Item(NamedTuple):
    """A circuit, its `(draws, rows, parameters)` arguments, and where its bits belong."""

    place: ChunkIndex
    circuit: QuantumCircuit
    arguments: np.ndarray


class JoinedBlock(NamedTuple):
    """One block of all the copies that run side by side.

    Attributes:
        ops: `(twirls, positions)` instructions of one copy after the other, padded with NOTHING.
        draws: `(draws,)` the numbers of the block's draws.
        twirls: `(draws,)` the row of `ops` that each draw runs.
        angles: `(draws, rows, 2 × measured qubits)` the angles of the measurement gates.
    """

    ops: Indices
    draws: Indices
    twirls: Indices
    angles: np.ndarray


class SideBySide:
    """The copies of one experiment, seen as one wide circuit. Usually there is just one copy.

    Attributes:
        first: The user's own copy. All have its rows, bindings and blocks.
        table: The instructions of all copies, as they are sent.
        bindings: The values of its parameters.
        measured: The measured qubits, in the order of their bits.
        active: The qubits that have a gate or are measured.
    """

    def __init__(self, copies: Sequence[Experiment]) -> None:
        self._copies = copies
        self.first = copies[0]
        self.measured = np.concatenate([copy.draws.qubits for copy in copies])
        self.active = sorted(qubit for copy in copies for qubit in copy.active_qubits)
        self.table = OpTable()
        self._offsets = []
        for copy in copies:
            self._offsets.append(len(self.table))
            self.table.extend(copy.circuit.tape.table)
        self.bindings = correct_angles(self.table, self.first.bindings, self.first.rzz_errors)

    def block(self, factor: int, number: int, rows: slice) -> JoinedBlock:
        """Draw this block of every copy."""
        ops = []
        settings = []
        for copy, offset in zip(self._copies, self._offsets, strict=True):
            block = copy.block(factor, number)
            ops.append(np.where(block.ops == NOTHING, NOTHING, block.ops + offset) if offset else block.ops)
            settings.append(copy.measurements(factor, block, rows))
        angles = ANGLES[np.concatenate(settings, axis=2)]
        return JoinedBlock(np.hstack(ops), block.draws, block.twirls, angles.reshape(*angles.shape[:2], -1))


class MeasuredCircuits:
    """Writes circuits that end by measuring the copies' qubits, in bases that arguments choose.

    Attributes:
        parameters: Those that it has made, in their order in a circuit: first two per measured qubit.
    """

    def __init__(
        self, copies: SideBySide, table: OpTable, target: Target, decoupling: Decoupling | None
    ) -> None:
        self.parameters: list[Parameter] = []
        template = copies.first.circuit.template.copy()
        first_bit = template.num_clbits
        template.add_register(ClassicalRegister(len(copies.measured), REGISTER))
        self._writer = CircuitWriter(table, template)
        self._padder = Padder(decoupling, table, template.num_qubits) if decoupling else None

        native = NativeGates(table, target)
        rotations = []
        measurements = []
        for bit, qubit in enumerate(copies.measured.tolist(), first_bit):
            rotations += measurement_gates(native, qubit, *self.new_parameters(2))
            measurements.append(table.add(Measure(), (qubit,), (bit,)))
        barrier = fence(table, tuple(copies.active))
        self._ending = np.array([barrier, *rotations, barrier, *measurements], dtype=np.intp)

    def write(self, ops: Indices) -> QuantumCircuit:
        """These instructions and then the measurements, with any decoupling."""
        ops = np.concatenate([ops[ops != NOTHING], self._ending])
        return self._writer.write(*self._padder.pad(ops)) if self._padder else self._writer.write(ops)

    def new_parameters(self, count: int) -> list[Parameter]:
        """Parameters that sort after the earlier ones.

        A ParameterVector takes twice as long to encode, and random UUIDs would triple the payload.
        """
        first = len(self.parameters)
        self.parameters += [Parameter(f"gezne_{n:08}", uuid=UUID(int=n)) for n in range(first, first + count)]
        return self.parameters[first:]


class ItemWriter:
    """Writes each twirl of an experiment, with those of its copies, as a circuit of its own."""

    def __init__(self, copies: Sequence[Experiment], target: Target, decoupling: Decoupling | None) -> None:
        self._copies = SideBySide(copies)
        self._circuits = MeasuredCircuits(self._copies, self._copies.table, target, decoupling)

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """The circuits of one block."""
        experiment = self._copies.first
        block = self._copies.block(factor, number, rows)
        bindings = self._copies.bindings[experiment.rows.bindings[rows]]
        users_values = np.broadcast_to(bindings.values, (len(block.draws), *bindings.values.shape))
        values = np.concatenate([block.angles, users_values], axis=2)
        parameters = [*self._circuits.parameters, *bindings.parameters]
        columns = {parameter: column for column, parameter in enumerate(parameters)}

        items = []
        for twirl, ops in enumerate(block.ops):
            circuit = self._circuits.write(ops)
            its_draws = block.twirls == twirl
            its_columns = [columns[parameter] for parameter in circuit.parameters]
            place = ChunkIndex(experiment.index, factor, int(block.draws[its_draws][0]), rows.start)
            items.append(Item(place, circuit, values[its_draws][..., its_columns]))
        return items
