"""Pauli paths weighted so that each counts once, whatever its coefficient."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..circuits.tape import Tape
from .transfer import Bindings
from .walk import steps_back

_ROUNDING = 1e-9


def walk_back_uniformly(
    tape: Tape,
    rates: Mapping[int, np.ndarray],
    bindings: Bindings,
    paulis: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The starting Paulis, -ln W and weight of paths drawn back from the columns of `paulis`.

    Each step takes one of its branches at random and multiplies the weight by their number.
    """
    count = paulis.shape[1]
    paulis, decay, weights = paulis.copy(), np.zeros(count), np.full(count, 1 / count)
    for qubits, (matrix,), (mean_rates,) in steps_back(tape, rates, bindings):
        codes = sum(paulis[qubit] << 2 * leg for leg, qubit in enumerate(qubits))
        allowed = np.abs(matrix) > _ROUNDING
        branches = allowed.sum(axis=1)[codes]
        drawn = np.argsort(~allowed, axis=1, kind="stable")[codes, rng.integers(branches)]
        for leg, qubit in enumerate(qubits):
            paulis[qubit] = (drawn >> 2 * leg) & 3
        decay += mean_rates[codes]
        weights *= branches
        weights /= weights.sum()
        # Left alone, a handful of paths would come to hold all the weight.
        if count * (weights**2).sum() > 2:
            kept = np.searchsorted(weights.cumsum()[:-1], (np.arange(count) + rng.random()) / count)
            paulis, decay, weights = paulis[:, kept], decay[kept], np.full(count, 1 / count)
    return paulis, decay, weights
