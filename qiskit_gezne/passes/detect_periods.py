"""The analysis pass that finds a circuit's periods."""

from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass

from ..circuits.tape import Tape
from ..periods.finding import check_count, find_periods
from ..periods.marks import unroll_marks

#: Where the tape and its periods wait for a `FoldPeriods` that comes next, to spare it the search.
ANALYSIS_KEY = "_gezne_analysis"


class DetectPeriods(AnalysisPass):
    """Set `property_set["periods"]` to the circuit's `Periods`, or to None if it has none.

    Labelled barriers, boxes, for loops and a repeated instruction are taken as marks. Without
    them, periods are found from the order of the gates on each wire.

    Args:
        count: The number of periods, if known. A ValueError is raised if the gates do not divide so.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.transpiler import PassManager
    >>> circuit = QuantumCircuit(2)
    >>> for _ in range(5):
    ...     _ = circuit.rzz(0.3, 0, 1), circuit.rx(0.2, [0, 1])
    >>> manager = PassManager([DetectPeriods()])
    >>> _ = manager.run(circuit)
    >>> manager.property_set["periods"]
    Periods(count=5, exact=True, source='detected')
    """

    def __init__(self, *, count: int | None = None) -> None:
        super().__init__()
        check_count(count)
        self._count = count

    def run(self, dag: DAGCircuit) -> None:
        """Run the pass on a DAG."""
        circuit = dag_to_circuit(dag, copy_operations=False)
        unrolled = unroll_marks(circuit)
        tape = Tape.read(unrolled)
        periods = find_periods(tape, self._count)
        self.property_set["periods"] = periods
        # A Target may keep other instructions whole, so only a flat circuit's tape is handed on.
        self.property_set[ANALYSIS_KEY] = (tape, periods) if unrolled is circuit else None
