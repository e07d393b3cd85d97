"""Circuits as Aer should get them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from qiskit.circuit import ControlFlowOp, Operation, QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.converters import circuit_to_dag, dag_to_circuit

from ...circuits.tape import CircuitWriter, Op, Tape
from ..noise.relaxation import Relaxation

Relaxations = Mapping[tuple[int, str], Relaxation]


def narrowed(circuit: QuantumCircuit, qubits: list[int]) -> QuantumCircuit:
    """The circuit on these qubits alone, without barriers."""
    tape, kept = Tape.read(circuit), set(qubits)
    dag = circuit_to_dag(circuit.copy_empty_like())
    dag.remove_qubits(*(bit for index, bit in enumerate(circuit.qubits) if index not in kept))
    wanted = [op.name != "barrier" and bool(op.qubits) and kept.issuperset(op.qubits) for op in tape.table]
    ops = tape.ops[np.array(wanted, dtype=bool)[tape.ops]]
    return CircuitWriter(tape.table, dag_to_circuit(dag), circuit.qubits).write(ops)


def spelled_out(circuit: QuantumCircuit, qubits: list[int], relaxations: Relaxations) -> QuantumCircuit:
    """A bound circuit with each delay's relaxation written in.

    `qubits` are the backend's numbers for the circuit's qubits.
    """
    tape = Tape.read(circuit)
    replacements = [
        [index]
        if op.is_gate
        else [tape.table.add(each, op.qubits, op.clbits) for each in _spelling(op, qubits, relaxations)]
        for index, op in enumerate(list(tape.table))
    ]
    ops = np.array([each for index in tape.ops.tolist() for each in replacements[index]], dtype=np.intp)
    return CircuitWriter(tape.table, circuit).write(ops)


def _spelling(op: Op, qubits: list[int], relaxations: Relaxations) -> list[Operation]:
    operation, outer = op.operation, [qubits[qubit] for qubit in op.qubits]
    if isinstance(operation, ControlFlowOp):
        return [
            operation.replace_blocks([spelled_out(each, outer, relaxations) for each in operation.blocks])
        ]
    if op.name == "delay" and op.params[0]:
        relaxation = relaxations.get((outer[0], operation.unit), Relaxation())
        if not relaxation.is_ideal:
            return [operation, _wait(relaxation, float(op.params[0]))]
    return [operation]


@lru_cache(maxsize=1024)
def _wait(relaxation: Relaxation, length: float) -> Operation:
    return relaxation.error(length).to_instruction()


def with_exact_quarter_turns(circuit: QuantumCircuit, decimals: int) -> QuantumCircuit:
    """A bound circuit for the stabiliser method, which takes no rounding error in an angle."""
    tape = Tape.read(circuit)
    for index, op in enumerate(tape.table):
        if op.name == "rz":
            turns = round(float(op.params[0]) / (np.pi / 2), decimals)
            gate = RZGate(turns % 4 * np.pi / 2, label=op.label)
            tape.table[index] = Op("rz", op.qubits, tuple(gate.params), custom=gate if op.label else None)
    return CircuitWriter(tape.table, circuit).write(tape.ops)
