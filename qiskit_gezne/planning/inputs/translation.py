"""Any circuit in the gates of a simulator's noise model."""

from __future__ import annotations

from dataclasses import replace

from qiskit import transpile
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import Target, TranspilerError

from ...circuits.tape import CircuitWriter, Op, OpTable, Tape
from ...exceptions import InputError
from ..settings import Device
from .isa import unsupported

#: Errors that a user has put into the circuit itself.
CHANNELS = frozenset({"quantum_channel", "kraus", "superop"})


def translated(circuit: QuantumCircuit, tape: Tape, device: Device) -> QuantumCircuit:
    """The circuit in the simulator's basis, with nothing optimised away; itself if it already is.

    An instruction that has noise of its own, by name or by label, stays whole.
    """
    if all(_stays_whole(op, device) for op in unsupported(tape, device.target)):
        return circuit
    masked, whole = OpTable(), {}
    for index, op in enumerate(tape.table):
        if _stays_whole(op, device) and (op.label or not device.target.instruction_supported(op.name)):
            whole[name := f"whole_{index}"] = op
            masked.append(Op(name, op.qubits, custom=Gate(name, len(op.qubits), [])))
        else:
            masked.append(op)
    result = _transpile(CircuitWriter(masked, circuit).write(tape.ops), whole, device)
    if not whole:
        return result
    written = Tape.read(result)
    written.table[:] = [replace(whole.get(op.name, op), qubits=op.qubits) for op in written.table]
    return CircuitWriter(written.table, result).write(written.ops)


def _stays_whole(op: Op, device: Device) -> bool:
    return op.name in CHANNELS or (op.is_gate and not device.noisy_names.isdisjoint((op.name, op.label)))


def _transpile(circuit: QuantumCircuit, whole: dict[str, Op], device: Device) -> QuantumCircuit:
    """Avoids noiseless two-qubit gates, which would flatter the result, if the others can do without."""
    basis = {name: device.target.operation_from_name(name) for name in sorted(device.target.operation_names)}
    entangling = {name for name, each in basis.items() if isinstance(each, Gate) and each.num_qubits == 2}
    noisy = entangling & device.noisy_names
    for avoided in (entangling - noisy if noisy - {"swap"} else set(), set()):
        target = Target(num_qubits=None)
        for name, operation in basis.items():
            if name not in avoided:
                target.add_instruction(operation, name=name)
        for name, op in whole.items():
            target.add_instruction(Gate(name, len(op.qubits), []))
        try:
            return transpile(circuit, target=target, optimization_level=0)
        except TranspilerError as error:
            failure = error
    raise InputError(
        f"The circuit cannot be written in the gates of {device.name}: {failure.message} "
        "Remove that instruction, or give it a definition."
    ) from failure
