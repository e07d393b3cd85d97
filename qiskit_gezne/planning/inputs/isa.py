"""Checks that a device can run a circuit as it stands."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, ControlFlowOp, QuantumCircuit
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

from ...circuits.bindings import Bindings
from ...circuits.tape import Op, Tape
from ...circuits.timing import properties
from ...exceptions import InputError, warn_user
from ...records.settings import Device

_REMEDY = (
    "Transpile it first: isa_circuit = generate_preset_pass_manager(backend=backend).run(circuit), "
    "and lay out the observables with observable.apply_layout(isa_circuit.layout)."
)


def with_nested(ops: Iterable[Op]) -> Iterator[Op]:
    """These instructions and those inside their control flow, on the outer circuit's qubits."""
    for op in ops:
        yield op
        if not isinstance(op.custom, ControlFlowOp):
            continue
        for block in op.custom.blocks:
            for inner in with_nested(Tape.read(block).distinct()):
                yield replace(inner, qubits=tuple(op.qubits[qubit] for qubit in inner.qubits))


def unsupported(tape: Tape, target: Target) -> Iterator[Op]:
    """The instructions that the Target lacks."""
    for op in with_nested(tape.distinct()):
        if op.name not in ("barrier", "store") and not target.instruction_supported(op.name, op.qubits):
            yield op


def check_isa(circuit: QuantumCircuit, tape: Tape, device: Device) -> None:
    """Refuse a circuit that the device cannot run as it stands, and warn of broken gates."""
    if device.target.num_qubits and circuit.num_qubits > device.target.num_qubits:
        raise InputError(
            f"The circuit has {circuit.num_qubits} qubits, but {device.name} has {device.target.num_qubits}."
        )
    if op := next(unsupported(tape, device.target), None):
        raise InputError(
            f"{device.name} does not support '{op.name}' on qubits {op.qubits}{_cause(op, device)}. {_REMEDY}"
        )
    gates = (op for op in with_nested(tape.distinct()) if op.is_gate and op.is_pulse)
    broken = (op for op in gates if (properties(op, device.target).error or 0) >= 1)
    if op := next(broken, None):
        warn_user(
            f"{device.name} reports '{op.name}' on qubits {op.qubits} as out of service, with an error of 1. "
            "The transpiler does not always avoid such gates: try optimization level 3, another "
            "seed_transpiler or an initial_layout."
        )


def _cause(op: Op, device: Device) -> str:
    """Why the device lacks an instruction, as the end of a sentence. Empty if there is no more to say."""
    target = device.target
    if op.name in target and len(op.qubits) == 2:
        backwards = target.instruction_supported(op.name, op.qubits[::-1])
        return ", only in the other direction" if backwards else ", which it does not couple"
    if op.name in ("rzz", "rx") and op.name not in target and not device.is_simulator:
        return " (a device with fractional gates lists them if fetched with use_fractional_gates=True)"
    if op.name in ("rzz", "rx") and op.name not in target and device.offered_rzz:
        return " (with_fractional_gates(backend) gives a fake backend that has it)"
    return ""


def check_delay_expressions(circuit: QuantumCircuit) -> None:
    """Refuse a delay whose length is an expression other than a single stretch."""
    names = circuit.count_ops()
    if "delay" not in names and CONTROL_FLOW_OP_NAMES.isdisjoint(names):
        return
    for instruction in circuit.data:
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                check_delay_expressions(block)
        elif instruction.name == "delay" and instruction.params:  # a user's own "delay" may have none
            length = instruction.params[0]
            if isinstance(length, expr.Expr) and not isinstance(length, expr.Stretch):
                raise InputError(
                    "A delay's length must be a number, a parameter or a single stretch, but one on qubit "
                    f"{circuit.find_bit(instruction.qubits[0]).index} is an expression. Write 2·s as two "
                    "delays of s, or let options.dynamical_decoupling space the pulses."
                )


def check_measurable(qubits: np.ndarray, device: Device) -> None:
    """Refuse to measure a qubit that the device cannot."""
    for qubit in qubits.tolist():
        if not device.target.instruction_supported("measure", (qubit,)):
            raise InputError(
                f"An observable acts on qubit {qubit}, which {device.name} cannot measure. {_REMEDY}"
            )


def check_rzz_angles(ops: Sequence[Op], bindings: Bindings) -> None:
    """Refuse rzz angles outside the range that IBM's devices are calibrated for."""
    for op in with_nested(ops):
        if op.name == "rzz":
            angles = bindings.evaluate(op.params[0])
            is_wrong = (angles < 0) | (angles > np.pi / 2 + 1e-10)
            if is_wrong.any():
                raise InputError(
                    f"The angle of 'rzz' must lie in [0, π/2], but on qubits {op.qubits} it is "
                    f"{angles[is_wrong][0]:.6g}. Transpile the bound circuit for the backend, or convert "
                    "the pub with convert_to_rzz_valid_pub from qiskit_ibm_runtime.transpiler.passes.basis."
                    "fold_rzz_angle."
                )


def reports_errors(ops: Sequence[Op], target: Target) -> bool:
    """Whether the Target gives an error for any of the widest gates here."""
    gates = [op for op in ops if op.is_gate and op.is_pulse]
    widest = max((len(op.qubits) for op in gates), default=0)
    return any(properties(op, target).error for op in gates if len(op.qubits) == widest)
