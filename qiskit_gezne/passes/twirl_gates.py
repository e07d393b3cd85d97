"""The pass that runs each gate in a random Pauli frame."""

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.native import NativeGates
from ..circuits.phased_pulses import about_x, without_rz
from ..circuits.tape import CircuitWriter, Tape
from ..circuits.twirling import Twirler
from .rewriting import RewritingPass, Seed


class TwirlGates(RewritingPass):
    """Put random Paulis round each layer, so that on average its coherent errors become Pauli noise.

    Each run draws one twirl, with the same operator, in fenced layers. Qubits that wait in a layer are
    twirled too, from their first gate on. Twirl after folding, so that each copy of a layer gets its
    own Paulis. A gate that is not Clifford, such as `rzz`, is twirled with the Paulis that it keeps as
    Paulis. Measurements and the bodies of `if_test` and `while_loop` are not twirled.

    Args:
        target: The device whose gates the Paulis must be written in. Without it, rz and x are taken
            to be native.
        seed: Fixes the sequence of twirls. Worker processes each start that sequence again, so give a
            seeded pass manager `num_processes=1` when it runs a list of circuits.

    >>> from qiskit.quantum_info import Operator
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.sx(0), circuit.cz(0, 1)
    >>> twirler = TwirlGates(seed=1)
    >>> first, second = twirler(circuit), twirler(circuit)
    >>> first == second, Operator(first) == Operator(second) == Operator(circuit)
    (False, True)
    """

    def __init__(self, target: Target | None = None, *, seed: Seed = None) -> None:
        super().__init__(target, seed)

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit:
        circuit = self._unrolled(circuit)
        tape = Tape.read(circuit)
        layered, native = self._in_layers(circuit, about_x(tape, NativeGates(tape.table, self._target)))
        twirled = without_rz(Twirler(layered, native).twirl(layered, self._rng()), native)
        return CircuitWriter(twirled.table, circuit).write(twirled.ops, twirled.phase)


def twirl(circuit: QuantumCircuit, target: Target | None = None, seed: Seed = None) -> QuantumCircuit:
    """One twirl by `TwirlGates`, with the circuit's operator, layout, registers and metadata.

    Args:
        circuit: A circuit that is already transpiled, and folded if it is to be.
        target: The device whose gates the Paulis must be written in.
        seed: Fixes the twirl.

    Raises:
        TypeError: If an argument is of the wrong type.

    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.cz(0, 1)
    >>> twirl(circuit, seed=7) == twirl(circuit, seed=7)
    True
    """
    return TwirlGates(target, seed=seed)(circuit)
