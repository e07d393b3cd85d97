"""A noisy circuit as the fused blocks that observables meet on their way back."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...paths.transfer import Steps, fuse_pairs

_ROUNDING = 1e-13
# On |0>, X and Y have no value, and Z has that of I.
_ON_ZERO = np.array([[1.0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])


class Block:
    """A map on one or two wires. Row c of `matrix` is the sum of Paulis that Pauli c goes back to."""

    def __init__(self, wires: tuple[int, ...], matrix: np.ndarray) -> None:
        self.wires, self.matrix = wires, matrix

    @cached_property
    def permutation(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The image and factor of each Pauli, if none branches and no two meet."""
        present = abs(self.matrix) > _ROUNDING
        if (present.sum(axis=0) != 1).any() or (present.sum(axis=1) != 1).any():
            return None
        return present.argmax(axis=1), self.matrix[present]


class Blocks:
    """The steps of one binding, on wires that number `qubits`.

    `backward` lists the blocks from last to first. In `closing`, each wire's first block also takes
    the value on |0>, which spares the strings that would end with none: most of them.
    """

    def __init__(self, steps: Steps, qubits: Sequence[int]) -> None:
        wire = {qubit: place for place, qubit in enumerate(qubits)}
        self.backward: list[Block] = []
        self.closing: list[Block] = []
        fresh = set(qubits)
        for acted, matrix in fuse_pairs(steps):
            block = Block(tuple(wire[qubit] for qubit in acted), matrix.reshape(matrix.shape[-2:]))
            self.backward.append(block)
            if not fresh.isdisjoint(acted):
                ends = [_ON_ZERO if qubit in fresh else np.eye(4) for qubit in reversed(acted)]
                block = Block(block.wires, block.matrix @ (np.kron(*ends) if len(ends) > 1 else ends[0]))
                fresh.difference_update(acted)
            self.closing.append(block)
        self.backward.reverse()
        self.closing.reverse()

    @cached_property
    def drift(self) -> float:
        """How far the typical block moves the fully mixed state: zero for Pauli noise."""
        return float(np.median([abs(block.matrix[1:, 0]).max() for block in self.backward] or [0.0]))
