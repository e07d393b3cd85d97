"""How a pub's twirls travel to a device: the way that takes least time to write and send."""

from __future__ import annotations

import math
from enum import Enum

from ...circuits.tape import Op
from ...circuits.timing import duration
from ...paths.transfer import is_unbound
from ..prepared import PreparedCircuit

# Rough microseconds of the client's time, measured by benchmarks/speed.py.
_PER_INSTRUCTION, _PER_ARGUMENT, _PER_BOXED_QUBIT = 7.0, 0.3, 300.0
#: Below this, in microseconds, the way that twirls best is kept whatever the others would save.
_QUICK = 2e6
_SHARED_INSTRUCTIONS = 30_000
# What one row of one circuit may run, over all its draws, so that a job can always be split to fit.
_MOST_EXECUTIONS, _MOST_INSTRUCTIONS = 1_000_000, 2_500_000
_SERVED_NAMES = frozenset({"barrier", "cx", "cz", "ecr", "rx", "rz", "sx", "x"})


class Delivery(Enum):
    """From the best twirling to the least sending."""

    EACH = "a circuit per twirl"
    SHARED = "twirls as arguments"  # they have their x pulses in the same places
    SERVED = "twirls drawn by the service"  # which spends two sx per qubit and layer


def choose_delivery(circuit: PreparedCircuit, twirls: float, rows: int, servable: bool) -> Delivery:
    """`twirls` is their number at each noise factor, times that factor, summed."""
    size, layers = len(circuit.layered.ops), circuit.layered.layers
    costs = {Delivery.EACH: _PER_INSTRUCTION * twirls * size}
    if costs[Delivery.EACH] < _QUICK:
        return Delivery.EACH
    boxed = sum(len(layer.opening) for layer in layers)
    if _can_share(circuit):
        circuits = 10 * _shared_circuits(circuit)  # two for each of the factors 1, 2 and 3
        costs[Delivery.SHARED] = _PER_INSTRUCTION * circuits * size + _PER_ARGUMENT * twirls * rows * boxed
    if servable and _can_serve(circuit):
        # Its pulses add noise, so it must save more than a little.
        costs[Delivery.SERVED] = max(_PER_BOXED_QUBIT * 10 * boxed * 1.5, 2 * _QUICK)
    return min(costs, key=costs.__getitem__)


def circuits_at(factor: float, circuit: PreparedCircuit, delivery: Delivery, draws: int, shots: int) -> int:
    """How many circuits the twirls of a noise factor share."""
    fewest = 1 if factor % 2 == 1 else 2  # a share of the layers is taken in turns
    crowding = draws * shots / _MOST_EXECUTIONS
    if delivery is Delivery.SHARED:
        crowding = max(crowding, draws * factor * len(circuit.layered.ops) / _MOST_INSTRUCTIONS)
        fewest = max(fewest, 2 * round(_shared_circuits(circuit) / factor))
    return fewest * math.ceil(crowding / fewest)


def _shared_circuits(circuit: PreparedCircuit) -> int:
    """How many pairs of circuits factor 1 can afford. More of them average the places of x pulses better."""
    return max(_SHARED_INSTRUCTIONS // len(circuit.layered.ops), 1)


def served_seconds(circuit: PreparedCircuit) -> float:
    """How long the unfolded circuit takes with two sx before each layer."""
    table, layers = circuit.tape.table, circuit.layered.layers
    pulse = max(duration(Op("sx", (qubit,)), circuit.target) for qubit in circuit.qubits)
    return sum(2 * pulse + max(duration(table[i], circuit.target) for i in layer.gates) for layer in layers)


def _can_share(circuit: PreparedCircuit) -> bool:
    bound = all(op.name in ("rz", "rx") or not any(map(is_unbound, op.params)) for op in circuit.ops)
    return bound and circuit.twirler.can_share_pulses(circuit.layered)


def _can_serve(circuit: PreparedCircuit) -> bool:
    plain = all(
        op.name in _SERVED_NAMES and (op.custom is None or op.name == "barrier") for op in circuit.ops
    )
    by_layer = circuit.method != "circuit" and circuit.twirling != "active"
    return plain and by_layer and any(len(op.qubits) == 2 and op.is_gate for op in circuit.ops)
