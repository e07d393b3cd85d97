"""The routing pass that brings every qubit home after each period."""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Barrier, QuantumCircuit
from qiskit.transpiler import CouplingMap, Layout, Target
from qiskit.transpiler.passes import LayoutTransformation, SabreSwap

from ..circuits.layering import final_measurements
from ..circuits.tape import CircuitWriter, Indices, OpTable, Tape
from ..periods.finding import find_periods
from .mark_periods import labelled_segments
from .rewriting import RewritingPass

_SABRE_TRIALS = 4


class RoutePeriods(RewritingPass):
    """Route a laid-out circuit with marked periods, so that like periods get the same swaps."""

    def __init__(self, target: Target, coupling: CouplingMap, seed: int) -> None:
        super().__init__(target, None)
        self._coupling, self._seed = coupling, seed

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        tape = Tape.read(circuit)
        periods = find_periods(tape)
        assert periods is not None
        table, writer = tape.table, CircuitWriter(tape.table, circuit)
        routes: dict[bytes, Indices] = {}
        parts: list[tuple[str | None, Indices]] = []
        for label, ops in labelled_segments(tape, periods):
            closing = ops[:0]
            if len(parts) > periods.count:  # nothing may follow the final measurements
                final = final_measurements(Tape(table, ops))
                ops, closing = ops[~final], ops[final]
            if (key := ops.tobytes()) not in routes:
                routes[key] = round_trip(writer.write(ops), table, self._coupling, self._seed)
            parts.append((label, np.concatenate([routes[key], closing])))
        used = {
            q
            for _, ops in parts
            for i in np.unique(ops)
            if table[i].name != "barrier"
            for q in table[i].qubits
        }
        marked: list[int] = []
        for label, ops in parts:
            # One barrier per qubit stops the optimiser, yet lets a period start before the last has ended.
            marked += [table.add(Barrier(1, label=label), (qubit,)) for qubit in sorted(used) if label]
            marked += ops.tolist()
        return writer.write(np.array(marked, dtype=np.intp))


def round_trip(circuit: QuantumCircuit, table: OpTable, coupling: CouplingMap, seed: int) -> Indices:
    """The instructions of a physical circuit, routed so that each qubit ends where it began."""
    router = SabreSwap(coupling, heuristic="decay", seed=seed, trials=_SABRE_TRIALS)
    routed = router(circuit)
    ends = routed.layout.routing_permutation() if routed.layout else []
    if ends == sorted(ends):
        return table.read(routed)
    homeward = LayoutTransformation(
        coupling,
        Layout(dict(zip(circuit.qubits, ends, strict=True))),
        Layout(dict(enumerate(circuit.qubits))),
        seed=seed,
    )
    return np.concatenate([table.read(routed), table.read(homeward(circuit.copy_empty_like()))])
