"""The routing pass that puts every qubit back in its place after each period."""

import numpy as np
import rustworkx
from qiskit.circuit import Barrier, QuantumCircuit
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import SabreSwap

from ..circuits.tape import CircuitWriter, Indices, OpTable, Tape, final_measurements
from ..periods.finding import find_periods
from ..periods.marks import END_MARK
from .mark_periods import labelled_segments
from .rewriting import RewritingPass

_TRIALS = 4


class RoutePeriods(RewritingPass):
    """Route a laid-out circuit with marked periods, so that like periods get the same swaps."""

    def __init__(self, target: Target, coupling: CouplingMap, seed: int) -> None:
        super().__init__(target, None)
        self._coupling = coupling
        self._seed = seed

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        tape = Tape.read(circuit)
        periods = find_periods(tape)
        assert periods is not None
        table = tape.table
        writer = CircuitWriter(table, circuit)

        routes: dict[bytes, Indices] = {}  # equal periods are routed once
        routed_segments = []
        for label, ops in labelled_segments(tape, periods):
            # No swap may follow the final measurements, so they stay out of the routing.
            is_final = np.zeros(len(ops), dtype=bool)
            if label == END_MARK:
                is_final = final_measurements(Tape(table, ops))
            body = ops[~is_final]
            key = body.tobytes()
            if key not in routes:
                routes[key] = route_and_return(writer.write(body), table, self._coupling, self._seed)
            routed_segments.append((label, np.concatenate([routes[key], ops[is_final]])))

        routed = Tape(table, np.concatenate([ops for _, ops in routed_segments]))
        used_qubits = sorted(
            {qubit for op in routed.distinct() if op.name != "barrier" for qubit in op.qubits}
        )
        marked: list[int] = []
        for label, ops in routed_segments:
            if label:
                # A barrier per qubit stops the optimiser, yet lets a period start before the last has ended.
                marked += [table.add(Barrier(1, label=label), (qubit,)) for qubit in used_qubits]
            marked += ops.tolist()
        return writer.write(np.array(marked, dtype=np.intp))


def route_and_return(circuit: QuantumCircuit, table: OpTable, coupling: CouplingMap, seed: int) -> Indices:
    """The instructions of a physical circuit routed by Sabre, then swaps that put every qubit back."""
    router = SabreSwap(coupling, heuristic="decay", seed=seed, trials=_TRIALS)
    routed = router(circuit)
    final_places = routed.layout.routing_permutation() if routed.layout else []
    # Qiskit's LayoutTransformation would do this, but it mixes up the qubits of its swaps on larger devices.
    homes = {place: qubit for qubit, place in enumerate(final_places)}
    for pair in rustworkx.graph_token_swapper(coupling.graph.to_undirected(), homes, _TRIALS, seed):
        routed.swap(*pair)
    return table.read(routed)
