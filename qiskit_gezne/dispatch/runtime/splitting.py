"""Work divided into Runtime jobs that stay within the service's limits, and put in running order.

A device drifts, and drift between two noise factors would look like decay. So every job runs all
noise factors of the rows that it holds, interleaved, and a share of the readout calibration.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from ...exceptions import InputError
from ...planning.experiment import Experiment, Work
from ...planning.preview import seconds_between_shots
from ...records.plan import CALIBRATION
from ...records.settings import Device
from ..items import Item
from . import limits
from .pricing import Cost, Prices, UnitCosts, generous_costs, sampled_costs
from .writers import Writer

_MARGIN = 0.8  # for the costs that are estimates
_MOST_INSTRUCTIONS = 10_000_000
_MOST_ARGUMENTS = 40_000_000
_Entry = TypeVar("_Entry")


class Bundle(NamedTuple):
    """Blocks of every noise factor, as `(factor, number)`, for some rows. It is never split.

    `time` is its place in the whole run, from 0 to 1, and `cost` has the fields of `Cost`.
    """

    experiment: Experiment
    blocks: list[tuple[int, int]]
    rows: slice
    time: float
    cost: np.ndarray


class Part(NamedTuple):
    """What goes into one job, in running order, and the device time that its shots should take."""

    bundles: list[Bundle]
    seconds: float


def write_items(bundles: list[Bundle], writers: Mapping[int, Writer]) -> list[Item]:
    """The items of one job, in running order."""
    items = []
    for bundle in bundles:
        writer = writers[bundle.experiment.index]
        by_factor: dict[int, list[Item]] = {}
        for factor, block in bundle.blocks:
            by_factor.setdefault(factor, []).extend(writer.items(factor, block, bundle.rows))
        items += _interleaved(list(by_factor.values()), mirrored=bundle.experiment.shares_circuits)
    return items


def split(work: Work, device: Device, writers: Mapping[int, Writer], plan_bytes: int) -> list[Part]:
    """The jobs to send. All pubs advance together through them."""
    room = Cost(
        executions=limits.MAX_EXECUTIONS,
        seconds=_MARGIN * limits.MAX_SECONDS,
        payload=_MARGIN * limits.MAX_PAYLOAD_BYTES - plan_bytes,
        control_instructions=_MARGIN * limits.MAX_CONTROL_INSTRUCTIONS,
        instructions=_MOST_INSTRUCTIONS,
        arguments=_MOST_ARGUMENTS,
    )

    def prices(copies: list[Experiment], costs: UnitCosts) -> Prices:
        return Prices(copies, work.plan.shots, seconds_between_shots(copies, device, work.resets), costs)

    experiments = work.side_by_side()
    # Writing a sample of each experiment takes time, so it is done only if the job may not fit otherwise.
    generous = [prices(copies, generous_costs(copies)) for copies in experiments]
    with suppress(InputError):
        bundles = [bundle for priced in generous for bundle in _bundles(priced, np.array(room))]
        if (_total(bundles) <= room).all():
            return _parts(generous, np.array(room))
    sampled = [prices(copies, sampled_costs(copies[0], writers[copies[0].index])) for copies in experiments]
    return _parts(sampled, np.array(room))


def _parts(priced: Sequence[Prices], room: np.ndarray) -> list[Part]:
    """The fewest parts that hold everything, each with an equal share of the readout calibration."""
    others = [prices for prices in priced if prices.experiment.index != CALIBRATION]
    groups = _filled(others, room)
    calibration = [
        bundle
        for prices in priced
        if prices.experiment.index == CALIBRATION
        for bundle in _bundles(prices, room)
    ]
    shares: list[list[Bundle]] = []
    for count in itertools.count(len(groups)) if calibration else ():
        shares = _shares(calibration, count)
        reserved = np.max([_total(share) for share in shares], axis=0)
        try:
            groups = _filled(others, room - reserved)
        except InputError:
            if count >= len(calibration):  # the shares can be no smaller
                raise
            continue
        if len(groups) <= count:
            break

    parts = []
    for group, share in itertools.zip_longest(groups, shares):
        bundles = _interleaved([group or [], share or []])
        parts.append(Part(bundles, Cost(*_total(bundles)).seconds))
    return parts


def _shares(bundles: list[Bundle], count: int) -> list[list[Bundle]]:
    """The bundles in `count` runs of about equal length. If there are too few, some are run twice."""
    starts = [number * len(bundles) // count for number in range(count + 1)]
    return [bundles[start : max(stop, start + 1)] for start, stop in itertools.pairwise(starts)]


def _filled(priced: Sequence[Prices], room: np.ndarray) -> list[list[Bundle]]:
    """All bundles in order of time, with a new job begun whenever the next would not fit."""
    bundles = [bundle for prices in priced for bundle in _bundles(prices, room)]
    groups: list[list[Bundle]] = []
    used = np.zeros(len(room))
    for bundle in sorted(bundles, key=lambda bundle: bundle.time):
        if not groups or (used + bundle.cost > room).any():
            groups.append([])
            used[:] = 0
        groups[-1].append(bundle)
        used += bundle.cost
    return groups


def _bundles(prices: Prices, room: np.ndarray) -> Iterator[Bundle]:
    """An experiment in as many passes as it can make with all noise factors, split by rows if need be."""
    experiment = prices.experiment
    counts = [experiment.block_count(factor) for factor in range(len(experiment.variants))]
    passes = min(
        count for count, variant in zip(counts, experiment.variants, strict=True) if not variant.flipped
    )
    rows = len(experiment.rows)
    for number in range(passes):
        blocks = [
            (factor, block)
            for factor, count in enumerate(counts)
            for block in range(number * count // passes, (number + 1) * count // passes)
        ]
        if experiment.shares_circuits and number % 2:
            # With few, long circuits, the order ABC CBA lets a steady drift cancel.
            blocks.sort(key=lambda block: -block[0])
        circuits, per_row = prices.of(blocks)
        _check_fits(circuits + per_row, room, experiment)
        limited = per_row > 0
        rows_that_fit = max(int(((room - circuits)[limited] / per_row[limited]).min()), 1)
        for first in range(0, rows, rows_that_fit):
            stop = min(first + rows_that_fit, rows)
            time = (number + (first + stop) / 2 / rows) / passes
            yield Bundle(experiment, blocks, slice(first, stop), time, circuits + (stop - first) * per_row)


def _check_fits(least: np.ndarray, room: np.ndarray, experiment: Experiment) -> None:
    """Refuse a bundle of one row that breaks a limit of the service. Our own limits give way."""
    units = ("executions", "seconds", "bytes", "control instructions on one qubit")
    for needed, allowed, unit in zip(least, room, units, strict=False):
        if needed > allowed:
            what = (
                "the calibration" if experiment.index < 0 else f"pub {(experiment.host or experiment).index}"
            )
            raise InputError(
                f"One job has room for {max(allowed, 0):,.0f} {unit}, but the least of {what} that can run "
                f"together takes {needed:,.0f}. Use smaller noise factors, fewer shots per randomization or "
                "smaller pubs."
            )


def _total(bundles: Sequence[Bundle]) -> np.ndarray:
    return sum((bundle.cost for bundle in bundles), np.zeros(len(Cost._fields)))


def _interleaved(lists: Sequence[Sequence[_Entry]], mirrored: bool = False) -> list[_Entry]:
    """The entries of all lists, each list spread evenly over the whole.

    Entries that are due together come in the order of their lists. With `mirrored`, that order is
    reversed in the second half.

    >>> "".join(_interleaved(["AAAA", "BB"])), "".join(_interleaved(["AA", "BB", "C"], mirrored=True))
    ('ABAABA', 'ABCBA')
    """
    timed = []
    for number, entries in enumerate(lists):
        for rank, entry in enumerate(entries):
            time = (rank + 0.5) / len(entries)
            timed.append(((time, -number if mirrored and time > 0.5 else number), entry))
    return [entry for _, entry in sorted(timed, key=lambda pair: pair[0])]
