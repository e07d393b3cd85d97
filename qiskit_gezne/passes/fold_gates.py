"""The pass that folds a circuit layer by layer."""

from typing import get_args

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.folding import Method, Order
from ..circuits.tape import Tape
from .rewriting import FoldingPass, Seed


class FoldGates(FoldingPass):
    """Amplify noise by turning each layer L of gates into L (L† L)ⁿ.

    A layer is folded together with half of the single-qubit gates on either side. The outcome is
    recorded as by `FoldPeriods`.

    Args:
        noise_factor: From 1 to 1000.
        target: The device whose gates the inverses must be written in. Without it, rz and x are
            taken to be native.
        two_qubit_only: Leave single-qubit gates and delays unfolded, as Runtime does.
        order: Which layers are folded once more when the factor is not an odd integer: a "random" share,
            those at the "front" or those at the "back".
        seed: Fixes the sequence of random shares.

    Raises:
        ValueError: If the factor is out of range or the order is unknown.

    >>> circuit = QuantumCircuit(3)
    >>> _ = circuit.cx(0, 1), circuit.cz(1, 2)
    >>> counts = FoldGates(2, order="back")(circuit).count_ops()
    >>> counts["cx"], counts["cz"]
    (1, 3)
    """

    def __init__(
        self,
        noise_factor: float,
        target: Target | None = None,
        *,
        two_qubit_only: bool = False,
        order: Order = "random",
        seed: Seed = None,
    ) -> None:
        super().__init__(noise_factor, target, seed)
        if order not in get_args(Order):
            raise ValueError(f"order must be one of {get_args(Order)}, got {order!r}.")
        self._two_qubit_only = two_qubit_only
        self._order = order

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        circuit = self._unrolled(circuit)
        method: Method = "two_qubit_gates" if self._two_qubit_only else "gates"
        return self._folded(circuit, Tape.read(circuit), method, order=self._order)
