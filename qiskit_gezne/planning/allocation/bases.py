"""Chooses the measurement bases of a pub, so that qubit-wise commuting terms share their shots.

A basis is a Pauli code for each measured qubit. It *reads* a term that has either the same Pauli or the
identity on each qubit, so that XZ reads XZ, XI and IZ.
"""

import numpy as np
from qiskit.quantum_info import PauliList

from ...records.terms import Z_CODE, Rows, Sums

_COLOURING_LIMIT = 600  # Qiskit's grouping takes memory in the square of the terms


def choose_rows(paulis: np.ndarray, sums: Sums) -> Rows:
    """Rows that read every term, as few as a greedy search finds, sorted by binding.

    Args:
        paulis: `(kinds, measured qubits)` codes of the pub's distinct Paulis.
        sums: Its terms, which are sorted by binding.
    """
    bases = [paulis[:0]]
    bindings = []
    terms_by_row = []
    groupings: dict[bytes, tuple[np.ndarray, list[np.ndarray]]] = {}  # in a sweep, all bindings share one
    distinct, first_terms, term_counts = np.unique(sums.bindings, return_index=True, return_counts=True)
    for binding, first_term, count in zip(distinct, first_terms, term_counts, strict=True):
        kinds = sums.kinds[first_term : first_term + count]
        key = kinds.tobytes()
        if key not in groupings:
            groupings[key] = _group(paulis[kinds])
        own_bases, members_by_basis = groupings[key]
        bases.append(own_bases)
        for members in members_by_basis:
            bindings.append(binding)
            terms_by_row.append(first_term + members)
    return Rows.of(np.concatenate(bases), np.array(bindings, np.intp), terms_by_row)


def readable(bases: np.ndarray, paulis: np.ndarray) -> np.ndarray:
    """`(bases, paulis)`: whether each basis reads each Pauli. Both are rows of codes.

    >>> readable(np.array([[1, 2]]), np.array([[1, 0], [2, 2]])).tolist()  # XZ reads XI but not ZZ
    [[True, False]]
    """
    is_in_support = paulis != 0
    return np.array([~((paulis != basis) & is_in_support).any(axis=1) for basis in bases])


def _group(paulis: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """`(bases, qubits)` codes that cover these Paulis, and for each basis the Paulis that it reads.

    Two greedy methods are tried, since neither always wins: first fit, and Qiskit's graph colouring.
    """
    bases = _first_fit(paulis)
    if len(bases) > 3 and len(paulis) <= _COLOURING_LIMIT:
        groups = PauliList.from_symplectic(z=paulis >> 1, x=paulis & 1).group_qubit_wise_commuting()
        if len(groups) < len(bases):
            bases = np.array([(group.x + 2 * group.z).max(axis=0) for group in groups], dtype=np.uint8)
    bases[bases == 0] = Z_CODE  # a qubit that no term of the group needs is measured all the same
    return bases, [np.flatnonzero(reads) for reads in readable(bases, paulis)]


def _first_fit(paulis: np.ndarray) -> np.ndarray:
    """Put each Pauli, the heaviest first, into the first basis that agrees with it. 0 is still undecided."""
    bases = np.zeros_like(paulis)
    count = 0
    heaviest_first = np.argsort(-np.count_nonzero(paulis, axis=1), kind="stable")
    for pauli in paulis[heaviest_first]:
        support = np.flatnonzero(pauli)
        candidates = bases[: count + 1, support]  # the last is a new basis, which always fits
        fits = ((candidates == 0) | (candidates == pauli[support])).all(axis=1)
        chosen = fits.argmax()
        bases[chosen, support] = pauli[support]
        count = max(count, chosen + 1)
    return bases[:count]
