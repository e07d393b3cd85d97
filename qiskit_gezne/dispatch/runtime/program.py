"""Items put into a program, and the bits that come back put into chunks.

A program's item runs one or more segments, each a place followed by its counts of draws and rows.
Its runs, in flat order, are those that the segments take, one segment after the other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit_ibm_runtime import QuantumProgram

from ...planning.plan import Chunk, Place, Plan, pack
from ..items import REGISTER, Item

_SEGMENT = len(Place._fields) + 2


class IncompleteResult(Exception):
    """A result lacks something that its job was sent to measure."""


def build_program(items: list[Item], plan: Plan) -> tuple[QuantumProgram, list[list[int]]]:
    """The program, and the segments of each of its items. `items` is emptied, to save memory."""
    program, contents = QuantumProgram(shots=plan.shots), []
    groups: dict[tuple[int, int], list[Item]] = {}
    for item in items:  # a circuit is sent once, whoever runs in it
        if _taken(plan, item.place, *item.arguments.shape[:2]).any():
            groups.setdefault((id(item.circuit), len(item.arguments) if item.samplex else 0), []).append(item)
    items.clear()
    for key in list(groups):
        group = groups.pop(key)
        contents.append(_add_served(program, group) if group[0].samplex else _add(program, group, plan))
    return program, contents


def _add(program: QuantumProgram, group: list[Item], plan: Plan) -> list[int]:
    masks = [_taken(plan, item.place, *item.arguments.shape[:2]) for item in group]
    arguments = group[0].arguments
    if len(group) > 1 or not masks[0].all():
        arguments = np.concatenate([item.arguments[mask] for item, mask in zip(group, masks, strict=True)])
    program.append_circuit_item(group[0].circuit, arguments)
    return [int(number) for item in group for number in (*item.place, *item.arguments.shape[:2])]


def _add_served(program: QuantumProgram, group: list[Item]) -> list[int]:
    """Each row is a segment, whose draws the service makes from the one row of arguments."""
    rows, draws = np.concatenate([item.arguments[0] for item in group]), len(group[0].arguments)
    program.append_samplex_item(
        group[0].circuit, group[0].samplex, {"parameter_values": rows[:, None]}, shape=(len(rows), draws)
    )
    places = [
        item.place._replace(row=item.place.row + row)
        for item in group
        for row in range(item.arguments.shape[1])
    ]
    return [int(number) for place in places for number in (*place, draws, 1)]


def read_item(result: Mapping[str, Any], segments: list[int], plan: Plan) -> Iterator[Chunk]:
    """The chunks of one item, with zeros for the draws that a row does not take."""
    starts = range(0, len(segments), _SEGMENT)
    places = [Place(*segments[start : start + _SEGMENT - 2]) for start in starts]
    masks = [
        _taken(plan, place, *segments[start + _SEGMENT - 2 : start + _SEGMENT])
        for place, start in zip(places, starts, strict=True)
    ]
    expected = (sum(int(mask.sum()) for mask in masks), plan.shots, len(plan.draws_of(places[0].pub).qubits))
    shape = np.shape(result.get(REGISTER, ()))
    if (math.prod(shape[:-2]), *shape[-2:]) != expected:
        raise IncompleteResult(f"an item's bits have shape {shape}, not {expected}")
    bits = pack(np.reshape(result[REGISTER], expected))
    if (flips := result.get(f"measurement_flips.{REGISTER}")) is not None:
        # The service chose the flips. They are exchanged for the plan's, which estimation undoes.
        planned = [
            plan.draws_of(place.pub).flips[place.factor][place.draw : place.draw + len(mask)]
            for place, mask in zip(places, masks, strict=True)
        ]
        bits = bits ^ pack(np.reshape(flips, (len(bits), -1)) ^ np.concatenate(planned))[:, None]
    for place, mask in zip(places, masks, strict=True):
        data = np.zeros((*mask.shape, *bits.shape[1:]), dtype=np.uint8)
        data[mask], bits = np.split(bits, [mask.sum()])
        yield Chunk(place, data)


def _taken(plan: Plan, place: Place, draws: int, rows: int) -> np.ndarray:
    return plan.draws_of(place.pub).taken(place, draws, rows)
