"""Users' own instructions that bear one of Qiskit's names, such as a block called "swap".

Targets, the transpiler and Aer all go by name, and so do folding and twirling. To make names safe to
trust, such an instruction is replaced before anything else sees it:

- A gate that equals the standard one up to a phase, as an `ecr` defined in an OpenQASM file does,
  becomes the standard gate. The phase goes into the circuit's global phase.
- Anything else *shadows* the name, and becomes a composite instruction called `own_<name>`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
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
_OTHER_RESERVED_NAMES = {
    *CONTROL_FLOW_OP_NAMES, "barrier", "store", "break_loop", "continue_loop", "unitary", "initialize",
    "state_preparation", "diagonal", "pauli", "permutation", "clifford", "linear_function", "mcx", "qft",
    "PauliEvolution", "kraus", "superop", "quantum_channel",
}  # fmt: skip
_TOLERANCE = 1e-10


def generic_angles(count: int) -> list[float]:
    """Values for unbound parameters at which no gate has a special form."""
    return [0.3719 + 0.211 * i for i in range(count)]


def with_trusted_names(circuit: QuantumCircuit) -> QuantumCircuit:
    """A circuit with the same operator and phase in which, at any depth, Qiskit's names mean Qiskit's gates.

    It is the circuit itself if they already do.

    >>> from qiskit import qasm2
    >>> text = "OPENQASM 2.0; gate x a { U(0, 0, pi) a; } gate z a { x a; } qreg q[1]; x q[0]; z q[0];"
    >>> [instruction.name for instruction in with_trusted_names(qasm2.loads(text)).data]
    ['own_x', 'z']
    """
    return _rewritten(circuit, _trusted)


def replace_operations(circuit: QuantumCircuit, replacement: Callable[[Any], Operation]) -> QuantumCircuit:
    """The circuit with `replacement(operation)` for all but standard gates, inside control flow too.

    It is the circuit itself if nothing changes.
    """
    return _rewritten(circuit, lambda operation: (replacement(operation), 0.0))


def shadows_a_name(operation: Any) -> bool:
    """Whether an operation has one of Qiskit's names and does something else, a global phase apart.

    An opaque gate of the right shape has only its name to go by, and is taken at its word.
    """
    if type(operation) is ControlledGate:
        # Qiskit defines it by its base's name, but inverts it by its base's definition.
        # Under a control, even a phase between the two matters.
        base = operation.base_gate
        if shadows_a_name(base) or _phase_from_standard(base) not in (None, 0):
            return True
    standard = STANDARD_GATES.get(operation.name)
    if standard is None:
        is_reserved = operation.name in _OTHER_RESERVED_NAMES
        return is_reserved and _is_user_defined(operation) and operation.definition is not None
    if getattr(operation, "base_class", None) is standard.base_class:
        return False
    if _signature(operation) != _signature(standard):
        return True
    has_meaning = operation.definition is not None or hasattr(operation, "__array__")
    return has_meaning and _phase_from_standard(operation) is None


def renamed(operation: Any) -> Instruction:
    """An operation that shadows a name, as a plain composite called `own_<name>`."""
    definition = operation.definition
    if definition is None and hasattr(operation, "__array__") and not operation.is_parameterized():
        definition = QuantumCircuit(operation.num_qubits)
        definition.unitary(operation.to_matrix(), definition.qubits)
    if definition is not None:
        definition = with_trusted_names(definition)
    return _composite(operation, f"own_{operation.name}", definition)


def _trusted(operation: Any) -> tuple[Operation, Any]:
    """An operation whose name can be trusted, and φ such that the given one is exp(iφ) times it."""
    phase = _phase_from_standard(operation)
    if phase is not None:
        standard = STANDARD_GATES[operation.name].base_class(*operation.params, label=operation.label)
        return standard, phase
    if shadows_a_name(operation):
        return renamed(operation), 0.0
    if isinstance(operation, AnnotatedOperation):
        base, phase = _trusted(operation.base_op)
        if phase != 0:  # controls and powers act on the phase, so it must stay inside them
            base = renamed(operation.base_op)
        if base is not operation.base_op:
            return AnnotatedOperation(base, operation.modifiers), 0.0
    elif _is_user_defined(operation) and (definition := operation.definition) is not None:
        trusted_definition = with_trusted_names(definition)
        if trusted_definition is not definition:
            return _composite(operation, operation.name, trusted_definition), 0.0
    return operation, 0.0


def _rewritten(
    circuit: QuantumCircuit, replacement: Callable[[Any], tuple[Operation, Any]]
) -> QuantumCircuit:
    """As `replace_operations`, where `replacement` also returns a phase to add to the circuit's."""
    changed = {}
    added_phase = 0.0
    for position, instruction in enumerate(circuit.data):
        if instruction.is_standard_gate():
            continue
        old = instruction.operation
        if isinstance(old, ControlFlowOp):
            blocks = old.blocks
            new_blocks = [_rewritten(block, replacement) for block in blocks]
            is_same = all(after is before for after, before in zip(new_blocks, blocks, strict=True))
            new = old if is_same else old.replace_blocks(new_blocks)
        else:
            new, phase = replacement(old)
            added_phase += phase
        if new is not old:
            changed[position] = instruction.replace(operation=new)
    if not changed:
        return circuit
    result = circuit.copy_empty_like()
    result.global_phase += added_phase
    for position, instruction in enumerate(circuit.data):
        result.append(changed.get(position, instruction), copy=False)
    return result


def _phase_from_standard(gate: Any) -> Any:
    """φ such that a user's own gate is exp(iφ) times the standard gate of its name; else None.

    With unbound parameters, φ must be linear in them. An rz(θ) defined as p(θ) has φ = θ/2.
    """
    standard = STANDARD_GATES.get(gate.name)
    if not isinstance(gate, Gate) or not isinstance(standard, Gate):
        return None
    if gate.base_class is standard.base_class or _signature(gate) != _signature(standard):
        return None
    # A gate followed by the inverse of its equal is a multiple of the identity.
    round_trip = QuantumCircuit(gate.num_qubits)
    round_trip.append(gate, round_trip.qubits)
    round_trip.append(standard.base_class(*gate.params).inverse(), round_trip.qubits)

    def phase_factor(angles: np.ndarray) -> complex:
        bound = round_trip.assign_parameters(angles) if len(angles) else round_trip
        matrix = Operator(bound).data
        is_scalar = np.allclose(matrix, matrix[0, 0] * np.eye(len(matrix)), rtol=0, atol=_TOLERANCE)
        return matrix[0, 0] if is_scalar else np.nan

    angles = np.array(generic_angles(round_trip.num_parameters))
    step = 1 / 64  # small enough that the phase moves by less than π
    try:
        factor = phase_factor(angles)
        moved_factors = [phase_factor(angles + step * unit) for unit in np.eye(len(angles))]
        distant_factor = phase_factor(3 * angles) if len(angles) else factor
    except QiskitError, TypeError:  # it is opaque, or holds something opaque
        return None
    if np.isnan(factor):
        return None
    slopes = np.round(np.angle(np.divide(moved_factors, factor)) / step, 11)
    offset = np.angle(factor * np.exp(-1j * slopes @ angles))
    if not np.isclose(np.exp(1j * (offset + slopes @ (3 * angles))), distant_factor, rtol=0, atol=1e-8):
        return None
    phase = float(offset) if abs(offset) > _TOLERANCE else 0.0
    for parameter, slope in zip(round_trip.parameters, slopes.tolist(), strict=True):
        if slope:
            phase += slope * parameter
    return phase


def _is_user_defined(operation: Any) -> bool:
    """Whether a user may have written its definition. Those of Qiskit's library can be slow to build."""
    if not isinstance(operation, Instruction):
        return False
    is_from_qiskit = operation.base_class.__module__.startswith(("qiskit.", "qiskit_aer."))
    return operation.base_class in (Gate, Instruction) or not is_from_qiskit


def _composite(like: Instruction, name: str, definition: QuantumCircuit | None) -> Instruction:
    """A plain gate or instruction on the same wires as `like`, with its label."""
    parameters = [] if definition is None else list(definition.parameters)
    if isinstance(like, Gate):
        result = Gate(name, like.num_qubits, parameters, like.label)
    else:
        result = Instruction(name, like.num_qubits, like.num_clbits, parameters, like.label)
    result.definition = definition
    return result


def _signature(operation: Any) -> tuple[int, int, int]:
    return operation.num_qubits, operation.num_clbits, len(getattr(operation, "params", ()))
