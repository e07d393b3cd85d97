"""Measurements in a pub's circuit: IBM's variants of them, and what final ones did to transpiling."""

import re
from typing import Any

import numpy as np
from qiskit.circuit import Instruction, Measure, QuantumCircuit, Reset
from qiskit.circuit.library import XGate
from qiskit.primitives.containers import ObservablesArray

from ...circuits.shadowed_names import replace_operations
from ...circuits.tape import Tape, final_measurements
from ...exceptions import warn_user
from ...records.settings import Device

# The names of Runtime's MeasureReset, MidCircuitMeasure, MidCircuitReset and XSlowGate, by their numbers of
# qubits and clbits. What a pattern matches is the kind of instruction: "measure" in "measure_2".
_VARIANTS = {(1, 1): re.compile(r"measure_reset|measure(?=_)"), (1, 0): re.compile(r"reset(?=_)|xslow$")}
_X_OR_Y = 0b10  # the bit of SparseObservable's terms that X, Y and their projectors have


def with_plain_measurements(circuit: QuantumCircuit, device: Device) -> QuantumCircuit:
    """`measure_2` and the like as the plain instructions that a simulator knows.

    A device keeps them, except for final measurements, which are then dropped like any others.
    """
    if not device.is_simulator and not any(name.startswith("measure_") for name in circuit.count_ops()):
        return circuit

    def plain(operation: Any) -> Any:
        pattern = _VARIANTS.get((operation.num_qubits, operation.num_clbits))
        match = pattern.match(operation.name) if pattern else None
        is_offered = device.translates or operation.name in device.target
        # An instruction with a definition is the user's own, whatever its name.
        return _plain(match[0]) if match and is_offered and operation.definition is None else operation

    all_plain = replace_operations(circuit, plain)
    if all_plain is circuit or device.is_simulator:
        return all_plain
    is_final = final_measurements(Tape.read(all_plain))
    mixed = circuit.copy_empty_like()
    for final, new, old in zip(is_final, all_plain.data, circuit.data, strict=True):
        mixed.append(new if final else old, copy=False)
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
    for observable in observables.sparse_observables_array().flat:
        has_x_or_y = np.asarray(observable.bit_terms) & _X_OR_Y > 0
        sensitive.update(np.asarray(observable.indices)[has_x_or_y].tolist())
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
    previous_name: dict[int, str] = {}
    exposed = set()
    for index, is_final in zip(tape.ops.tolist(), final_measurements(tape), strict=True):
        op = tape.table[index]
        if (
            is_final
            and op.name == "measure"
            and previous_name.get(op.qubits[0]) not in ("barrier", "measure")
        ):
            exposed.add(op.qubits[0])
        if op.name != "delay":
            previous_name.update(dict.fromkeys(op.qubits, op.name))
    return exposed
