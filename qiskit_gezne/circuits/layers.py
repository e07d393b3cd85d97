"""A circuit as fenced layers.

A device starts each gate when its qubits are free. Between barriers, the same gates run side by side
and the same qubits wait in every copy of a layer, so k copies bring k times all of its noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.circuit import Barrier

from .tape import Indices, OpTable, Tape

Ops = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Layer:
    """Gates that run side by side, and their halves of the single-qubit stages on either side.

    A stage is halved so that a fold, which turns round in the middle of it, meets as many pulses
    as the circuit does between two layers.

    Attributes:
        before: The second half of the stage before.
        gates: What runs between the fences.
        after: The first half of the stage after.
        opening: The qubits that the fence before the gates spans.
        closing: Likewise after them. A qubit that is not in both rests in |0>, unused so far.
        depths: How many pulses long `before` and `after` are, without the x that a twirl absorbs.
    """

    before: Ops
    gates: Ops
    after: Ops
    opening: tuple[int, ...]
    closing: tuple[int, ...]
    depths: tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Layered(Tape):
    """A tape with its layers: `head`, then each of `layers` between its fences, then `tail`.

    `bounds[i]` holds the positions of layer i's opening and closing fence.
    """

    head: Ops
    layers: tuple[Layer, ...]
    tail: Ops
    bounds: Indices
    courses: dict[Any, Any] = field(
        default_factory=dict
    )  # what twirling has worked out, kept while this lives

    @classmethod
    def of(cls, table: OpTable, head: Ops, layers: Sequence[Layer], tail: Ops, phase: Any = 0.0) -> Layered:
        """These parts, written out."""
        written = {layer: _written(layer, table) for layer in dict.fromkeys(layers)}
        parts = [np.array(head, np.intp), *map(written.__getitem__, layers), np.array(tail, np.intp)]
        starts = np.cumsum([len(part) for part in parts])[:-2]
        sizes = np.array([(len(layer.before), len(layer.gates) + 1) for layer in layers], np.intp)
        bounds = starts[:, None] + sizes.reshape(-1, 2).cumsum(axis=1)
        return cls(
            table, np.concatenate(parts), phase, head=head, layers=tuple(layers), tail=tail, bounds=bounds
        )


def fence(table: OpTable, qubits: tuple[int, ...]) -> int:
    """The barrier across these qubits."""
    return table.add(Barrier(len(qubits)), qubits)


def _written(layer: Layer, table: OpTable) -> Indices:
    opening, closing = fence(table, layer.opening), fence(table, layer.closing)
    return np.array([*layer.before, opening, *layer.gates, closing, *layer.after], np.intp)
