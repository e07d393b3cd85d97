"""Any circuit in the gates of a simulator's noise model."""

from dataclasses import replace

from qiskit import transpile
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import Target, TranspilerError

from ...circuits.tape import CircuitWriter, Op, OpTable, Tape
from ...exceptions import InputError
from ...records.settings import Device
from .isa import unsupported

#: Errors that a user has put into the circuit itself.
CHANNELS = frozenset({"quantum_channel", "kraus", "superop"})


def translated(circuit: QuantumCircuit, tape: Tape, device: Device) -> QuantumCircuit:
    """The circuit in the simulator's basis, with nothing optimised away; itself if it already is.

    An instruction that has noise of its own, by name or by label, stays whole. The transpiler sees an opaque
    placeholder in its place, which is exchanged for it afterwards.
    """
    if all(_stays_whole(op, device) for op in unsupported(tape, device.target)):
        return circuit
    table = OpTable()
    originals: dict[str, Op] = {}  # by the names of their placeholders
    for index, op in enumerate(tape.table):
        if _stays_whole(op, device) and (op.label or not device.target.instruction_supported(op.name)):
            name = f"whole_{index}"
            originals[name] = op
            table.append(Op(name, op.qubits, custom=Gate(name, len(op.qubits), [])))
        else:
            table.append(op)
    transpiled = _transpile(CircuitWriter(table, circuit).write(tape.ops), originals, device)
    if not originals:
        return transpiled
    new_tape = Tape.read(transpiled)
    new_tape.table[:] = [replace(originals.get(op.name, op), qubits=op.qubits) for op in new_tape.table]
    return CircuitWriter(new_tape.table, transpiled).write(new_tape.ops)


def _stays_whole(op: Op, device: Device) -> bool:
    return op.name in CHANNELS or (op.is_gate and not device.noisy_names.isdisjoint((op.name, op.label)))


def _transpile(circuit: QuantumCircuit, placeholders: dict[str, Op], device: Device) -> QuantumCircuit:
    """Noiseless two-qubit gates would flatter the result, so the first attempt does without them."""
    basis = {name: device.target.operation_from_name(name) for name in sorted(device.target.operation_names)}
    two_qubit = {name for name, gate in basis.items() if isinstance(gate, Gate) and gate.num_qubits == 2}
    noisy = two_qubit & device.noisy_names
    noisy_ones_entangle = bool(noisy - {"swap"})
    attempts = [two_qubit - noisy, set()] if noisy_ones_entangle else [set()]
    for avoided in attempts:
        target = Target(num_qubits=None)
        for name, operation in basis.items():
            if name not in avoided:
                target.add_instruction(operation, name=name)
        for name, op in placeholders.items():
            target.add_instruction(Gate(name, len(op.qubits), []))
        try:
            return transpile(circuit, target=target, optimization_level=0)
        except TranspilerError as error:
            failure = error
    raise InputError(
        f"The circuit cannot be written in the gates of {device.name}: {failure.message} "
        "Remove that instruction, or give it a definition."
    ) from failure
