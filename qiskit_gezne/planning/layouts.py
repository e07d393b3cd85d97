"""Other places on a device where a circuit runs gate for gate, and the errors reported there."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

import numpy as np
import rustworkx
from qiskit.transpiler import Target

from ..circuits.tape import Indices, Op, Tape
from ..circuits.timing import properties

_SEARCHES = 30
_MATCHES_PER_SEARCH = 400
_STEPS_PER_SEARCH = 100_000


def coupling_graph(target: Target) -> rustworkx.PyGraph:
    """A node for each of the device's qubits, and an edge for each coupler, whether or not it works."""
    pairs = {tuple(sorted(qubits)) for qubits in target.qargs or () if qubits and len(qubits) == 2}
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(target.num_qubits or 0))
    graph.add_edges_from_no_data([(first, second) for first, second in sorted(pairs)])
    return graph


def gate_counts(tape: Tape) -> Counter[tuple[str, tuple[int, ...]]]:
    """How often each instruction that takes time runs, by name and qubits. Delays are left out."""
    counts: Counter[tuple[str, tuple[int, ...]]] = Counter()
    for index, count in enumerate(np.bincount(tape.ops).tolist()):
        op = tape.table[index]
        if count and op.is_pulse and op.name != "delay":
            counts[op.name, op.qubits] += count
    return counts


class LayoutSearch:
    """Finds and scores layouts: rows that give a device's qubit for each of `qubits`.

    A layout needs no routing: every gate exists on its qubits, in the same direction.

    Args:
        tape: The circuit. Its instructions act on one or two qubits.
        qubits: Those that are to be moved, which include all that have a gate.
        target: The device.
        worst_error: Gates with a larger reported error are not used.
    """

    def __init__(self, tape: Tape, qubits: Sequence[int], target: Target, worst_error: float) -> None:
        self._size = len(qubits)
        self._target = target
        columns = {qubit: column for column, qubit in enumerate(qubits)}
        self._gates = [
            (name, tuple(columns[qubit] for qubit in acted_on), count)
            for (name, acted_on), count in sorted(gate_counts(tape).items())
        ]
        widths = {name: len(acted_on) for name, acted_on, _ in self._gates}
        self._errors = {name: reported_errors(name, width, target) for name, width in widths.items()}
        self._worst_error = worst_error

    def gate_errors(self, layouts: Indices) -> np.ndarray:
        """`(layouts,)` minus the log of the chance that no gate fails. Infinite if one is missing."""
        total = np.zeros(len(layouts))
        for name, columns, count in self._gates:
            errors = self._errors[name][tuple(layouts[:, column] for column in columns)]
            total += count * np.where(np.isfinite(errors), -np.log1p(-errors.clip(max=0.999)), np.inf)
        return total

    def find(self, free: Collection[int], rng: np.random.Generator) -> Indices:
        """`(layouts, qubits)` distinct layouts on the `free` qubits: all if they are few, else a sample.

        A subgraph search lists near-copies of its first match, so several start from other numberings.
        """
        pattern = rustworkx.PyDiGraph()
        pattern.add_nodes_from(range(self._size))
        pairs = {columns for _, columns, _ in self._gates if len(columns) == 2}
        pattern.add_edges_from_no_data([(first, second) for first, second in sorted(pairs)])
        couplers = self._usable_couplers(free)

        matches: set[tuple[int, ...]] = set()
        for _ in range(_SEARCHES if len(free) >= self._size else 0):
            order = rng.permutation(sorted(free)).tolist()
            nodes = {qubit: node for node, qubit in enumerate(order)}
            device = rustworkx.PyDiGraph()
            device.add_nodes_from(order)
            device.add_edges_from_no_data([(nodes[first], nodes[second]) for first, second in couplers])
            mappings = rustworkx.vf2_mapping(
                device, pattern, subgraph=True, induced=False, id_order=True, call_limit=_STEPS_PER_SEARCH
            )
            for mapping in islice(mappings, _MATCHES_PER_SEARCH):
                by_column = sorted(zip(mapping.values(), mapping.keys(), strict=True))
                matches.add(tuple(order[node] for _, node in by_column))
        layouts = np.array(sorted(matches), dtype=np.intp).reshape(-1, self._size)

        usable = np.ones(len(layouts), dtype=bool)
        for name, columns, _ in self._gates:
            usable &= self._errors[name][tuple(layouts[:, c] for c in columns)] <= self._worst_error
        return layouts[usable]

    def _usable_couplers(self, free: Collection[int]) -> list[tuple[int, int]]:
        """The directed pairs of free qubits on which some two-qubit gate of the circuit works."""
        couplers: set[tuple[int, ...]] = set()
        for errors in self._errors.values():
            if errors.ndim == 2:
                couplers.update(map(tuple, np.argwhere(errors <= self._worst_error).tolist()))
        return sorted((first, second) for first, second in couplers if first in free and second in free)


def reported_errors(name: str, width: int, target: Target) -> np.ndarray:
    """An instruction's error on each qubit, or each pair: zero if unreported, infinite if unsupported."""
    errors = np.full((target.num_qubits,) * width, np.inf)
    places = target.qargs_for_operation_name(name) if name in target else ()
    if places is None:  # it is allowed anywhere
        errors[:] = 0
    for qubits in places or ():
        errors[qubits] = properties(Op(name, qubits), target).error or 0.0
    return errors
