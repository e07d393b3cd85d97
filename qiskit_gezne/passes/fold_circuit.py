"""The pass that folds a circuit as a whole."""

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.tape import Tape
from .rewriting import FoldingPass, Seed


class FoldCircuit(FoldingPass):
    """Amplify noise by turning the whole circuit U into U (U† U)ⁿ.

    Resets, measurements and control flow split U into stretches that are folded in turn. Other factors
    than odd integers are reached, and the outcome is recorded, as by `FoldPeriods`.

    Args:
        noise_factor: From 1 to 1000.
        target: The device whose gates the inverses must be written in. Without it, rz and x are
            taken to be native.
        seed: Fixes the sequence of random shares.

    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.h(0), circuit.t(0)
    >>> [gate.name for gate in FoldCircuit(3)(circuit).data if gate.name != "barrier"]
    ['h', 't', 'tdg', 'h', 'h', 't']
    """

    def __init__(self, noise_factor: float, target: Target | None = None, *, seed: Seed = None) -> None:
        super().__init__(noise_factor, target, seed)

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        circuit = self._unrolled(circuit)
        return self._folded(circuit, Tape.read(circuit), "circuit")
