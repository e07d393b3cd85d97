"""How gates move Paulis.

A Pauli is stored as a *code* of two bits per qubit, x + 2z, so that I, X, Z and Y are 0, 1, 2 and 3.
On two qubits, the first is in the low bits: X on the first and Z on the second is 1 + 4 · 2.

A *frame* is the operator X^x Z^z of a code. It differs from the Hermitian Pauli by −i for each Y.
Twirling needs frames, with their phases. Expectation values need Hermitian Paulis, with their signs.
Both come from one table per gate, its `FrameMap`.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import CircuitError, Gate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from .shadowed_names import generic_angles
from .tape import Op, OpTable, is_unbound

_X_BITS = 0b0101
_Z_BITS = 0b1010
_CODES = np.arange(16)
_NUMBER_OF_Y = np.bitwise_count(_CODES & (_CODES >> 1) & _X_BITS).astype(int)

_ONE_QUBIT = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_TWO_QUBITS = np.array([np.kron(second, first) for second in _ONE_QUBIT for first in _ONE_QUBIT])
#: By number of qubits n, the `(4ⁿ, 2ⁿ, 2ⁿ)` Hermitian Paulis in the order of their codes.
PAULIS = {1: _ONE_QUBIT, 2: _TWO_QUBITS}
_FRAME_OVER_PAULI = np.array([1, -1j, -1])[_NUMBER_OF_Y]
_FRAMES = {n: paulis * _FRAME_OVER_PAULI[: 4**n, None, None] for n, paulis in PAULIS.items()}


class FrameMap(NamedTuple):
    """For each frame F in `allowed`, gate · F = exp(i phases[F]) · images[F] · gate.

    A Clifford gate allows every frame. `images` and `phases` have 16 entries; those of a single-qubit
    gate repeat its four, so that the maps of all gates stack into one array.
    """

    allowed: tuple[int, ...]
    images: np.ndarray
    phases: np.ndarray


#: The map of an instruction that only the identity passes through.
UNTWIRLED = FrameMap((0,), _CODES, np.zeros(16))


class NotClifford(ValueError):
    """An instruction that does not turn every Pauli into a Pauli."""

    def __init__(self, op: Op) -> None:
        super().__init__(f"'{op.name}' on qubits {op.qubits}")


def anticommute(first: np.ndarray | int, second: np.ndarray | int) -> np.ndarray:
    """1 where two Pauli codes on up to two qubits anticommute, else 0. Arrays broadcast."""
    second = np.asarray(second)
    x_and_z_swapped = ((second & _X_BITS) << 1) | ((second & _Z_BITS) >> 1)
    return np.bitwise_count(first & x_and_z_swapped) & 1


def transfer_matrix(kraus: np.ndarray) -> np.ndarray:
    """The Pauli transfer matrices Tr(Pᵢ Λ(Pⱼ)) / d of channels Λ on one or two qubits.

    Kraus operators of shape `(..., operators, d, d)` give `(..., d², d²)`, in the order of the codes.
    """
    dimension = kraus.shape[-1]
    size = dimension**2
    basis = PAULIS[dimension // 2].reshape(size, size)
    superoperator = np.einsum("...kab,...kcd->...acbd", kraus, kraus.conj())
    superoperator = superoperator.reshape(*kraus.shape[:-3], size, size)
    return (basis.conj() @ superoperator @ basis.T).real / dimension


def frame_map(op: Op) -> FrameMap:
    """The Paulis that a one- or two-qubit gate turns into Paulis, whatever its unbound parameters.

    >>> frame_map(Op("rz", (0,), (0.3,))).allowed  # I and Z
    (0, 2)
    >>> int(frame_map(Op("cz", (0, 1))).images[1])  # X on the first qubit gains Z on the second
    9
    """
    if not op.is_gate or len(op.qubits) not in (1, 2):
        return UNTWIRLED
    if op.custom is not None:
        return _conjugate_frames(op.custom)
    angles = zip(op.params, generic_angles(len(op.params)), strict=True)
    params = tuple(generic if is_unbound(angle) else float(angle) for angle, generic in angles)
    return _standard_frame_map(op.name, params)


@lru_cache(maxsize=4096)  # a wide circuit has the same gate on every qubit
def _standard_frame_map(name: str, params: tuple[float, ...]) -> FrameMap:
    return _conjugate_frames(Op(name, (), params).operation)


def _conjugate_frames(gate: Gate) -> FrameMap:
    """Work out gate · F · gate† for every frame F, and allow those that give a multiple of a frame."""
    matrix = gate_matrix(gate)
    if matrix is None:
        return UNTWIRLED
    frames = _FRAMES[gate.num_qubits]
    conjugated = matrix @ frames @ matrix.conj().T
    overlaps = np.einsum("oab,iab->io", frames.conj(), conjugated) / len(matrix)  # (frame, image)
    images = abs(overlaps).argmax(axis=1)
    factors = overlaps[np.arange(len(frames)), images]
    residuals = abs(conjugated - factors[:, None, None] * frames[images]).max(axis=(1, 2))
    allowed = np.flatnonzero(residuals < 1e-12)
    return FrameMap(tuple(allowed.tolist()), np.resize(images, 16), np.resize(np.angle(factors), 16))


def with_angles(gate: Gate, angles: Iterable[Any]) -> Gate:
    """A copy of a gate with other parameters."""
    if not gate.params:
        return gate
    other = gate.to_mutable()
    other.params = list(angles)
    return other


def gate_matrix(gate: Gate) -> np.ndarray | None:
    """A gate's unitary, or None if it is not known."""
    try:
        return Operator(gate).data
    except QiskitError, CircuitError, TypeError:  # opaque, or with unbound parameters inside
        return None


def clifford_map(op: Op) -> FrameMap:
    """The `frame_map` of a Clifford gate. Raises `NotClifford` for any other instruction."""
    frames = frame_map(op)
    if len(frames.allowed) != 4 ** len(op.qubits):
        raise NotClifford(op)
    return frames


def is_idle(op: Op) -> bool:
    """Whether an instruction leaves every state as it is."""
    return op.name in ("barrier", "delay") or (op.is_gate and not op.qubits)


def conjugate_paulis(
    table: OpTable, ops: Iterable[int], paulis: np.ndarray, *, backward: bool = False
) -> np.ndarray:
    """Move many Hermitian Paulis through a Clifford circuit U, in place.

    Qiskit's `Clifford` would do the same, but takes seconds to build for 100 qubits.

    Args:
        table: The table that `ops` index.
        ops: The circuit, in running order.
        paulis: `(qubits, count)` codes. Each column P is replaced by the Pauli in U P U†.
        backward: Use U† P U instead, which takes an observable to the start of the circuit.

    Returns:
        The `(count,)` signs of the new Paulis, 1 or −1.

    Raises:
        NotClifford: If an instruction is neither idle nor a Clifford gate.
    """
    order = list(ops)
    if backward:
        order.reverse()
    steps = {}
    for index in set(order):
        op = table[index]
        if not is_idle(op):
            images, negates = _signed_images(clifford_map(op), backward)
            steps[index] = (op.qubits, images, negates)

    is_negative = np.zeros(paulis.shape[1], dtype=bool)
    rows = list(paulis)
    for index in order:
        if index not in steps:
            continue
        qubits, images, negates = steps[index]
        if len(qubits) == 1:
            codes = rows[qubits[0]]
            rows[qubits[0]] = images.take(codes)
        else:
            codes = rows[qubits[0]] + 4 * rows[qubits[1]]
            rows[qubits[1]], rows[qubits[0]] = np.divmod(images.take(codes), 4)
        is_negative ^= negates.take(codes)
    paulis[:] = rows
    return 1.0 - 2 * is_negative


def _signed_images(frames: FrameMap, backward: bool) -> tuple[np.ndarray, np.ndarray]:
    """By code, the image of each Hermitian Pauli under a Clifford gate, and whether its sign changes."""
    size = len(frames.allowed)
    images = frames.images[:size]
    signs = np.exp(1j * frames.phases[:size]) * _FRAME_OVER_PAULI[images] / _FRAME_OVER_PAULI[:size]
    negates = signs.real < 0
    if backward:
        images = np.argsort(images)
        negates = negates[images]
    return images.astype(np.uint8), negates


def undoing_pauli(op: Op) -> tuple[int, float] | None:
    """A Pauli P and a phase φ such that exp(iφ) · P · gate · P is the inverse of a two-qubit gate.

    Of the codes that work, it is one with the fewest X parts, since those cost pulses. None if none does.
    """
    if not op.is_gate or len(op.qubits) != 2:
        return None
    angles = zip(op.params, generic_angles(len(op.params)), strict=True)
    matrix = gate_matrix(
        with_angles(op.operation, (other if is_unbound(own) else own for own, other in angles))
    )
    if matrix is None:
        return None
    cheapest_first = sorted(range(16), key=lambda code: ((code & _X_BITS).bit_count(), code.bit_count()))
    for code in cheapest_first:
        pauli = PAULIS[2][code]
        overlap = np.trace(pauli @ matrix @ pauli @ matrix) / 4
        if abs(overlap) > 1 - 1e-14:
            return code, -float(np.angle(overlap))
    return None
