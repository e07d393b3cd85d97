"""Where a circuit has rotations that may turn too far, at which angles, and in which layers."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...circuits.bindings import Bindings
from ..prepared import PreparedCircuit

#: The qubits of an rzz in ascending order, or the qubit of an rx.
Site = tuple[int, ...]


class Use(NamedTuple):
    """How many gates a site has, and the least and the greatest of their angles."""

    gates: int
    lowest: float
    highest: float

    def joined(self, other: Use) -> Use:
        """The use by the gates of both."""
        return Use(self.gates + other.gates, min(self.lowest, other.lowest), max(self.highest, other.highest))


class Rotations(NamedTuple):
    """The use of each site, and how often each set of rzz couplers runs as a layer."""

    uses: dict[Site, Use]
    layers: Counter[frozenset[Site]]

    def counts(self) -> np.ndarray | None:
        """What `Traits.rotations` holds."""
        rows = [(site[0], site[1] if len(site) > 1 else -1, use.gates) for site, use in self.uses.items()]
        return np.array(rows, dtype=np.int64) if rows else None


def find_rotations(circuit: PreparedCircuit, bindings: Bindings, *, every_rzz: bool = False) -> Rotations:
    """A circuit's noisy rzz and rx gates, without those that are Clifford, whose errors a twirl randomises.

    With `every_rzz`, all of its rzz gates instead.
    """
    table = circuit.tape.table
    uses: dict[Site, Use] = {}
    couplers = {}
    for index, count in circuit.tape.counts().items():
        op = table[index]
        if op.name not in (("rzz",) if every_rzz else ("rzz", "rx")) or not len(bindings):
            continue
        angles = bindings.evaluate(op.params[0])
        if not every_rzz and (np.allclose(np.sin(2 * angles), 0) or not circuit.is_noisy(op)):
            continue
        if op.name == "rx":
            angles = np.arccos(np.cos(angles))  # a twirl gives it either sign
        site = tuple(sorted(op.qubits))
        use = Use(count, float(angles.min()), float(angles.max()))
        uses[site] = uses[site].joined(use) if site in uses else use
        if op.name == "rzz":
            couplers[index] = site

    layers: Counter[frozenset[Site]] = Counter()
    for layer, count in Counter(circuit.layered.layers if couplers else ()).items():
        layers[frozenset(couplers[index] for index in layer.gates if index in couplers)] += count
    return Rotations(uses, layers)


def of_job(circuits: Iterable[Rotations]) -> Rotations:
    """Those of several circuits. A site's number of gates is the most that any one has."""
    uses: dict[Site, Use] = {}
    layers: Counter[frozenset[Site]] = Counter()
    for rotations in circuits:
        layers += rotations.layers
        for site, use in rotations.uses.items():
            earlier = uses.get(site, use)
            uses[site] = earlier.joined(use)._replace(gates=max(earlier.gates, use.gates))
    return Rotations(uses, layers)
