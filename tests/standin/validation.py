"""What the service checks before it runs a program."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import ControlFlowOp, ParameterExpression, QuantumCircuit
from qiskit.transpiler import Target

# IBM's "Job limits" guide. It lists no fractional gates, so they count as their fixed-angle relatives.
_CONTROL_INSTRUCTIONS = {
    "rz": 1, "delay": 1, "sx": 2, "x": 2, "rx": 2, "cx": 5, "cz": 5, "ecr": 5, "rzz": 5,
    "measure": 10, "reset": 17,
}  # fmt: skip
_INITIALISATION = 50


@dataclass
class Limits:
    """Per job, except `two_qubit_gates`, which is per circuit."""

    executions: int = 10_000_000
    payload_bytes: int = 50_000_000
    two_qubit_gates: int = 5_000_000
    control_instructions_per_qubit: int = 26_800_000
    seconds: float = 3 * 3600


class Refusal(Exception):
    """The job fails validation."""


def executions(program) -> int:
    return program.shots * sum(item.size() for item in program.items)


def validate(program, target: Target, limits: Limits) -> None:
    """Raise `Refusal` unless the device can run the program."""
    if executions(program) > limits.executions:
        raise Refusal(f"{executions(program)} executions exceed the limit of {limits.executions}.")
    load = Counter()
    for item in program.items:
        circuit = item.circuit
        if circuit.num_qubits > target.num_qubits:
            raise Refusal(f"A circuit has {circuit.num_qubits} qubits.")
        found = list(_flattened(circuit, range(circuit.num_qubits)))
        for name, qubits in {(operation.name, qubits) for operation, qubits in found}:
            if not target.instruction_supported(name, qubits):
                raise Refusal(f"The instruction {name} on qubits {qubits} is not supported.")
        if sum(len(qubits) == 2 for _, qubits in found) > limits.two_qubit_gates:
            raise Refusal("A circuit has too many two-qubit gates.")
        for operation, qubits in found:
            if operation.name == "rzz":
                _check_angle(operation.params[0], item)
            for qubit in qubits:
                load[qubit] += _CONTROL_INSTRUCTIONS.get(operation.name, 0)
    if max(load.values()) + _INITIALISATION * len(program.items) > limits.control_instructions_per_qubit:
        raise Refusal("The job has too many control-system instructions on one qubit.")


def _flattened(circuit: QuantumCircuit, wires):
    wire_of = dict(zip(circuit.qubits, wires, strict=True))
    for instruction in circuit.data:
        operation, qubits = instruction.operation, tuple(wire_of[qubit] for qubit in instruction.qubits)
        if operation.name != "barrier":
            yield operation, qubits
        for block in operation.blocks if isinstance(operation, ControlFlowOp) else ():
            yield from _flattened(block, qubits)


def _check_angle(angle, item) -> None:
    angles = [angle]
    if isinstance(angle, ParameterExpression):
        parameters = list(item.circuit.parameters)
        columns = {each: parameters.index(each) for each in angle.parameters}
        rows = item.circuit_arguments.reshape(-1, len(parameters))
        angles = [float(angle.bind({each: row[i] for each, i in columns.items()})) for row in rows]
    if min(angles) < 0 or max(angles) > np.pi / 2 + 1e-10:
        raise Refusal(f"An rzz angle lies outside [0, pi/2]: {min(angles)} to {max(angles)}.")
