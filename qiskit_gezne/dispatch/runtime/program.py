"""Items put into a Runtime program, and the bits that come back put into chunks.

An item of the program runs one or more *segments*: a pub, its probes and its reference can share
one circuit. A segment is stored as its place followed by its numbers of draws and rows. The item's runs,
in flat order, are those of one segment after the other.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit_ibm_runtime import QuantumProgram

from ...planning.experiment import Work
from ...records.plan import Chunk, ChunkIndex, Plan, pack
from ..items import REGISTER, Item
from .writers import Writer

_SEGMENT_LENGTH = len(ChunkIndex._fields) + 2


class Segment(NamedTuple):
    """Consecutive draws and rows of one experiment at one noise factor."""

    place: ChunkIndex
    draws: int
    rows: int

    @property
    def size(self) -> int:
        """Its number of bound circuits."""
        return self.draws * self.rows


class IncompleteResult(Exception):
    """A result lacks something that its job was sent to measure."""


def stored_segments(segments: Iterable[Segment]) -> list[int]:
    """An item's segments as a job stores them."""
    return [int(number) for place, draws, rows in segments for number in (*place, draws, rows)]


def loaded_segments(stored: list[int]) -> list[Segment]:
    """The inverse of `stored_segments`."""
    listed = np.reshape(stored, (-1, _SEGMENT_LENGTH)).tolist()
    return [Segment(ChunkIndex(*numbers[:-2]), *numbers[-2:]) for numbers in listed]


def build_program(
    items: Sequence[list[Segment]], work: Work, writers: Mapping[int, Writer]
) -> tuple[QuantumProgram, list[list[int]]]:
    """The program whose items run these segments, and those as they are stored."""
    experiments = {experiment.index: experiment for experiment in work.experiments}
    uses = Counter(segment.place for segments in items for segment in segments)
    written: dict[ChunkIndex, Item] = {}

    def take(segment: Segment) -> Item:
        place = segment.place
        if place not in written:
            bounds = experiments[place.pub].variants[place.factor].bounds
            block = int(np.searchsorted(bounds, place.draw, side="right")) - 1
            rows = slice(place.row, place.row + segment.rows)
            written.update((item.place, item) for item in writers[place.pub].items(place.factor, block, rows))
        uses[place] -= 1
        return written[place] if uses[place] else written.pop(place)

    program = QuantumProgram(shots=work.plan.shots)
    stored = []
    for segments in items:
        taken = [(segment, take(segment)) for segment in segments]
        while taken:  # once, unless a probe or reference turns out to need a circuit of its own
            circuit = taken[0][1].circuit
            same = [item.circuit is circuit or item.circuit == circuit for _, item in taken]
            sharing = list(itertools.compress(taken, same))
            taken = list(itertools.compress(taken, np.logical_not(same)))
            arguments = [item.arguments[: segment.draws] for segment, item in sharing]
            if len(sharing) > 1:
                arguments = [np.concatenate([np.concatenate(by_draw) for by_draw in arguments])]
            program.append_circuit_item(circuit, arguments[0])
            stored.append(stored_segments(segment for segment, _ in sharing))
    return program, stored


def read_item(result: Mapping[str, Any], segments: list[int], plan: Plan) -> Iterator[Chunk]:
    """A chunk for each segment of one item and each copy in it."""
    listed = loaded_segments(segments)
    places = [segment.place for segment in listed]
    shapes = [segment[1:] for segment in listed]
    widths = [len(plan.draws_of(copy).qubits) for copy in plan.side_by_side(places[0].pub)]
    run_counts = [draws * rows for draws, rows in shapes]

    expected = (sum(run_counts), plan.shots, sum(widths))
    shape = np.shape(result.get(REGISTER, ()))
    if (math.prod(shape[:-2]), *shape[-2:]) != expected:
        raise IncompleteResult(f"an item's bits have shape {shape}, not {expected}")
    bits = np.reshape(result[REGISTER], expected).astype(bool, copy=False)

    # In jobs of format 2 the service may have chosen the flips. They are exchanged for the plan's.
    service_flips = result.get(f"measurement_flips.{REGISTER}")
    if service_flips is not None:
        planned_flips = [
            plan.draws_of(place.pub).flips[place.factor][place.draw : place.draw + draws]
            for place, (draws, _) in zip(places, shapes, strict=True)
        ]
        differing = np.reshape(service_flips, (len(bits), -1)) != np.concatenate(planned_flips)
        bits = bits ^ differing[:, None]

    by_segment = np.split(bits, np.cumsum(run_counts)[:-1])
    for place, (draws, rows), segment_bits in zip(places, shapes, by_segment, strict=True):
        by_copy = np.split(segment_bits, np.cumsum(widths)[:-1], axis=-1)
        for copy, copy_bits in zip(plan.side_by_side(place.pub), by_copy, strict=True):
            yield Chunk(place._replace(pub=copy), pack(copy_bits).reshape(draws, rows, plan.shots, -1))


def runs_taken(segments: list[int], counts: Sequence[np.ndarray | None]) -> list[int]:
    """An item's segments without the draws that rows of format 2 left out, by `load_plan`'s `counts`."""
    taken: list[int] = []
    for pub, factor, draw, row, draws, rows in np.reshape(segments, (-1, _SEGMENT_LENGTH)).tolist():
        by_row = counts[pub] if pub >= 0 else None
        if by_row is None:
            taken += [pub, factor, draw, row, draws, rows]
            continue
        for one_draw, one_row in itertools.product(range(draw, draw + draws), range(row, row + rows)):
            if one_draw < by_row[factor, one_row]:
                taken += [pub, factor, one_draw, one_row, 1, 1]
    return taken
