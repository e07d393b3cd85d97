"""Finds the stretch of a circuit in which every wire repeats, in step with its neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..circuits.tape import Indices
from .runs import Run, runs_through
from .wires import Wires

_RUNS_PER_WIRE = 6
_MAX_FAILED_WIRES = 4
_MAX_SETTLING_ROUNDS = 10

_Runs = dict[int, Run]
"""A run of slots for each of some wires."""


@dataclass(frozen=True)
class Core:
    """`count` periods. On each wire of `runs`, the first starts where the run does."""

    wires: Wires
    runs: _Runs
    count: int

    @cached_property
    def slots(self) -> Indices:
        """The slots of each period, one row a period. A column is one gate's copies."""
        first = np.concatenate([np.arange(run.start, run.start + run.period) for run in self.runs.values()])
        periods = [run.period for run in self.runs.values()]
        return first + np.arange(self.count)[:, None] * np.repeat(periods, periods)

    def grouped(self, size: int, skip: int = 0) -> Core:
        """The core whose periods are `size` of these, after the first `skip`."""
        runs = {w: Run(r.start + skip * r.period, r.stop, size * r.period) for w, r in self.runs.items()}
        return replace(self, runs=runs, count=(self.count - skip) // size)

    def known_segments(self) -> Indices:
        """By position, the segment of the instructions in the core and just after it, and 0 elsewhere."""
        known = np.zeros(len(self.wires.outline), dtype=np.intp)
        known[self.wires.position[self.slots]] = np.arange(1, self.count + 1)[:, None]
        for wire, run in self.runs.items():
            if (after := run.start + self.count * run.period) < self.wires.starts[wire + 1]:
                known[self.wires.position[after]] = self.count + 1
        return known


def find_core(wires: Wires) -> Core | None:
    """The periodic core that predicts the most slots, if any is found."""
    lengths = np.diff(wires.starts)
    waiting = [wire for wire in np.argsort(lengths, kind="stable").tolist() if lengths[wire] > 1]
    parts: list[_Runs] = []
    done: set[int] = set()
    failures = 0
    while waiting and failures < _MAX_FAILED_WIRES:
        if (seed := waiting.pop()) in done:
            continue
        part, obstacle = _best_part(wires, seed)
        if part and not any(wire in other for other in parts for wire in part):
            parts.append(part)
            done.update(part)
        else:
            failures += 1
            done.add(seed)
            if obstacle is not None:
                waiting.append(obstacle)  # its own period is likely the longer one
    return _join(wires, parts) if parts else None


def _saving(runs: _Runs) -> int:
    return (_repeats(runs) - 1) * sum(run.period for run in runs.values())


def _repeats(runs: _Runs) -> int:
    return min(run.repeats for run in runs.values())


def _best_part(wires: Wires, seed: int) -> tuple[_Runs | None, int | None]:
    """The best runs on wires that the core links to `seed`, and a wire that broke a candidate."""
    start, stop = wires.starts[seed : seed + 2].tolist()
    sequence = wires.symbol[start:stop].tolist()
    candidates = runs_through(sequence, len(sequence) // 2)
    if not candidates or 2 * candidates[0].saving < len(sequence):
        others = (run for k in (1, 3) for run in runs_through(sequence, k * len(sequence) // 4))
        candidates = sorted({*candidates, *others}, key=lambda run: (-run.saving, run.period, run))
    best, obstacle = None, None
    for run in candidates[:_RUNS_PER_WIRE]:
        if 5 * (run.stop - run.start) < len(sequence):
            continue
        if best and run.saving <= (_repeats(best) - 1) * best[seed].period:
            break
        grown = _grow(wires, seed, Run(start + run.start, start + run.stop, run.period))
        if isinstance(grown, int):
            obstacle = grown if obstacle is None else obstacle
        elif (settled := _settle(wires, grown)) and (not best or _saving(settled) > _saving(best)):
            best = settled
    return best, obstacle


def _grow(wires: Wires, seed: int, run: Run) -> _Runs | int:
    """The runs that one wire's run implies on all wires linked to it, or a wire that has no such run."""
    runs, queue = {seed: run}, [seed]
    for wire in queue:
        start, stop, period = runs[wire]
        here = wires.partner[start : stop - period]
        shifts = wires.partner[start + period : stop] - here
        neighbours = wires.wire[here]
        for neighbour in sorted(set(neighbours[:period].tolist()).difference(runs)):
            shared = neighbours == neighbour
            shift = int(np.bincount(shifts[shared]).argmax())
            anchors = here[shared & (shifts == shift)]
            first, last = wires.starts[neighbour : neighbour + 2].tolist()
            differs = wires.symbol[first : last - shift] != wires.symbol[first + shift : last]
            breaks = np.concatenate(([first - 1], first + np.flatnonzero(differs), [last - shift]))
            # The ends of a wire's run may overhang the core, so take the stretch with most anchors.
            stretch = np.bincount(np.searchsorted(breaks, anchors)).argmax()
            runs[neighbour] = Run(int(breaks[stretch - 1]) + 1, int(breaks[stretch]) + shift, shift)
            if runs[neighbour].repeats < 2:
                return neighbour
            queue.append(neighbour)
    return runs


def _settle(wires: Wires, runs: _Runs) -> _Runs | None:
    """The runs, started as early as they can be with no instruction astride a boundary between periods."""
    outline = wires.outline
    starts, periods = np.zeros((2, outline.num_qubits), dtype=np.intp)
    periods[list(runs)] = [run.period for run in runs.values()]
    period = periods[wires.wire]
    # Barriers, clbits and wires outside the core tie wires together in ways that the slots do not show.
    hidden = ~wires.chosen | outline.classical
    hidden[wires.position[period == 0]] = True
    for attempt in range(_MAX_SETTLING_ROUNDS):
        if (count := _repeats(runs)) < 2:
            return None
        starts[list(runs)] = [run.start for run in runs.values()]
        segment = np.clip(
            (np.arange(len(wires)) - starts[wires.wire]) // np.maximum(period, 1) + 1, 0, count + 1
        )
        # Mending the first boundary mends the others, which are its copies.
        doubtful = hidden.copy()
        doubtful[wires.position[(segment <= 1) | ((segment != segment[wires.partner]) & (attempt > 0))]] = (
            True
        )
        earlier, runs = runs, _postpone(wires, runs, np.flatnonzero(doubtful & outline.linking))
        if attempt and runs == earlier:
            return runs
    return None


def _postpone(wires: Wires, runs: _Runs, links: Indices) -> _Runs:
    """The runs, started late enough that nothing before one of `links` is in a later segment than it."""
    outline, count = wires.outline, _repeats(runs)
    size, backwards = len(outline), links[::-1].tolist()
    keys = [
        wire * size + position for position in backwards for wire in outline.wires[position] if wire in runs
    ]
    next_slots = iter(np.searchsorted(wires.wire * size + wires.position, keys).tolist())
    starts = {wire: run.start for wire, run in runs.items()}
    latest: dict[int, int] = {}
    for position, has_slots in zip(backwards, wires.chosen[backwards].tolist(), strict=True):
        touched = outline.wires[position]
        slots = [(wire, next(next_slots), runs[wire].period) for wire in touched if wire in runs]
        segment = min(latest.get(wire, count + 1) for wire in touched)
        for wire, slot, period in slots:
            segment = min(segment, max((slot - starts[wire]) // period + 1, 0))
        if segment <= count:
            latest.update(dict.fromkeys(touched, segment))
            for wire, slot, period in slots:
                starts[wire] = max(starts[wire], slot + has_slots - segment * period)
    return {wire: run._replace(start=starts[wire]) for wire, run in runs.items()}


def _join(wires: Wires, parts: list[_Runs]) -> Core | None:
    """One core from parts that share no gate, and may repeat at different rates."""
    if len(parts) == 1:
        return Core(wires, parts[0], _repeats(parts[0]))

    def at(count: int) -> _Runs:
        return {
            wire: run._replace(period=run.period * (repeats // count))
            for part in parts
            if (repeats := _repeats(part)) >= count
            for wire, run in part.items()
        }

    options = [at(count) for count in sorted({_repeats(part) for part in parts})]
    for runs in [*sorted(options, key=_saving, reverse=True)[:2], max(parts, key=_saving)]:
        if settled := _settle(wires, runs):
            return Core(wires, settled, _repeats(settled))
    return None
