"""Work divided into Runtime jobs that stay within the service's limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...exceptions import InputError
from ...planning.experiment import Experiment, Work
from ...planning.settings import Device
from ..items import Item
from . import limits
from .pricing import Cost, Prices, generous_costs, sampled_costs
from .writers import Writer

_MARGIN = 0.8  # for the costs that are estimates
_MOST_INSTRUCTIONS, _MOST_ARGUMENTS = 10_000_000, 50_000_000  # bound the memory that encoding takes


class Bundle(NamedTuple):
    """Blocks of every noise factor, as `(factor, block)`, which stay in one job so that drift cancels."""

    experiment: Experiment
    blocks: list[tuple[int, int]]
    rows: slice


class Part(NamedTuple):
    """What goes into one job, and the device time that its shots should take."""

    bundles: list[Bundle]
    seconds: float


def write_items(bundles: list[Bundle], writers: Mapping[int, Writer]) -> list[Item]:
    """The items in running order, with the noise factors interleaved."""
    items = []
    for experiment, blocks, rows in bundles:
        by_factor: dict[int, list[Item]] = {}
        for factor, block in blocks:
            by_factor.setdefault(factor, []).extend(writers[experiment.index].items(factor, block, rows))
        spread = [((i + 0.5) / len(some), item) for some in by_factor.values() for i, item in enumerate(some)]
        items += [item for _, item in sorted(spread, key=lambda pair: pair[0])]
    return items


def split(work: Work, device: Device, writers: Mapping[int, Writer], plan_bytes: int) -> list[Part]:
    """The jobs to send. Every pub and the calibration advance together through them."""
    room = Cost(
        limits.MAX_EXECUTIONS,
        _MARGIN * limits.MAX_SECONDS,
        _MARGIN * limits.MAX_PAYLOAD_BYTES - plan_bytes,
        _MARGIN * limits.MAX_CONTROL_INSTRUCTIONS,
        _MOST_INSTRUCTIONS,
        _MOST_ARGUMENTS,
    )
    experiments, shots = [each for each in work.experiments if len(each.rows)], work.plan.shots
    # Writing a sample of each experiment takes time, so it is done only if the job may not fit otherwise.
    with suppress(InputError):
        parts = _fill([Prices(each, shots, device, generous_costs(each)) for each in experiments], room)
        if len(parts) <= 1:
            return parts
    costs = (sampled_costs(each, writers[each.index]) for each in experiments)
    return _fill(
        [Prices(each, shots, device, cost) for each, cost in zip(experiments, costs, strict=True)], room
    )


def _fill(priced: list[Prices], room: Cost) -> list[Part]:
    timed = [each for prices in priced for each in _bundles(prices, room)]
    groups: list[list[Bundle]] = []
    totals: list[np.ndarray] = []
    for _, bundle, cost in sorted(timed, key=lambda each: each[0]):
        if not groups or (totals[-1] + cost > room).any():
            groups.append([])
            totals.append(np.zeros(len(room)))
        groups[-1].append(bundle)
        totals[-1] += cost
    return [Part(group, Cost(*total).seconds) for group, total in zip(groups, totals, strict=True)]


def _bundles(prices: Prices, room: Cost) -> Iterator[tuple[float, Bundle, np.ndarray]]:
    """Each bundle with its time in the run, from 0 to 1, and its cost."""
    experiment = prices.experiment
    counts = [experiment.block_count(factor) for factor in range(len(experiment.noise_factors))]
    rounds, rows = min(counts), len(experiment.rows)
    for turn in range(rounds):
        blocks = [
            (factor, block)
            for factor, count in enumerate(counts)
            for block in range(turn * count // rounds, (turn + 1) * count // rounds)
        ]
        fixed, per_row = prices.of(blocks)
        dearest = per_row.max(axis=0)
        _check_fits(Cost(*(fixed + dearest)), room, experiment)
        fits = (fixed + per_row.sum(axis=0) <= room).all()
        step = rows if fits else max(int(((room - fixed)[dearest > 0] / dearest[dearest > 0]).min()), 1)
        for first in range(0, rows, step):
            some = slice(first, min(first + step, rows))
            time = (turn + (first + some.stop) / 2 / rows) / rounds
            yield time, Bundle(experiment, blocks, some), fixed + per_row[some].sum(axis=0)


def _check_fits(least: Cost, room: Cost, experiment: Experiment) -> None:
    units = ("executions", "seconds", "bytes", "control instructions on one qubit")
    for needed, allowed, unit in zip(least, room, units, strict=False):
        if needed > allowed:
            what = f"pub {experiment.index}" if experiment.index >= 0 else "the readout calibration"
            raise InputError(
                f"One job has room for {max(allowed, 0):,.0f} {unit}, but the least of {what} that can run "
                f"together takes {needed:,.0f}. Use smaller noise factors, fewer shots per randomization or "
                "smaller pubs."
            )
