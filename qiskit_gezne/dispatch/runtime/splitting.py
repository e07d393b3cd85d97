"""Work divided into the fewest Runtime jobs that stay within the service's limits.

Every job runs whole bundles, and a share of the readout calibration.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...exceptions import InputError
from ...planning.experiment import Experiment, Work
from ...planning.preview import JobPreview, seconds_between_shots
from ...records.plan import CALIBRATION
from ...records.settings import Device
from .bundles import Bundle, bundles_of, interleaved
from .limits import Limits
from .loops import Load, best_unit, size_classes, smallest_loop
from .pricing import Cost, Prices, UnitCosts, generous_costs, sampled_costs
from .program import Segment
from .writers import Writer

_MARGIN = 0.8  # for the costs that are estimates
# These keep the memory that IBM's client takes to encode one job below about 2 GB.
_MOST_INSTRUCTIONS = 3_000_000
_MOST_ARGUMENTS = 40_000_000


class Part(NamedTuple):
    """What goes into one job: the segments of each item in running order, and a summary."""

    items: list[list[Segment]]
    preview: JobPreview


def split(
    work: Work, device: Device, writers: Mapping[int, Writer], plan_bytes: int, limits: Limits
) -> list[Part]:
    """The jobs to send. All pubs of like item sizes advance together through them."""
    room = np.array(
        Cost(
            executions=limits.executions,
            seconds=_MARGIN * limits.seconds,
            payload=_MARGIN * limits.payload_bytes - plan_bytes,
            broadcasts=limits.broadcasts,
            loop_circuits=limits.loop_circuits,
            loop_instructions=_MARGIN * limits.loop_instructions,
            loop_two_qubit_gates=limits.loop_two_qubit_gates,
            instructions=_MOST_INSTRUCTIONS,
            arguments=_MOST_ARGUMENTS,
        )
    )

    def prices(copies: list[Experiment], costs: UnitCosts) -> Prices:
        return Prices(copies, work.plan.shots, seconds_between_shots(copies, device, work.resets), costs)

    experiments = [copies for copies in work.side_by_side() if copies[0].block_count(0)]
    # Writing a sample of each experiment takes time, so it is done only if the job may not fit otherwise.
    generous = {copies[0].index: prices(copies, generous_costs(copies)) for copies in experiments}
    with suppress(InputError):
        loads = [
            bundle.load for each in _hosts(generous) for bundle in bundles_of(each, generous, room, Load())
        ]
        if sum(loads, Load()).fits(room) and len(parts := _parts(generous, room, work.plan.shots)) <= 1:
            return parts
    sampled = {
        copies[0].index: prices(copies, sampled_costs(copies, writers[copies[0].index]))
        for copies in experiments
    }
    return _parts(sampled, room, work.plan.shots)


def _hosts(prices: Mapping[int, Prices]) -> list[Experiment]:
    return [priced.experiment for priced in prices.values() if not priced.experiment.runs_in_host]


def _parts(prices: Mapping[int, Prices], room: np.ndarray, shots: int) -> list[Part]:
    """The fewest parts that hold everything, each with an equal share of the readout calibration."""
    classes = _classes(prices, room)

    def filled(reserved: Load) -> list[list[Bundle]]:
        return [group for members in classes for group in _filled(members, prices, room, reserved)]

    def load_of(share: list[Bundle]) -> Load:
        # If it has to be padded, a share becomes one item.
        return replace(_total(share), spare=prices[CALIBRATION].per_run[0]) if share else Load()

    groups = filled(Load())
    shares: list[list[Bundle]] = []
    if CALIBRATION in prices:
        calibration = list(bundles_of(prices[CALIBRATION].experiment, prices, room, Load()))
        for count in itertools.count(len(groups)):
            shares = _shares(calibration, count)
            try:
                groups = filled(max(map(load_of, shares), key=lambda load: load.cost.sum()))
            except InputError:
                if count >= len(calibration):  # the shares can be no smaller
                    raise
                continue
            if len(groups) <= count:
                break
    return [
        _part(interleaved([group, share]), _total(group) + load_of(share), room, shots)
        for group, share in itertools.zip_longest(groups, shares, fillvalue=list[Bundle]())
    ]


def _classes(prices: Mapping[int, Prices], room: np.ndarray) -> list[list[Experiment]]:
    """The experiments that share jobs. A reference stays with its pub, and calibrations join the first."""
    families: dict[int, list[Experiment]] = {}
    for experiment in _hosts(prices):
        families.setdefault((experiment.host or experiment).index, []).append(experiment)
    pubs = [members for index, members in families.items() if index >= 0]
    loads = [
        _total([bundle for each in members for bundle in bundles_of(each, prices, room, Load())])
        for members in pubs
    ]
    classes = [[each for index in indices for each in pubs[index]] for indices in size_classes(loads, room)]
    classes = classes or [[]]  # a job that only measures rzz gates has no pubs
    for index, members in families.items():
        if index < CALIBRATION:
            classes[0] += members
    return classes


def _shares(bundles: list[Bundle], count: int) -> list[list[Bundle]]:
    """The bundles in `count` runs of about equal length. If there are too few, some are run twice."""
    starts = [number * len(bundles) // count for number in range(count + 1)]
    return [bundles[start : max(stop, start + 1)] for start, stop in itertools.pairwise(starts)]


def _filled(
    experiments: Sequence[Experiment], prices: Mapping[int, Prices], room: np.ndarray, reserved: Load
) -> list[list[Bundle]]:
    """All bundles in order of time, with a new job begun whenever the next would not fit."""
    bundles = [bundle for each in experiments for bundle in bundles_of(each, prices, room, reserved)]
    groups: list[list[Bundle]] = []
    used = reserved
    for bundle in sorted(bundles, key=lambda bundle: bundle.time):
        if not groups or not (used + bundle.load).fits(room):
            groups.append([])
            used = reserved
        groups[-1].append(bundle)
        used += bundle.load
    return groups


def _part(bundles: Sequence[Bundle], load: Load, room: np.ndarray, shots: int) -> Part:
    """The items of these bundles, padded as far as their shot loop needs."""
    items = [item for bundle in bundles for item in bundle.items()]
    unit = best_unit(load, [_size(segments) for segments, paddable in items if not paddable], room)
    readout = [item for item in items if item[0][0].place.pub == CALIBRATION]
    if unit > 1 and readout:
        others = [item for item in items if item[0][0].place.pub != CALIBRATION]
        items = interleaved([others, [([segments[0] for segments, _ in readout], True)]])
    padded = [_padded(segments, unit) if paddable else segments for segments, paddable in items]
    sizes = [_size(segments) for segments in padded]
    seconds = Cost(*load.needs(unit)).seconds
    return Part(padded, JobPreview(len(sizes), sum(sizes), shots * sum(sizes), smallest_loop(sizes), seconds))


def _padded(segments: list[Segment], unit: int) -> list[Segment]:
    """An item with its draws repeated up to the next multiple of `unit`, or just past that."""
    missing = -_size(segments) % unit
    padded = list(segments)
    for segment in itertools.cycle(segments):
        if missing <= 0:
            break
        padded.append(segment._replace(draws=min(segment.draws, math.ceil(missing / segment.rows))))
        missing -= padded[-1].size
    return padded


def _size(segments: Sequence[Segment]) -> int:
    return sum(segment.size for segment in segments)


def _total(bundles: Sequence[Bundle]) -> Load:
    return sum((bundle.load for bundle in bundles), Load())
