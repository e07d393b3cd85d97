"""Density matrices of narrow circuits, in the Pauli basis.

Many twirls and bindings advance together, and one state serves every measurement basis. Handing
each twirl to Aer as a circuit costs several times more than the simulation itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from threading import Event

import numpy as np

from ..paths.transfer import Steps, fuse_pairs
from .stopping import check_stop

_ZERO = np.array([1.0, 0, 1, 0])


def evolve(steps: Steps, measured: Sequence[int], stop: Event | None) -> np.ndarray:
    """The value of every Pauli on `measured` after `steps` act on |0...0>, as `(..., 4**len(measured))`.

    The first measured qubit is the least significant digit.
    """
    state, order = np.ones(1), list[int]()
    for acted, matrix in fuse_pairs(steps):
        check_stop(stop)
        state, order = _joined(state, order, acted)
        wanted = [*reversed(acted), *(qubit for qubit in order if qubit not in acted)]
        state = _reorder(state, order, wanted)
        state = matrix @ state.reshape(*state.shape[:-1], matrix.shape[-1], -1)
        state, order = state.reshape(*state.shape[:-2], -1), wanted
    state, order = _joined(state, order, measured)
    wanted = [*(qubit for qubit in order if qubit not in measured), *reversed(measured)]
    return _reorder(state, order, wanted)[..., : 4 ** len(measured)]


def _joined(state: np.ndarray, order: list[int], qubits: Sequence[int]) -> tuple[np.ndarray, list[int]]:
    """The state with those of these qubits that it lacks, in |0>."""
    for qubit in qubits:
        if qubit not in order:
            state = (_ZERO[:, None] * state[..., None, :]).reshape(*state.shape[:-1], -1)
            order = [qubit, *order]
    return state, order


def _reorder(state: np.ndarray, order: list[int], wanted: list[int]) -> np.ndarray:
    digits = state.reshape(-1, *[4] * len(order))
    return digits.transpose(0, *(1 + order.index(qubit) for qubit in wanted)).reshape(state.shape)
