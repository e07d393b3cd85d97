"""Work divided into Runtime jobs that stay within the service's limits."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from qiskit import qpy

from ...exceptions import InputError
from ...planning.experiment import Experiment, Work
from ...planning.preview import seconds_between_shots
from ...planning.settings import Device
from ..items import Item, ItemWriter
from . import limits

_MARGIN = 0.8  # for the costs that are estimates
_MOST_INSTRUCTIONS, _MOST_ARGUMENTS = 10_000_000, 50_000_000  # bound the memory that encoding takes
_BASE64 = 4 / 3
_SAMPLED_ROWS = 4
_ITEM_BYTES = 300  # the JSON round an item, and its line in the envelope


class _Cost(NamedTuple):
    """What a job is limited in. The last two limits are ours, and give way to a bundle that exceeds them."""

    executions: float = 0
    seconds: float = 0
    payload: float = 0
    control_instructions: float = 0
    instructions: float = 0
    arguments: float = 0


class Bundle(NamedTuple):
    """Blocks of every noise factor, as `(factor, block)`, which stay in one job so that drift cancels."""

    experiment: Experiment
    blocks: list[tuple[int, int]]
    rows: slice


class Part(NamedTuple):
    """What goes into one job, and the device time that its shots should take."""

    bundles: list[Bundle]
    seconds: float


def write_items(bundles: list[Bundle], writers: Mapping[int, ItemWriter]) -> list[Item]:
    """The items in running order, with the noise factors interleaved."""
    items = []
    for experiment, blocks, rows in bundles:
        by_factor: dict[int, list[Item]] = {}
        for factor, block in blocks:
            by_factor.setdefault(factor, []).extend(writers[experiment.index].items(factor, block, rows))
        spread = [((i + 0.5) / len(some), item) for some in by_factor.values() for i, item in enumerate(some)]
        items += [item for _, item in sorted(spread, key=lambda pair: pair[0])]
    return items


def split(work: Work, device: Device, writers: Mapping[int, ItemWriter], plan_bytes: int) -> list[Part]:
    """The jobs to send. Every pub and the calibration advance together through them."""
    room = _Cost(
        limits.MAX_EXECUTIONS,
        _MARGIN * limits.MAX_SECONDS,
        _MARGIN * limits.MAX_PAYLOAD_BYTES - plan_bytes,
        _MARGIN * limits.MAX_CONTROL_INSTRUCTIONS,
        _MOST_INSTRUCTIONS,
        _MOST_ARGUMENTS,
    )
    timed = [
        each
        for experiment in work.experiments
        if len(experiment.rows)
        for each in _bundles(
            experiment, _Prices(experiment, work.plan.shots, device, writers[experiment.index]), room
        )
    ]
    groups: list[list[Bundle]] = []
    totals: list[np.ndarray] = []
    for _, bundle, cost in sorted(timed, key=lambda each: each[0]):
        if not groups or (totals[-1] + cost > room).any():
            groups.append([])
            totals.append(np.zeros(len(room)))
        groups[-1].append(bundle)
        totals[-1] += cost
    return [Part(group, _Cost(*total).seconds) for group, total in zip(groups, totals, strict=True)]


class _Prices:
    """What the blocks of one experiment cost, judged from one sample item."""

    def __init__(self, experiment: Experiment, shots: int, device: Device, writer: ItemWriter) -> None:
        self._experiment, self._shots, factors = experiment, shots, experiment.noise_factors
        lowest = int(np.argmin(factors))
        self._growth = np.divide(factors, factors[lowest])
        self._seconds = self._growth * experiment.seconds(lowest, 1) + seconds_between_shots(
            experiment, device
        )
        rows = slice(0, min(_SAMPLED_ROWS, len(experiment.rows)))
        items = writer.items(lowest, 0, rows)
        circuit, arguments = items[0].circuit, items[0].arguments
        qpy.dump(circuit, buffer := io.BytesIO())
        circuit_cost = _Cost(
            payload=_BASE64 * len(zlib.compress(buffer.getvalue())) + _ITEM_BYTES,
            control_instructions=limits.control_instructions(circuit),
            instructions=len(circuit.data),
        )
        self._per_circuit = np.array(circuit_cost)
        sampled = arguments[..., 0].size
        row_bytes = len(zlib.compress(arguments.tobytes())) / sampled
        if len(experiment.bindings) > 1:
            # Bindings that repeat in the sample may lie too far apart in the job for compression to notice.
            repeated = 1 - len(set(experiment.rows.bindings[rows].tolist())) / sampled
            row_bytes += repeated * arguments.itemsize * len(experiment.bindings.parameters)
        self._per_row = np.array(_Cost(payload=_BASE64 * row_bytes, arguments=arguments.shape[-1]))

    def of(self, blocks: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        """The cost of the circuits, and that of each row."""
        fixed, per_row = np.zeros((2, len(_Cost._fields)))
        for factor, block in blocks:
            draws, growth = len(self._experiment.block_draws(factor, block)), self._growth[factor]
            fixed += self._experiment.block_circuits(factor, block) * growth * self._per_circuit
            per_row += draws * (growth if self._experiment.share_pulses else 1) * self._per_row
            per_row += draws * self._shots * np.array(_Cost(executions=1, seconds=self._seconds[factor]))
        return fixed, per_row


def _bundles(
    experiment: Experiment, prices: _Prices, room: _Cost
) -> Iterator[tuple[float, Bundle, np.ndarray]]:
    """Each bundle with its time in the run, from 0 to 1, and its cost."""
    counts = [experiment.block_count(factor) for factor in range(len(experiment.noise_factors))]
    rounds, rows = min(counts), len(experiment.rows)
    for turn in range(rounds):
        blocks = [
            (factor, block)
            for factor, count in enumerate(counts)
            for block in range(turn * count // rounds, (turn + 1) * count // rounds)
        ]
        fixed, per_row = prices.of(blocks)
        _check_fits(_Cost(*(fixed + per_row)), room, experiment)
        step = max(int(((room - fixed)[per_row > 0] / per_row[per_row > 0]).min()), 1)
        for first in range(0, rows, step):
            last = min(first + step, rows)
            time = (turn + (first + last) / 2 / rows) / rounds
            yield time, Bundle(experiment, blocks, slice(first, last)), fixed + (last - first) * per_row


def _check_fits(least: _Cost, room: _Cost, experiment: Experiment) -> None:
    units = ("executions", "seconds", "bytes", "control instructions on one qubit")
    for needed, allowed, unit in zip(least, room, units, strict=False):
        if needed > allowed:
            what = f"pub {experiment.index}" if experiment.index >= 0 else "the readout calibration"
            raise InputError(
                f"One job has room for {max(allowed, 0):,.0f} {unit}, but the least of {what} that can run "
                f"together takes {needed:,.0f}. Use smaller noise factors, fewer shots per randomization or "
                "smaller pubs."
            )
