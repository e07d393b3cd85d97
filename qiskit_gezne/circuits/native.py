"""Inverses and Paulis written in a Target's own gates, at no more pulses than needed."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import permutations
from math import pi
from typing import Any, NamedTuple

from qiskit import transpile
from qiskit.circuit import Barrier, CircuitError, ControlFlowOp, Operation, QuantumCircuit
from qiskit.circuit.library import XGate, ZGate
from qiskit.transpiler import Target, TranspilerError

from .pauli_frames import undoing_pauli
from .tape import Op, OpTable, number_if_possible
from .timing import Clock


class Piece(NamedTuple):
    """A few instructions, and the global phase that makes them equal to what they stand for."""

    ops: tuple[int, ...]
    phase: Any = 0.0


class NativeGates:
    """Adds native instructions to `table`. Without a Target, rz and x are taken to be native."""

    def __init__(self, table: OpTable, target: Target | None) -> None:
        self.table, self._target, self.clock = table, target, Clock(table, target)
        self._inverses: dict[int, Piece | None] = {}

    def supports(self, name: str, qubits: tuple[int, ...]) -> bool:
        """Whether the Target has this instruction on these qubits."""
        return self._target is None or self._target.instruction_supported(name, qubits)

    def couplings(self) -> set[tuple[int, ...]]:
        """The pairs of qubits that the Target couples."""
        places = None if self._target is None else self._target.qargs
        return {pair for pair in places or () if pair and len(pair) == 2}

    def x(self, qubit: int) -> Piece:
        """Pauli X."""
        return self.write(XGate(), (qubit,))

    def z(self, qubit: int) -> Piece:
        """Pauli Z."""
        if self.supports("rz", (qubit,)):
            return Piece((self.table.gate("rz", (qubit,), pi),), pi / 2)
        return self.write(ZGate(), (qubit,))

    def inverse(self, index: int) -> Piece | None:
        """The inverse of one instruction, or None if it has none."""
        if index not in self._inverses:
            self._inverses[index] = self._invert(index, self.table[index])
        return self._inverses[index]

    def invert(self, ops: Iterable[int]) -> Piece:
        """The inverse of invertible instructions, with neighbouring rz gates merged."""
        table, result, phase = self.table, [], 0.0
        angles: dict[int, Any] = {}

        def flush(qubits: Iterable[int]) -> None:
            for qubit in qubits:
                if qubit in angles and (angle := number_if_possible(angles.pop(qubit))) != 0:
                    result.append(table.gate("rz", (qubit,), angle))

        for forward in reversed(list(ops)):
            piece = self.inverse(forward)
            assert piece is not None
            phase += piece.phase
            for index in piece.ops:
                op = table[index]
                if op.name == "rz" and op.custom is None:
                    qubit = op.qubits[0]
                    angles[qubit] = angles[qubit] + op.params[0] if qubit in angles else op.params[0]
                else:
                    flush(op.qubits)
                    result.append(index)
        flush(list(angles))
        return Piece(tuple(result), phase)

    def _invert(self, index: int, op: Op) -> Piece | None:
        table, first = self.table, op.qubits[:1]
        if op.name == "rz" and op.custom is None:
            return Piece((table.gate("rz", op.qubits, -op.params[0]),))
        if op.name == "delay":
            return Piece((index,))
        if op.name == "barrier":  # without its label, which may mark a period
            return Piece((table.add(Barrier(len(op.qubits)), op.qubits),))
        if op.name in ("sx", "rx") and self.supports("rz", first):
            turned = (table.gate("rz", first, -pi), index, table.gate("rz", first, pi))
            return Piece(turned, -pi / 2 if op.name == "sx" else 0.0)
        if op.name == "rzz" and self.supports("x", first):  # IBM's devices take no negative angle
            return Piece((x := table.absorbable_x(first[0]), index, x))
        if op.clbits or isinstance(op.custom, ControlFlowOp):
            return None
        try:
            inverse = op.operation.inverse()
        except (CircuitError, AttributeError, NotImplementedError):
            return None
        if inverse.name == op.name and not op.params and inverse == op.operation:
            return Piece((index,))
        if not self.supports(inverse.name, op.qubits) and (piece := self._between_paulis(index)):
            return piece
        if op.label is not None:  # noise models may go by label
            inverse = inverse.to_mutable()
            inverse.label = op.label
        if op.qubits and self.supports(op.name, op.qubits):
            return self.write(inverse, op.qubits)
        return Piece((table.add(inverse, op.qubits),))

    def _between_paulis(self, index: int) -> Piece | None:
        """A two-qubit gate itself between Paulis, where that undoes it, as Z·iswap·Z does."""
        op = self.table[index]
        if not self.supports(op.name, op.qubits) or (found := undoing_pauli(op)) is None:
            return None
        code, phase = found
        pieces = [
            pauli(qubit)
            for leg, qubit in enumerate(op.qubits)
            for bit, pauli in enumerate((self.x, self.z))
            if code >> (2 * leg + bit) & 1
        ]
        there = [each for piece in pieces for each in piece.ops]
        back = [each for piece in reversed(pieces) for each in piece.ops]
        return Piece((*there, index, *back), phase + 2 * sum(piece.phase for piece in pieces))

    def write(self, operation: Operation, qubits: tuple[int, ...]) -> Piece:
        """Any gate, translated if the Target lacks it."""
        if self.supports(operation.name, qubits):
            return Piece((self.table.add(operation, qubits),))
        circuit = QuantumCircuit(len(qubits))
        circuit.append(operation, circuit.qubits)
        try:
            circuit = transpile(
                circuit,
                target=self._target_on(qubits),
                initial_layout=list(range(len(qubits))),
                optimization_level=1,
            )
        except TranspilerError as error:
            raise TranspilerError(
                f"Folding and twirling need '{operation.name}' on qubits {qubits}, which the Target's "
                "gates cannot express. Use a Target with a universal set of gates."
            ) from error
        ops = (
            self.table.add(each.operation, tuple(qubits[circuit.find_bit(q).index] for q in each.qubits))
            for each in circuit.data
        )
        return Piece(tuple(ops), circuit.global_phase)

    def _target_on(self, qubits: tuple[int, ...]) -> Target:
        """The part of the Target on these qubits, renumbered from zero."""
        assert self._target is not None
        part = Target(num_qubits=len(qubits))
        places = [place for width in (1, 2) for place in permutations(range(len(qubits)), width)]
        for name in self._target.operation_names:
            operation = self._target.operation_from_name(name)
            if isinstance(operation, type):
                continue
            found = [
                place
                for place in places
                if len(place) == operation.num_qubits and self.supports(name, tuple(qubits[q] for q in place))
            ]
            if found:
                part.add_instruction(operation, dict.fromkeys(found), name=name)
        return part
