"""What an experiment's blocks cost, in each thing that the service limits."""

from __future__ import annotations

import io
import zlib
from typing import NamedTuple

import numpy as np
from qiskit import qpy

from ...circuits.layers import Layered
from ...planning.allocation.delivery import Delivery
from ...planning.experiment import Experiment
from ...planning.preview import seconds_between_shots
from ...planning.settings import Device
from . import limits
from .writers import Writer

_BASE64 = 4 / 3
_SAMPLED_ROWS = 4
_ITEM_BYTES = 300  # the JSON round an item, and its line in the envelope
_CIRCUIT_BYTES, _SAMPLEX_BYTES = 24, 30  # generous, per instruction
_CONTROL_INSTRUCTIONS = 20  # likewise


class Cost(NamedTuple):
    """What a job is limited in. The last two limits are ours, and give way to a bundle that exceeds them."""

    executions: float = 0
    seconds: float = 0
    payload: float = 0
    control_instructions: float = 0
    instructions: float = 0
    arguments: float = 0


class UnitCosts(NamedTuple):
    """Those of a circuit at the lowest factor, and of one row of its arguments."""

    circuit: Cost
    row: Cost


def generous_costs(experiment: Experiment) -> UnitCosts:
    """Costs that are too high, but take no time to work out."""
    tape, served = experiment.folded(_lowest(experiment), 0), experiment.delivery is Delivery.SERVED
    fenced = sum(len(layer.opening) for layer in tape.layers) if isinstance(tape, Layered) else 0
    measured = len(experiment.draws.qubits)
    size = 0 if experiment.is_guest else len(tape.ops) + 5 * measured + (6 if served else 2) * fenced
    arguments = 2 * measured + len(experiment.bindings.parameters)
    if experiment.delivery is Delivery.SHARED:  # an angle before each pulse, those of the twirl included
        pulses = np.array([len(op.qubits) if op.is_pulse and op.name != "cz" else 0 for op in tape.table])
        arguments += int(pulses[tape.ops].sum()) + fenced // 2
    payload = (_CIRCUIT_BYTES + served * _SAMPLEX_BYTES) * size + 20 * _ITEM_BYTES
    return UnitCosts(
        Cost(payload=payload, control_instructions=_CONTROL_INSTRUCTIONS * size, instructions=size),
        Cost(payload=_BASE64 * 8 * arguments, arguments=arguments),
    )


def sampled_costs(experiment: Experiment, writer: Writer) -> UnitCosts:
    """Costs judged from one item."""
    rows = slice(0, min(_SAMPLED_ROWS, len(experiment.rows)))
    _, circuit, arguments, samplex = writer.items(_lowest(experiment), 0, rows)[0]
    qpy.dump(circuit, buffer := io.BytesIO())
    payload, size = _BASE64 * len(zlib.compress(buffer.getvalue())) + _ITEM_BYTES, len(circuit.data)
    if samplex:
        payload, arguments = payload + _SAMPLEX_BYTES * size, arguments[:1]
    sampled = arguments[..., 0].size
    row_bytes = len(zlib.compress(arguments.tobytes())) / sampled
    if len(experiment.bindings) > 1:
        # Bindings that repeat in the sample may lie too far apart in the job for compression to notice.
        repeated = 1 - len(set(experiment.rows.bindings[rows].tolist())) / sampled
        row_bytes += repeated * arguments.itemsize * len(experiment.bindings.parameters)
    return UnitCosts(
        Cost(payload=payload, control_instructions=limits.control_instructions(circuit), instructions=size),
        Cost(payload=_BASE64 * row_bytes, arguments=arguments.shape[-1]),
    )


class Prices:
    """What the blocks of one experiment cost."""

    def __init__(self, experiment: Experiment, shots: int, device: Device, costs: UnitCosts) -> None:
        self.experiment, self._shots, lowest = experiment, shots, _lowest(experiment)
        self._per_circuit, self._per_row = np.array(costs)
        self._growth = np.divide(experiment.noise_factors, experiment.noise_factors[lowest])
        between = seconds_between_shots(experiment, device)
        self._seconds = self._growth * experiment.seconds(lowest, 1) + between

    def of(self, blocks: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        """The cost of the circuits, and `(rows, costs)`."""
        experiment, rows = self.experiment, len(self.experiment.rows)
        fixed, per_row = np.zeros(len(Cost._fields)), np.zeros((rows, len(Cost._fields)))
        for factor, block in blocks:
            some, growth = experiment.block_draws(factor, block), self._growth[factor]
            draws = (experiment.draws.by_row(rows)[factor] - some[0]).clip(0, len(some))[:, None]
            arguments = {Delivery.EACH: draws, Delivery.SHARED: draws * growth, Delivery.SERVED: 1}
            shot = np.array(Cost(executions=1, seconds=self._seconds[factor]))
            fixed += experiment.block_circuits(factor, block) * growth * self._per_circuit
            per_row += arguments[experiment.delivery] * self._per_row + draws * self._shots * shot
        return fixed, per_row


def _lowest(experiment: Experiment) -> int:
    return int(np.argmin(experiment.noise_factors))
