"""Recognises time sweeps among a job's pubs: one periodic circuit, at several depths.

A shallower circuit of a sweep is the deepest one with some periods cut out. So on every wire its two-qubit
gates begin as the deepest one's begin, and end as those end, and the two stretches cover them all. That
holds even for a circuit of one step, which has no period of its own. A transpiler writes the single-qubit
gates in many ways, so of those it is asked only that most of their angles occur in the deepest circuit.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..circuits.bindings import Bindings
from ..circuits.tape import is_entangler, is_unbound
from ..circuits.wire_index import WireIndex
from ..periods.finding import find_periods
from .prepared import PreparedCircuit

_FEWEST_DEPTHS = 3
#: The share of a circuit's angles that the deepest must have. The second is for pubs that the first leaves.
_LIKENESSES = (0.8, 0.5)
_MOST_COMPARED = 64  # deepest circuits that a pub is compared with, which keeps the cost linear
#: The quantiles of a sweep's depths that get a reference circuit.
_REFERENCE_QUANTILES = (0.15, 0.45, 0.75)


class Place(NamedTuple):
    """A pub's place in a sweep.

    Attributes:
        sweep: The sweep's number, in the order of their first pubs.
        depth: The pub's number of periods.
        has_reference: Whether it is one of the few whose reference circuits check the whole sweep.
    """

    sweep: int
    depth: int
    has_reference: bool


def find_sweeps(circuits: Sequence[PreparedCircuit], bindings: Sequence[Bindings]) -> list[Place | None]:
    """The place of each pub, given its circuit and parameter values, or None if it is in no sweep."""
    groups: dict[Hashable, list[int]] = {}
    for index, (circuit, values) in enumerate(zip(circuits, bindings, strict=True)):
        if circuit.two_qubit_gates:
            groups.setdefault(
                (tuple(circuit.qubits), values.values.shape, values.values.tobytes()), []
            ).append(index)
    sweeps = []
    for indices in groups.values():
        if len({circuits[index].two_qubit_gates for index in indices}) >= _FEWEST_DEPTHS:
            sweeps += _sweeps_among({index: circuits[index] for index in indices})

    places: list[Place | None] = [None] * len(circuits)
    for number, depths in enumerate(sorted(sweeps, key=min)):
        first_at_depth = {depth: index for index, depth in sorted(depths.items(), reverse=True)}
        chosen = np.quantile(list(first_at_depth), _REFERENCE_QUANTILES, method="nearest")
        with_reference = {first_at_depth[depth] for depth in chosen.astype(int).tolist()}
        for index, depth in depths.items():
            places[index] = Place(number, depth, index in with_reference)
    return places


class _Outline:
    """What circuits are compared by. `symbols` numbers the distinct gates of all that are compared."""

    def __init__(self, circuit: PreparedCircuit, symbols: dict[Hashable, int]) -> None:
        tape = circuit.tape
        self.circuit = circuit
        self.angles: Counter[Hashable] = Counter()
        gates, couplers = np.zeros((2, len(tape.table) + 1), dtype=np.intp)
        for index, count in tape.counts().items():
            op = tape.table[index]
            angles = tuple(map(_angle, op.params)) if op.is_gate else ()
            gates[index] = symbols.setdefault((op.name, op.qubits, angles), len(symbols))
            couplers[index] = symbols.setdefault(frozenset(op.qubits), len(symbols))
            self.angles.update(dict.fromkeys(filter(None, map(_beyond_clifford, angles)), count))
        self.gates = _by_wire(
            tape.ops, gates, [op.qubits * (op.name not in ("barrier", "delay")) for op in tape.table]
        )
        self.couplers = _by_wire(tape.ops, couplers, [op.qubits * is_entangler(op) for op in tape.table])

    def likeness(self, deeper: _Outline) -> float:
        """The share of its angles that the deeper circuit has, or 0 if their two-qubit gates do not match."""
        if len(self.couplers) != len(deeper.couplers) or _uncovered(self.couplers, deeper.couplers):
            return 0.0
        shared = sum(count for angle, count in self.angles.items() if angle in deeper.angles)
        return shared / self.angles.total() if self.angles else float(not deeper.angles)


class _Sweep(NamedTuple):
    """A possible sweep: its deepest circuit, the depth of each pub in it, and the circuit at each depth."""

    deepest: _Outline
    periods: int
    gates_per_period: int
    depths: dict[int, int]
    circuits: dict[int, _Outline]

    def depth_of(self, outline: _Outline) -> int | None:
        """The depth that a circuit would have here, unless it has none, or another circuit has that one."""
        missing = self.deepest.circuit.two_qubit_gates - outline.circuit.two_qubit_gates
        depth = self.periods - missing // self.gates_per_period
        if missing % self.gates_per_period or missing < 0 or depth < 1:
            return None
        is_taken = depth in self.circuits and _uncovered(outline.gates, self.circuits[depth].gates)
        return None if is_taken else depth


def _sweeps_among(circuits: dict[int, PreparedCircuit]) -> list[dict[int, int]]:
    """For each sweep among circuits on the same qubits, the depth of each of its pubs."""
    symbols: dict[Hashable, int] = {}
    by_size = sorted(circuits, key=lambda index: -circuits[index].two_qubit_gates)
    left = {index: _Outline(circuits[index], symbols) for index in by_size}
    sweeps: list[_Sweep] = []
    for least in _LIKENESSES:
        for index, outline in left.items():
            matches = [
                (likeness, -_uncovered(outline.gates, sweep.deepest.gates), depth, sweep)
                for sweep in sweeps[-_MOST_COMPARED:]
                if (depth := sweep.depth_of(outline)) is not None
                and (likeness := outline.likeness(sweep.deepest)) >= least
            ]
            if matches:
                *_, depth, sweep = max(matches, key=lambda match: match[:2])
                sweep.depths[index], sweep.circuits[depth] = depth, outline
            elif counts := _period_counts(outline.circuit):
                sweeps.append(_Sweep(outline, *counts, {index: counts[0]}, {counts[0]: outline}))
        sweeps = [sweep for sweep in sweeps if len(sweep.circuits) >= _FEWEST_DEPTHS]
        placed = {index for sweep in sweeps for index in sweep.depths}
        left = {index: outline for index, outline in left.items() if index not in placed}
    return [sweep.depths for sweep in sweeps]


def _period_counts(circuit: PreparedCircuit) -> tuple[int, int] | None:
    """The number of periods, and of two-qubit gates in each. None for a circuit without periods."""
    tape = circuit.tape
    periods = find_periods(tape)
    if periods is None:
        return None
    entangles = np.array([is_entangler(op) for op in tape.table])[tape.ops]
    by_segment = np.bincount(periods.segments[entangles], minlength=periods.count + 2)
    per_period = int(by_segment[1])
    # Periods that were found out of step with the user's leave one of those in the two ends.
    in_ends = periods.source == "detected" and by_segment[0] + by_segment[-1] == per_period
    return (int(periods.count + in_ends), per_period) if per_period else None


def _by_wire(ops: np.ndarray, numbers: np.ndarray, qubits: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    """For each qubit, the `numbers` of the instructions on it, in order."""
    index = WireIndex.of(ops, qubits)
    return [wire[1:-1] for wire in np.split(numbers[index.ops], np.flatnonzero(index.starts)[1:])]


def _angle(parameter: Any) -> str | float:
    if is_unbound(parameter):
        return " ".join(sorted(each.name for each in parameter.parameters))
    return round(parameter, 8) if isinstance(parameter, float) else 0.0


def _beyond_clifford(angle: str | float) -> str | float:
    """An angle's distance from a multiple of π/2, which is the same in every Clifford frame."""
    return angle if isinstance(angle, str) else round(abs(math.remainder(angle, math.pi / 2)), 6)


def _uncovered(shallow: Sequence[np.ndarray], deep: Sequence[np.ndarray]) -> int:
    """How many of the shallow circuit's gates lie in neither the common beginning nor the common end."""

    def common(one: np.ndarray, other: np.ndarray) -> int:
        length = min(len(one), len(other))
        return int(np.argmax(np.append(one[:length] != other[:length], True)))

    pairs = zip(shallow, deep, strict=True)
    return sum(max(len(one) - common(one, other) - common(one[::-1], other[::-1]), 0) for one, other in pairs)
