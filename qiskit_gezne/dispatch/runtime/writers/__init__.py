"""The three ways in which twirls are written for a device."""

from __future__ import annotations

from typing import Protocol

from qiskit.transpiler import Target

from ....planning.allocation.delivery import Delivery
from ....planning.experiment import Experiment, Work
from ...decoupling import Decoupling
from ...items import Item, ItemWriter
from .served import ServedWriter, Templates
from .shared import SharedWriter, Skeletons


class Writer(Protocol):
    """Writes the items of one experiment."""

    def items(self, factor: int, number: int, rows: slice) -> list[Item]:
        """Those of one block."""


def writers_for(work: Work, target: Target, decoupling: Decoupling | None) -> dict[int, Writer]:
    """A writer for each experiment that measures anything."""
    writers: dict[int, Writer] = {}
    families: dict[int, list[Experiment]] = {}  # each pub, with any reference
    for each in (each for each in work.experiments if len(each.rows)):
        families.setdefault(each.index if each.host is None else each.host.index, []).append(each)
    for family in families.values():
        if family[0].delivery is Delivery.SHARED:
            skeletons = Skeletons(family[0], target, decoupling)
            writers |= {each.index: SharedWriter(each, skeletons) for each in family}
        elif family[0].delivery is Delivery.SERVED:
            templates = Templates(family, target, decoupling)
            writers |= {each.index: ServedWriter(each, templates) for each in family}
        else:
            writers |= {each.index: ItemWriter(each, target, decoupling) for each in family}
    return writers
