"""The values that a pub gives to its circuit's parameters."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from .tape import Indices, is_unbound


class Bindings:
    """Values for a circuit's parameters: a `(rows, parameters)` array, with one row for each binding."""

    def __init__(self, parameters: Sequence[Parameter], values: np.ndarray) -> None:
        self.parameters = tuple(parameters)
        self.values = values
        self._columns = {parameter: i for i, parameter in enumerate(parameters)}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Indices) -> Bindings:
        return Bindings(self.parameters, self.values[rows])

    def evaluate(self, angle: Any) -> np.ndarray:
        """The `(rows,)` values of a number or a parameter expression."""
        if not is_unbound(angle):
            return np.full(len(self), float(angle))
        if isinstance(angle, Parameter):
            return self.values[:, self._columns[angle]]
        linear_form = _linear_form(angle)
        if linear_form is not None:
            offset, slopes = linear_form
            columns = [self._columns[parameter] for parameter in slopes]
            return offset + self.values[:, columns] @ list(slopes.values())
        # Only an expression that is not linear is bound row by row, which is slow.
        parameters = list(angle.parameters)
        rows = self.values[:, [self._columns[parameter] for parameter in parameters]]
        return np.array([angle.bind_all(dict(zip(parameters, row, strict=True))) for row in rows], float)


@lru_cache(maxsize=16384)
def _linear_form(angle: ParameterExpression) -> tuple[float, dict[Parameter, float]] | None:
    """An expression's value at zero and its slope in each parameter, or None if it is not linear."""
    try:
        slopes = {parameter: float(angle.gradient(parameter)) for parameter in angle.parameters}
        return float(angle.bind_all(dict.fromkeys(angle.parameters, 0.0))), slopes
    except TypeError, RuntimeError, ZeroDivisionError:
        return None
