"""Work divided into Runtime jobs that stay within the service's limits."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from qiskit import qpy

from ...circuits.layers import Layered
from ...exceptions import InputError
from ...planning.allocation.delivery import Delivery
from ...planning.experiment import Experiment, Work
from ...planning.preview import seconds_between_shots
from ...planning.settings import Device
from ..items import Item
from . import limits
from .writers import Writer

_MARGIN = 0.8  # for the costs that are estimates
_MOST_INSTRUCTIONS, _MOST_ARGUMENTS = 10_000_000, 50_000_000  # bound the memory that encoding takes
_BASE64 = 4 / 3
_SAMPLED_ROWS = 4
_MOST_BYTES, _SAMPLEX_BYTES = 24, 30  # of the payload, per instruction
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
    room = _Cost(
        limits.MAX_EXECUTIONS,
        _MARGIN * limits.MAX_SECONDS,
        _MARGIN * limits.MAX_PAYLOAD_BYTES - plan_bytes,
        _MARGIN * limits.MAX_CONTROL_INSTRUCTIONS,
        _MOST_INSTRUCTIONS,
        _MOST_ARGUMENTS,
    )
    experiments = [each for each in work.experiments if len(each.rows)]
    # Writing a sample of each experiment takes time, so it is done only if upper bounds do not fit one job.
    with suppress(InputError):
        parts = _fill([_Prices(each, work.plan.shots, device, _bounds(each)) for each in experiments], room)
        if len(parts) <= 1:
            return parts
    return _fill(
        [_Prices(each, work.plan.shots, device, _sampled(each, writers[each.index])) for each in experiments],
        room,
    )


def _fill(priced: list[_Prices], room: _Cost) -> list[Part]:
    timed = [each for prices in priced for each in _bundles(prices.experiment, prices, room)]
    groups: list[list[Bundle]] = []
    totals: list[np.ndarray] = []
    for _, bundle, cost in sorted(timed, key=lambda each: each[0]):
        if not groups or (totals[-1] + cost > room).any():
            groups.append([])
            totals.append(np.zeros(len(room)))
        groups[-1].append(bundle)
        totals[-1] += cost
    return [Part(group, _Cost(*total).seconds) for group, total in zip(groups, totals, strict=True)]


def _bounds(experiment: Experiment) -> tuple[_Cost, _Cost]:
    """Generous costs of a circuit at the lowest factor, and of a row of its arguments."""
    tape = experiment.folded(int(np.argmin(experiment.noise_factors)), 0)
    layers = tape.layers if isinstance(tape, Layered) else ()
    measured, fenced = len(experiment.draws.qubits), sum(len(layer.opening) for layer in layers)
    size = len(tape.ops) + 5 * measured + (6 if experiment.delivery is Delivery.SERVED else 2) * fenced
    arguments = 2 * measured + len(experiment.bindings.parameters)
    if experiment.delivery is Delivery.SHARED:
        pulses = np.array([op.is_pulse and op.name != "cz" for op in tape.table]) * [
            len(op.qubits) for op in tape.table
        ]
        arguments += int(pulses[tape.ops].sum()) + fenced // 2
    size *= not experiment.is_guest
    return (
        _Cost(
            payload=(_MOST_BYTES + _SAMPLEX_BYTES * (experiment.delivery is Delivery.SERVED)) * size
            + 20 * _ITEM_BYTES,
            control_instructions=20 * size,
            instructions=size,
        ),
        _Cost(payload=_BASE64 * 8 * arguments, arguments=arguments),
    )


def _sampled(experiment: Experiment, writer: Writer) -> tuple[_Cost, _Cost]:
    """As `_bounds`, judged from one item."""
    rows = slice(0, min(_SAMPLED_ROWS, len(experiment.rows)))
    _, circuit, arguments, samplex = writer.items(int(np.argmin(experiment.noise_factors)), 0, rows)[0]
    qpy.dump(circuit, buffer := io.BytesIO())
    payload = _BASE64 * len(zlib.compress(buffer.getvalue())) + _ITEM_BYTES
    if samplex:
        payload += _SAMPLEX_BYTES * len(circuit.data)
        arguments = arguments[:1]
    sampled = arguments[..., 0].size
    row_bytes = len(zlib.compress(arguments.tobytes())) / sampled
    if len(experiment.bindings) > 1:
        # Bindings that repeat in the sample may lie too far apart in the job for compression to notice.
        repeated = 1 - len(set(experiment.rows.bindings[rows].tolist())) / sampled
        row_bytes += repeated * arguments.itemsize * len(experiment.bindings.parameters)
    return (
        _Cost(
            payload=payload,
            control_instructions=limits.control_instructions(circuit),
            instructions=len(circuit.data),
        ),
        _Cost(payload=_BASE64 * row_bytes, arguments=arguments.shape[-1]),
    )


class _Prices:
    """What the blocks of one experiment cost, from the costs of a circuit and a row at its lowest factor."""

    def __init__(
        self, experiment: Experiment, shots: int, device: Device, costs: tuple[_Cost, _Cost]
    ) -> None:
        self.experiment, self._shots, factors = experiment, shots, experiment.noise_factors
        self._per_circuit, self._per_row = np.array(costs)
        lowest = int(np.argmin(factors))
        self._growth = np.divide(factors, factors[lowest])
        self._seconds = self._growth * experiment.seconds(lowest, 1) + seconds_between_shots(
            experiment, device
        )

    def of(self, blocks: list[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray]:
        """The cost of the circuits, and `(rows, costs)`."""
        experiment, rows = self.experiment, len(self.experiment.rows)
        fixed, per_row = np.zeros(len(_Cost._fields)), np.zeros((rows, len(_Cost._fields)))
        for factor, block in blocks:
            some, growth = experiment.block_draws(factor, block), self._growth[factor]
            draws = (experiment.draws.by_row(rows)[factor] - some[0]).clip(0, len(some))[:, None]
            fixed += experiment.block_circuits(factor, block) * growth * self._per_circuit
            sent = {Delivery.EACH: draws, Delivery.SHARED: draws * growth, Delivery.SERVED: 1}[
                experiment.delivery
            ]
            per_row += sent * self._per_row + draws * self._shots * np.array(
                _Cost(executions=1, seconds=self._seconds[factor])
            )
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
        dearest = per_row.max(axis=0)
        _check_fits(_Cost(*(fixed + dearest)), room, experiment)
        fits = (fixed + per_row.sum(axis=0) <= room).all()
        step = rows if fits else max(int(((room - fixed)[dearest > 0] / dearest[dearest > 0]).min()), 1)
        for first in range(0, rows, step):
            some = slice(first, min(first + step, rows))
            time = (turn + (first + some.stop) / 2 / rows) / rounds
            yield time, Bundle(experiment, blocks, some), fixed + per_row[some].sum(axis=0)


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
