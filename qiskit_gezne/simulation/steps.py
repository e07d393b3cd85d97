"""Noisy circuits as Pauli transfer matrices: twirl by twirl, or averaged over all twirls."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..circuits.pauli_frames import anticommute
from ..circuits.tape import Indices, OpTable
from ..circuits.twirling import NOTHING, MeanTwirl
from ..paths.transfer import Bindings, Steps, ideal_transfer
from .noise.active import ActiveNoise


class _Parts(NamedTuple):
    ideal: np.ndarray
    error: np.ndarray | None


class Stepper:
    """Turns tapes of one table into steps. The matrices' last leading axis counts the bindings."""

    def __init__(self, noise: ActiveNoise, table: OpTable, bindings: Bindings) -> None:
        self._noise, self._table, self._bindings = noise, table, bindings
        self._parts: dict[int, _Parts] = {}
        self._matrices: dict[tuple[int, float, int, bool], np.ndarray | None] = {}

    def twirled(self, ops: Indices) -> Steps:
        """The twirls in the rows of `ops`, side by side on a leading axis.

        A column in which they differ holds instructions on one qubit, or NOTHING.
        """
        varies = (ops != ops[0]).any(axis=0)
        choices, numbers = np.unique(ops[:, varies], return_inverse=True)
        singles = np.tile(np.eye(4), (len(choices), len(self._bindings), 1, 1))
        for place, index in enumerate(choices.tolist()):
            if (matrix := self._matrix(index)) is not None:
                singles[place] = matrix
        columns = iter(numbers.reshape(len(ops), -1).T)
        for index, differs in zip(ops.max(axis=0).tolist(), varies.tolist(), strict=True):
            matrix = singles[next(columns)] if differs else self._matrix(index)
            if matrix is not None and self._noise.covers(op := self._table[index]):
                yield op.qubits, matrix

    def mean(self, mean: MeanTwirl) -> Steps:
        """The limit of infinitely many twirls."""
        for key in zip(*(each.tolist() for each in mean), strict=True):
            if (matrix := self._matrix(*key)) is not None:
                yield self._table[key[0]].qubits, matrix

    def _matrix(
        self, index: int, chance: float = 1.0, group: int = 1, corrects: bool = False
    ) -> np.ndarray | None:
        """An instruction with its noise, as `MeanTwirl` describes it. None if it does nothing."""
        if (key := (index, chance, group, corrects)) not in self._matrices:
            covered = index != NOTHING and self._noise.covers(self._table[index])
            self._matrices[key] = self._combine(*key) if covered else None
        return self._matrices[key]

    def _combine(self, index: int, chance: float, group: int, corrects: bool) -> np.ndarray | None:
        op = self._table[index]
        if index not in self._parts:
            self._parts[index] = _Parts(
                ideal_transfer(op, self._bindings), self._noise.matrices(op, self._bindings)
            )
        ideal, error = self._parts[index]
        if error is None or not chance:
            return None if corrects else ideal
        size = error.shape[-1]
        error = chance * error * _survivors(size, group) + (1 - chance) * np.eye(size)
        # Aer puts the error before a measurement, and after all else.
        return error if corrects else ideal @ error if op.name == "measure" else error @ ideal


@cache
def _survivors(size: int, group: int) -> np.ndarray:
    """The entries of a transfer matrix that twirling over a group of Paulis leaves."""
    codes = np.arange(size)
    members = codes[(group >> codes) & 1 > 0]
    return anticommute((codes ^ codes[:, None])[..., None], members).sum(axis=-1) == 0
