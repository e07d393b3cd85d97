"""Inverses and Paulis written in a Target's own gates, at no more pulses than needed.

Folding is honest only if a gate's inverse is as noisy as the gate. So where possible the inverse is
the gate itself, between gates that are free or that a twirl can absorb:

=====================  ==================================
gate                   inverse, up to a phase
=====================  ==================================
sx, rx(θ), ry(θ)       rz(−π), the gate, rz(π)
r(θ, φ), gpi2(φ), ms   the gate, with a phase half a turn on
rzz(θ)                 x, the gate, x
rxx(θ), iswap, others  Pauli, the gate, Pauli
=====================  ==================================

Targets seldom state their ranges of angles, which is one more reason not to negate one. Other makers' gates
are known by their matrices, not by their names.
"""

from collections.abc import Collection, Iterable
from itertools import permutations, product
from math import pi
from typing import Any, NamedTuple

import numpy as np
from qiskit import transpile
from qiskit.circuit import Barrier, CircuitError, ControlFlowOp, Gate, Operation, QuantumCircuit
from qiskit.circuit.library import XGate, YGate, ZGate
from qiskit.transpiler import Target, TranspilerError

from .pauli_frames import gate_matrix, undoing_pauli, with_angles
from .shadowed_names import generic_angles
from .tape import OpTable, is_unbound, number_if_possible
from .timing import Clock

_SIMPLE_ANGLES = (0.0, pi / 2, pi, 0.25)  # the last is a quarter turn, for phases that count in turns
_X_BITS = 0b0101


class Piece(NamedTuple):
    """A few instructions, and the global phase that makes them equal to what they stand for."""

    ops: tuple[int, ...]
    phase: Any = 0.0


class NativeGates:
    """Adds native instructions to `table`. Without a Target, rz and x are taken to be native."""

    COMMUTING_WITH_RZ = frozenset({"barrier", "delay", "id", "cz", "cp", "rzz"})

    def __init__(self, table: OpTable, target: Target | None) -> None:
        self.table = table
        self.clock = Clock(table, target)
        self._target = target
        self._inverses: dict[int, Piece | None] = {}
        self._single_gates: dict[tuple[str, str], Operation | None] = {}
        operations = [] if target is None else [(name, target.operation_from_name(name)) for name in target]
        self._gates = {name: gate for name, gate in operations if isinstance(gate, Gate)}
        wide_gates = {name for name, gate in self._gates.items() if gate.num_qubits > 1}
        self._carries_rz = "r" in self._gates and wide_gates <= self.COMMUTING_WITH_RZ

    def supports(self, name: str, qubits: tuple[int, ...]) -> bool:
        """Whether the Target has this instruction on these qubits. A virtual rz counts."""
        if self._target is None or self._target.instruction_supported(name, qubits):
            return True
        return name == "rz" and self.has_virtual_rz(qubits[0])

    def has_virtual_rz(self, qubit: int) -> bool:
        """Whether the qubit lacks rz, but `phased_pulses.without_rz` can take one into its r gates."""
        if not (self._target and self._carries_rz):
            return False
        return self.supports("r", (qubit,)) and not self._target.instruction_supported("rz", (qubit,))

    def takes_any_angle(self, name: str) -> bool:
        """Whether the Target has this gate with free parameters, and not just at one angle."""
        return name not in self._gates or all(map(is_unbound, self._gates[name].params))

    def couplings(self, qubits: Collection[int]) -> set[tuple[int, ...]]:
        """The pairs among these qubits that the Target couples."""
        all_qargs = None if self._target is None else self._target.qargs
        chosen = set(qubits)
        return {qargs for qargs in all_qargs or () if qargs and len(qargs) == 2 and chosen.issuperset(qargs)}

    def x(self, qubit: int) -> Piece:
        """Pauli X."""
        return self.write(XGate(), (qubit,))

    def z(self, qubit: int) -> Piece:
        """Pauli Z."""
        if self.supports("rz", (qubit,)):
            return Piece((self.table.gate("rz", (qubit,), pi),), pi / 2)
        if not self.supports("z", (qubit,)) and not self._as_one_gate(ZGate(), qubit):
            x, y = (self._as_one_gate(pauli, qubit) for pauli in (XGate(), YGate()))
            if x and y:  # X · Y = iZ
                return Piece(y.ops + x.ops, x.phase + y.phase - pi / 2)
        return self.write(ZGate(), (qubit,))

    def inverse(self, index: int) -> Piece | None:
        """The inverse of one instruction, or None if it has none."""
        if index not in self._inverses:
            self._inverses[index] = self._find_inverse(index)
        return self._inverses[index]

    def invert(self, ops: Iterable[int]) -> Piece:
        """The inverse of invertible instructions, with neighbouring rz gates merged."""
        table = self.table
        result = []
        phase = 0.0
        pending_angles: dict[int, Any] = {}  # by qubit, the sum of the rz gates not yet written

        def write_pending(qubits: Iterable[int]) -> None:
            for qubit in qubits:
                if qubit in pending_angles:
                    angle = number_if_possible(pending_angles.pop(qubit))
                    if angle != 0:
                        result.append(table.gate("rz", (qubit,), angle))

        for forward in reversed(list(ops)):
            piece = self.inverse(forward)
            assert piece is not None
            phase += piece.phase
            for index in piece.ops:
                op = table[index]
                if op.name != "rz" or op.custom is not None:
                    write_pending(op.qubits)
                    result.append(index)
                elif op.qubits[0] in pending_angles:
                    pending_angles[op.qubits[0]] += op.params[0]
                else:
                    pending_angles[op.qubits[0]] = op.params[0]
        write_pending(list(pending_angles))
        return Piece(tuple(result), phase)

    def _find_inverse(self, index: int) -> Piece | None:
        table = self.table
        op = table[index]
        if op.name == "rz" and op.custom is None:
            return Piece((table.gate("rz", op.qubits, -op.params[0]),))
        if op.name == "delay":  # its noise must be repeated like any other
            return Piece((index,))
        if op.name == "barrier":  # without its label, which may mark a period
            return Piece((table.add(Barrier(len(op.qubits)), op.qubits),))
        is_native = self._target is not None and self.supports(op.name, op.qubits)
        if (op.name in ("sx", "rx") or (op.name == "ry" and is_native)) and self.supports("rz", op.qubits):
            ops = (table.gate("rz", op.qubits, -pi), index, table.gate("rz", op.qubits, pi))
            return Piece(ops, -pi / 2 if op.name == "sx" else 0.0)
        if op.name == "rzz" and self.supports("x", op.qubits[:1]):  # IBM's devices take no negative angle
            x = table.absorbable_x(op.qubits[0])
            return Piece((x, index, x))
        if op.clbits or isinstance(op.custom, ControlFlowOp):
            return None
        if is_native and op.is_gate and op.params and (piece := self._at_the_same_angle(index)):
            return piece
        try:
            inverse = op.operation.inverse()
        except CircuitError, AttributeError, NotImplementedError:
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
        # A gate that is not native itself is left for whoever translates the circuit.
        return Piece((table.add(inverse, op.qubits),))

    def _at_the_same_angle(self, index: int) -> Piece | None:
        """A parametric gate itself, undone by half a turn in one of its phases or by rz gates round it."""
        op = self.table[index]
        generic = generic_angles(len(op.params))
        matrix = gate_matrix(with_angles(op.operation, generic))
        if matrix is None or not self.takes_any_angle(op.name):
            return None
        # Some makers count phases in turns. The shift by zero is for a gate that undoes itself.
        for half_turn, place in product((0.0, pi, 0.5), range(len(generic))):
            shifted = [angle + half_turn * (number == place) for number, angle in enumerate(generic)]
            phase = _phase_between(gate_matrix(with_angles(op.operation, shifted)), matrix.conj().T)
            if phase is not None:
                angles = list(op.params)
                is_past_half = not is_unbound(angles[place]) and angles[place] >= half_turn
                angles[place] += -half_turn if is_past_half else half_turn
                return Piece((self.table.add(with_angles(op.operation, angles), op.qubits),), phase)
        undoing = undoing_pauli(op)
        is_free = undoing and not undoing[0] & _X_BITS and all(self.supports("rz", (q,)) for q in op.qubits)
        return self._between_paulis(index) if is_free else None

    def _as_one_gate(self, wanted: Gate, qubit: int) -> Piece | None:
        """A fixed single-qubit gate as one of the Target's, at the simplest angles that give it."""
        for name, gate in self._gates.items():
            if gate.num_qubits != 1 or len(gate.params) > 2 or not self.supports(name, (qubit,)):
                continue
            if (wanted.name, name) not in self._single_gates:
                choices = product(*(_SIMPLE_ANGLES if is_unbound(each) else (each,) for each in gate.params))
                candidates = (with_angles(gate, angles) for angles in choices)
                equal = (each for each in candidates if _equal_up_to_phase(each, wanted) is not None)
                self._single_gates[wanted.name, name] = next(equal, None)
            if found := self._single_gates[wanted.name, name]:
                return Piece((self.table.add(found, (qubit,)),), _equal_up_to_phase(found, wanted))
        return None

    def _between_paulis(self, index: int) -> Piece | None:
        """A two-qubit gate itself between Paulis, where that undoes it, as Z·iswap·Z does."""
        op = self.table[index]
        undoing = undoing_pauli(op) if self.supports(op.name, op.qubits) else None
        if undoing is None:
            return None
        code, phase = undoing
        paulis = []
        for qubit, own_code in zip(op.qubits, (code & 3, code >> 2), strict=True):
            if own_code & 1:
                paulis.append(self.x(qubit))
            if own_code & 2:
                paulis.append(self.z(qubit))
        before = [gate for pauli in paulis for gate in pauli.ops]
        after = [gate for pauli in reversed(paulis) for gate in pauli.ops]
        return Piece((*before, index, *after), phase + 2 * sum(pauli.phase for pauli in paulis))

    def write(self, operation: Operation, qubits: tuple[int, ...]) -> Piece:
        """Any gate, translated if the Target lacks it."""
        if self.supports(operation.name, qubits):
            return Piece((self.table.add(operation, qubits),))
        if len(qubits) == 1 and not operation.params and (piece := self._as_one_gate(operation, qubits[0])):
            return piece
        refusal = TranspilerError(
            f"Folding and twirling need '{operation.name}' on qubits {qubits}, which the Target's "
            "gates there cannot express. Use qubits that have a universal set of gates."
        )
        part = self._target_on(qubits)
        if not part.operation_names:  # the transpiler would take that to allow anything
            raise refusal
        circuit = QuantumCircuit(len(qubits))
        circuit.append(operation, circuit.qubits)
        try:
            circuit = transpile(
                circuit, target=part, initial_layout=list(range(len(qubits))), optimization_level=1
            )
        except TranspilerError as error:
            raise refusal from error
        ops = []
        for instruction in circuit.data:
            physical = tuple(qubits[circuit.find_bit(bit).index] for bit in instruction.qubits)
            ops.append(self.table.add(instruction.operation, physical))
        return Piece(tuple(ops), circuit.global_phase)

    def _target_on(self, qubits: tuple[int, ...]) -> Target:
        """The part of the Target on these qubits, renumbered from zero."""
        assert self._target is not None
        part = Target(num_qubits=len(qubits))
        for name in self._target.operation_names:
            operation = self._target.operation_from_name(name)
            if isinstance(operation, type) or operation.num_qubits not in (1, 2):
                continue  # control flow is listed by its class
            supported = [
                local
                for local in permutations(range(len(qubits)), operation.num_qubits)
                if self._target.instruction_supported(name, tuple(qubits[i] for i in local))
            ]
            if supported:
                part.add_instruction(operation, dict.fromkeys(supported), name=name)
        return part


def _equal_up_to_phase(gate: Gate, wanted: Gate) -> float | None:
    return _phase_between(gate_matrix(gate), gate_matrix(wanted))


def _phase_between(matrix: np.ndarray | None, wanted: np.ndarray | None) -> float | None:
    """The φ for which exp(iφ) · matrix is the wanted unitary, if there is one."""
    if matrix is None or wanted is None:
        return None
    overlap = np.vdot(matrix, wanted) / len(matrix)
    return float(np.angle(overlap)) if abs(overlap) > 1 - 1e-14 else None
