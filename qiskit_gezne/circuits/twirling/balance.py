"""Groups of four twirls within which the likely coherent errors cancel to first order.

A small coherent error exp(−iεE) changes sign in a frame that anticommutes with E. Independent twirls
cancel it only as 1/√twirls. A *balancing group* is four Paulis of which exactly two anticommute with
each likely E. Four twirls take one random frame times each member in turn, so each twirl alone is still
uniformly random, while their first-order errors add up to zero.
"""

from collections.abc import Iterable
from itertools import permutations

import numpy as np
import rustworkx

from ..pauli_frames import FrameMap

BALANCED_GROUP = 4

_PERMUTATIONS = np.array(list(permutations(range(BALANCED_GROUP))), dtype=np.uint8)
# II, XX, YZ and ZY as Pauli codes. ZZ, ZX, XZ and every single-qubit error anticommute with two of them.
# Qubits of colour 0 go through I, X, Y, Z and those of colour 1 through I, X, Z, Y, so there is a row for
# each colour of a gate's first qubit. If a whole layer goes through these in step, ZZ cancels between any
# two qubits of unlike colour, whether they are in gates or waiting.
_GROUP_BY_COLOUR = ((0, 5, 11, 14), (0, 5, 14, 11))
# II, XX, ZI and YX: the nearest such group among the Paulis that commute with ZZ.
_GROUP_FOR_RZZ = (0, 5, 2, 7)


def count_groups(twirls: int) -> int:
    """How many groups this many twirls make, the last of which may be incomplete."""
    return (twirls + BALANCED_GROUP - 1) // BALANCED_GROUP


def balanced_codes(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """`(count, size)` uniform codes from 0 to 3. In each column, each group of four rows has all four.

    >>> np.sort(balanced_codes(np.random.default_rng(1), 4, 1)[:, 0]).tolist()
    [0, 1, 2, 3]
    """
    groups = count_groups(count)
    picks = rng.integers(len(_PERMUTATIONS), size=(groups, size))
    codes = _PERMUTATIONS.take(picks, axis=0)  # (groups, size, 4)
    return codes.transpose(0, 2, 1).reshape(groups * BALANCED_GROUP, size)[:count]


def balancing_frames(frames: FrameMap, num_qubits: int, colour: int) -> tuple[int, ...]:
    """Four frames that a gate turns into a balancing group, since its noise acts after it.

    `colour` is that of the gate's first qubit. A gate that allows neither group gets four identities.
    """
    frame_before = {int(frames.images[frame]): frame for frame in frames.allowed}
    for group in (_GROUP_BY_COLOUR[colour], _GROUP_FOR_RZZ):
        members = [code % 4**num_qubits for code in group]
        if all(member in frame_before for member in members):
            return tuple(frame_before[member] for member in members)
    return (0,) * BALANCED_GROUP


def colour_qubits(width: int, pairs: Iterable[tuple[int, ...]]) -> list[int]:
    """0 or 1 for each of `width` qubits, unlike within each of `pairs` unless they form an odd cycle."""
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data(sorted((pair[0], pair[1]) for pair in pairs))
    colours = [0] * width
    for component in rustworkx.connected_components(graph):
        for distance, qubits in enumerate(rustworkx.bfs_layers(graph, [min(component)])):
            for qubit in qubits:
                colours[qubit] = distance % 2
    return colours
