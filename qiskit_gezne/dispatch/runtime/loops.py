"""Shot loops: how the service cuts up a job, and the sizes of items that let it do so within its limits.

An item's *size* is its number of bound circuits. The service gives each item a part of every loop in
proportion to its size, and the smallest item at least one circuit. The smallest loop therefore has
Σ (size // smallest size) circuits, so that one item of size 1 makes the whole job a single loop.

The items of pubs have the sizes that planning gave them. Those of calibrations and probes are small, and
harmless to repeat, so they are *padded* up to a *unit* that the loop needs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .pricing import Cost

#: Which entries of a `Cost` are limited in each loop, and not in the whole job.
PER_LOOP = np.array([name.startswith("loop_") for name in Cost._fields])
_MOST_UNITS_TRIED = 4  # times the least


@dataclass(frozen=True, eq=False)
class Load:
    """What some items ask of a job. Arrays have the fields of `Cost`.

    Attributes:
        cost: That of all their bound circuits, without padding.
        spare: That of one more bound circuit in each item that may be padded.
        smallest: The size of the smallest item that may not.
    """

    cost: np.ndarray = field(default_factory=lambda: np.zeros(len(PER_LOOP)))
    spare: np.ndarray = field(default_factory=lambda: np.zeros(len(PER_LOOP)))
    smallest: float = math.inf

    def __add__(self, other: Load) -> Load:
        return Load(self.cost + other.cost, self.spare + other.spare, min(self.smallest, other.smallest))

    def least_unit(self, room: np.ndarray) -> int:
        """The smallest unit at which a loop stays within `room`, but no more than the items allow."""
        units = (self.cost - self.spare) / np.maximum(room - self.spare, 1e-9)
        return int(np.clip(np.ceil(units[PER_LOOP].max()), 1, self.smallest))

    def needs(self, unit: int) -> np.ndarray:
        """At most what the job, and its smallest loop, take at this unit."""
        return (self.cost + (unit - 1) * self.spare) / np.where(PER_LOOP, unit, 1)

    def fits(self, room: np.ndarray) -> bool:
        """Whether one job can hold these items."""
        return bool((self.needs(self.least_unit(room)) <= room).all())


def smallest_loop(sizes: Sequence[int]) -> int:
    """The bound circuits in the smallest loop that the service can make of items of these sizes.

    >>> smallest_loop([100, 300]), smallest_loop([1, 100, 300])
    (4, 401)
    """
    return int((np.asarray(sizes) // min(sizes)).sum())


def best_unit(load: Load, sizes: Sequence[int], room: np.ndarray) -> int:
    """The unit that keeps items of these `sizes` best in step through the loops, for little padding.

    An item whose size is no multiple of the unit falls behind, and would run on alone in the last loops.
    """
    least = load.least_unit(room)
    if least == 1 or not len(sizes):
        return least
    distinct = np.unique(sizes)

    def drawback(unit: int) -> float:
        lag = (distinct / (distinct - distinct % unit)).max()
        padding = Cost(*load.needs(unit)).executions / Cost(*load.cost).executions
        return lag + padding

    units = range(least, int(min(_MOST_UNITS_TRIED * least, load.smallest)) + 1)
    return min((unit for unit in units if (load.needs(unit) <= room).all()), key=drawback, default=least)


def size_classes(loads: Sequence[Load], room: np.ndarray) -> list[list[int]]:
    """The indices of `loads` in classes of like item sizes, such that all take about the fewest jobs.

    Small items would shrink every job that they joined, so it can pay to give them jobs of their own.
    """
    sizes = sorted({load.smallest for load in loads})
    members = [[index for index, load in enumerate(loads) if load.smallest == size] for size in sizes]
    totals = [sum((loads[index] for index in indices), Load()) for indices in members]
    best: list[tuple[int, list[list[int]]]] = [(0, [])]  # the jobs and classes of the first so many sizes
    for stop in range(1, len(sizes) + 1):
        choices = []
        for start in range(stop):
            total = sum(totals[start:stop], Load())
            jobs = math.ceil((total.cost / room / np.where(PER_LOOP, total.smallest, 1)).max())
            joined = [index for indices in members[start:stop] for index in indices]
            choices.append((best[start][0] + jobs, [*best[start][1], sorted(joined)]))
        best.append(min(choices, key=lambda choice: (choice[0], len(choice[1]))))
    return best[-1][1]
