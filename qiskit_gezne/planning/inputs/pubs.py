"""Pub-like input, checked and coerced."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers import BindingsArray, EstimatorPub

from ...circuits.bindings import Bindings
from ...exceptions import InputError
from ...records.settings import Device
from ...records.terms import Labels
from .isa import check_delay_expressions
from .measurements import warn_of_lost_phases, with_plain_measurements
from .observables import coerce_observables
from .tables import without_tables


@dataclass(frozen=True, eq=False)
class Pub:
    """Qiskit's pub, which takes no zero observable: where `is_zero`, the identity stands in."""

    coerced: EstimatorPub
    is_zero: np.ndarray

    @cached_property
    def bindings(self) -> Bindings:
        """The parameter values as rows: a copy, since an optimiser may change its own while the job runs."""
        parameters = self.coerced.circuit.parameters
        values = self.coerced.parameter_values
        rows = values.as_array(parameters).reshape(values.size, len(parameters))
        return Bindings(list(parameters), rows.copy())

    @property
    def labels(self) -> Labels:
        """How its qubits and parameters are called."""
        circuit = self.coerced.circuit
        return Labels(
            width=circuit.num_qubits,
            layout=_final_layout(circuit),
            parameters=tuple(parameter.name for parameter in self.bindings.parameters),
            shape=self.coerced.parameter_values.shape,
            values=self.bindings.values,
        )

    def at_precision(self, precision: float) -> Pub:
        """The same pub with this precision."""
        return self._with(self.coerced.circuit, precision)

    def for_device(self, device: Device) -> Pub:
        """The same pub with the measurements that this device takes."""
        circuit = with_plain_measurements(self.coerced.circuit, device)
        return self if circuit is self.coerced.circuit else self._with(circuit, self.coerced.precision)

    def _with(self, circuit: QuantumCircuit, precision: float | None) -> Pub:
        old = self.coerced
        new = EstimatorPub(circuit, old.observables, old.parameter_values, precision, validate=False)
        return replace(self, coerced=new)


def _final_layout(circuit: QuantumCircuit) -> np.ndarray | None:
    """Where the qubits of a transpiled circuit end. None if it has no layout, or has outgrown it."""
    if circuit.layout is None or len(circuit.layout.initial_layout) != circuit.num_qubits:
        return None
    return np.array(circuit.layout.final_index_layout(), dtype=np.intp)


def coerce_pubs(pubs: Iterable[Any], precision: float | None) -> list[Pub]:
    """Check the input of `run`. `precision` goes to the pubs that have none of their own."""
    is_list = isinstance(pubs, Iterable) and not isinstance(pubs, QuantumCircuit | EstimatorPub)
    if is_list:
        pubs = without_tables(pubs)
    if not is_list or any(isinstance(pub, QuantumCircuit) for pub in pubs):
        raise InputError("run() takes a list of pubs. Write run([(circuit, observables)]).")
    if not pubs:
        raise InputError("No pubs provided. At least one pub is required.")
    return [_coerce(pub, precision) for pub in pubs]


def _coerce(pub: Any, precision: float | None) -> Pub:
    is_zero = np.array(False)
    if not isinstance(pub, EstimatorPub):
        circuit, observables, values, own_precision = _fields(pub)
        observables, is_zero = coerce_observables(observables, circuit.num_qubits)
        pub = (circuit, observables, _coerce_values(values, circuit), _scalar(own_precision))
    result = Pub(EstimatorPub.coerce(pub, _scalar(precision)), is_zero)
    if result.coerced.precision is not None and not 0 <= result.coerced.precision < np.inf:
        raise InputError(f"precision must be finite and not negative, but got {result.coerced.precision}.")
    if not np.isfinite(result.bindings.values).all():
        raise InputError("Parameter values must be finite, but some are nan or inf.")
    check_delay_expressions(result.coerced.circuit)
    warn_of_lost_phases(result.coerced.circuit, result.coerced.observables)
    return result


def _fields(pub: Any) -> tuple[Any, ...]:
    """A pub's four fields, with None for those that it leaves out."""
    rule = "A pub is a tuple (circuit, observables, parameter_values, precision), the last two optional"
    if not isinstance(pub, Sequence | np.ndarray) or isinstance(pub, str):
        raise TypeError(f"{rule}, but got a {type(pub).__name__}.")
    if not 2 <= len(pub) <= 4:
        raise InputError(f"{rule}, but this one has length {len(pub)}.")
    if not isinstance(pub[0], QuantumCircuit):
        raise TypeError(
            f"{rule}, but this one starts with a {type(pub[0]).__name__}. Give one circuit per pub."
        )
    return (*pub, None, None)[:4]


def _scalar(value: Any) -> Any:
    """A NumPy scalar as Python's own, which is all that Qiskit takes for a precision."""
    return value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value


def _coerce_values(values: Any, circuit: QuantumCircuit) -> BindingsArray:
    """Parameter values as Qiskit's array. They must bind exactly the circuit's parameters."""
    names = [parameter.name for parameter in circuit.parameters]
    if isinstance(values, Real) and not names:
        raise InputError(
            f"The circuit has no parameters, but the pub gives the value {values}. If that is a precision, "
            "write (circuit, observables, None, precision)."
        )
    if values is not None and not isinstance(values, BindingsArray | Mapping):
        values = {tuple(names): values}
    if isinstance(values, Mapping):
        values = {key: _real(numbers) for key, numbers in values.items()}
    try:
        array = BindingsArray.coerce(values)
    except ValueError as error:
        shapes = ", ".join(str(np.shape(numbers)) for numbers in values.values())
        raise InputError(
            f"The circuit has {len(names)} parameters, and the last axis of the parameter values must "
            f"run over them, but their shape is {shapes:.200}."
        ) from error
    bound = {name for key in array.data for name in key}
    if unbound := [name for name in names if name not in bound]:
        raise InputError(
            f"The pub gives no value for {len(unbound)} of the circuit's {len(names)} parameters, such as "
            f"{unbound[0]!r}. Write (circuit, observables, parameter_values)."
        )
    if unknown := sorted(bound.difference(names)):
        raise InputError(
            f"The pub gives a value for {unknown[0]!r}, which is no parameter of the circuit. Transpiling "
            "can remove a parameter; circuit.parameters lists those that are left."
        )
    return array


def _real(values: Any) -> np.ndarray:
    """Values as floats. NumPy alone would drop a mask or an imaginary part on the way."""
    try:
        numbers = np.asarray(values, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(
            "Parameter values must be a rectangular array of numbers, or one dict of such arrays by "
            f"parameter, but got {values!r:.80}."
        ) from error
    if np.ma.is_masked(values) or np.nan_to_num(numbers.imag).any():
        raise InputError("Parameter values must be real numbers, but some are masked or complex.")
    return numbers.real
