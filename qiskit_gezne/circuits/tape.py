"""A circuit as an array of indices into a table of its distinct instructions.

A periodic circuit has few distinct instructions. Whatever is expensive is done once for each of
them, and the rest is array indexing.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, Gate, Operation, QuantumCircuit

from .namesakes import STANDARD_GATES, is_namesake, renamed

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
        try:
            index = self._indices.get(key := (name, qubits, params))
        except OverflowError:  # Qiskit cannot hash an expression such as θ − θ − π
            params = tuple(map(number_if_possible, params))
            index = self._indices.get(key := (name, qubits, params))
        if index is None:
            index = self._indices[key] = len(self)
            self.append(Op(name, qubits, params))
        return index

    def absorbable_x(self, qubit: int) -> int:
        """The index of an x gate that a twirl may absorb."""
        if (index := self._indices.get(qubit)) is None:
            index = self._indices[qubit] = len(self)
            self.append(Op("x", (qubit,), absorbable=True))
        return index

    def add(self, operation: Operation, qubits: tuple[int, ...], clbits: tuple[int, ...] = ()) -> int:
        """The index of any operation, added if new."""
        if is_namesake(operation):
            operation = renamed(operation)
        name, label = operation.name, getattr(operation, "label", None)
        params = tuple(getattr(operation, "params", ()))
        standard = name in STANDARD_GATES and isinstance(operation, STANDARD_GATES[name].base_class)
        if standard and label is None and isinstance(operation, Gate):
            return self.gate(name, qubits, *params)
        by_value = standard or name in PLAIN_INSTRUCTIONS
        identity = (params, label, getattr(operation, "unit", None)) if by_value else id(operation)
        key = (name, qubits, clbits, identity)
        if (index := self._indices.get(key)) is None:
            index = self._indices[key] = len(self)
            self.append(Op(name, qubits, params, clbits, operation))
        return index

    def read(self, circuit: QuantumCircuit) -> Indices:
        """The indices of a circuit's instructions, in order."""
        number = {
            bit: i for bits in (circuit.qubits, circuit.clbits) for i, bit in enumerate(bits)
        }.__getitem__
        return np.array(
            [
                self.gate(each.name, tuple(map(number, each.qubits)), *each.params)
                if each.is_standard_gate() and each.label is None
                else self.add(
                    each.operation, tuple(map(number, each.qubits)), tuple(map(number, each.clbits))
                )
                for each in circuit.data
            ],
            dtype=np.intp,
        )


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

    def distinct(self) -> list[Op]:
        """Each instruction that occurs, once."""
        return [self.table[index] for index in np.unique(self.ops)]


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
        self._table, self._template = table, template
        self._qubits = template.qubits if qubits is None else qubits
        self._instructions: dict[int, CircuitInstruction] = {}

    def write(self, ops: Indices, phase: float = 0.0) -> QuantumCircuit:
        """A new circuit of these instructions."""
        for index in np.flatnonzero(np.bincount(ops)).tolist():
            if index not in self._instructions:
                self._instructions[index] = self._instruction(self._table[index])
        circuit = self._template.copy_empty_like()
        circuit.global_phase += phase
        _extend(circuit, map(self._instructions.__getitem__, ops.tolist()))
        return circuit

    def _instruction(self, op: Op) -> CircuitInstruction:
        qubits = [self._qubits[qubit] for qubit in op.qubits]
        if (
            op.name == "rz" and op.custom is None
        ):  # many have an angle of their own, and gate objects are slow
            return _BARE_RZ.replace(qubits=qubits, params=op.params)
        return CircuitInstruction(op.operation, qubits, [self._template.clbits[c] for c in op.clbits])


def _extend(circuit: QuantumCircuit, instructions: Iterable[CircuitInstruction]) -> None:
    # Despite its underscore, `_append` is Qiskit's documented fast path for checked instructions.
    append = circuit._append
    for instruction in instructions:
        append(instruction)
