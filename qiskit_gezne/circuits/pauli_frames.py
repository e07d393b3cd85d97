"""How gates move Paulis. A Pauli is coded as x + 2z per qubit, first qubit in the lowest bits."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitError, Gate, ParameterExpression
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from .tape import Op

_ONE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
#: The Hermitian Pauli of each code, by number of qubits.
PAULIS = {1: _ONE, 2: np.array([np.kron(second, first) for second in _ONE for first in _ONE])}
# A frame is X^x Z^z, which differs from Y by a phase.
_FRAME_ONE = _ONE * np.array([1, 1, 1, -1j])[:, None, None]
_FRAMES = {1: _FRAME_ONE, 2: np.array([np.kron(b, a) for b in _FRAME_ONE for a in _FRAME_ONE])}


class FrameMap(NamedTuple):
    """For each frame F in `allowed`, gate · F = exp(i phases[F]) · images[F] · gate."""

    allowed: tuple[int, ...]
    images: np.ndarray
    phases: np.ndarray


UNTWIRLED = FrameMap((0,), np.arange(16), np.zeros(16))


def anticommute(first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
    """1 where two coded Paulis anticommute, else 0."""
    swapped = ((np.asarray(second) & 0b0101) << 1) | ((np.asarray(second) & 0b1010) >> 1)
    return np.bitwise_count(first & swapped) & 1


def transfer_matrix(kraus: np.ndarray) -> np.ndarray:
    """The Pauli transfer matrices of `(..., operators, d, d)` Kraus operators, in code order."""
    size = kraus.shape[-1]
    basis = PAULIS[size // 2].reshape(size**2, size**2)
    superop = np.einsum("...kab,...kcd->...acbd", kraus, kraus.conj())
    return (basis.conj() @ superop.reshape(*kraus.shape[:-3], size**2, size**2) @ basis.T).real / size


def frame_map(op: Op) -> FrameMap:
    """The Paulis that a one- or two-qubit gate turns into Paulis, whatever its unbound parameters."""
    if not op.is_gate or len(op.qubits) not in (1, 2):
        return UNTWIRLED
    if op.custom is None:
        generic = (
            0.3719 + 0.211 * i if isinstance(p, ParameterExpression) else p for i, p in enumerate(op.params)
        )
        return _standard_frame_map(op.name, len(op.qubits), tuple(generic))
    return _frame_map_of(op.custom)


@lru_cache(maxsize=4096)
def _standard_frame_map(name: str, width: int, params: tuple[float, ...]) -> FrameMap:
    return _frame_map_of(Op(name, tuple(range(width)), params).operation)


def _matrix(gate: Gate) -> np.ndarray | None:
    try:
        return Operator(gate).data
    except (QiskitError, CircuitError, TypeError):  # opaque, or with unbound parameters inside
        return None


def _frame_map_of(gate: Gate) -> FrameMap:
    if (matrix := _matrix(gate)) is None:
        return UNTWIRLED
    frames = _FRAMES[gate.num_qubits]
    moved = matrix @ frames @ matrix.conj().T
    overlaps = np.einsum("oab,iab->io", frames.conj(), moved) / len(matrix)
    images = abs(overlaps).argmax(axis=1)
    best = overlaps[np.arange(len(frames)), images]
    exact = abs(moved - best[:, None, None] * frames[images]).max(axis=(1, 2)) < 1e-12
    return FrameMap(
        tuple(np.flatnonzero(exact).tolist()), np.resize(images, 16), np.resize(np.angle(best), 16)
    )


def undoing_pauli(op: Op) -> tuple[int, float] | None:
    """A Pauli P, with as few X parts as possible, and a phase φ such that exp(iφ)·P·gate·P is the inverse."""
    matrix = _matrix(op.operation) if op.is_gate and len(op.qubits) == 2 else None
    if matrix is None:
        return None
    for code in sorted(range(16), key=lambda code: ((code & 0b0101).bit_count(), code.bit_count())):
        overlap = np.trace(PAULIS[2][code] @ matrix @ PAULIS[2][code] @ matrix) / 4
        if abs(overlap) > 1 - 1e-14:
            return code, -float(np.angle(overlap))
    return None
