"""The pass that folds a circuit gate by gate."""

from __future__ import annotations

from typing import get_args

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.folding import Folder, Order
from ..circuits.tape import Tape
from ..periods.wires import Outline
from .rewriting import FoldingPass, Seed


class FoldGates(FoldingPass):
    """Amplify noise by turning each gate G into G (G† G)ⁿ.

    A two-qubit gate is folded together with the single-qubit gates just before it. The outcome is
    recorded as by `FoldPeriods`.

    Args:
        noise_factor: From 1 to 1000.
        target: The device whose gates the inverses must be written in. Without it, rz and x are
            taken to be native.
        two_qubit_only: Leave single-qubit gates and delays unfolded, as Runtime does.
        order: Which gates are folded once more when the factor is not an odd integer: a "random" share,
            those at the "front" or those at the "back".
        seed: Fixes the sequence of random shares.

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
        self._two_qubit_only, self._order = two_qubit_only, order

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        circuit = self._unrolled(circuit)
        tape = Tape.read(circuit)
        if self._order != "random":
            # A DAG lists its gates qubit by qubit as far as it can, which is not their order in time.
            outline = Outline(tape)
            layers = outline.spread(np.zeros_like(tape.ops), outline.entangling)
            tape = Tape(tape.table, tape.ops[np.argsort(layers, kind="stable")])
        folder = Folder(tape, self._native(tape), two_qubit_only=self._two_qubit_only, order=self._order)
        return self._folded(circuit, folder, "two_qubit_gates" if self._two_qubit_only else "gates")
