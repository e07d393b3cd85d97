"""A pub's observables as weighted sums of distinct Pauli terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparseObservable
from scipy.sparse import csr_array

from ...exceptions import InputError
from .pubs import Pub

MAX_PROJECTOR_QUBITS = 12
MAX_EXPANDED_TERMS = 2**16
_CODES = np.array([0, 2, 1, 3], dtype=np.uint8)  # from Qiskit's bit terms I, Z, X, Y


@dataclass(frozen=True, eq=False)
class Sums:
    """Each value of a pub, in flat order, is `constants + weights @ terms` and lies within `limits`.

    A term is one Pauli, `kinds[term]`, at one binding, `bindings[term]`.
    """

    shape: tuple[int, ...]
    weights: csr_array
    constants: np.ndarray
    limits: np.ndarray
    kinds: np.ndarray
    bindings: np.ndarray


def split_into_terms(pub: Pub) -> tuple[np.ndarray, np.ndarray, Sums]:
    """The qubits to measure, the distinct Paulis on them as `(kinds, qubits)` codes, and the sums."""
    array, values, shape = pub.coerced.observables, pub.coerced.parameter_values, pub.coerced.shape
    originals = array.sparse_observables_array().ravel()
    scale = 1.0 - np.broadcast_to(pub.is_zero, array.shape).ravel()
    limits = np.array([_limits(each) for each in originals]).reshape(-1, 2) * scale[:, None]
    expanded = [each.as_paulis().simplify(0) for each in originals]

    def joined(field: str, dtype: type) -> np.ndarray:
        return np.concatenate([np.asarray(getattr(each, field)) for each in expanded]).real.astype(dtype)

    lengths: np.ndarray = np.concatenate(
        [np.diff(np.asarray(each.boundaries, dtype=np.intp)) for each in expanded]
    )
    owners = np.repeat(np.arange(len(expanded)), [len(each) for each in expanded])
    coefficients = joined("coeffs", float) * scale[owners]
    if not np.isfinite(coefficients).all():  # in a pub that Qiskit coerced
        raise InputError("An observable's coefficients must be finite, but some are nan or inf.")
    qubits, columns = np.unique(joined("indices", np.intp), return_inverse=True)
    codes = np.zeros((len(lengths), len(qubits)), dtype=np.uint8)
    codes[np.repeat(np.arange(len(lengths)), lengths), columns] = _CODES[joined("bit_terms", np.intp)]
    measured = lengths > 0
    constants = np.bincount(owners[~measured], coefficients[~measured], len(expanded))
    paulis, kinds = unique_rows(codes[measured])
    by_kind = csr_array(
        (coefficients[measured], (owners[measured], kinds)), shape=(len(expanded), len(paulis))
    )
    reach = abs(by_kind).sum(axis=1)
    limits = limits.clip((constants - reach)[:, None], (constants + reach)[:, None])

    which, binding = (
        np.broadcast_to(np.arange(each.size).reshape(each.shape), shape).ravel() for each in (array, values)
    )
    picked = by_kind[which]
    stride = max(len(paulis), 1)
    keys, terms = np.unique(
        np.repeat(binding, np.diff(picked.indptr)) * stride + picked.indices, return_inverse=True
    )
    weights = csr_array((picked.data, terms, picked.indptr), shape=(len(which), len(keys)))
    return (
        qubits,
        paulis,
        Sums(shape, weights, constants[which], limits[which], keys % stride, keys // stride),
    )


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order of first appearance, and each row's index among them."""
    seen: dict[bytes, int] = {}
    indices = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], dtype=np.intp)
    return rows[np.unique(indices, return_index=True)[1]], indices


def _limits(observable: SparseObservable) -> tuple[float, float]:
    """Bounds on the value that use projectors' range [0, 1]. Refuses projectors too wide to expand."""
    is_projector = np.asarray(observable.bit_terms) > 3
    if not is_projector.any():
        return -np.finfo(float).max, np.finfo(float).max
    boundaries = np.asarray(observable.boundaries, dtype=np.intp)
    widths = np.diff(np.append(0, is_projector.cumsum())[boundaries])
    if widths.max() > MAX_PROJECTOR_QUBITS or (2.0 ** widths[widths > 0]).sum() > MAX_EXPANDED_TERMS:
        raise InputError(
            f"A projector may span {MAX_PROJECTOR_QUBITS} qubits, and an observable's projectors may expand "
            f"to {MAX_EXPANDED_TERMS:,} Pauli terms, but got {np.count_nonzero(widths)} on up to "
            f"{widths.max()} qubits. Measure fewer qubits, or fold the circuit with qiskit_gezne.passes, "
            "run it on a sampler and extrapolate the probabilities."
        )
    lengths, coefficients = np.diff(boundaries), np.asarray(observable.coeffs).real
    ends = np.array(
        [coefficients, coefficients * np.where(lengths == 0, 1, np.where(widths == lengths, 0, -1))]
    )
    return ends.min(axis=0).sum(), ends.max(axis=0).sum()
