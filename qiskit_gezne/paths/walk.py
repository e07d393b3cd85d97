"""Random Pauli paths, drawn backwards from an observable at any width."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from ..circuits.tape import Indices, Tape
from .transfer import Bindings, fuse, has_transfer_matrix, ideal_transfer

_TINY = 1e-6


def steps_back(
    tape: Tape, rates: Mapping[int, np.ndarray], bindings: Bindings
) -> Iterator[tuple[tuple[int, ...], np.ndarray, np.ndarray]]:
    """From last to first: each fused step's qubits, ideal matrices, and decay rate of each outgoing Pauli."""
    known = [i for i in np.unique(tape.ops).tolist() if has_transfer_matrix(tape.table[i])]
    # The noise rides along as a small imaginary part, which comes out as each step's mean rate.
    matrices = {
        i: (1 + 1j * _TINY * rates[i])[:, None] * ideal_transfer(tape.table[i], bindings) for i in known
    }

    @cache  # a periodic circuit repeats its steps
    def fused(group: tuple[int, ...]) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
        ((qubits, matrix),) = fuse((tape.table[i].qubits, matrices[i]) for i in group)
        totals = np.maximum((matrix.real**2).sum(axis=-1), _TINY)
        return qubits, matrix.real.copy(), (matrix.real * matrix.imag).sum(axis=-1) / totals / _TINY

    groups, pending = [], dict[int, list[int]]()
    for index in filter(matrices.__contains__, tape.ops.tolist()):
        if len(qubits := tape.table[index].qubits) == 1:
            pending.setdefault(qubits[0], []).append(index)
        else:
            groups.append((*pending.pop(qubits[0], ()), *pending.pop(qubits[1], ()), index))
    return map(fused, reversed([*groups, *map(tuple, pending.values())]))


def walk_back(
    tape: Tape,
    rates: Mapping[int, np.ndarray],
    bindings: Bindings,
    paulis: np.ndarray,
    rows: Indices,
    rng: np.random.Generator,
    exposure: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one path per column of `paulis`, each with the chance of its squared coefficient.

    Args:
        rates: Each instruction's decay rate per Pauli code.
        paulis: `(qubits, paths)` codes at the end of the circuit.
        rows: The binding of each path.
        exposure: `(qubits, paths)`, to which each qubit's part of -ln W is added.

    Returns:
        The Paulis reached at the start of the circuit, and -ln W of each path.
    """
    paulis, decay = paulis.copy(), np.zeros(paulis.shape[1])
    for qubits, matrix, mean_rates in steps_back(tape, rates, bindings):
        codes = paulis[qubits[0]] if len(qubits) == 1 else paulis[qubits[0]] + 4 * paulis[qubits[1]]
        moving = np.flatnonzero(codes)
        if not len(moving):
            continue
        chances = (matrix**2).cumsum(axis=-1)
        totals = np.maximum(chances[..., -1], _TINY)
        place = (rows[moving] if len(matrix) > 1 else 0, codes[moving])
        decay[moving] += (lost := mean_rates[place])
        drawn = (chances[place] < (rng.random(len(moving)) * totals[place])[:, None]).sum(axis=1)
        for leg, qubit in enumerate(qubits):
            paulis[qubit, moving] = (drawn >> 2 * leg) & 3
            if exposure is not None:
                exposure[qubit, moving] += lost / len(qubits)
    return paulis, decay
