"""A user's circuit as a tape of gates that Pauli paths can be followed through."""

from __future__ import annotations

from dataclasses import replace

from qiskit.circuit import QuantumCircuit

from ..circuits.layering import final_measurements
from ..circuits.tape import Tape
from ..periods.marks import unroll_marks


def read_gates(circuit: QuantumCircuit) -> Tape:
    """The gates and delays, without barriers and final measurements. Anything else is refused."""
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"Expected one QuantumCircuit, but got {type(circuit).__name__}.")
    tape = Tape.read(unroll_marks(circuit))
    ops = tape.ops[~final_measurements(tape)]
    tape = replace(
        tape, ops=ops[[tape.table[i].name != "barrier" and bool(tape.table[i].qubits) for i in ops]]
    )
    for op in tape.distinct():
        if not op.is_gate and op.name != "delay":
            raise ValueError(
                f"Pauli paths are followed through gates and delays only, but the circuit has '{op.name}' "
                f"on qubits {op.qubits}. Pass the unitary part of the circuit."
            )
    return tape
