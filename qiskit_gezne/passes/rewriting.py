"""What the folding and twirling passes share: they rewrite a circuit through its tape.

A pass unrolls the circuit, reads it as a tape, sorts that into layers, folds or twirls the layers, and
writes a new circuit. The estimator takes the same steps with the same code.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.passmanager import PropertySet
from qiskit.transpiler import Target, TransformationPass

from ..circuits.folding import Folder, Method, Order, check_noise_factor, cuts_for, needs_frames
from ..circuits.layers import Layered, into_layers
from ..circuits.native import NativeGates
from ..circuits.phased_pulses import without_rz
from ..circuits.tape import CircuitWriter, Tape
from ..circuits.twirling import Twirler
from ..periods.finding import Periods
from ..periods.marks import unroll_marks

Seed = int | np.random.SeedSequence | np.random.Generator | None

FOLDING_KEY = "zne_folding"


def check_target(target: Any) -> None:
    """Refuse anything but a Target or None."""
    if target is not None and not isinstance(target, Target):
        raise TypeError(f"target must be a Target or None, got {type(target).__name__}. Pass backend.target.")


class RewritingPass(TransformationPass):
    """A pass that draws random choices anew for each circuit, in a sequence fixed by its seed."""

    def __init__(self, target: Target | None, seed: Seed) -> None:
        super().__init__()
        check_target(target)
        self._target = target
        # An unseeded pass holds no state, so that its copies in worker processes do not draw alike.
        self._generator = None if seed is None else np.random.default_rng(seed)

    @abstractmethod
    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A new circuit, with the layout, registers and metadata of this one."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Run the pass on a DAG."""
        self.property_set.pop("node_start_time", None)  # its keys are nodes of the old DAG
        rewritten = self._rewrite(dag_to_circuit(dag, copy_operations=False))
        return circuit_to_dag(rewritten, copy_operations=False)

    def __call__(
        self, circuit: QuantumCircuit, property_set: PropertySet | dict | None = None
    ) -> QuantumCircuit:
        """Run the pass on a circuit and keep its layout, which a pass manager would drop."""
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                f"Expected one QuantumCircuit, got {type(circuit).__name__}. For several, make one call each."
            )
        self.property_set = PropertySet(property_set or {})
        rewritten = self._rewrite(circuit)
        if property_set is not None:
            property_set.update(self.property_set)
        return rewritten

    def _unrolled(self, circuit: QuantumCircuit, mark: bool = False) -> QuantumCircuit:
        """Without boxes, loops, and composite gates that the Target lacks. See `unroll_marks`."""
        native_names = () if self._target is None else self._target.operation_names
        return unroll_marks(circuit, keep=native_names, mark=mark)

    def _in_layers(self, circuit: QuantumCircuit, tape: Tape) -> tuple[Layered, NativeGates]:
        """The circuit's tape in layers, and what writes the Target's gates into its table."""
        native = NativeGates(tape.table, self._target)
        return into_layers(tape, native, folded=FOLDING_KEY in circuit.metadata), native

    def _rng(self) -> np.random.Generator:
        """The seeded generator, or else a fresh one."""
        return np.random.default_rng(self._generator)


class FoldingPass(RewritingPass):
    """A pass that folds at one noise factor and records what it did."""

    def __init__(self, noise_factor: float, target: Target | None, seed: Seed) -> None:
        super().__init__(target, seed)
        check_noise_factor(noise_factor)
        self._noise_factor = noise_factor

    def _folded(
        self,
        circuit: QuantumCircuit,
        tape: Tape,
        method: Method,
        periods: Periods | None = None,
        order: Order = "random",
    ) -> QuantumCircuit:
        """The circuit, whose tape is given, folded by `method` and with the record in its metadata."""
        layered, native = self._in_layers(circuit, tape)
        cuts = cuts_for(method, tape, periods.segments if periods else None, layered)
        two_qubit_only = method == "two_qubit_gates"
        folder = Folder(layered, native, cuts, two_qubit_only=two_qubit_only, order=order, fence_turns=True)
        folding = folder.choose(self._noise_factor, self._rng())
        if folder.amplifies:
            tape = folder.fold(folding)
            if not two_qubit_only and needs_frames(layered, native):
                tape = Twirler(layered, native).twirl(tape, rng=None)
            tape = without_rz(tape, native)
        folded = CircuitWriter(tape.table, circuit).write(tape.ops, tape.phase)

        earlier_factor = circuit.metadata.get(FOLDING_KEY, {}).get("noise_factor", 1)
        record = {
            "noise_factor": float(earlier_factor * round(folding.factors[0], 12)),
            "method": method if folder.amplifies else None,
            "periods": periods.count if periods else None,
            "unamplified": folder.unamplified,
        }
        self.property_set[FOLDING_KEY] = record
        folded.metadata = {**folded.metadata, FOLDING_KEY: record}
        return folded
