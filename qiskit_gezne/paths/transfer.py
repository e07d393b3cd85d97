"""Gates as Pauli transfer matrices, for many parameter bindings at once.

A state is a vector of the expectation values of all Paulis, and a gate is the real matrix that acts on it.
Rows and columns are in the order of the Pauli codes of `circuits.pauli_frames`: I, X, Z, Y on each qubit.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from qiskit.quantum_info import Operator

from ..circuits.bindings import Bindings
from ..circuits.pauli_frames import transfer_matrix
from ..circuits.tape import Op, is_unbound

#: Qubits and a matrix on them, in the order in which they act.
Steps = Iterator[tuple[tuple[int, ...], np.ndarray]]

_IDENTITY = np.eye(4)
_NON_GATES = {
    "delay": _IDENTITY,
    "measure": np.diag([1.0, 0, 1, 0]),  # keeps I and Z
    "reset": np.array([[1.0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]]),  # sets Z to 1
}
#: For each two-qubit code, the code with the qubits exchanged.
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()
#: Likewise for each entry of a flattened two-qubit matrix.
_SWAPPED_ENTRIES = (16 * _SWAPPED[:, None] + _SWAPPED).ravel()


def has_transfer_matrix(op: Op) -> bool:
    """Whether `ideal_transfer` can describe this instruction."""
    return op.name in _NON_GATES or (op.is_gate and len(op.qubits) in (1, 2))


def ideal_transfer(op: Op, bindings: Bindings) -> np.ndarray:
    """The noiseless matrices of an instruction on n qubits.

    Their shape is `(bindings, 4ⁿ, 4ⁿ)`, or `(1, 4ⁿ, 4ⁿ)` if it has no unbound parameters.
    """
    if op.name in _NON_GATES:
        return _NON_GATES[op.name][None]
    has_parameters = any(map(is_unbound, op.params))
    if op.name == "rz":  # the commonest gate, and nearly always at an angle of its own
        angles = bindings.evaluate(op.params[0]) if has_parameters else np.array([float(op.params[0])])
        matrices = np.tile(_IDENTITY, (len(angles), 1, 1))
        matrices[:, 1, 1] = matrices[:, 3, 3] = np.cos(angles)
        matrices[:, 3, 1] = np.sin(angles)
        matrices[:, 1, 3] = -np.sin(angles)
        return matrices
    if has_parameters:
        rows = np.stack([bindings.evaluate(param) for param in op.params], axis=1).tolist()
        unitaries = np.array([Op(op.name, op.qubits, tuple(row)).operation.to_matrix() for row in rows])
        return transfer_matrix(unitaries[:, None])
    if op.custom is None:
        return _standard_transfer(op.name, op.params)
    return transfer_matrix(Operator(op.operation).data[None, None])


@lru_cache(maxsize=4096)  # a wide circuit has the same gate on every qubit
def _standard_transfer(name: str, params: tuple[float, ...]) -> np.ndarray:
    return transfer_matrix(Op(name, (), params).operation.to_matrix()[None, None])


def fuse(steps: Steps) -> Steps:
    """Multiply single-qubit matrices into the two-qubit one that follows. Leading axes broadcast.

    Those that no two-qubit matrix follows come last, as one product per qubit.
    """
    pending: dict[int, np.ndarray] = {}
    for qubits, matrix in steps:
        if len(qubits) == 1:
            earlier = pending.get(qubits[0])
            pending[qubits[0]] = matrix if earlier is None else matrix @ earlier
            continue
        if qubits[0] in pending:
            matrix = _after_first_qubit(matrix, pending.pop(qubits[0]))
        if qubits[1] in pending:
            matrix = _swapped(_after_first_qubit(_swapped(matrix), pending.pop(qubits[1])))
        yield qubits, matrix
    for qubit, matrix in pending.items():
        yield (qubit,), matrix


def _after_first_qubit(pair_matrix: np.ndarray, single: np.ndarray) -> np.ndarray:
    """`pair_matrix @ kron(identity, single)`, without building the Kronecker product, which is slow."""
    product = pair_matrix.reshape(*pair_matrix.shape[:-2], 64, 4) @ single
    return product.reshape(*product.shape[:-2], 16, 16)


def _swapped(pair_matrix: np.ndarray) -> np.ndarray:
    """The same matrix with its two qubits listed in the other order."""
    return pair_matrix.reshape(-1, 256).take(_SWAPPED_ENTRIES, axis=1, mode="wrap").reshape(pair_matrix.shape)


def fuse_pairs(steps: Steps) -> Steps:
    """As `fuse`, and multiply the successive matrices of one pair of qubits too."""
    # A pair's matrix is held back, under both of its qubits, until another step touches either.
    held: dict[int, tuple[tuple[int, ...], np.ndarray]] = {}
    for qubits, matrix in fuse(steps):
        for qubit in qubits:
            if qubit not in held:
                continue
            pair, earlier = held[qubit]
            del held[pair[0]], held[pair[1]]
            if pair == qubits:
                matrix = matrix @ earlier
            elif pair == qubits[::-1]:
                matrix = matrix @ _swapped(earlier)
            else:
                yield pair, earlier
        if len(qubits) == 1:
            yield qubits, matrix
        else:
            held[qubits[0]] = held[qubits[1]] = (qubits, matrix)
    for qubit, (pair, matrix) in held.items():
        if qubit == pair[0]:
            yield pair, matrix
