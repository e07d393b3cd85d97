"""Observables coerced as Qiskit does it, except that they may be zero or of any size.

Qiskit drops coefficients below 1e-8, which an energy in joules has nothing but.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from ...exceptions import InputError

# Both are shares of an observable's largest coefficient.
_ROUND_OFF = 1e-12
_IMAGINARY_ROUND_OFF = 1e-8
# Whatever Qiskit would keep is kept.
_QISKIT_TOLERANCE = 1e-8


def coerce_observables(observables: Any, width: int) -> tuple[ObservablesArray, np.ndarray]:
    """The array, and where it is zero. Qiskit's pubs take no zero, so the identity stands in there."""
    array = ObservablesArray(observables, num_qubits=width, validate=False).sparse_observables_array()
    if not array.size:
        raise InputError("A pub needs at least one observable, but its array of observables is empty.")
    is_zero = np.zeros(array.shape, dtype=bool)
    for index, item in np.ndenumerate(array):
        observable = _simplified(_as_sparse(item))
        if isinstance(item, str) and len(item) == width + 1 and item[0] in "+-":
            raise InputError(f"In a label, + and - are projectors and not signs. Write Pauli({item!r}).")
        if observable.num_qubits != width:
            raise InputError(
                f"An observable must have the circuit's {width} qubits, but has "
                f"{observable.num_qubits}. After transpiling, use observable.apply_layout(circuit.layout)."
            )
        is_zero[index] = not len(observable)
        array[index] = observable if len(observable) else SparseObservable.identity(width)
    return ObservablesArray(array, copy=False, validate=False), is_zero


def _as_sparse(item: Any) -> SparseObservable:
    if isinstance(item, SparsePauliOp) and item.parameters:
        raise InputError(
            f"An observable's coefficients must be numbers, but {item.parameters[0].name!r} is unbound. "
            "Bind it with observable.assign_parameters; a pub's values bind only the circuit."
        )
    try:
        if isinstance(item, SparseObservable):
            return item
        if isinstance(item, str | Pauli | SparsePauliOp):
            return SparseObservable(item)
        if isinstance(item, Mapping) and all(isinstance(key, str | Pauli) for key in item):
            return SparseObservable.from_list([_term(*pair) for pair in item.items()])
    except (TypeError, ValueError) as error:
        raise InputError(f"The observable {item!r:.80} cannot be read: {error}.") from None
    raise TypeError(
        "Observables must be SparsePauliOps, SparseObservables, Paulis, labels or dicts of labels, alone "
        f"or in lists, but one is a {type(item).__name__}. SparsePauliOp.from_list converts "
        "(label, coefficient) pairs, and SparsePauliOp.from_operator a matrix."
    )


def _term(pauli: str | Pauli, coefficient: complex) -> tuple[str, complex]:
    """An entry of a dict as a label and a coefficient, which takes over a Pauli's phase."""
    if isinstance(pauli, str):
        return pauli, coefficient
    ((label, phase),) = SparsePauliOp(pauli).to_list()
    return label, phase * coefficient


def _simplified(observable: SparseObservable) -> SparseObservable:
    """With equal terms summed, and without those that are only round-off."""
    coefficients = np.asarray(observable.coeffs)
    if not np.isfinite(coefficients).all():
        raise InputError("An observable's coefficients must be finite, but some are nan or inf.")
    # The constant may dwarf the rest, as in a molecule's energy, so it sets the scale only if it is alone.
    is_constant = np.diff(np.asarray(observable.boundaries, dtype=np.intp)) == 0
    largest = abs(coefficients[~is_constant]).max(initial=0) or abs(coefficients).max(initial=0) or 1.0
    unit = 2.0 ** np.floor(np.log2(largest))  # dividing by a power of two changes no digit
    tolerance = min(_ROUND_OFF, _QISKIT_TOLERANCE / unit)
    summed = (observable * (1 / unit)).simplify(tolerance)
    coefficients = np.asarray(summed.coeffs)
    imaginary = abs(coefficients.imag).max(initial=0)
    if imaginary > _IMAGINARY_ROUND_OFF:
        raise InputError(
            f"An observable must be Hermitian, but a coefficient has the imaginary part "
            f"{imaginary * unit:.3g}. Estimate its real and imaginary parts as two observables."
        )
    summed.coeffs[:] = coefficients.real.tolist()  # Qiskit would take an array of one for a scalar
    return summed.simplify(tolerance) * unit
