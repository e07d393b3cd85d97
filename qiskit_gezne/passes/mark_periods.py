"""The pass that fences periods with labelled barriers, so that later passes cannot blur them."""

from __future__ import annotations

from collections.abc import Iterator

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
        periods = self.property_set["periods"] = find_periods(tape, self._count)
        if periods is None or periods.source == "barriers":
            return circuit
        qubits = tuple(sorted({q for op in tape.table if op.name != "barrier" for q in op.qubits}))
        parts = []
        for label, ops in labelled_segments(tape, periods):
            marks = [tape.table.add(Barrier(len(qubits), label=label), qubits)] if label else []
            parts += [np.array(marks, dtype=np.intp), ops]
        return CircuitWriter(tape.table, circuit).write(np.concatenate(parts))


def labelled_segments(tape: Tape, periods: Periods) -> Iterator[tuple[str | None, Indices]]:
    """The prologue, each period and the epilogue, less old marks, each with the label of its new mark."""
    unmarked = np.array([not (op.name == "barrier" and op.label) for op in tape.table], dtype=bool)[tape.ops]
    segments = periods.segments[unmarked]
    ends = np.cumsum(np.bincount(segments, minlength=periods.count + 2))[:-1]
    parts = np.split(tape.ops[unmarked][np.argsort(segments, kind="stable")], ends)
    return zip([None, *[PERIOD_MARK] * periods.count, END_MARK], parts, strict=True)
