"""Clifford circuits with the gates of a user's circuit, on which one of its Pauli terms is ±1."""

from __future__ import annotations

from collections.abc import Iterator
from math import pi

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import HGate, SXGate
from qiskit.quantum_info import SparseObservable

from ..circuits.native import NativeGates
from ..circuits.tape import CircuitWriter, OpTable
from ..exceptions import InputError
from ..paths.cliffords import NotClifford, carry
from ..paths.transfer import Bindings
from ..planning.inputs.pubs import Pub
from ..planning.inputs.terms import split_into_terms
from ..planning.prepared import PreparedCircuit

_FROM_Z = {1: HGate(), 3: SXGate()}  # by Pauli code: what turns Z into ±X and ±Y


def clifford_references(
    pub: Pub, circuit: PreparedCircuit, native: NativeGates, count: int, rng: np.random.Generator
) -> Iterator[tuple[QuantumCircuit, SparseObservable, float]]:
    """Circuits, observables and ideal values. Terms and bindings are drawn by their weight in the pub.

    Angles go to a neighbouring multiple of π/2, each with the chance of the Pauli path that it keeps.
    The term then follows one typical path. To give it a value, each qubit starts in an eigenstate
    of the Pauli at which that path begins, for at most one more pulse.
    """
    qubits, paulis, sums = split_into_terms(pub)
    weights = abs(sums.weights).sum(axis=0)
    if not weights.any():
        raise InputError("References need an observable with a term other than the identity, but got none.")
    table, width, bindings = native.table, circuit.template.num_qubits, pub.bindings
    writer = CircuitWriter(table, circuit.template)
    for term in rng.choice(len(weights), count, p=weights / weights.sum()):
        binding, codes = bindings[sums.bindings[[term]]], paulis[sums.kinds[term]]
        ops = [_rounded(table, index, binding, rng) for index in circuit.tape.ops.tolist()]
        pauli = np.zeros(width, dtype=int)
        pauli[qubits] = codes
        sign = _carry_back(table, ops, pauli)
        opening = [
            index
            for qubit, code in enumerate(pauli.tolist())
            if code in _FROM_Z
            for index in native.write(_FROM_Z[code], (qubit,)).ops
        ]
        sign *= _carry_back(table, opening, pauli)
        label = "".join("IXZY"[code] for code in codes)
        observable = SparseObservable.from_sparse_list([(label, qubits.tolist(), 1)], width)
        yield writer.write(np.array(opening + ops, dtype=np.intp)), observable, sign


def _rounded(table: OpTable, index: int, binding: Bindings, rng: np.random.Generator) -> int:
    op = table[index]
    if op.custom is not None or not op.params:
        return index
    angles = []
    for param in op.params:
        turns, rest = divmod(float(binding.evaluate(param)[0]), pi / 2)
        angles.append((turns + (rng.random() < np.sin(rest) ** 2)) * pi / 2)
    return table.gate(op.name, op.qubits, *angles)


def _carry_back(table: OpTable, ops: list[int], pauli: np.ndarray) -> float:
    """Move the codes in `pauli` from after these instructions to before them. Returns the sign."""
    try:
        return float(carry(table, ops, pauli[:, None], backward=True)[0])
    except NotClifford as gate:
        raise InputError(
            f"Clifford references need gates that are Clifford once their angles are rounded, but {gate} "
            "is not. Transpile to rz, sx and a Clifford gate, or use bias_from_references."
        ) from None
