"""The noisy measurement of a term, as a last step of the circuit."""

from __future__ import annotations

import numpy as np

from ...paths.transfer import Steps

_Z = 2


def reading_steps(qubits: np.ndarray, readers: np.ndarray, flipped: bool, centred: bool) -> Steps:
    """Steps after which each Pauli has the mean of the signs that are read for it.

    Args:
        readers: As `sampling.readers` gives them.
        flipped: Whether half of the draws flip the bit, and have it flipped back.
        centred: Whether the offset that a calibration finds is taken off each sign.
    """
    for qubit, reader in zip(qubits.tolist(), readers, strict=True):
        signs = reader[:, 0] - reader[:, 1]
        matrix = (signs[:4] - signs[4:]) / 2 if flipped else signs[:4].copy()
        if centred and not flipped:
            matrix[:, 0] -= (signs[_Z] + signs[_Z + 4])[::2].sum() / 2
        matrix[0] = 1, 0, 0, 0
        yield (qubit,), matrix
