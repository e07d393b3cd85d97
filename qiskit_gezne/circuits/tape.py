"""A circuit as an array of indices into a table of its distinct instructions.

A periodic circuit has few distinct instructions. Whatever is expensive is done once for each of
them, and the rest is array indexing.

>>> circuit = QuantumCircuit(2)
>>> _ = circuit.sx(0), circuit.cz(0, 1), circuit.sx(0), circuit.cz(0, 1)
>>> tape = Tape.read(circuit)
>>> [op.name for op in tape.table], tape.ops.tolist()
(['sx', 'cz'], [0, 1, 0, 1])

Throughout the package, an *index* points into the table and a *position* into the array.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import (
    CircuitInstruction,
    Gate,
    Instruction,
    Operation,
    ParameterExpression,
    QuantumCircuit,
)

from .shadowed_names import STANDARD_GATES, renamed, shadows_a_name

Indices = NDArray[np.intp]

PLAIN_INSTRUCTIONS = frozenset({"barrier", "delay", "measure", "reset"})
_VIRTUAL = frozenset({"barrier", "rz"})


@dataclass(frozen=True, eq=False)
class Op:
    """An instruction on numbered wires.

    `name` can be trusted: a table renames a user's own "swap" to "own_swap" unless it is a swap.
    `custom` is None for an unlabelled standard gate. An `absorbable` gate is an x that is there
    only to build an inverse, so a twirl may take it into its Pauli frame.
    """

    name: str
    qubits: tuple[int, ...]
    params: tuple[Any, ...] = ()
    clbits: tuple[int, ...] = ()
    custom: Operation | None = None
    absorbable: bool = False

    @cached_property
    def operation(self) -> Operation:
        """The Qiskit operation."""
        return STANDARD_GATES[self.name].base_class(*self.params) if self.custom is None else self.custom

    @property
    def is_gate(self) -> bool:
        """Whether this is a unitary gate, as opposed to a barrier, delay, reset and so on."""
        return self.custom is None or isinstance(self.custom, Gate)

    @property
    def is_pulse(self) -> bool:
        """Whether this takes time on a device, so that repeating it adds noise."""
        return bool(self.qubits) and self.name not in _VIRTUAL

    @property
    def label(self) -> str | None:
        """The operation's label, if any."""
        return getattr(self.custom, "label", None)


def is_entangler(op: Op) -> bool:
    """Whether this is a gate on several qubits, or an operation such as an annotated gate."""
    return len(op.qubits) > 1 and (op.is_gate or not isinstance(op.custom, Instruction))


def is_plain_x(op: Op) -> bool:
    """Whether this is an unlabelled x, which a twirl can take into its Pauli frame."""
    return op.name == "x" and op.custom is None


def is_unbound(value: Any) -> bool:
    """Whether this is an expression that still has parameters."""
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def number_if_possible(angle: Any) -> Any:
    """An expression whose parameters cancel, as they do where a circuit meets its inverse, as a number."""
    try:
        return float(angle)
    except TypeError:
        return angle


class OpTable(list[Op]):
    """Distinct instructions. Equal standard instructions get the same index."""

    def __init__(self) -> None:
        super().__init__()
        self._indices: dict[Hashable, int] = {}

    def gate(self, name: str, qubits: tuple[int, ...], *params: Any) -> int:
        """The index of a standard gate, added if new."""
        key = (name, qubits, params)
        try:
            index = self._indices.get(key)
        except OverflowError:  # Qiskit cannot hash an expression such as θ − θ − π
            params = tuple(map(number_if_possible, params))
            key = (name, qubits, params)
            index = self._indices.get(key)
        if index is None:
            index = self._indices[key] = len(self)
            self.append(Op(name, qubits, params))
        return index

    def absorbable_x(self, qubit: int) -> int:
        """The index of an x gate that a twirl may absorb."""
        key = ("absorbable x", qubit)
        if key not in self._indices:
            self._indices[key] = len(self)
            self.append(Op("x", (qubit,), absorbable=True))
        return self._indices[key]

    def add(self, operation: Operation, qubits: tuple[int, ...], clbits: tuple[int, ...] = ()) -> int:
        """The index of any operation, added if new."""
        if shadows_a_name(operation):
            operation = renamed(operation)
        name = operation.name
        label = getattr(operation, "label", None)
        params = tuple(getattr(operation, "params", ()))
        is_standard = name in STANDARD_GATES and isinstance(operation, STANDARD_GATES[name].base_class)
        if is_standard and label is None and isinstance(operation, Gate):
            return self.gate(name, qubits, *params)

        identity: Hashable
        if is_standard or name in PLAIN_INSTRUCTIONS:
            identity = (params, label, getattr(operation, "unit", None))
        else:
            identity = id(operation)  # the table keeps the object alive, so its id is not reused
        key = (name, qubits, clbits, identity)
        if key not in self._indices:
            self._indices[key] = len(self)
            self.append(Op(name, qubits, params, clbits, operation))
        return self._indices[key]

    def read(self, circuit: QuantumCircuit) -> Indices:
        """The indices of a circuit's instructions, in order."""
        numbers = {bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)}
        number_of = numbers.__getitem__
        indices = []
        for instruction in circuit.data:
            qubits = tuple(map(number_of, instruction.qubits))
            if instruction.is_standard_gate() and instruction.label is None:  # spares building a gate object
                indices.append(self.gate(instruction.name, qubits, *instruction.params))
            else:
                clbits = tuple(map(number_of, instruction.clbits))
                indices.append(self.add(instruction.operation, qubits, clbits))
        return np.array(indices, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Tape:
    """The instructions `table[i] for i in ops`, and a global phase on top of the circuit's own."""

    table: OpTable
    ops: Indices
    phase: float = 0.0

    @classmethod
    def read(cls, circuit: QuantumCircuit) -> Tape:
        """The tape of a circuit. Position `i` is `circuit.data[i]`."""
        table = OpTable()
        return cls(table, table.read(circuit))

    def counts(self) -> dict[int, int]:
        """How often each instruction occurs, by its index in the table, in rising order."""
        indices, counts = np.unique(self.ops, return_counts=True)
        return dict(zip(indices.tolist(), counts.tolist(), strict=True))

    def distinct(self) -> list[Op]:
        """Each instruction that occurs, once."""
        return [self.table[index] for index in np.unique(self.ops)]


def final_measurements(tape: Tape) -> np.ndarray:
    """A mask, by position, of the measurements and barriers that nothing else follows on their wires."""
    is_final = np.zeros(len(tape.ops), dtype=bool)
    may_be_final = np.array([op.name in ("measure", "barrier") for op in tape.table], dtype=bool)
    candidates = np.flatnonzero(may_be_final[tape.ops])
    if not len(candidates):
        return is_final
    busy_qubits: set[int] = set()
    busy_clbits: set[int] = set()
    for position in reversed(range(candidates[0], len(tape.ops))):
        index = tape.ops[position]
        op = tape.table[index]
        if op.name == "store":  # it may read any clbit, and lists none
            busy_clbits.update(clbit for other in tape.table for clbit in other.clbits)
        if may_be_final[index] and busy_qubits.isdisjoint(op.qubits) and busy_clbits.isdisjoint(op.clbits):
            is_final[position] = True
        else:
            busy_qubits.update(op.qubits)
            busy_clbits.update(op.clbits)
    return is_final


def _bare_rz() -> CircuitInstruction:
    """An rz that holds no gate object. A copy would keep that, with its old angle, and Aer would read it."""
    circuit = QuantumCircuit(1)
    circuit.rz(0.0, 0)
    return circuit.data[0]


_BARE_RZ = _bare_rz()


class CircuitWriter:
    """Writes tapes of one table as circuits with the wires, layout and metadata of `template`.

    `qubits[q]` is the template's bit for wire `q`; by default its own, in order.
    """

    def __init__(self, table: OpTable, template: QuantumCircuit, qubits: Sequence[Any] | dict | None = None):
        self._table = table
        self._template = template
        self._qubits = template.qubits if qubits is None else qubits
        self._instructions: dict[int, CircuitInstruction] = {}

    def write(self, ops: Indices, phase: float = 0.0) -> QuantumCircuit:
        """A new circuit of these instructions."""
        for index in np.flatnonzero(np.bincount(ops)).tolist():
            if index not in self._instructions:
                self._instructions[index] = self._instruction(self._table[index])
        circuit = self._template.copy_empty_like()
        circuit.global_phase += phase
        # Despite its underscore, `_append` is Qiskit's documented fast path for checked instructions.
        append = circuit._append
        for index in ops.tolist():
            append(self._instructions[index])
        return circuit

    def _instruction(self, op: Op) -> CircuitInstruction:
        qubits = [self._qubits[qubit] for qubit in op.qubits]
        if op.name == "rz" and op.custom is None:
            # Many have an angle of their own, and gate objects are slow to build.
            return _BARE_RZ.replace(qubits=qubits, params=op.params)
        clbits = [self._template.clbits[clbit] for clbit in op.clbits]
        return CircuitInstruction(op.operation, qubits, clbits)
