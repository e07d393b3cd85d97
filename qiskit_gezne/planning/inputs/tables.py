"""pandas objects as the lists, arrays and dicts that they stand for. pandas itself is not needed."""

import math
import sys
from numbers import Number
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparseObservable

from ...exceptions import InputError

_PUB_FIELDS = ("circuit", "observables", "parameter_values", "precision")


def is_pandas(value: Any, *kinds: str) -> bool:
    """Whether this is one of these pandas classes. It cannot be unless the user has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def without_tables(pubs: Any) -> list[Any]:
    """Pubs free of pandas objects. A DataFrame has a pub in each row."""
    if is_pandas(pubs, "DataFrame"):
        pubs = [row for _, row in pubs.iterrows()]
    return [_plain_pub(_row_as_pub(pub) if is_pandas(pub, "Series") else pub) for pub in pubs]


def _row_as_pub(row: Any) -> tuple[Any, ...]:
    """Cells are taken by name if the row has a "circuit" and "observables", and otherwise in order."""
    is_named = "circuit" in row.index and "observables" in row.index
    cells = [row.get(name) for name in _PUB_FIELDS] if is_named else list(row)
    return tuple(None if _is_empty(cell) else cell for cell in cells)


def _is_empty(cell: Any) -> bool:
    return cell is sys.modules["pandas"].NA or (isinstance(cell, float) and math.isnan(cell))


def _plain_pub(pub: Any) -> Any:
    """A pub without tables. A malformed one is left for `coerce_pubs` to refuse."""
    if not isinstance(pub, tuple | list) or len(pub) < 2 or not isinstance(pub[0], QuantumCircuit):
        return pub
    fields = list(pub)
    fields[1] = plain_observables(fields[1])
    if len(fields) > 2:
        fields[2] = _values(fields[2], circuit=fields[0])
    return tuple(fields)


def plain_observables(table: Any) -> Any:
    """Numbers indexed by Pauli labels are one observable. Any other table is an array of observables."""
    if isinstance(table, list | tuple):
        return [plain_observables(item) for item in table]
    if not is_pandas(table, "Series", "DataFrame", "Index"):
        return table
    cells = table.to_numpy(dtype=object)
    if not any(isinstance(cell, Number) for cell in cells.flat):
        return cells
    if is_pandas(table, "Series") and all(isinstance(label, str) for label in table.index):
        return SparseObservable.from_list(list(table.items()))
    raise InputError(
        "A table of observables must hold an observable in every cell, but this one has numbers or gaps. "
        "For a weighted sum, pass a Series of coefficients indexed by Pauli labels: "
        "table.set_index(label_column)[coefficient_column]."
    )


def _values(table: Any, circuit: QuantumCircuit) -> Any:
    """Labels that name the parameters are matched by name, since Qiskit's own order is alphabetical."""
    if isinstance(table, list | tuple) and any(is_pandas(row, "Series") for row in table):
        return [_values(row, circuit) for row in table]
    if not is_pandas(table, "Series", "DataFrame"):
        return table
    names = [parameter.name for parameter in circuit.parameters]

    def names_a_parameter(axis: Any) -> bool:
        return not set(names).isdisjoint(map(str, axis))

    if names_a_parameter(table.index) and not names_a_parameter(table.axes[-1]):
        table = table.T
    if names_a_parameter(table.axes[-1]):
        labels = [str(label) for label in table.axes[-1]]
        if unmatched := [name for name in names if labels.count(name) != 1]:
            raise InputError(
                f"A table of parameter values must name each parameter once, but {unmatched[0]!r} occurs "
                f"{labels.count(unmatched[0])} times. To bind by position, pass table.to_numpy()."
            )
        table = table.take([labels.index(name) for name in names], axis=table.ndim - 1)
    return np.asarray(table.to_numpy(na_value=np.nan).tolist())
