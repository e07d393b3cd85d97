"""Pauli noise in a Clifford circuit, carried to the measurement for all shots at once.

Aer then has only the noiseless circuit to simulate, and does so once rather than once per shot.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...circuits.pauli_frames import anticommute, frame_map
from ...circuits.tape import Tape
from ..noise.channel import Channel
from ..noise.model import error_name

Key = tuple[str, tuple[int, ...]]


def is_pauli(channel: Channel) -> bool:
    """Whether an error only ever applies Paulis."""
    return bool(np.allclose(channel.matrix, np.diag(np.diag(channel.matrix)), rtol=0, atol=1e-12))


class PauliErrors:
    """The errors by gate name or label and qubits, and the confusion matrix of each measured qubit."""

    def __init__(self, channels: Mapping[Key, Channel], confusions: Mapping[int, np.ndarray]) -> None:
        self._thresholds = {}
        for key, channel in channels.items():
            codes = np.arange(len(channel.matrix))
            chances = (1 - 2.0 * anticommute(codes[:, None], codes)) @ np.diag(channel.matrix) / len(codes)
            self._thresholds[key] = chances.cumsum()[:-1]
        self._measured = list(confusions)
        self._misreads = np.array([[each[0, 1], each[1, 0]] for each in confusions.values()])

    def spoil(self, tape: Tape, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What the noisy circuit reads, given the `(shots, measured qubits)` bits of the noiseless one."""
        steps = [
            (op.qubits, frame_map(op).images, self._thresholds.get((error_name(op), op.qubits)))
            for op in tape.table
        ]
        errors = np.zeros((1 + max(max(op.qubits) for op in tape.table), len(bits)), dtype=np.intp)
        for qubits, images, thresholds in map(steps.__getitem__, tape.ops.tolist()):
            codes = images[
                errors[qubits[0]] if len(qubits) == 1 else errors[qubits[0]] + 4 * errors[qubits[1]]
            ]
            if thresholds is not None:
                codes ^= thresholds.searchsorted(rng.random(len(bits)))
            for leg, qubit in enumerate(qubits):
                errors[qubit] = (codes >> 2 * leg) & 3
        flipped = bits ^ (errors[self._measured].T & 1)
        return flipped ^ (rng.random(bits.shape) < self._misreads[np.arange(bits.shape[1]), flipped])
