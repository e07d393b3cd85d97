"""Users' own instructions that bear one of Qiskit's names, such as a block called "swap" or "reset".

Targets, the transpiler and Aer all go by name, so such an instruction is renamed before they see it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qiskit.circuit import (
    CONTROL_FLOW_OP_NAMES,
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

STANDARD_GATES = get_standard_gate_name_mapping()
_OTHER_NAMES = {
    *CONTROL_FLOW_OP_NAMES, "barrier", "store", "break_loop", "continue_loop", "unitary", "initialize",
    "state_preparation", "diagonal", "pauli", "permutation", "clifford", "linear_function", "mcx", "qft",
    "PauliEvolution", "kraus", "superop", "quantum_channel",
}  # fmt: skip


def is_namesake(operation: Any) -> bool:
    """Whether an operation has one of Qiskit's names and does something else.

    A gate that equals the standard one up to a phase, as `ecr` read from OpenQASM does, is no namesake.
    Nor is an opaque gate of the right shape, which has only its name to go by.
    """
    if type(operation) is ControlledGate and is_namesake(operation.base_gate):
        return True  # Qiskit defines it by its base's name, but inverts it by its base's definition
    standard = STANDARD_GATES.get(operation.name)
    if standard is None:
        return operation.name in _OTHER_NAMES and _is_users(operation) and operation.definition is not None
    if getattr(operation, "base_class", None) is standard.base_class:
        return False
    if _shape(operation) != _shape(standard):
        return True
    if not isinstance(operation, Gate) or not isinstance(standard, Gate):
        return operation.definition is not None
    try:
        return not _matrix(operation).equiv(_matrix(standard.base_class(*operation.params)), 0, 1e-10)
    except (QiskitError, TypeError):
        return operation.definition is not None


def renamed(operation: Any) -> Instruction:
    """A namesake as a plain composite called `own_<name>`."""
    name, definition = f"own_{operation.name}", operation.definition
    if definition is None and hasattr(operation, "__array__") and not operation.is_parameterized():
        definition = QuantumCircuit(operation.num_qubits)
        definition.unitary(operation.to_matrix(), definition.qubits)
    return _composite(operation, name, None if definition is None else without_namesakes(definition))


def without_namesakes(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with its namesakes renamed, at any depth; itself if it has none."""
    return with_replaced(circuit, _without_namesakes)


def with_replaced(circuit: QuantumCircuit, replacement: Callable[[Any], Operation]) -> QuantumCircuit:
    """The circuit with `replacement(operation)` for all but standard gates, inside control flow too.

    It is the circuit itself if nothing changes.
    """
    changed = {}
    for position, each in enumerate(circuit.data):
        if each.is_standard_gate():
            continue
        new = old = each.operation
        if not isinstance(old, ControlFlowOp):
            new = replacement(old)
        else:
            blocks = old.blocks
            rewritten = [with_replaced(block, replacement) for block in blocks]
            if any(after is not before for after, before in zip(rewritten, blocks, strict=True)):
                new = old.replace_blocks(rewritten)
        if new is not old:
            changed[position] = each.replace(operation=new)
    if not changed:
        return circuit
    result = circuit.copy_empty_like()
    for position, each in enumerate(circuit.data):
        result.append(changed.get(position, each), copy=False)
    return result


def _without_namesakes(operation: Any) -> Operation:
    if is_namesake(operation):
        return renamed(operation)
    if isinstance(operation, AnnotatedOperation):
        base = _without_namesakes(operation.base_op)
        return operation if base is operation.base_op else AnnotatedOperation(base, operation.modifiers)
    if not _is_users(operation) or operation.definition is None:
        return operation
    definition = without_namesakes(before := operation.definition)
    return operation if definition is before else _composite(operation, operation.name, definition)


def _is_users(operation: Any) -> bool:
    """Whether a user may have written its definition. Those of Qiskit's library can be slow to build."""
    if not isinstance(operation, Instruction):
        return False
    home = operation.base_class.__module__
    return operation.base_class in (Gate, Instruction) or not home.startswith(("qiskit.", "qiskit_aer."))


def _composite(like: Instruction, name: str, definition: QuantumCircuit | None) -> Instruction:
    parameters = [] if definition is None else list(definition.parameters)
    if isinstance(like, Gate):
        result = Gate(name, like.num_qubits, parameters, like.label)
    else:
        result = Instruction(name, like.num_qubits, like.num_clbits, parameters, like.label)
    result.definition = definition
    return result


def _shape(operation: Any) -> tuple[int, int, int]:
    return operation.num_qubits, operation.num_clbits, len(getattr(operation, "params", ()))


def _matrix(gate: Gate) -> Operator:
    """With each unbound parameter at an angle of no particular meaning."""
    if not gate.is_parameterized():
        return Operator(gate)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return Operator(circuit.assign_parameters([0.3719 + 0.211 * i for i in range(circuit.num_parameters)]))
