"""Groups of four twirls within which the likely coherent errors cancel to first order."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import permutations

import numpy as np
import rustworkx

from ..pauli_frames import FrameMap

BALANCED_GROUP = 4

_ORDERS = np.array(list(permutations(range(BALANCED_GROUP))), dtype=np.uint8)
# II, XX, YZ, ZY: ZZ, ZX, XZ and every single-qubit error anticommute with two of them. The first
# qubit has colour 0, or in the second row colour 1. If all of a layer goes through these in step,
# ZZ cancels between any two qubits of unlike colour, whether they are in gates or waiting.
_BY_COLOUR = ((0, 5, 11, 14), (0, 5, 14, 11))
# II, XX, ZI, YX: the nearest such group among the Paulis that commute with ZZ.
_FOR_ZZ = (0, 5, 2, 7)


def balanced_codes(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """`(count, size)` uniform codes from 0 to 3, all four occurring in each group of twirls."""
    groups = -(-count // BALANCED_GROUP)
    codes = _ORDERS[rng.integers(len(_ORDERS), size=(groups, size))]
    return codes.transpose(0, 2, 1).reshape(groups * BALANCED_GROUP, size)[:count]


def balancing_frames(frames: FrameMap, width: int, colour: int) -> tuple[int, ...]:
    """Entering frames whose images, where the noise acts, form a balancing group."""
    origins = {int(frames.images[frame]): frame for frame in frames.allowed}
    for group in (_BY_COLOUR[colour], _FOR_ZZ):
        images = [image % 4**width for image in group]
        if all(image in origins for image in images):
            return tuple(origins[image] for image in images)
    return (0,) * BALANCED_GROUP


def colour_qubits(width: int, pairs: Iterable[tuple[int, ...]]) -> list[int]:
    """0 or 1 for each qubit, unlike for neighbours wherever the couplings allow."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data(sorted((pair[0], pair[1]) for pair in pairs))
    colours = [0] * width
    for component in rustworkx.connected_components(graph):
        for distance, qubits in enumerate(rustworkx.bfs_layers(graph, [min(component)])):
            for qubit in qubits:
                colours[qubit] = distance % 2
    return colours
