"""Two programs in place of one that the service found too large.

The rule needs only the program, so a process that has fetched it from the service makes the same halves.
Each half has whole pubs, or else half of every noise factor, and some of the readout calibration.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qiskit_ibm_runtime import QuantumProgram
from samplomatic.quantum_program import CircuitItem

from ...records.formats import load_plan
from ...records.plan import CALIBRATION
from .payload import JobPayload
from .program import Segment, loaded_segments, runs_taken, stored_segments


class _Entry(NamedTuple):
    """An item of a program, its place in the running order, and what it runs."""

    order: int
    item: Any
    segments: list[Segment]


def halves(program: QuantumProgram) -> list[QuantumProgram]:
    """Two smaller programs that together run all of this one's circuits, or none if it cannot be halved."""
    payload = JobPayload.from_passthrough(program.passthrough_data, "")
    if not payload.items:  # Runtime built it
        return []
    plan, counts = load_plan(payload.plan, payload.tag.format)
    by_variant: dict[tuple[int, int], list[_Entry]] = {}
    for order, (item, stored) in enumerate(zip(program.items, payload.items, strict=True)):
        entry = _Entry(order, item, loaded_segments(runs_taken(stored, counts)))
        by_variant.setdefault(entry.segments[0].place[:2], []).append(entry)

    def owner(pub: int) -> int:
        host = plan.pubs[pub].reference_of
        return pub if host is None else host

    owners = sorted({owner(pub) for pub, _ in by_variant if pub >= 0})
    sides: tuple[list[_Entry], list[_Entry]] = ([], [])
    for number, ((pub, _), entries) in enumerate(by_variant.items()):
        if pub >= 0 and len(owners) > 1:
            sides[owners.index(owner(pub)) % 2].extend(entries)
            continue
        if len(entries) == 1 and pub >= CALIBRATION:
            entries = entries * 2 if pub == CALIBRATION else _cut(entries[0])
        middle = (len(entries) + number % 2) // 2
        sides[0].extend(entries[:middle])
        sides[1].extend(entries[middle:])
    if not all(any(entry.segments[0].place.pub >= 0 for entry in side) for side in sides):
        return []

    programs = []
    for side, tag in zip(sides, payload.tag.halves(), strict=True):
        side.sort(key=lambda entry: entry.order)
        half = replace(payload, tag=tag, items=[stored_segments(entry.segments) for entry in side])
        items = [entry.item for entry in side]
        programs.append(QuantumProgram(program.shots, items, passthrough_data=half.as_passthrough()))
    return programs


def _cut(entry: _Entry) -> list[_Entry]:
    """An item as two, each with half of every segment's draws, or else rows. A single run stays whole."""
    if not isinstance(entry.item, CircuitItem):
        return [entry]
    arguments = entry.item.circuit_arguments
    runs = np.arange(entry.item.size())
    by_segment = np.split(runs, np.cumsum([segment.size for segment in entry.segments])[:-1])
    sides: tuple[list[tuple[Segment, np.ndarray]], ...] = ([], [])
    for segment, its_runs in zip(entry.segments, by_segment, strict=True):
        place, draws, rows = segment
        if draws > 1:
            first = segment._replace(draws=draws // 2)
            second = Segment(place._replace(draw=place.draw + first.draws), draws - first.draws, rows)
        else:
            first = segment._replace(rows=rows // 2)
            second = Segment(place._replace(row=place.row + first.rows), 1, rows - first.rows)
        sides[0].append((first, its_runs[: first.size]))
        sides[1].append((second, its_runs[first.size :]))

    pieces = []
    for side in sides:
        chosen = np.concatenate([its_runs for _, its_runs in side])
        if len(chosen):
            item = CircuitItem(entry.item.circuit, circuit_arguments=arguments.reshape(len(runs), -1)[chosen])
            pieces.append(_Entry(entry.order, item, [segment for segment, _ in side if segment.size]))
    return pieces
