"""What time does to a circuit that is scheduled as late as possible.

A gate acts at its midpoint. Before it, each of its qubits relaxes for as long as it has waited. Detuning
and ZZ commute with most gates, or only change sign, so their angles add up until a gate turns Z away.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..circuits.pauli_frames import PAULIS, transfer_matrix
from ..paths.transfer import Steps
from .noise.flawed import Waiting

_NO_ANGLE = 1e-10


class Event(NamedTuple):
    """An instruction, or those that several twirls have in one place.

    `seconds` and `signs` are numbers or `(twirls, bindings)` arrays, with axes of length 1 where they agree.

    Attributes:
        matrix: What it does. None if it only takes time.
        signs: For each qubit, the factor of 1 or -1 that it gives Z, or None if it turns Z away. Empty if
            neither waiting nor any coupling need take notice of it.
    """

    qubits: tuple[int, ...]
    seconds: float | np.ndarray
    matrix: np.ndarray | None = None
    signs: tuple[float | np.ndarray | None, ...] = ()
    is_barrier: bool = False


def scheduled(events: Sequence[Event], waiting: Waiting, twirled: bool) -> Steps:
    """The events' steps in order of time, with the preparation error and what happens between them.

    With `twirled`, each wait and rotation is replaced by its mean over Pauli frames.
    """
    lengths, times = _midpoints(events)
    order = np.argsort(times.reshape(len(times), -1).mean(axis=1)[:-1], kind="stable").tolist()
    end = len(events)
    on: dict[int, list[int]] = {qubit: [] for qubit in waiting.relaxations}
    for number in order:
        for qubit in events[number].qubits if events[number].signs else ():
            on[qubit].append(number)

    rotations: dict[int, list[tuple[tuple[int, ...], np.ndarray]]] = defaultdict(list)
    rank = np.argsort(order).tolist()
    for qubits, rate in waiting.rates.items():
        met = sorted({number for qubit in qubits for number in on[qubit]}, key=rank.__getitem__)
        for number, seconds in _turning_times(qubits, met, events, lengths, times):
            if abs(angles := rate * seconds).max() > _NO_ANGLE:
                rotations[number].append((qubits, angles))
    waits = {
        qubit: iter(relaxation.matrices(np.diff(times[[*on[qubit][:1], *on[qubit], end]], axis=0)))
        for qubit, relaxation in waiting.relaxations.items()
        if on[qubit] and not relaxation.is_ideal
    }

    if error := waiting.preparation_error:
        yield from (((qubit,), np.diag([1, 1, 1 - 2 * error, 1 - 2 * error])[None]) for qubit in on)
    framed: set[int] = set()
    for number in [*order, end]:
        event = events[number] if number < end else Event(tuple(on), 0.0, signs=(None,))
        if event.is_barrier:  # a qubit that a layer's fence leaves out rests in |0>, in no frame
            framed.intersection_update(event.qubits)
        for qubit in event.qubits if event.signs else ():
            if qubit in waits:
                yield (qubit,), next(waits[qubit]) * np.eye(4) if qubit in framed else next(waits[qubit])
            if twirled:
                framed.add(qubit)
        for qubits, angles in rotations.get(number, ()):
            fixed, even, odd = _rotation_parts(len(qubits))
            matrix = fixed + np.cos(angles)[..., None, None] * even
            yield qubits, matrix if twirled else matrix + np.sin(angles)[..., None, None] * odd
        if event.matrix is not None:
            yield event.qubits, event.matrix


def _midpoints(events: Sequence[Event]) -> tuple[np.ndarray, np.ndarray]:
    """The length and the time of each event, and then of the circuit's end, which is at zero."""
    shape = np.broadcast_shapes((1,), *{getattr(event.seconds, "shape", ()) for event in events})
    lengths, times = np.zeros((2, len(events) + 1, *shape))
    width = 1 + max((max(event.qubits) for event in events), default=0)
    starts = np.zeros((width, *shape))
    for number in reversed(range(len(events))):
        qubits, seconds = events[number][:2]
        wires = qubits[0] if len(qubits) == 1 else list(qubits)
        times[number] = starts[wires] if len(qubits) == 1 else starts[wires].min(axis=0)
        if len(qubits) > 1 or not isinstance(seconds, float) or seconds:
            lengths[number], starts[wires] = seconds, times[number] - seconds
    return lengths, times - lengths / 2


def _turning_times(
    qubits: tuple[int, ...], met: list[int], events: Sequence[Event], lengths: np.ndarray, times: np.ndarray
) -> list[tuple[int, np.ndarray]]:
    """The events before which a coupling's rotation is due, each with the signed time that it has run for."""
    numbers, due = [*met, len(events)], []
    signs, own = np.ones_like(times[numbers]), np.zeros_like(times[numbers])
    for place, number in enumerate(met):
        event = events[number]
        factors = [sign for qubit, sign in zip(event.qubits, event.signs, strict=True) if qubit in qubits]
        if len(factors) > 1:  # a pair's own coupling is calibrated into its gate
            own[place] = lengths[number] / 2
        if len(factors) > 1 or factors[0] is None:
            due.append(place)
        else:
            signs[place] = factors[0]
    due.append(len(met))
    # Twirls may have their pulses in different orders, so each is integrated in its own.
    order = times[numbers].argsort(axis=0, kind="stable")
    when, flips, skipped = (np.take_along_axis(each, order, axis=0) for each in (times[numbers], signs, own))
    spans = (np.diff(when, axis=0) - skipped[1:] - skipped[:-1]) * flips.cumprod(axis=0)[:-1]
    totals = np.zeros_like(when)
    np.put_along_axis(totals, order[1:], spans.cumsum(axis=0), axis=0)
    seconds = np.diff(totals[due], axis=0, prepend=0) * signs.cumprod(axis=0)[due]
    return list(zip((numbers[place] for place in due), seconds, strict=True))


@cache
def _rotation_parts(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A rotation about Z or ZZ is the sum of these, weighted by 1, its cosine and its sine."""
    axis = PAULIS[width][2 if width == 1 else 10]
    unitaries = [
        np.cos(half) * np.eye(len(axis)) - 1j * np.sin(half) * axis for half in (0, np.pi / 4, np.pi / 2)
    ]
    none, quarter, half = transfer_matrix(np.array(unitaries)[:, None]).round()
    return (none + half) / 2, (none - half) / 2, quarter - (none + half) / 2
