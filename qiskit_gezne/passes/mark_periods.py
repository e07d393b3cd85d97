"""The pass that fences periods with labelled barriers, so that later passes cannot blur them."""

import numpy as np
from qiskit.circuit import Barrier, QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.tape import CircuitWriter, Indices, Tape
from ..periods.finding import Periods, check_count, find_periods
from ..periods.marks import END_MARK, PERIOD_MARK
from .rewriting import RewritingPass


class MarkPeriods(RewritingPass):
    """Unroll boxes, loops and composite gates, and put a labelled barrier at each end of each period."""

    def __init__(self, target: Target | None = None, *, count: int | None = None) -> None:
        super().__init__(target, None)
        check_count(count)
        self._count = count

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        circuit = self._unrolled(circuit, mark=True)
        tape = Tape.read(circuit)
        periods = find_periods(tape, self._count)
        self.property_set["periods"] = periods
        if periods is None or periods.source == "barriers":
            return circuit
        used_qubits = tuple(
            sorted({qubit for op in tape.table if op.name != "barrier" for qubit in op.qubits})
        )
        marked = []
        for label, ops in labelled_segments(tape, periods):
            if label:
                marked.append(tape.table.add(Barrier(len(used_qubits), label=label), used_qubits))
            marked += ops.tolist()
        return CircuitWriter(tape.table, circuit).write(np.array(marked, dtype=np.intp))


def labelled_segments(tape: Tape, periods: Periods) -> list[tuple[str | None, Indices]]:
    """The prologue, each period and the epilogue: the label of the mark before it, and its instructions.

    Any marks that the tape had are left out.
    """
    is_mark = np.array([op.name == "barrier" and bool(op.label) for op in tape.table], dtype=bool)
    is_kept = ~is_mark[tape.ops]
    segments = periods.segments[is_kept]
    ops_by_segment = tape.ops[is_kept][np.argsort(segments, kind="stable")]
    sizes = np.bincount(segments, minlength=periods.count + 2)
    parts = np.split(ops_by_segment, np.cumsum(sizes)[:-1])
    labels = [None, *[PERIOD_MARK] * periods.count, END_MARK]
    return list(zip(labels, parts, strict=True))
