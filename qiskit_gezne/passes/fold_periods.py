"""The pass that folds a circuit period by period."""

from collections.abc import Callable

from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import PassManagerState
from qiskit.transpiler import Target

from ..circuits.tape import Tape
from ..periods.finding import Periods, check_count, find_periods
from .detect_periods import ANALYSIS_KEY, DetectPeriods
from .rewriting import FoldingPass, Seed


class FoldPeriods(FoldingPass):
    """Amplify noise by turning each period P into P (P† P)ⁿ, and the prologue and epilogue likewise.

    The circuit is laid out in fenced layers at every factor, 1 included, so that its duration grows
    as its gates do. What a factor has beyond an odd integer is made up by folding a share of the
    layers. A circuit with no period is folded layer by layer. The factor realised, the method, the
    number of periods and the instructions left unamplified go under "zne_folding" in the property
    set and the metadata.

    Args:
        noise_factor: From 1 to 1000.
        target: The device whose gates the inverses must be written in. Without it, rz and x are
            taken to be native.
        count: The number of periods, if known. By default, the one given to an earlier `DetectPeriods`.
        seed: Fixes the sequence of random shares.

    >>> from qiskit.circuit.library import efficient_su2
    >>> folded = FoldPeriods(3)(efficient_su2(3, reps=4))
    >>> folded.count_ops()["cx"], folded.metadata["zne_folding"]["periods"]
    (24, 4)
    """

    def __init__(
        self,
        noise_factor: float,
        target: Target | None = None,
        *,
        count: int | None = None,
        seed: Seed = None,
    ) -> None:
        super().__init__(noise_factor, target, seed)
        check_count(count)
        self._count = count
        self._analysis: tuple[Tape, Periods | None] | None = None

    def execute(
        self, passmanager_ir: DAGCircuit, state: PassManagerState, callback: Callable | None = None
    ) -> tuple[DAGCircuit, PassManagerState]:
        """Run within a pass manager, which knows whether the circuit has changed since `DetectPeriods`."""
        analysis = state.property_set.pop(ANALYSIS_KEY, None)
        # A pass manager forgets its completed passes whenever the circuit changes.
        is_current = any(isinstance(done, DetectPeriods) for done in state.workflow_status.completed_passes)
        self._analysis = analysis if is_current and self._count is None else None
        return super().execute(passmanager_ir, state, callback)

    def _analyse(self, circuit: QuantumCircuit) -> tuple[Tape, Periods | None]:
        """The circuit's tape and periods, from `DetectPeriods` if they still hold."""
        analysis = self._analysis
        self._analysis = None
        if analysis is not None:
            return analysis
        earlier = self.property_set["periods"]
        stated = earlier.count if earlier is not None and earlier.source == "count" else None
        tape = Tape.read(circuit)
        return tape, find_periods(tape, self._count or stated)

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        circuit = self._unrolled(circuit, mark=True)
        tape, periods = self._analyse(circuit)
        self.property_set["periods"] = periods
        return self._folded(circuit, tape, "gates" if periods is None else "periods", periods)


def fold(
    circuit: QuantumCircuit, noise_factor: float, target: Target | None = None, *, seed: Seed = None
) -> QuantumCircuit:
    """A copy of the circuit with its noise amplified by `FoldPeriods`.

    Args:
        circuit: A circuit that is already transpiled.
        noise_factor: From 1 to 1000.
        target: The device whose gates the inverses must be written in, and whose durations count.
        seed: Fixes which layers are folded for a factor that is not an odd integer.

    Returns:
        A circuit with the same operator, layout and registers, and `metadata["zne_folding"]` beside
        its own metadata.

    Raises:
        ValueError: If the factor is out of range, or the folded circuit would be too large.
        TypeError: If an argument is of the wrong type.

    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.h(0), circuit.cx(0, 1), circuit.cz(0, 1)
    >>> fold(circuit, 2.2, seed=1).metadata["zne_folding"]["noise_factor"]
    2.0
    """
    return FoldPeriods(noise_factor, target, seed=seed)(circuit)
