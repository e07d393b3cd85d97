"""A circuit of known answer that has the same pulses as the user's, and terms like the user's to read on it.

Rounding every angle to a multiple of π/2 makes a circuit Clifford, and leaves its noise much as it was. The
stabilisers of its state have the ideal value 1 or -1. Extrapolating them beside the user's terms shows how
far the method misses on this device, in this job.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...circuits.bindings import Bindings
from ...circuits.pauli_frames import NotClifford, conjugate_paulis
from ...circuits.tape import Tape
from ...records.terms import Z_CODE, Sums
from ..inputs.terms import unique_rows
from ..prepared import PreparedCircuit
from .rounding import rounded, steered

_MOST_TERMS = 256
# With a lower likeness, steering the rounded circuit is tried as well.
_ALIKE_ENOUGH = 0.75


class Reference(NamedTuple):
    """A Clifford circuit, and stabilisers of its state that one measurement basis reads.

    Attributes:
        tape: The circuit.
        binding: One row of parameter values, which gives the lengths of any delays.
        qubits: The measured qubits.
        paulis: `(terms, measured qubits)` codes.
        known: `(terms,)` ideal values, each 1 or -1.
        likeness: The share of the user's terms for which there is a term here on the same qubits.
        starts: `(terms, circuit's qubits)`: True where a term, carried back to the start, acts on a qubit.
    """

    tape: Tape
    binding: Bindings
    qubits: np.ndarray
    paulis: np.ndarray
    known: np.ndarray
    likeness: float
    starts: np.ndarray

    @property
    def sums(self) -> Sums:
        """Each term as an observable of its own."""
        count = len(self.known)
        return Sums.of_terms(csr_array(eye_array(count)), np.arange(count), np.zeros(count, dtype=np.intp))


def find_reference(
    circuit: PreparedCircuit, binding: Bindings, paulis: np.ndarray, qubits: np.ndarray
) -> Reference | None:
    """The reference for a circuit at one binding. None if rounding leaves it no Clifford circuit or no term.

    Args:
        paulis: The user's terms, as `(kinds, circuit's qubits)` codes.
        qubits: Those that the reference may measure.
    """
    most_user_terms = _MOST_TERMS // 2
    if len(paulis) > most_user_terms:
        paulis = paulis[np.linspace(0, len(paulis) - 1, most_user_terms).astype(int)]
    try:
        best = _choose_stabilisers(rounded(circuit.tape, binding), binding, paulis, qubits)
        if best.likeness < _ALIKE_ENOUGH:
            other = _choose_stabilisers(steered(best.tape), binding, paulis, qubits)
            best = max(best, other, key=lambda reference: (reference.likeness, len(reference.known)))
    except NotClifford:
        return None
    return best if len(best.known) else None


def _choose_stabilisers(tape: Tape, binding: Bindings, paulis: np.ndarray, qubits: np.ndarray) -> Reference:
    """Go through the candidates in order, and keep each stabiliser that fits the basis chosen so far."""
    candidates = _candidates(tape, paulis, qubits)
    at_start = candidates.T.copy()
    signs = conjugate_paulis(tape.table, tape.ops.tolist(), at_start, backward=True)
    is_stabiliser = ~(at_start & 1).any(axis=0)  # made of I and Z at the start, where the state is |0...0>

    basis = np.zeros(paulis.shape[1], dtype=np.uint8)
    chosen = []
    for number in np.flatnonzero(is_stabiliser):
        candidate = candidates[number]
        if ((candidate == basis) | (candidate == 0) | (basis == 0)).all():
            basis = np.maximum(basis, candidate)
            chosen.append(number)
    chosen = chosen[:_MOST_TERMS]

    supports = {support.tobytes() for support in candidates[chosen] > 0}
    likeness = float(np.mean([support.tobytes() in supports for support in paulis > 0]))
    return Reference(
        tape=tape,
        binding=binding,
        qubits=qubits,
        paulis=candidates[chosen][:, qubits],
        known=signs[chosen],
        likeness=likeness,
        starts=at_start.T[chosen] > 0,
    )


def _candidates(tape: Tape, paulis: np.ndarray, qubits: np.ndarray) -> np.ndarray:
    """`(candidates, circuit's qubits)` codes of Paulis on `qubits` that may be stabilisers, the best first.

    A qubit that ends unentangled is in an eigenstate of one Pauli, its *axis*. The candidates are the user's
    terms, the axes on the qubits of each of those terms, each axis alone, and last the stabiliser generators
    of the entangled qubits, from the lightest.
    """
    width = paulis.shape[1]
    used = np.union1d([qubit for op in tape.distinct() for qubit in op.qubits], qubits).astype(np.intp)
    generators = np.zeros((width, len(used)), dtype=np.uint8)  # a column for each
    generators[used, np.arange(len(used))] = Z_CODE
    conjugate_paulis(tape.table, tape.ops.tolist(), generators)

    # A qubit is unentangled if the generators have just one Pauli on it. The others get the axis 0.
    largest_code = generators.max(axis=1)
    has_one_pauli = ((generators == 0) | (generators == largest_code[:, None])).all(axis=1)
    axes = largest_code * has_one_pauli
    entangled = generators.T * (axes == 0)
    entangled = entangled[np.argsort(np.count_nonzero(entangled, axis=1), kind="stable")]

    candidates, _ = unique_rows(np.vstack([paulis, (paulis > 0) * axes, np.diag(axes)[used], entangled]))
    needs_other_qubits = np.delete(candidates, qubits, axis=1).any(axis=1)
    return candidates[candidates.any(axis=1) & ~needs_other_qubits]
