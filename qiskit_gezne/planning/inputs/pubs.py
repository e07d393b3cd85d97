"""Pub-like input, checked and coerced."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import EstimatorPub, ObservablesArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ...exceptions import InputError
from ...paths.transfer import Bindings


@dataclass(frozen=True, eq=False)
class Pub:
    """Qiskit's pub, which takes no zero observable: where `is_zero`, the identity stands in."""

    coerced: EstimatorPub
    is_zero: np.ndarray

    @cached_property
    def bindings(self) -> Bindings:
        """The parameter values as rows: a copy, since an optimiser may change its own while the job runs."""
        parameters, values = self.coerced.circuit.parameters, self.coerced.parameter_values
        rows = values.as_array(parameters).reshape(values.size, len(parameters))
        return Bindings(list(parameters), rows.copy())


def coerce_pubs(pubs: Iterable[Any], precision: float | None) -> list[Pub]:
    """Check the input of `run`."""
    bare = isinstance(pubs, QuantumCircuit | EstimatorPub)
    pubs = [] if bare else list(pubs)
    if bare or any(isinstance(pub, QuantumCircuit) for pub in pubs):
        raise InputError("run() takes a list of pubs. Write run([(circuit, observables)]).")
    if not pubs:
        raise InputError("No pubs provided. At least one pub is required.")
    return [_coerce(pub, precision) for pub in pubs]


def _coerce(pub: Any, precision: float | None) -> Pub:
    is_zero = np.array(False)
    if isinstance(pub, tuple | list) and len(pub) > 1 and isinstance(pub[0], QuantumCircuit):
        observables, is_zero = _coerce_observables(pub[1])
        if observables.size and observables.num_qubits != pub[0].num_qubits:
            raise InputError(
                f"An observable must have the circuit's {pub[0].num_qubits} qubits, but has "
                f"{observables.num_qubits}. After transpiling, use observable.apply_layout(circuit.layout)."
            )
        if not observables.size:
            raise InputError("A pub needs at least one observable, but its array of observables is empty.")
        pub = (pub[0], observables, *pub[2:])
    result = Pub(EstimatorPub.coerce(pub, precision), is_zero)
    if result.coerced.precision is not None and not 0 <= result.coerced.precision < np.inf:
        raise InputError(f"precision must be finite and not negative, but got {result.coerced.precision}.")
    if not np.isfinite(result.bindings.values).all():
        raise InputError("Parameter values must be finite, but some are nan or inf.")
    return result


def _coerce_observables(observables: Any) -> tuple[ObservablesArray, np.ndarray]:
    try:
        return ObservablesArray.coerce(observables), np.array(False)
    except ValueError as error:
        if "Empty observable" not in str(error):
            raise
    replaced, is_zero = _replace_zeros(observables)
    return ObservablesArray.coerce(replaced), np.array(is_zero)


def _replace_zeros(item: Any) -> tuple[Any, Any]:
    if isinstance(item, list | tuple | np.ndarray):
        pairs = [_replace_zeros(each) for each in item]
        return [each for each, _ in pairs], [is_zero for _, is_zero in pairs]
    try:
        return ObservablesArray.coerce_observable(item), False
    except ValueError as error:
        if "Empty observable" not in str(error):
            raise
    if isinstance(item, Mapping):
        item = SparsePauliOp(next(iter(item)))
    return SparseObservable.identity(item.num_qubits), True
