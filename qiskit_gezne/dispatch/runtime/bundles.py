"""The least that runs together in one job, and the items that it becomes.

A device drifts, and drift between two noise factors would look like decay. So an experiment is divided
into *bundles*, each of which holds blocks of all its noise factors for some of its rows.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...exceptions import InputError
from ...planning.experiment import Experiment
from ...records.plan import ChunkIndex
from .loops import Load
from .pricing import Cost, Prices
from .program import Segment

_SMALLER = "Use smaller noise factors, fewer shots per randomization or smaller pubs."
_FEWER = "Set twirling.num_randomizations lower, or use a shorter circuit."
# The limits of the service, each with its remedy. The other fields of a `Cost` are ours, and give way.
_REFUSALS = {
    "executions": ("executions", _SMALLER),
    "seconds": ("seconds", _SMALLER),
    "payload": ("bytes", _SMALLER),
    "broadcasts": (
        "broadcasts of conditions",
        "Set twirling.num_randomizations lower, or use fewer conditions.",
    ),
    "loop_circuits": ("circuits in a shot loop", _FEWER),
    "loop_instructions": ("control instructions on one qubit in a shot loop", _SMALLER),
    "loop_two_qubit_gates": ("two-qubit gates in a shot loop", _SMALLER),
}


class Block(NamedTuple):
    """Some rows of one block of an experiment.

    `host` is the `(experiment's index, factor, number)` of another block, if this one runs in its circuit.
    """

    experiment: Experiment
    factor: int
    number: int
    rows: range
    host: tuple[int, int, int] | None = None

    @property
    def may_be_padded(self) -> bool:
        """Whether it is a calibration or a probe with circuits of its own."""
        is_auxiliary = self.experiment.index < 0 or bool(self.experiment.variants[self.factor].flipped)
        return is_auxiliary and self.host is None

    def segments(self) -> list[Segment]:
        """One for each of its circuits."""
        experiment = self.experiment
        start, stop = experiment.variants[self.factor].bounds[self.number : self.number + 2].tolist()
        has_many = experiment.twirl_gates and not experiment.shares_circuits
        step = experiment.repeats if has_many else stop - start
        places = (
            ChunkIndex(experiment.index, self.factor, d, self.rows.start) for d in range(start, stop, step)
        )
        return [Segment(place, min(step, stop - place.draw), len(self.rows)) for place in places]


class Bundle(NamedTuple):
    """Blocks that are never parted. `time` is their place in the whole run, from 0 to 1."""

    blocks: list[Block]
    time: float
    load: Load

    def items(self) -> list[tuple[list[Segment], bool]]:
        """Its items in running order: the segments that each runs, and whether it may be padded."""
        by_factor: dict[int, list[tuple[list[Segment], bool]]] = {}
        hosts = {}
        for block in self.blocks:
            if block.host is None:
                items = [([segment], block.may_be_padded) for segment in block.segments()]
                by_factor.setdefault(block.factor, []).extend(items)
                hosts[block.experiment.index, block.factor, block.number] = items[0][0]
        for block in self.blocks:
            if block.host is not None:
                hosts[block.host] += block.segments()
        return interleaved(list(by_factor.values()), mirrored=self.blocks[0].experiment.shares_circuits)


def bundles_of(
    experiment: Experiment, prices: Mapping[int, Prices], room: np.ndarray, reserved: Load
) -> Iterator[Bundle]:
    """An experiment in as many passes as it can make with all noise factors, split by rows if need be.

    Args:
        experiment: If its reference runs in its circuits, that comes along.
        prices: Those of all experiments, by index.
        room: What a job may hold, with the fields of `Cost`.
        reserved: What a job holds already.
    """
    guests = [
        priced.experiment
        for priced in prices.values()
        if priced.experiment.runs_in_host and priced.experiment.host is experiment
    ]
    passes = _passes(experiment, guests)
    row_count = len(experiment.rows)
    slices = 1
    for number, blocks in enumerate(passes):
        while True:
            pieces = [_sliced(blocks, piece, slices) for piece in range(slices)]
            loads = [sum((_load(block, prices) for block in piece), Load()) for piece in pieces]
            if slices == row_count or all((reserved + load).fits(room) for load in loads):
                break
            slices = min(max(slices + 1, math.ceil(1.2 * slices)), row_count)
        for piece, load in enumerate(loads):
            _check_fits(reserved + load, room, experiment)
            yield Bundle(pieces[piece], (number + (piece + 0.5) / slices) / len(passes), load)


def _passes(experiment: Experiment, guests: Sequence[Experiment]) -> list[list[Block]]:
    """The blocks of each pass, with all their rows. A block goes with the one in whose circuit it runs."""
    lowest = int(np.argmin(experiment.noise_factors))
    own: dict[int, list[Block]] = {}
    hosted: dict[tuple[int, int, int], list[Block]] = {}
    for each in (experiment, *guests):
        for factor, circuits in enumerate(each.circuit_counts()):
            host_factor = lowest if each.variants[factor].flipped else factor
            for number in range(each.block_count(factor)):
                block = Block(each, factor, number, range(len(each.rows)))
                if circuits or number >= experiment.block_count(host_factor):
                    own.setdefault(factor, []).append(block)
                else:
                    host = (experiment.index, host_factor, number)
                    hosted.setdefault(host, []).append(block._replace(host=host))

    count = min(experiment.block_count(f) for f, each in enumerate(experiment.variants) if not each.flipped)
    passes = []
    for number in range(count):
        blocks = [
            block
            for listed in own.values()
            for block in listed[number * len(listed) // count : (number + 1) * len(listed) // count]
        ]
        if experiment.shares_circuits and number % 2:
            # With few, long circuits, the order ABC CBA lets a steady drift cancel.
            blocks.sort(key=lambda block: -block.factor)
        riders = [hosted.get((experiment.index, block.factor, block.number), []) for block in blocks]
        passes.append(blocks + [block for listed in riders for block in listed])
    return passes


def _sliced(blocks: Sequence[Block], piece: int, pieces: int) -> list[Block]:
    """These blocks with one of so many equal pieces of their rows."""
    sliced = []
    for block in blocks:
        count = len(block.rows)
        if rows := range(piece * count // pieces, (piece + 1) * count // pieces):
            sliced.append(block._replace(rows=rows))
    return sliced


def _load(block: Block, prices: Mapping[int, Prices]) -> Load:
    priced = prices[block.experiment.index]
    sizes = [segment.size for segment in block.segments()]
    per_run = priced.per_run[block.factor]
    if block.host is not None:
        return Load(sum(sizes) * per_run)
    cost = len(sizes) * priced.per_circuit[block.factor] + sum(sizes) * per_run
    return Load(cost, spare=len(sizes) * per_run) if block.may_be_padded else Load(cost, smallest=min(sizes))


def _check_fits(load: Load, room: np.ndarray, experiment: Experiment) -> None:
    """Refuse a bundle that breaks a limit of the service."""
    needs = load.needs(load.least_unit(room))
    for name, needed, allowed in zip(Cost._fields, needs, room, strict=True):
        if needed > allowed and name in _REFUSALS:
            unit, remedy = _REFUSALS[name]
            owner = experiment.host or experiment
            what = "the calibration" if experiment.index < 0 else f"pub {owner.index}"
            raise InputError(
                f"One job has room for {max(allowed, 0):,.0f} {unit}, but the least of {what} that can run "
                f"together takes {needed:,.0f}. {remedy}"
            )


def interleaved[Entry](lists: Sequence[Sequence[Entry]], mirrored: bool = False) -> list[Entry]:
    """The entries of all lists, each list spread evenly over the whole.

    Entries that are due together come in the order of their lists. With `mirrored`, that order is
    reversed in the second half.

    >>> "".join(interleaved(["AAAA", "BB"])), "".join(interleaved(["AA", "BB", "C"], mirrored=True))
    ('ABAABA', 'ABCBA')
    """
    timed = []
    for number, entries in enumerate(lists):
        for rank, entry in enumerate(entries):
            time = (rank + 0.5) / len(entries)
            timed.append(((time, -number if mirrored and time > 0.5 else number), entry))
    return [entry for _, entry in sorted(timed, key=lambda pair: pair[0])]
