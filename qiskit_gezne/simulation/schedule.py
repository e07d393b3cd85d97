"""What time does to a circuit that is scheduled as late as possible.

A gate acts at its midpoint. Before it, each of its qubits relaxes for as long as it has waited.

Detuning turns one qubit about Z, and static ZZ turns a pair about ZZ. Call either a *coupling*. It commutes
with rz, cz and delays, and an x only changes its sign. So its angle is added up, with those signs, and
applied as one rotation before the next gate that turns Z into something else. That is how an echo works.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..circuits.pauli_frames import PAULIS, transfer_matrix
from ..paths.transfer import Steps
from .noise.scheduled_device import Waiting

_NEGLIGIBLE_ANGLE = 1e-10
_Z = 2
_ZZ = 10


class TimedOp(NamedTuple):
    """An instruction, or those that several twirls have in one column.

    `seconds` and `z_signs` are numbers or `(twirls, bindings)` arrays, whose axes may have length 1.

    Attributes:
        qubits: Empty if it neither acts nor takes time.
        seconds: How long it takes.
        matrix: What it does. None if it only takes time.
        z_signs: For each qubit, the factor of 1 or -1 that it gives Z, or None if it turns Z away. Empty
            for what is no pulse, such as an rz or a delay: waits and couplings pass through that.
    """

    qubits: tuple[int, ...]
    seconds: float | np.ndarray
    matrix: np.ndarray | None = None
    z_signs: tuple[float | np.ndarray | None, ...] = ()
    is_barrier: bool = False


def scheduled_steps(ops: Sequence[TimedOp], waiting: Waiting, twirled: bool) -> Steps:
    """The steps of these instructions in order of time, with the preparation error and the waits.

    With `twirled`, each wait and rotation is replaced by its mean over Pauli frames, which is the diagonal
    of its matrix. A qubit has a frame from its first pulse on, for as long as barriers include it.
    """
    durations, midpoints = _schedule(ops)
    end = len(ops)  # the circuit's end counts as one more instruction
    mean_midpoints = midpoints.reshape(len(midpoints), -1).mean(axis=1)
    order = np.argsort(mean_midpoints[:end], kind="stable").tolist()
    pulses: dict[int, list[int]] = {qubit: [] for qubit in waiting.relaxations}
    for number in order:
        if ops[number].z_signs:
            for qubit in ops[number].qubits:
                pulses[qubit].append(number)

    rotations_before: dict[int, list[tuple[tuple[int, ...], np.ndarray]]] = defaultdict(list)
    ranks = np.argsort(order).tolist()
    for qubits, rate in waiting.rates.items():
        pulses_met = sorted({number for qubit in qubits for number in pulses[qubit]}, key=ranks.__getitem__)
        numbers, seconds = _coupling_times(qubits, pulses_met, ops, durations, midpoints)
        all_angles = rate * seconds
        largest_angles = abs(all_angles).reshape(len(numbers), -1).max(axis=1)
        for place in np.flatnonzero(largest_angles > _NEGLIGIBLE_ANGLE).tolist():
            rotations_before[numbers[place]].append((qubits, all_angles[place]))

    # For each qubit, its wait before each pulse and before the end. Up to the first pulse it rests in |0>.
    waits = {}
    for qubit, relaxation in waiting.relaxations.items():
        if pulses[qubit] and not relaxation.is_ideal:
            times = midpoints[[pulses[qubit][0], *pulses[qubit], end]]
            waits[qubit] = iter(relaxation.matrices(np.diff(times, axis=0)))

    if waiting.preparation_error:
        polarisation = 1 - 2 * waiting.preparation_error
        for qubit in pulses:
            yield (qubit,), np.diag([1, 1, polarisation, polarisation])[None]
    in_frame: set[int] = set()
    partners: dict[int, int] = {}  # of each qubit, in its latest two-qubit step

    def starts_new_pair(rotation: tuple[tuple[int, ...], np.ndarray]) -> bool:
        qubits, _ = rotation
        return len(qubits) == 2 and (partners.get(qubits[1]), partners.get(qubits[0])) != qubits

    for number in [*order, end]:
        op = ops[number] if number < end else TimedOp(tuple(pulses), 0.0, z_signs=(None,))
        if op.is_barrier:
            in_frame.intersection_update(op.qubits)
        for qubit in op.qubits if op.z_signs else ():
            if qubit in waits:
                wait = next(waits[qubit])
                yield (qubit,), wait * np.eye(4) if qubit in in_frame else wait
            if twirled:
                in_frame.add(qubit)
        # The rotations commute. One that continues a pair's steps goes first, so that it fuses with them.
        rotations = sorted(rotations_before.get(number, ()), key=starts_new_pair)
        steps = [(qubits, _rotation(len(qubits), angles, twirled)) for qubits, angles in rotations]
        if op.matrix is not None:
            steps.append((op.qubits, op.matrix))
        for qubits, matrix in steps:
            if len(qubits) == 2:
                partners[qubits[0]] = qubits[1]
                partners[qubits[1]] = qubits[0]
            yield qubits, matrix


def _schedule(ops: Sequence[TimedOp]) -> tuple[np.ndarray, np.ndarray]:
    """The duration and midpoint of each instruction, if each ends as late as possible.

    Both arrays are `(len(ops) + 1, ...)`. The last row is the circuit's end, at time zero, and the other
    axes are those of the instructions' `seconds`, broadcast.
    """
    shape = np.broadcast_shapes((1,), *{getattr(op.seconds, "shape", ()) for op in ops})
    durations = np.zeros((len(ops) + 1, *shape))
    ends = np.zeros_like(durations)
    width = 1 + max((max(op.qubits) for op in ops), default=0)
    next_starts = np.zeros((width, *shape))
    for number in reversed(range(len(ops))):
        qubits = ops[number].qubits
        seconds = ops[number].seconds
        wires: int | list[int]
        if len(qubits) == 1:
            wires = qubits[0]
            ends[number] = next_starts[wires]
            if isinstance(seconds, float) and not seconds:  # most are rz gates
                continue
        else:
            wires = list(qubits)
            ends[number] = next_starts[wires].min(axis=0)
        durations[number] = seconds
        next_starts[wires] = ends[number] - seconds
    return durations, ends - durations / 2


def _coupling_times(
    qubits: tuple[int, ...],
    pulses: list[int],
    ops: Sequence[TimedOp],
    durations: np.ndarray,
    midpoints: np.ndarray,
) -> tuple[list[int], np.ndarray]:
    """When a coupling's rotation must be applied, and for how long it has run since the last time.

    Args:
        qubits: The one or two qubits that it turns.
        pulses: The numbers of the pulses on any of them, in order of time.
        durations: From `_schedule`, as are the `midpoints`.

    Returns:
        The numbers of the instructions that a rotation must precede, and a row of seconds for each. Time
        counts as negative while an odd number of pulses stand between it and the rotation.
    """
    numbers = [*pulses, len(ops)]
    times = midpoints[numbers]
    signs = np.ones_like(times)
    excluded = np.zeros_like(times)  # the time on either side of a midpoint that does not count
    due = []
    for place, number in enumerate(pulses):
        op = ops[number]
        z_signs = [sign for qubit, sign in zip(op.qubits, op.z_signs, strict=True) if qubit in qubits]
        if len(z_signs) > 1:  # a pair's own coupling is calibrated into its gate
            excluded[place] = durations[number] / 2
            due.append(place)
        elif z_signs[0] is None:
            due.append(place)
        else:
            signs[place] = z_signs[0]
    due.append(len(pulses))

    # Twirls may have their pulses in different orders, so each is integrated in its own.
    order = times.argsort(axis=0, kind="stable")
    sorted_times = np.take_along_axis(times, order, axis=0)
    sorted_signs = np.take_along_axis(signs, order, axis=0)
    sorted_excluded = np.take_along_axis(excluded, order, axis=0)
    intervals = np.diff(sorted_times, axis=0) - sorted_excluded[1:] - sorted_excluded[:-1]
    signed_intervals = intervals * sorted_signs.cumprod(axis=0)[:-1]
    integrals = np.zeros_like(times)
    np.put_along_axis(integrals, order[1:], signed_intervals.cumsum(axis=0), axis=0)
    seconds = np.diff(integrals[due], axis=0, prepend=0) * signs.cumprod(axis=0)[due]
    return [numbers[place] for place in due], seconds


def _rotation(width: int, angles: np.ndarray, twirled: bool) -> np.ndarray:
    """The transfer matrix of a rotation about Z or ZZ by each angle. Twirling removes its sine."""
    weights = np.zeros((angles.size, 3))
    weights[:, 0] = 1
    weights[:, 1] = np.cos(angles).ravel()
    if not twirled:
        weights[:, 2] = np.sin(angles).ravel()
    # One matrix product is several times faster than scaling and adding the parts.
    return (weights @ _rotation_parts(width)).reshape(*angles.shape, 4**width, 4**width)


@cache
def _rotation_parts(width: int) -> np.ndarray:
    """The constant, cosine and sine parts of `_rotation` as three flat rows, from turns by 0, π/2 and π."""
    axis = PAULIS[width][_Z if width == 1 else _ZZ]
    identity = np.eye(len(axis))
    unitaries = [
        np.cos(angle / 2) * identity - 1j * np.sin(angle / 2) * axis for angle in (0, np.pi / 2, np.pi)
    ]
    no_turn, quarter_turn, half_turn = transfer_matrix(np.array(unitaries)[:, None]).round()
    constant = (no_turn + half_turn) / 2
    return np.array([constant, (no_turn - half_turn) / 2, quarter_turn - constant]).reshape(3, -1)
