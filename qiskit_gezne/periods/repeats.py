"""Finds the *core* of a circuit: the stretch in which every wire repeats, in step with its neighbours.

On one wire this is a question about strings. A *run* is a maximal stretch that repeats one block, as
`abcabcab` does in `xabcabcaby`. The search has three steps:

1. Find the runs of one long wire, the seed.
2. Follow its multi-qubit gates to the other wires, which tells what their periods must be.
3. Move each wire's start forward until no instruction lies astride the boundary between two periods.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..circuits.tape import Indices
from .wires import WireSequences

# These bound the work on circuits that have no period.
_RUNS_TRIED_PER_SEED = 6
_MAX_FAILED_SEEDS = 4
_MAX_ALIGNING_ROUNDS = 10


class Run(NamedTuple):
    """`sequence[start:stop]` holds a block of length `period` at least twice over."""

    start: int
    stop: int
    period: int

    @property
    def repeats(self) -> int:
        """The number of whole blocks."""
        return (self.stop - self.start) // self.period

    @property
    def predicted(self) -> int:
        """How many items follow from the first block."""
        return self.stop - self.start - self.period


def runs_through(sequence: Sequence[object], anchor: int) -> list[Run]:
    """All runs that reach position `anchor`, in linear time. Those that predict most come first.

    >>> runs_through("xabcabcaby", 5)
    [Run(start=1, stop=9, period=3)]
    """
    size = len(sequence)
    # A run has two blocks, so a whole one lies either just after the anchor or just before it.
    runs = _runs_with_a_block_at(sequence, anchor)
    for mirrored in _runs_with_a_block_at(sequence[::-1], size - anchor):
        runs.append(Run(size - mirrored.stop, size - mirrored.start, mirrored.period))
    return _best_first(runs)


def _best_first(runs: Iterable[Run]) -> list[Run]:
    return sorted(set(runs), key=lambda run: (-run.predicted, run.period, run))


def _runs_with_a_block_at(sequence: Sequence[object], anchor: int) -> list[Run]:
    """For each period, extend the block that starts at `anchor` both ways for as long as it repeats."""
    ahead = list(sequence[anchor:])
    behind = list(sequence[:anchor])[::-1]
    forward_matches = [*_z_array(ahead), 0]
    separator = object()
    backward_matches = _z_array([*behind, separator, *ahead[::-1], *behind])
    runs = []
    for period in range(1, len(ahead) + 1):
        # How many items before the anchor, and from it on, equal those one period later.
        before = backward_matches[len(behind) + 1 + len(ahead) - period]
        after = forward_matches[period]
        if before + after >= period:
            runs.append(Run(anchor - before, anchor + period + after, period))
    return runs


def _z_array(items: list[object]) -> list[int]:
    """For each position but 0, how many items from there on agree with those from the start.

    This is the Z algorithm. `items[left:right]` is the match that reaches furthest so far. It is a copy of
    the start, so that positions within it need not be compared again.
    """
    size = len(items)
    lengths = [0] * size
    left = right = 0
    for i in range(1, size):
        length = 0
        if i < right:
            length = lengths[i - left]
            if length < right - i:
                lengths[i] = length
                continue
            length = right - i
        while i + length < size and items[length] == items[i + length]:
            length += 1
        lengths[i] = length
        left = i
        right = i + length
    return lengths


#: For each of some wires, a run of its entries.
_RunsByWire = dict[int, Run]


@dataclass(frozen=True)
class Core:
    """`count` periods. On each wire of `runs`, the first starts where the run does."""

    sequences: WireSequences
    runs: _RunsByWire
    count: int

    @cached_property
    def entries(self) -> Indices:
        """`(count, entries in a period)`: a row for each period, and a column for the copies of each gate."""
        runs = self.runs.values()
        first_period = np.concatenate([np.arange(run.start, run.start + run.period) for run in runs])
        periods = [run.period for run in runs]
        strides = np.repeat(periods, periods)
        return first_period + np.arange(self.count)[:, None] * strides

    @property
    def positions(self) -> Indices:
        """The position in the circuit of each of `entries`."""
        return self.sequences.positions[self.entries]

    def grouped(self, size: int, skip: int) -> Core:
        """The core whose periods are `size` of these each, after the first `skip`."""
        runs = {
            wire: Run(run.start + skip * run.period, run.stop, size * run.period)
            for wire, run in self.runs.items()
        }
        return Core(self.sequences, runs, (self.count - skip) // size)

    def known_segments(self) -> Indices:
        """By position, the segment of the instructions in the core and just after it, and 0 elsewhere."""
        sequences = self.sequences
        segments = np.zeros(len(sequences.features), dtype=np.intp)
        segments[self.positions] = np.arange(1, self.count + 1)[:, None]
        for wire, run in self.runs.items():
            first_after = run.start + self.count * run.period
            if first_after < sequences.starts[wire + 1]:
                segments[sequences.positions[first_after]] = self.count + 1
        return segments


def find_core(sequences: WireSequences) -> Core | None:
    """The core that predicts the most entries, if any is found.

    Wires are tried as seeds from the longest down. Each success gives a *component*: the runs of the
    wires that repeating gates link to the seed.
    """
    lengths = np.diff(sequences.starts)
    seeds = [wire for wire in np.argsort(lengths, kind="stable").tolist() if lengths[wire] > 1]
    components: list[_RunsByWire] = []
    covered: set[int] = set()
    failed: set[int] = set()
    while seeds and len(failed) < _MAX_FAILED_SEEDS:
        seed = seeds.pop()
        if seed in covered or seed in failed:
            continue
        component, blocking_wire = _best_component(sequences, seed)
        if component and covered.isdisjoint(component):
            components.append(component)
            covered.update(component)
        else:
            failed.add(seed)
            if blocking_wire is not None:
                seeds.append(blocking_wire)  # its own period is likely the longer one
    return _join(sequences, components) if components else None


def _repeats(runs: _RunsByWire) -> int:
    """How many whole periods all of these wires have."""
    return min(run.repeats for run in runs.values())


def _predicted(runs: _RunsByWire) -> int:
    """How many entries lie in the periods after the first."""
    return (_repeats(runs) - 1) * sum(run.period for run in runs.values())


def _best_component(sequences: WireSequences, seed: int) -> tuple[_RunsByWire | None, int | None]:
    """The best component that grows from a run of `seed`, and the first wire that blocked another."""
    first, stop = sequences.starts[seed : seed + 2].tolist()
    symbols = sequences.symbols[first:stop].tolist()
    length = len(symbols)
    candidates = runs_through(symbols, length // 2)
    if not candidates or 2 * candidates[0].predicted < length:  # a better run may miss the middle
        candidates += runs_through(symbols, length // 4) + runs_through(symbols, 3 * length // 4)

    best = None
    blocking_wire = None
    for run in _best_first(candidates)[:_RUNS_TRIED_PER_SEED]:
        if 5 * (run.stop - run.start) < length:  # under a fifth of the wire
            continue
        if best and run.predicted <= (_repeats(best) - 1) * best[seed].period:
            break
        runs, blocked_by = _grow(sequences, seed, Run(first + run.start, first + run.stop, run.period))
        if blocked_by is None:
            aligned = _align(sequences, runs)
            if aligned and (not best or _predicted(aligned) > _predicted(best)):
                best = aligned
        elif blocking_wire is None:
            blocking_wire = blocked_by
    return best, blocking_wire


def _grow(sequences: WireSequences, seed: int, seed_run: Run) -> tuple[_RunsByWire, int | None]:
    """The runs that one wire's run implies on the wires linked to it, and any wire that has no such run.

    A two-qubit gate and its copy one period later both lie on the neighbouring wire too. How far apart
    they lie there is the neighbour's period.
    """
    runs = {seed: seed_run}
    queue = [seed]
    for wire in queue:
        start, stop, period = runs[wire]
        partners = sequences.partners[start : stop - period]
        distances = sequences.partners[start + period : stop] - partners
        partner_wires = sequences.wires[partners]
        for neighbour in sorted(set(partner_wires[:period].tolist()).difference(runs)):
            is_shared = partner_wires == neighbour
            usual_distance = int(np.bincount(distances[is_shared]).argmax())
            shared_entries = partners[is_shared & (distances == usual_distance)]
            runs[neighbour] = _run_holding(sequences, neighbour, usual_distance, shared_entries)
            if runs[neighbour].repeats < 2:
                return runs, neighbour
            queue.append(neighbour)
    return runs, None


def _run_holding(sequences: WireSequences, wire: int, period: int, entries: Indices) -> Run:
    """Of a wire's maximal stretches with this period, the one that holds most of `entries`.

    It need not hold all, since the ends of the neighbour's run may overhang the core.
    """
    first, stop = sequences.starts[wire : wire + 2].tolist()
    differs = sequences.symbols[first : stop - period] != sequences.symbols[first + period : stop]
    breaks = np.concatenate(([first - 1], first + np.flatnonzero(differs), [stop - period]))
    fullest = np.bincount(np.searchsorted(breaks, entries)).argmax()
    return Run(int(breaks[fullest - 1]) + 1, int(breaks[fullest]) + period, period)


def _align(sequences: WireSequences, runs: _RunsByWire) -> _RunsByWire | None:
    """The runs, started as early as they can be with no instruction astride a boundary between periods.

    None if fewer than two periods are left, or if the starts do not settle.
    """
    features = sequences.features
    wire_starts = np.zeros(features.num_qubits, dtype=np.intp)
    wire_periods = np.zeros(features.num_qubits, dtype=np.intp)
    wire_periods[list(runs)] = [run.period for run in runs.values()]
    entry_periods = wire_periods[sequences.wires]
    # Barriers, clbits and wires outside the core tie wires together in ways that the entries do not show.
    always_checked = ~sequences.chosen | features.is_classical
    always_checked[sequences.positions[entry_periods == 0]] = True

    for attempt in range(_MAX_ALIGNING_ROUNDS):
        count = _repeats(runs)
        if count < 2:
            return None
        wire_starts[list(runs)] = [run.start for run in runs.values()]
        offsets = np.arange(len(sequences)) - wire_starts[sequences.wires]
        segments = np.clip(offsets // np.maximum(entry_periods, 1) + 1, 0, count + 1)
        # Mending the first boundary mends the others, which are its copies. Later rounds check that.
        is_suspect = segments <= 1
        if attempt > 0:
            is_suspect |= segments != segments[sequences.partners]
        checked = always_checked.copy()
        checked[sequences.positions[is_suspect]] = True
        postponed = _postpone(sequences, runs, np.flatnonzero(checked & features.links_wires))
        if attempt > 0 and postponed == runs:
            return runs
        runs = postponed
    return None


def _postpone(sequences: WireSequences, runs: _RunsByWire, links: Indices) -> _RunsByWire:
    """The runs, started late enough that nothing before one of `links` is in a later segment than it.

    `links` are positions of instructions on several wires. Going from the last to the first, each takes
    the earliest segment that any of its wires gives it, and its other wires start later to match.
    """
    features = sequences.features
    count = _repeats(runs)
    backward = links[::-1].tolist()
    # Look up at once, for each link and each of its wires, the wire's first entry from the link on.
    size = len(features)
    keys = [wire * size + link for link in backward for wire in features.wires[link] if wire in runs]
    next_entries = iter(np.searchsorted(sequences.wires * size + sequences.positions, keys).tolist())

    starts = {wire: run.start for wire, run in runs.items()}
    ceilings: dict[int, int] = {}  # by wire, the latest segment that anything earlier on it may be in
    for link, has_entries in zip(backward, sequences.chosen[backward].tolist(), strict=True):
        wires = features.wires[link]
        crossings = [(wire, next(next_entries), runs[wire].period) for wire in wires if wire in runs]
        segment = min(ceilings.get(wire, count + 1) for wire in wires)
        for wire, entry, period in crossings:
            segment_on_wire = max((entry - starts[wire]) // period + 1, 0)
            segment = min(segment, segment_on_wire)
        if segment > count:
            continue
        ceilings.update(dict.fromkeys(wires, segment))
        for wire, entry, period in crossings:
            first_after_link = entry + has_entries
            starts[wire] = max(starts[wire], first_after_link - segment * period)
    return {wire: run._replace(start=starts[wire]) for wire, run in runs.items()}


def _join(sequences: WireSequences, components: list[_RunsByWire]) -> Core | None:
    """One core from components that share no gate, and may repeat at different rates."""
    if len(components) == 1:
        return Core(sequences, components[0], _repeats(components[0]))

    counts = [_repeats(component) for component in components]
    merged_options = []
    for count in sorted(set(counts)):
        # A component that repeats more often puts several of its periods into one. The others stay out.
        merged = {}
        for component, own_count in zip(components, counts, strict=True):
            if own_count >= count:
                for wire, run in component.items():
                    merged[wire] = run._replace(period=run.period * (own_count // count))
        merged_options.append(merged)

    two_best = sorted(merged_options, key=_predicted, reverse=True)[:2]
    for runs in [*two_best, max(components, key=_predicted)]:
        aligned = _align(sequences, runs)
        if aligned:
            return Core(sequences, aligned, _repeats(aligned))
    return None
