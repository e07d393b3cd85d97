"""What an experiment's blocks cost, in each thing that the service limits."""

import io
import zlib
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import qpy

from ...circuits.layers import Layered
from ...planning.experiment import Experiment
from .writers import Writer

_BASE64 = 4 / 3
_SAMPLED_ROWS = 4
_ITEM_BYTES = 300  # the JSON round an item, and its line in the job's own record
# What IBM's "Job limits" counts for each instruction, in control instructions on its qubits.
_CONTROL_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_PER_ONE_QUBIT_GATE = 2
_PER_TWO_QUBIT_GATE = 5
_PER_CIRCUIT = 50
# Generous figures for a first estimate. The second allows for twirls and decoupling.
_INSTRUCTION_BYTES = 24
_CONTROL_INSTRUCTIONS_PER_LAYER = 60


class Cost(NamedTuple):
    """What a job or its shot loop is limited in. The last two limits are ours, and bound the memory."""

    executions: float = 0
    seconds: float = 0
    payload: float = 0
    broadcasts: float = 0
    loop_circuits: float = 0
    loop_instructions: float = 0
    loop_two_qubit_gates: float = 0
    instructions: float = 0
    arguments: float = 0


class UnitCosts(NamedTuple):
    """At the lowest noise factor: what one circuit takes to send, and what one run of it takes.

    Attributes:
        circuit: Its payload and instructions.
        arguments: The payload and number of the arguments of one run.
        control_instructions: Those of one run, on the busiest qubit.
    """

    circuit: Cost
    arguments: Cost
    control_instructions: int


def generous_costs(copies: Sequence[Experiment]) -> UnitCosts:
    """Costs that are too high, but take no time to work out."""
    first = copies[0]
    tape = first.folded(_lowest(first), 0)
    fenced = sum(len(layer.opening) for layer in tape.layers) if isinstance(tape, Layered) else 0
    measured = len(first.draws.qubits)
    size = len(copies) * (len(tape.ops) + 5 * measured + 2 * fenced)
    angles = 2 * measured
    if first.shares_circuits:  # one before each pulse, those of the twirl included
        pulses = np.array([len(op.qubits) * (op.is_pulse and op.name != "cz") for op in tape.table])
        angles += int(pulses[tape.ops].sum()) + fenced // 2
    arguments = len(copies) * angles + len(first.bindings.parameters)
    payload = _INSTRUCTION_BYTES * size + 20 * _ITEM_BYTES
    counts: Counter[tuple[str, tuple]] = Counter()
    for index, count in tape.counts().items():
        counts[tape.table[index].name, tape.table[index].qubits] += count
    layers = len(tape.layers) if isinstance(tape, Layered) else len(tape.ops)
    return UnitCosts(
        Cost(payload=payload, instructions=size),
        Cost(payload=_BASE64 * 8 * arguments, arguments=arguments),
        2 * _control_instructions(counts) + _CONTROL_INSTRUCTIONS_PER_LAYER * layers,
    )


def sampled_costs(copies: Sequence[Experiment], writer: Writer) -> UnitCosts:
    """Costs judged by writing and compressing one item."""
    experiment = copies[0]
    rows = slice(0, min(_SAMPLED_ROWS, len(experiment.rows)))
    _, circuit, arguments = writer.items(_lowest(experiment), 0, rows)[0]
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    circuit_bytes = _BASE64 * len(zlib.compress(buffer.getvalue())) + _ITEM_BYTES

    sampled_rows = arguments[..., 0].size
    row_bytes = len(zlib.compress(arguments.tobytes())) / sampled_rows
    if len(experiment.bindings) > 1:
        # Bindings that repeat in the sample may lie too far apart in the job for compression to notice.
        repeated = 1 - len(set(experiment.rows.bindings[rows].tolist())) / sampled_rows
        row_bytes += repeated * arguments.itemsize * len(experiment.bindings.parameters)
    return UnitCosts(
        Cost(payload=circuit_bytes, instructions=len(circuit.data)),
        Cost(payload=_BASE64 * row_bytes, arguments=arguments.shape[-1]),
        _control_instructions(
            Counter((instruction.name, instruction.qubits) for instruction in circuit.data)
        ),
    )


def _control_instructions(counts: Mapping[tuple[str, tuple], int]) -> int:
    """Those on the busiest qubit of a circuit that has so many instructions of each name and qubits."""
    per_qubit: Counter[Hashable] = Counter()
    for (name, qubits), count in counts.items():
        per_gate = _PER_ONE_QUBIT_GATE if len(qubits) == 1 else _PER_TWO_QUBIT_GATE
        for qubit in qubits:
            per_qubit[qubit] += count * _CONTROL_INSTRUCTIONS.get(name, per_gate)
    return max(per_qubit.values(), default=0) + _PER_CIRCUIT


class Prices:
    """Scales unit costs to the noise factors of one experiment.

    Args:
        copies: The experiment, and any copies that run beside it.
        shots: Those of a draw.
        between_shots: The seconds that a shot takes beside its gates.
        costs: From `generous_costs` or `sampled_costs`.

    Attributes:
        per_circuit: `(factors, fields of Cost)` of sending one circuit.
        per_run: Likewise, of running it with one row of arguments.
    """

    def __init__(self, copies: Sequence[Experiment], shots: int, between_shots: float, costs: UnitCosts):
        self.experiment = experiment = copies[0]
        lowest = _lowest(experiment)
        growths = np.divide(experiment.noise_factors, experiment.noise_factors[lowest])
        self.per_circuit = np.outer(growths, costs.circuit)

        fixed = Cost(
            executions=shots,
            seconds=shots * between_shots,
            broadcasts=sum(copy.circuit.broadcasts for copy in copies),
            loop_circuits=1,
        )
        growing = Cost(
            seconds=shots * max(copy.seconds(lowest) for copy in copies),
            loop_instructions=costs.control_instructions,
            loop_two_qubit_gates=len(copies)
            * experiment.circuit.two_qubit_gates
            * min(experiment.noise_factors),
        )
        arguments = np.outer(
            growths if experiment.shares_circuits else np.ones(len(growths)), costs.arguments
        )
        self.per_run = np.array(fixed) + np.outer(growths, growing) + arguments


def _lowest(experiment: Experiment) -> int:
    return int(np.argmin(experiment.noise_factors))
