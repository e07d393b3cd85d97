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
    """The limits on circuits, gates and instructions hold for a shot loop, and the others for a job."""

    executions: int = 10_000_000
    payload_bytes: int = 50_000_000
    two_qubit_gates: int = 5_000_000
    control_instructions_per_qubit: int = 26_800_000
    seconds: float = 3 * 3600
    circuits: int = 2000
    broadcasts: int = 2400


class Refusal(Exception):
    """The job fails validation."""

    code = 1517


class TooLarge(Refusal):
    """The job does not fit into the memory of the device's controller."""

    code = 6073

    def __init__(self, what: str) -> None:
        super().__init__(f"The size of the job exceeds the memory limits: {what}.")


def executions(program) -> int:
    return program.shots * sum(item.size() for item in program.items)


def validate(program, target: Target, limits: Limits) -> list[np.ndarray]:
    """Raise `Refusal` unless the device can run the program. Returns each loop's share of each item."""
    if executions(program) > limits.executions:
        raise Refusal(f"{executions(program)} executions exceed the limit of {limits.executions}.")
    sizes = np.array([item.size() for item in program.items])
    base = sizes // sizes.min()
    instructions, two_qubit_gates, broadcasts = Counter(), 0, 0
    for item, count in zip(program.items, base.tolist(), strict=True):
        circuit = item.circuit
        if circuit.num_qubits > target.num_qubits:
            raise Refusal(f"A circuit has {circuit.num_qubits} qubits.")
        found = list(_flattened(circuit, range(circuit.num_qubits)))
        for name, qubits in {(operation.name, qubits) for operation, qubits in found}:
            if not target.instruction_supported(name, qubits):
                raise Refusal(f"The instruction {name} on qubits {qubits} is not supported.")
        two_qubit_gates += count * sum(len(qubits) == 2 for _, qubits in found)
        for operation, qubits in found:
            if operation.name == "rzz":
                _check_angle(operation.params[0], item)
            if operation.name == "if_else":
                broadcasts += item.size() * _broadcasts(operation.condition)
            for qubit in qubits:
                instructions[qubit] += count * _CONTROL_INSTRUCTIONS.get(operation.name, 0)
    if broadcasts > limits.broadcasts:
        raise TooLarge(f"{broadcasts:.0f} broadcasts")

    busiest = max(instructions.values()) + _INITIALISATION * base.sum()
    multiples = {
        "circuits": limits.circuits // base.sum(),
        "two-qubit gates": limits.two_qubit_gates // max(two_qubit_gates, 1),
        "control-system instructions on one qubit": limits.control_instructions_per_qubit // busiest,
    }
    tightest = min(multiples, key=multiples.get)
    if not multiples[tightest]:
        raise TooLarge(f"its smallest shot loop has too many {tightest}")
    return shot_loops(sizes, multiples[tightest] * base)


def shot_loops(sizes: np.ndarray, chunk: np.ndarray) -> list[np.ndarray]:
    """How many bound circuits of each item run in each loop. The early loops are filled first."""
    return [np.clip(sizes - loop * chunk, 0, chunk) for loop in range(int(np.ceil(sizes / chunk).max()))]


def _broadcasts(condition) -> float:
    """In broadcasts of one bit, of which one of 60 bits takes the room of 8."""
    operand = condition[0] if isinstance(condition, tuple) else None
    return np.interp(getattr(operand, "size", 1), [1, 60], [1, 8])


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
