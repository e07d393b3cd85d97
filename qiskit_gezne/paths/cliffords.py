"""Paulis carried through Clifford circuits, many at once and with their signs.

Building Qiskit's `Clifford` of a 100-qubit circuit takes seconds, which is longer than its submission.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..circuits.tape import Op, OpTable
from .transfer import Bindings, has_transfer_matrix, ideal_transfer

_NO_BINDINGS = Bindings((), np.zeros((1, 0)))


class NotClifford(ValueError):
    """An instruction that does not turn Paulis into Paulis."""

    def __init__(self, op: Op) -> None:
        super().__init__(f"'{op.name}' on qubits {op.qubits}")


class PauliMap(NamedTuple):
    """The image of each Pauli code under a gate, and whether it changes sign."""

    images: np.ndarray
    negated: np.ndarray


def is_idle(op: Op) -> bool:
    """Whether an instruction leaves every state as it is."""
    return op.name in ("barrier", "delay") or (op.is_gate and not op.qubits)


def pauli_map(op: Op, backward: bool = False) -> PauliMap:
    """What a gate turns each Pauli into, or with `backward` what it came from. Raises `NotClifford`."""
    found = None
    if op.is_gate and has_transfer_matrix(op):
        found = (
            _standard_map(op.name, len(op.qubits), op.params, backward)
            if op.custom is None
            else _map(op, backward)
        )
    if found is None:
        raise NotClifford(op)
    return found


@lru_cache(maxsize=4096)
def _standard_map(name: str, width: int, params: tuple[float, ...], backward: bool) -> PauliMap | None:
    return _map(Op(name, tuple(range(width)), params), backward)


def _map(op: Op, backward: bool) -> PauliMap | None:
    if op.operation.is_parameterized():
        return None
    matrix = ideal_transfer(op, _NO_BINDINGS)[0]
    if not np.allclose(matrix, matrix.round()):
        return None
    rows = matrix if backward else matrix.T
    return PauliMap(abs(rows).argmax(axis=1).astype(np.uint8), rows.sum(axis=1) < 0)


def carry(table: OpTable, ops: Iterable[int], paulis: np.ndarray, *, backward: bool = False) -> np.ndarray:
    """Move `(qubits, count)` codes through these instructions, in place. Returns their `(count,)` signs."""
    order = list(ops)[:: -1 if backward else 1]
    steps = {
        i: (table[i].qubits, *pauli_map(table[i], backward)) for i in set(order) if not is_idle(table[i])
    }
    negative, wires = np.zeros(paulis.shape[1], dtype=bool), list(paulis)
    for qubits, images, negated in filter(None, map(steps.get, order)):
        if len(qubits) == 1:
            codes = wires[qubits[0]]
            wires[qubits[0]] = images.take(codes)
        else:
            codes = wires[qubits[0]] + 4 * wires[qubits[1]]
            wires[qubits[1]], wires[qubits[0]] = np.divmod(images.take(codes), 4)
        negative ^= negated.take(codes)
    paulis[:] = wires
    return 1.0 - 2 * negative
