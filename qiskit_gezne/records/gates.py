"""A circuit as Pauli paths see it. A plan keeps this, to predict the decay of terms asked for later."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class NoisyGate(NamedTuple):
    """A gate on n qubits, in one version or in one for each sampled binding.

    Attributes:
        matrices: `(versions, 4ⁿ, 4ⁿ)` its ideal transfer matrices.
        rates: `(versions, 4ⁿ)` how fast each Pauli decays under it.
    """

    qubits: tuple[int, ...]
    matrices: np.ndarray
    rates: np.ndarray


@dataclass(frozen=True, eq=False)
class NoisyGates:
    """A circuit's distinct gates, packed into a few arrays, and the order in which they run.

    Attributes:
        order: The number of each gate that runs.
        qubits: `(gates, 2)`. The second is -1 for a gate on one qubit.
        versions: `(gates,)`.
        entries: The gates' matrices, one after the other, each with its rates as one more column.
        bindings: The numbers of the pub's bindings that the versions are for.
        delays: `(all bindings,)` the seconds of the circuit's distinct delays together.
    """

    order: np.ndarray
    qubits: np.ndarray
    versions: np.ndarray
    entries: np.ndarray
    bindings: np.ndarray
    delays: np.ndarray

    @classmethod
    def of(
        cls, gates: Sequence[NoisyGate], order: np.ndarray, bindings: np.ndarray, delays: np.ndarray
    ) -> NoisyGates:
        """These gates, packed."""
        versions = [max(len(gate.matrices), len(gate.rates)) for gate in gates]
        entries = [np.zeros(0)]
        for gate, count in zip(gates, versions, strict=True):
            size = gate.matrices.shape[-1]
            both = np.empty((count, size, size + 1))
            both[..., :-1], both[..., -1] = gate.matrices, gate.rates
            entries.append(both.ravel())
        qubits = np.array([(*gate.qubits, -1)[:2] for gate in gates], dtype=np.intp).reshape(-1, 2)
        return cls(
            order, qubits, np.array(versions, dtype=np.intp), np.concatenate(entries), bindings, delays
        )

    def unpacked(self) -> list[NoisyGate]:
        """The inverse of `of`."""
        gates = []
        start = 0
        for pair, count in zip(self.qubits.tolist(), self.versions.tolist(), strict=True):
            qubits = tuple(qubit for qubit in pair if qubit >= 0)
            size = 4 ** len(qubits)
            both = self.entries[start : start + count * size * (size + 1)].reshape(count, size, size + 1)
            gates.append(NoisyGate(qubits, both[..., :-1], both[..., -1]))
            start += both.size
        return gates
