"""A pub's observables as weighted sums of distinct Pauli terms."""

import numpy as np
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import SparseObservable
from scipy.sparse import csr_array

from ...exceptions import InputError
from ...records.terms import Sums, broadcast_indices
from .pubs import Pub

MAX_PROJECTOR_QUBITS = 12
MAX_EXPANDED_TERMS = 2**16
# SparseObservable numbers I, Z, X and Y from 0 to 3, and its projectors above that. We code I, X, Z, Y.
_CODES = np.array([0, 2, 1, 3], dtype=np.uint8)
_LAST_PAULI_BIT_TERM = 3


def split_into_terms(pub: Pub) -> tuple[np.ndarray, np.ndarray, Sums]:
    """The `terms_of` a pub's observables."""
    return terms_of(pub.coerced.observables, pub.is_zero, pub.coerced.parameter_values.shape)


def terms_of(
    array: ObservablesArray, is_zero: np.ndarray, bindings_shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, Sums]:
    """Expand observables in Paulis, and broadcast them against parameter values of this shape.

    Returns:
        The qubits to measure, the distinct Paulis on them as `(kinds, qubits)` codes, and the sums.
    """
    observables = array.sparse_observables_array().ravel()
    scales = 1.0 - np.broadcast_to(is_zero, array.shape).ravel()
    limits = np.array([_projector_limits(observable) for observable in observables]).reshape(-1, 2)
    qubits, paulis, kind_weights, constants = _expand(observables, scales)
    reach = abs(kind_weights).sum(axis=1)
    limits = (limits * scales[:, None]).clip((constants - reach)[:, None], (constants + reach)[:, None])

    shape = np.broadcast_shapes(array.shape, bindings_shape)
    observable_of_value = broadcast_indices(array.shape, shape)
    binding_of_value = broadcast_indices(bindings_shape, shape)
    value_weights = kind_weights[observable_of_value]  # (values, kinds)
    # Each nonzero weight needs the term with the key `binding * stride + kind`.
    stride = max(len(paulis), 1)
    binding_of_weight = np.repeat(binding_of_value, np.diff(value_weights.indptr))
    keys, term_of_weight = np.unique(binding_of_weight * stride + value_weights.indices, return_inverse=True)
    weights = csr_array(
        (value_weights.data, term_of_weight, value_weights.indptr), shape=(len(binding_of_value), len(keys))
    )
    sums = Sums(
        shape=shape,
        weights=weights,
        constants=constants[observable_of_value],
        limits=limits[observable_of_value],
        kinds=keys % stride,
        bindings=keys // stride,
    )
    return qubits, paulis, sums


def _expand(
    observables: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray, csr_array, np.ndarray]:
    """Write each observable, times its scale, as a constant and a sum of Paulis.

    Returns:
        The qubits that any acts on, `(kinds, qubits)` codes, `(observables, kinds)` weights, and the
        `(observables,)` constants.
    """
    expanded = [observable.as_paulis().simplify(0) for observable in observables]

    def concatenated(field: str, dtype: type) -> np.ndarray:
        arrays = [np.asarray(getattr(observable, field)) for observable in expanded]
        return np.concatenate(arrays).real.astype(dtype)

    # These arrays run over the Pauli strings of all observables, one after the other.
    lengths: np.ndarray = np.concatenate([_string_lengths(observable) for observable in expanded])
    owners = np.repeat(np.arange(len(expanded)), [len(observable) for observable in expanded])
    coefficients = concatenated("coeffs", float) * scales[owners]
    if not np.isfinite(coefficients).all():  # in a pub that Qiskit coerced
        raise InputError("An observable's coefficients must be finite, but some are nan or inf.")
    qubits, columns = np.unique(concatenated("indices", np.intp), return_inverse=True)
    codes = np.zeros((len(lengths), len(qubits)), dtype=np.uint8)
    codes[np.repeat(np.arange(len(lengths)), lengths), columns] = _CODES[concatenated("bit_terms", np.intp)]

    is_identity = lengths == 0
    constants = np.bincount(owners[is_identity], coefficients[is_identity], len(expanded))
    paulis, kinds = unique_rows(codes[~is_identity])
    entries = (owners[~is_identity], kinds)
    weights = csr_array((coefficients[~is_identity], entries), shape=(len(expanded), len(paulis)))
    return qubits, paulis, weights, constants


def _string_lengths(observable: SparseObservable) -> np.ndarray:
    """On how many qubits each of an observable's strings acts."""
    return np.diff(np.asarray(observable.boundaries, dtype=np.intp))


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order of first appearance, and each row's index among them."""
    seen: dict[bytes, int] = {}
    indices = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], dtype=np.intp)
    _, first_occurrences = np.unique(indices, return_index=True)
    return rows[first_occurrences], indices


def _projector_limits(observable: SparseObservable) -> tuple[float, float]:
    """Bounds on the value that use the range [0, 1] of projectors. Refuses those too wide to expand."""
    is_projector = np.asarray(observable.bit_terms) > _LAST_PAULI_BIT_TERM
    if not is_projector.any():
        return -np.finfo(float).max, np.finfo(float).max
    projectors_so_far = np.append(0, is_projector.cumsum())
    projectors = np.diff(projectors_so_far[np.asarray(observable.boundaries, dtype=np.intp)])  # per string
    expanded_terms = (2.0 ** projectors[projectors > 0]).sum()
    if projectors.max() > MAX_PROJECTOR_QUBITS or expanded_terms > MAX_EXPANDED_TERMS:
        raise InputError(
            f"A projector may span {MAX_PROJECTOR_QUBITS} qubits, and an observable's projectors may expand "
            f"to {MAX_EXPANDED_TERMS:,} Pauli terms, but got {np.count_nonzero(projectors)} on up to "
            f"{projectors.max()} qubits. Measure fewer qubits, or fold the circuit with qiskit_gezne.passes, "
            "run it on a sampler and extrapolate the probabilities."
        )
    # Each string is at most 1. The identity is at least 1, a product of projectors 0, and any other -1.
    lengths = _string_lengths(observable)
    lowest = np.select([lengths == 0, projectors == lengths], [1, 0], -1)
    coefficients = np.asarray(observable.coeffs).real
    extremes = np.array([coefficients, coefficients * lowest])
    return extremes.min(axis=0).sum(), extremes.max(axis=0).sum()
