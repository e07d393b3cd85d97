"""Clifford circuits with the gates of a user's circuit, on which one of its Pauli terms is ±1."""

from collections.abc import Iterator
from math import pi

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import HGate, SXGate
from qiskit.quantum_info import SparseObservable

from ..circuits.bindings import Bindings
from ..circuits.native import NativeGates
from ..circuits.pauli_frames import NotClifford, conjugate_paulis
from ..circuits.tape import CircuitWriter, OpTable
from ..exceptions import InputError
from ..planning.inputs.pubs import Pub
from ..planning.inputs.terms import split_into_terms
from ..planning.prepared import PreparedCircuit

#: By Pauli code, the gate that turns |0> into an eigenstate of X or of Y.
_PREPARATIONS = {1: HGate(), 3: SXGate()}


def clifford_references(
    pub: Pub, circuit: PreparedCircuit, native: NativeGates, count: int, rng: np.random.Generator
) -> Iterator[tuple[QuantumCircuit, SparseObservable, float]]:
    """`count` circuits, observables and ideal values. Terms and bindings are drawn by their weight.

    Angles go to a neighbouring multiple of π/2, each with the chance of the Pauli path that it keeps.
    The term then follows one typical path. To give it a value, each qubit starts in an eigenstate
    of the Pauli at which that path begins, for at most one more pulse.
    """
    qubits, paulis, sums = split_into_terms(pub)
    weights = abs(sums.weights).sum(axis=0)
    if not weights.any():
        raise InputError("References need an observable with a term other than the identity, but got none.")
    table = native.table
    width = circuit.template.num_qubits
    writer = CircuitWriter(table, circuit.template)
    for term in rng.choice(len(weights), count, p=weights / weights.sum()):
        binding = pub.bindings[sums.bindings[[term]]]
        term_codes = paulis[sums.kinds[term]]
        ops = [_randomly_rounded(table, index, binding, rng) for index in circuit.tape.ops.tolist()]

        codes = np.zeros(width, dtype=int)
        codes[qubits] = term_codes
        sign = _move_to_start(table, ops, codes)
        preparation: list[int] = []
        for qubit, code in enumerate(codes.tolist()):
            if code in _PREPARATIONS:
                preparation += native.write(_PREPARATIONS[code], (qubit,)).ops
        sign *= _move_to_start(table, preparation, codes)  # only I and Z are left, whose value is 1

        label = "".join("IXZY"[code] for code in term_codes)
        observable = SparseObservable.from_sparse_list([(label, qubits.tolist(), 1)], width)
        yield writer.write(np.array(preparation + ops, dtype=np.intp)), observable, sign


def _randomly_rounded(table: OpTable, index: int, binding: Bindings, rng: np.random.Generator) -> int:
    """The gate with each angle at a multiple of π/2. One that is δ above a multiple goes up with sin²δ."""
    op = table[index]
    if op.custom is not None or not op.params:
        return index
    angles = []
    for param in op.params:
        quarter_turns, remainder = divmod(float(binding.evaluate(param)[0]), pi / 2)
        if rng.random() < np.sin(remainder) ** 2:
            quarter_turns += 1
        angles.append(quarter_turns * pi / 2)
    return table.gate(op.name, op.qubits, *angles)


def _move_to_start(table: OpTable, ops: list[int], codes: np.ndarray) -> float:
    """Move a Pauli's `(qubits,)` codes from after these instructions to before them. Returns its sign."""
    try:
        return float(conjugate_paulis(table, ops, codes[:, None], backward=True)[0])
    except NotClifford as gate:
        raise InputError(
            f"Clifford references need gates that are Clifford once their angles are rounded, but {gate} "
            "is not. Transpile to rz, sx and a Clifford gate, or use bias_from_references."
        ) from None
