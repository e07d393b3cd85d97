"""The two ways in which twirls are written for a device: as circuits, or as angles of a shared circuit.

Planning has chosen the way. Twirls that share a circuit have the same pulses and differ only in
their angles, so the circuit is sent once, with a parameter before every pulse.
"""

from functools import lru_cache
from typing import Protocol
from weakref import WeakValueDictionary

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target
from scipy.sparse import csr_array

from ...circuits.tape import Indices, Op, OpTable
from ...circuits.twirling import NOTHING
from ...circuits.wire_index import WireIndex
from ...planning.experiment import Work
from ...records.plan import ChunkIndex
from ..decoupling import Decoupling
from ..items import Item, ItemWriter, MeasuredCircuits, SideBySide

# An rz only changes the phase of later pulses. It can be moved past these without changing what is played.
_COMMUTING_WITH_RZ = ("barrier", "cz", "delay", "rzz")
_DECIMALS = 13  # so that equal angles are equal bytes, and compress


class Writer(Protocol):
    """Writes the items of one experiment and its copies."""

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """Those of one block."""


def writers_for(work: Work, target: Target, decoupling: Decoupling | None) -> dict[int, Writer]:
    """A writer for each experiment that measures anything, under the index of its first copy."""
    writers: dict[int, Writer] = {}
    templates: dict[int, _Templates] = {}
    for copies in work.side_by_side():
        first = copies[0]
        if not first.shares_circuits:
            writers[first.index] = ItemWriter(copies, target, decoupling)
            continue
        joined = SideBySide(copies)
        owner = (first.host or first).index
        if owner not in templates:
            templates[owner] = _Templates(joined, target, decoupling)
        writers[first.index] = _SharedWriter(joined, templates[owner])
    return writers


class _Templates:
    """Circuits in which every angle is a parameter. A pub and its reference get the same objects."""

    def __init__(self, copies: SideBySide, target: Target, decoupling: Decoupling | None) -> None:
        self.table = OpTable()
        self._writer = MeasuredCircuits(copies, self.table, target, decoupling)
        self._kinds: dict[tuple[str, tuple[int, ...]], int] = {}
        self._rotations: dict[int, list[int]] = {}
        self._circuits: WeakValueDictionary[bytes, QuantumCircuit] = WeakValueDictionary()

    def kind(self, name: str, qubits: tuple[int, ...]) -> int:
        """The number that stands for this rotation at any angle."""
        return self._kinds.setdefault((name, qubits), len(self._kinds))

    def rotations(self, kinds: Indices) -> Indices:
        """For each kind, a gate with a parameter of its own.

        All circuits draw on the same gates, since making parameters is slow.
        """
        distinct, counts = np.unique(kinds, return_counts=True)
        names_and_qubits = list(self._kinds)
        by_kind: list[int] = []
        for kind, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            gates = self._rotations.setdefault(kind, [])
            name, qubits = names_and_qubits[kind]
            for parameter in self._writer.new_parameters(max(count - len(gates), 0)):
                gates.append(len(self.table))
                self.table.append(Op(name, qubits, (parameter,)))
            by_kind += gates[:count]
        in_order = np.empty(len(kinds), dtype=np.intp)
        in_order[np.argsort(kinds, kind="stable")] = by_kind
        return in_order

    def circuit(self, ops: Indices) -> QuantumCircuit:
        """The circuit of these instructions: the same object as before, as long as that is in use."""
        key = ops.tobytes()
        circuit = self._circuits.get(key)
        if circuit is None:
            circuit = self._circuits[key] = self._writer.write(ops)
        return circuit


class _SharedWriter:
    """Writes a block as one item. All the rz gates between two pulses of a qubit become one."""

    def __init__(self, copies: SideBySide, templates: _Templates) -> None:
        self._copies = copies
        self._templates = templates
        self._ops = [*copies.table, Op("barrier", ())]  # the last is picked by the index NOTHING
        self._is_rz = np.array([op.name == "rz" and op.custom is None for op in self._ops])
        self._is_driven = np.array([op.name in ("rx", "rzz") and op.custom is None for op in self._ops])
        self._kinds = np.full(len(self._ops), NOTHING)
        for index in np.flatnonzero(self._is_driven).tolist():
            self._kinds[index] = templates.kind(self._ops[index].name, self._ops[index].qubits)
        self._rz_kinds = np.array([templates.kind("rz", (qubit,)) for qubit in range(max(copies.active) + 1)])
        self._wires = [() if op.name in _COMMUTING_WITH_RZ else op.qubits for op in self._ops]
        self._angles = lru_cache(maxsize=1)(self._evaluate_angles)

        # The template's instruction for each one that has no angle.
        self._fixed = np.full(len(self._ops), NOTHING)
        for index in np.flatnonzero(~(self._is_rz | self._is_driven)[:-1]).tolist():
            op = self._ops[index]
            self._fixed[index] = templates.table.add(op.operation, op.qubits)
        # The first of the two arguments of each measured qubit's measurement gates.
        self._measurement_columns = np.full(max(copies.active) + 1, NOTHING)
        self._measurement_columns[copies.measured] = 2 * np.arange(len(copies.measured))

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """The one circuit of a block."""
        experiment = self._copies.first
        block = self._copies.block(factor, number, rows)
        # Where only some twirls have an rz, NOTHING is the smaller index.
        circuit, positions, summing = self._template(block.ops.max(axis=0))

        bindings, binding_of_row = np.unique(experiment.rows.bindings[rows], return_inverse=True)
        angles = self._angles(tuple(bindings.tolist()))
        by_twirl = np.array([(summing @ angles[ops[positions]]).T for ops in block.ops])
        arguments = by_twirl[block.twirls[:, None], binding_of_row]
        arguments[..., : block.angles.shape[-1]] += block.angles
        place = ChunkIndex(experiment.index, factor, int(block.draws[0]), rows.start)
        return [Item(place, circuit, _wrapped(arguments))]

    def _template(self, ops: Indices) -> tuple[QuantumCircuit, Indices, csr_array]:
        """The parametric circuit with the pulses of `ops`, and how a twirl's angles become its arguments.

        Returns:
            The circuit; the positions in `ops` whose angles matter; and a `(parameters, positions)`
            matrix of ones, which adds those angles up.
        """
        index = WireIndex.of(np.where(ops == NOTHING, len(self._ops) - 1, ops), self._wires)
        is_rz = self._is_rz[index.ops]
        pulses = np.flatnonzero(~is_rz & ~index.starts & ~index.ends)
        driven = np.flatnonzero(self._is_driven[ops])

        # An rz goes before each pulse, and each rx and rzz gets a parameter too.
        kinds = np.concatenate([self._rz_kinds[index.wires[pulses]], self._kinds[ops[driven]]])
        rotations = self._templates.rotations(kinds)
        body = self._fixed[ops]
        body[driven] = rotations[len(pulses) :]
        body = np.insert(body, index.positions[pulses], rotations[: len(pulses)])
        circuit = self._templates.circuit(body[body != NOTHING])

        # Parameters sort as they were made, after those of the measurement gates.
        measurement_count = 2 * len(self._copies.measured)
        rotation_columns = measurement_count + np.argsort(np.argsort(rotations))
        # An rz is added to the argument before the next pulse, or before the measurement, or is dropped.
        column_before = np.full(len(is_rz), NOTHING)
        column_before[pulses] = rotation_columns[: len(pulses)]
        ends = np.flatnonzero(index.ends & (index.wires < len(self._measurement_columns)))
        column_before[ends] = self._measurement_columns[index.wires[ends]]
        rz_columns = column_before[index.next_of(~is_rz)[is_rz]]

        positions = np.concatenate([index.positions[is_rz], driven])
        columns = np.concatenate([rz_columns, rotation_columns[len(pulses) :]])
        matters = columns != NOTHING
        count = np.count_nonzero(matters)
        summing = csr_array(
            (np.ones(count), (columns[matters], np.arange(count))),
            shape=(measurement_count + len(rotations), count),
        )
        return circuit, positions[matters], summing

    def _evaluate_angles(self, numbers: tuple[int, ...]) -> np.ndarray:
        """`(instructions, bindings)` the angle of each rotation at these bindings, and zero for others."""
        bindings = self._copies.bindings[np.array(numbers)]
        angles = np.zeros((len(self._ops), len(numbers)))
        for index in np.flatnonzero(self._is_rz | self._is_driven):
            angles[index] = bindings.evaluate(self._ops[index].params[0])
        return angles


def _wrapped(angles: np.ndarray) -> np.ndarray:
    """The same rotations, up to a global phase, by angles from -π to π. The input is overwritten."""
    turns = np.round(np.divide(angles, 2 * np.pi, out=angles), _DECIMALS, out=angles)
    turns -= np.ceil(turns - 0.5)
    turns.round(_DECIMALS, out=turns)
    turns *= 2 * np.pi
    turns += 0.0  # turns -0.0 into 0.0
    return turns
