"""Measurement bases that qubit-wise commuting terms share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import PauliList

from ..inputs.terms import Sums

Z_CODE = 2
_COLOURING_LIMIT = 600  # Qiskit's grouping takes memory in the square of the terms


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r runs binding `bindings[r]` and measures `bases[r]`, in Pauli codes.

    It reads the terms `terms[starts[r]:starts[r + 1]]`. A term is read by every row that can.
    """

    bases: np.ndarray
    bindings: np.ndarray
    starts: np.ndarray
    terms: np.ndarray

    def __len__(self) -> int:
        return len(self.bindings)

    def repeated(self, times: np.ndarray) -> Rows:
        """These rows, each so many times over."""
        rows = np.arange(len(self)).repeat(times)
        terms = [self.terms[self.starts[row] : self.starts[row + 1]] for row in rows]
        return Rows(
            self.bases[rows], self.bindings[rows], np.cumsum([0, *map(len, terms)]), np.concatenate(terms)
        )


def choose_rows(paulis: np.ndarray, sums: Sums) -> Rows:
    """As few rows as a greedy search finds, sorted by binding."""
    groupings: dict[bytes, tuple[np.ndarray, list[np.ndarray]]] = {}
    bases, bindings, terms = [paulis[:0]], [], []
    numbers, firsts, counts = np.unique(sums.bindings, return_index=True, return_counts=True)
    for binding, first, count in zip(numbers, firsts, counts, strict=True):
        kinds = sums.kinds[first : first + count]
        if (key := kinds.tobytes()) not in groupings:
            groupings[key] = _group(paulis[kinds])
        found, members = groupings[key]
        bases.append(found)
        bindings += [binding] * len(found)
        terms += [first + each for each in members]
    starts = np.cumsum([0, *map(len, terms)])
    return Rows(
        np.concatenate(bases), np.array(bindings, np.intp), starts, np.concatenate([starts[:0], *terms])
    )


def _group(paulis: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Bases that cover these Paulis, and the Paulis that each can read."""
    bases = _first_fit(paulis)
    if len(bases) > 3 and len(paulis) <= _COLOURING_LIMIT:
        groups = PauliList.from_symplectic(paulis >> 1, paulis & 1).group_qubit_wise_commuting()
        if len(groups) < len(bases):
            bases = np.array([(group.x + 2 * group.z).max(axis=0) for group in groups], dtype=np.uint8)
    bases[bases == 0] = Z_CODE
    return bases, list(map(np.flatnonzero, readable(bases, paulis)))


def readable(bases: np.ndarray, paulis: np.ndarray) -> np.ndarray:
    """`(bases, terms)`: whether each basis reads each Pauli."""
    support = np.where(paulis, 3, 0).astype(np.uint8)
    return np.array([~((paulis ^ basis) & support).any(axis=1) for basis in bases])


def _first_fit(paulis: np.ndarray) -> np.ndarray:
    bases, count = np.zeros_like(paulis), 0
    for pauli in paulis[np.argsort(-np.count_nonzero(paulis, axis=1), kind="stable")]:
        support = np.flatnonzero(pauli)
        taken = bases[: count + 1, support]
        first = ((taken == 0) | (taken == pauli[support])).all(axis=1).argmax()
        bases[first, support] = pauli[support]
        count = max(count, first + 1)
    return bases[:count]
