"""Circuits with their idle qubits cut out."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit

from ..circuits.tape import CircuitWriter, Tape
from .noise import idle_channel
from .relaxation import Relaxation


def narrowed(
    circuit: QuantumCircuit, qubits: list[int], relaxations: dict[tuple[int, str], Relaxation] | None = None
) -> QuantumCircuit:
    """The circuit on these qubits alone, without barriers, and with each delay's relaxation written in."""
    tape, kept = Tape.read(circuit), set(qubits)
    dag = circuit_to_dag(circuit.copy_empty_like())
    dag.remove_qubits(*(bit for index, bit in enumerate(circuit.qubits) if index not in kept))
    replacements = []
    for index, op in enumerate(list(tape.table)):
        ops = [index] if op.name != "barrier" and op.qubits and kept.issuperset(op.qubits) else []
        if ops and op.name == "delay" and relaxations and (channel := idle_channel(op, relaxations)):
            ops.append(tape.table.add(channel.error.to_instruction(), op.qubits))
        replacements.append(ops)
    written = np.array([each for index in tape.ops.tolist() for each in replacements[index]], dtype=np.intp)
    return CircuitWriter(tape.table, dag_to_circuit(dag), circuit.qubits).write(written)
