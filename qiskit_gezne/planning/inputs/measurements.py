"""Measurements in a pub's circuit: IBM's variants of them, and what final ones did to transpiling."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, Measure, QuantumCircuit, Reset
from qiskit.circuit.library import XGate
from qiskit.primitives.containers import ObservablesArray

from ...circuits.layering import final_measurements
from ...circuits.namesakes import with_replaced
from ...circuits.tape import Tape
from ...exceptions import warn_user
from ..settings import Device

# Runtime's MeasureReset, MidCircuitMeasure, MidCircuitReset and XSlowGate, by their qubits and clbits.
_VARIANTS = {(1, 1): re.compile(r"measure_reset|measure(?=_)"), (1, 0): re.compile(r"reset(?=_)|xslow$")}
_X_OR_Y = 0b10  # the bit of SparseObservable's terms that X, Y and their projectors have


def with_plain_measurements(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """`measure_2` and its kin as the plain instructions that a simulator knows.

    A device keeps them, except for final measurements, which are then dropped like any others.
    """
    if not device.is_simulator and not any(name.startswith("measure_") for name in circuit.count_ops()):
        return circuit

    def plain(operation: Any) -> Any:
        pattern = _VARIANTS.get((operation.num_qubits, operation.num_clbits))
        found = pattern and pattern.match(operation.name)
        known = device.translates or operation.name in device.target
        return _plain(found[0]) if found and known and operation.definition is None else operation

    result = with_replaced(circuit, plain)
    if result is circuit or device.is_simulator:
        return result
    mixed = circuit.copy_empty_like()
    for is_final, new, old in zip(
        final_measurements(Tape.read(result)), result.data, circuit.data, strict=True
    ):
        mixed.append(new if is_final else old, copy=False)
    return mixed


def _plain(kind: str) -> Instruction:
    if kind != "measure_reset":
        return {"measure": Measure, "reset": Reset, "xslow": XGate}[kind]()
    both = QuantumCircuit(1, 1, name="measure_then_reset")
    both.measure(0, 0)
    both.reset(0)
    return both.to_instruction()


def warn_of_lost_phases(circuit: QuantumCircuit, observables: ObservablesArray) -> None:
    """Warn of X and Y terms on qubits whose phases a transpiler may have dropped before a measurement."""
    if "measure" not in circuit.count_ops():
        return
    sensitive: set[int] = set()
    for each in observables.sparse_observables_array().flat:
        sensitive.update(np.asarray(each.indices)[np.asarray(each.bit_terms) & _X_OR_Y > 0].tolist())
    if sensitive and (qubits := sorted(sensitive & _measured_without_barrier(circuit))):
        warn_user(
            f"An observable has X or Y on qubit {qubits[0]}, which the circuit measures at its end. The "
            "measurement is dropped here. But a transpiler at optimization level 2 or 3 removes z, rz, cz "
            "and the like before a measurement, and X and Y values are then wrong. Call "
            "circuit.remove_final_measurements() before transpiling."
        )


def _measured_without_barrier(circuit: QuantumCircuit) -> set[int]:
    """The qubits with a final measurement right after a gate. The barrier of `measure_all` shields them."""
    tape = Tape.read(circuit)
    last: dict[int, str] = {}
    exposed = set()
    for index, is_final in zip(tape.ops.tolist(), final_measurements(tape), strict=True):
        op = tape.table[index]
        if is_final and op.name == "measure" and last.get(op.qubits[0]) not in ("barrier", "measure"):
            exposed.add(op.qubits[0])
        if op.name != "delay":
            last.update(dict.fromkeys(op.qubits, op.name))
    return exposed
