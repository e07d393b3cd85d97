"""A pub's observables as sums of Pauli terms, and the rows that measure those terms."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

#: Paulis are coded I, X, Z, Y from 0 to 3.
Z_CODE = 2
LETTERS = "IXZY"


def pauli_name(codes: np.ndarray, qubits: np.ndarray) -> str:
    """A Pauli as text.

    >>> pauli_name(np.array([1, 0, 2]), np.array([7, 1, 4]))
    'Z4 X7'
    """
    acting = np.flatnonzero(codes)
    return " ".join(f"{LETTERS[codes[i]]}{qubits[i]}" for i in acting[np.argsort(qubits[acting])])


def broadcast_indices(own_shape: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """For each flat position in `shape`, the flat index of the entry that broadcasting puts there."""
    indices = np.arange(math.prod(own_shape)).reshape(own_shape)
    return np.broadcast_to(indices, shape).ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class Labels:
    """A pub's qubits and parameters as the user knows them.

    Attributes:
        width: The number of the circuit's qubits.
        layout: If it was transpiled, the qubit on which each of the original circuit's ends.
        parameters: Their names.
        shape: That of the parameter values, without their last axis.
        values: `(bindings, parameters)`.
    """

    width: int
    layout: np.ndarray | None = None
    parameters: tuple[str, ...] = ()
    shape: tuple[int, ...]
    values: np.ndarray

    def binding_of_values(self, shape: tuple[int, ...]) -> np.ndarray:
        """The binding of each value of a pub of this shape."""
        return broadcast_indices(self.shape, shape)

    @staticmethod
    def users_qubits(labels: Labels | None, qubits: np.ndarray) -> np.ndarray:
        """The numbers of these qubits before transpiling. Those that it added come after the user's."""
        if labels is None or labels.layout is None:
            return qubits
        return np.argsort(np.append(labels.layout, np.setdiff1d(range(labels.width), labels.layout)))[qubits]


@dataclass(frozen=True, eq=False)
class Sums:
    """A pub's values, in flat order, as `constants + weights @ terms`.

    A *kind* is one of the pub's distinct Paulis. A *term* is one kind at one parameter binding. Jobs and
    results store this record by its name and fields.

    Attributes:
        shape: The shape of the pub.
        weights: `(values, terms)` coefficients.
        constants: `(values,)` coefficients of the identity.
        limits: `(values, 2)` bounds between which each value must lie.
        kinds: `(terms,)` the Pauli of each term.
        bindings: `(terms,)` the parameter binding of each term.
    """

    shape: tuple[int, ...]
    weights: csr_array
    constants: np.ndarray
    limits: np.ndarray
    kinds: np.ndarray
    bindings: np.ndarray

    @classmethod
    def of_terms(cls, weights: csr_array, kinds: np.ndarray, bindings: np.ndarray) -> Sums:
        """A flat list of sums without constants, each limited by the sizes of its weights."""
        reach = abs(weights).sum(axis=1)
        return cls((len(reach),), weights, np.zeros(len(reach)), np.outer(reach, [-1, 1]), kinds, bindings)


@dataclass(frozen=True, eq=False)
class Rows:
    """What a pub measures. A *row* is one parameter binding measured in one basis.

    Attributes:
        bases: `(rows, measured qubits)` Pauli codes.
        bindings: `(rows,)` the binding of each.
        starts: `(rows + 1,)`. Row r reads the terms `terms[starts[r]:starts[r + 1]]`.
        terms: The numbers of the terms, row after row. A term is listed in every row that can read it.
    """

    bases: np.ndarray
    bindings: np.ndarray
    starts: np.ndarray
    terms: np.ndarray

    @classmethod
    def of(cls, bases: np.ndarray, bindings: np.ndarray, terms_by_row: list[np.ndarray]) -> Rows:
        """From a list of the terms that each row reads."""
        starts = np.cumsum([0, *map(len, terms_by_row)])
        no_terms = starts[:0]
        return cls(bases, bindings, starts, np.concatenate([no_terms, *terms_by_row]))

    def __len__(self) -> int:
        return len(self.bindings)

    def repeated(self, times: np.ndarray) -> Rows:
        """These rows, with row r repeated `times[r]` times."""
        rows = np.arange(len(self)).repeat(times)
        terms_by_row = [self.terms[self.starts[row] : self.starts[row + 1]] for row in rows]
        return Rows.of(self.bases[rows], self.bindings[rows], terms_by_row)
