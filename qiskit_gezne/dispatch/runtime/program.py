"""Items put into a Runtime program, and the bits that come back put into chunks.

An item of the program runs one or more *segments*: a pub, its probes and its reference can share
one circuit. A segment is stored as its place followed by its numbers of draws and rows. The item's runs,
in flat order, are those of one segment after the other.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit_ibm_runtime import QuantumProgram

from ...records.plan import Chunk, ChunkIndex, Plan, pack
from ..items import REGISTER, Item

_SEGMENT_LENGTH = len(ChunkIndex._fields) + 2


class IncompleteResult(Exception):
    """A result lacks something that its job was sent to measure."""


def build_program(items: list[Item], plan: Plan) -> tuple[QuantumProgram, list[list[int]]]:
    """The program, and the segments of each of its items. `items` is emptied, to save memory."""
    merged = deque(_merged(items, plan))
    items.clear()
    program = QuantumProgram(shots=plan.shots)
    segments = []
    while merged:
        sharing = merged.popleft()
        arguments = sharing[0].arguments
        if len(sharing) > 1:
            arguments = np.concatenate([np.concatenate(item.arguments) for item in sharing])
        program.append_circuit_item(sharing[0].circuit, arguments)
        segments.append([int(n) for item in sharing for n in (*item.place, *item.arguments.shape[:2])])
    return program, segments


def _merged(items: list[Item], plan: Plan) -> list[list[Item]]:
    """The items in running order, with each reference and probe joined to one that has the same circuit.

    Other items stay apart even if their circuits are the same, to keep the noise factors interleaved.
    """

    def may_join(item: Item) -> bool:
        pub = plan.pubs[item.place.pub] if item.place.pub >= 0 else None
        return pub is not None and (pub.reference_of is not None or item.place.factor >= pub.curve_length)

    groups = [[item] for item in items]
    hosts: dict[int, deque[list[Item]]] = defaultdict(deque)
    for group in groups:
        if not may_join(group[0]):
            hosts[id(group[0].circuit)].append(group)
    for item, group in zip(items, groups, strict=True):
        candidates = hosts[id(item.circuit)]
        if may_join(item) and candidates:
            candidates[0].append(group.pop())
            candidates.rotate(-1)
    return [group for group in groups if group]


def read_item(result: Mapping[str, Any], segments: list[int], plan: Plan) -> Iterator[Chunk]:
    """A chunk for each segment of one item and each copy in it."""
    listed = np.reshape(segments, (-1, _SEGMENT_LENGTH)).tolist()
    places = [ChunkIndex(*segment[:-2]) for segment in listed]
    shapes = [segment[-2:] for segment in listed]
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
