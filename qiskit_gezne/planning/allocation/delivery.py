"""How a pub's twirls travel to a device: the way that takes least time to write and send."""

from __future__ import annotations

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
        circuits = 10 * shared_circuits(circuit)  # two for each of the factors 1, 2 and 3
        costs[Delivery.SHARED] = _PER_INSTRUCTION * circuits * size + _PER_ARGUMENT * twirls * rows * boxed
    if servable and _can_serve(circuit):
        # Its pulses add noise, so it must save more than a little.
        costs[Delivery.SERVED] = max(_PER_BOXED_QUBIT * 10 * boxed * 1.5, 2 * _QUICK)
    return min(costs, key=costs.__getitem__)


def shared_circuits(circuit: PreparedCircuit) -> int:
    """How many circuits the twirls of a noise factor may take."""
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
