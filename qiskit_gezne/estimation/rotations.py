"""Over-rotations from the ladders that measured them, and what they may do to a circuit's terms.

A term's derivative by an angle would take a simulation of the circuit. So only its size is estimated, from
the number n of gates at each site and the site's share of the term's light cone. In chains of 5 and 10
spins at 3 to 45 steps, the derivative is typically 0.35 n^0.65. Where the gates commute it is 0.4 n.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..exceptions import warn_user
from ..records.curves import Curves
from ..records.plan import ROTATION_ROWS, Chunk, Plan, RotationCalibration, calibration_index, unpack
from ..records.rzz_errors import RzzErrors
from .statistics import recorded_bits

_TYPICAL_SLOPE, _TYPICAL_POWER = 0.35, 0.65
_COHERENT_SLOPE = 0.4
_LARGEST_ERROR = 0.5  # however far the gates turn, a Pauli term stays within ±1
_LARGEST_PHASE_STD = 0.35  # of a rung that still has a signal
_LARGEST_GUESS_STD = 1.0  # of a rung's whole turn, as the rungs below predict it
_SIGNIFICANT = 3.0  # standard errors
_UNMEASURED = 0.05  # radians that are assumed, and taken as significant, where a ladder gave nothing


class Turn(NamedTuple):
    """By how much a site's gate turns beyond the `angle` that is wanted, and the standard error of that."""

    angle: float
    excess: float
    std: float


#: What was measured at each site: the qubits of an rzz, or the qubit of an rx.
Turns = dict[tuple[int, ...], list[Turn]]


def measure_turns(plan: Plan, chunks: Mapping[int, list[Chunk]]) -> Turns:
    """Climb each site's ladders for as long as their rungs have bits and a signal."""
    ladders = defaultdict(list)
    for number, rung in enumerate(plan.rotation_calibrations, len(plan.cnot_calibrations)):
        points, shots = _points_on_circle(rung, chunks[calibration_index(number)])
        for site, angle, point in zip(rung.sites.tolist(), rung.angles.tolist(), points, strict=True):
            ladders[tuple(site), angle].append((rung.repeats, point, shots))

    turns: Turns = defaultdict(list)
    for (site, angle), rungs in ladders.items():
        excess, std = 0.0, 0.0
        for repeats, point, shots in sorted(rungs, key=lambda rung: rung[0]):
            signal_to_noise = abs(point) * np.sqrt(shots)
            if signal_to_noise < 1 / _LARGEST_PHASE_STD or repeats * std > _LARGEST_GUESS_STD:
                break
            excess += float(np.angle(point * np.exp(-1j * repeats * (angle + excess)))) / repeats
            std = float(1 / (signal_to_noise * repeats))
        if std:
            turns[site].append(Turn(angle, excess, std))
    return dict(turns)


def _points_on_circle(rung: RotationCalibration, chunks: list[Chunk]) -> tuple[np.ndarray, int]:
    """`(sites,)` the measured cos + i·sin of the whole turn, and the shots behind either part."""
    parts = []
    shots = []
    for row, (_, sign) in enumerate(ROTATION_ROWS[rung.gate]):
        recorded = recorded_bits(chunks, rung.draws, 0, row)
        if recorded is None:
            return np.zeros(len(rung.sites)), 0
        bits = unpack(recorded.bits ^ recorded.flips[:, None], len(rung.sites)).reshape(-1, len(rung.sites))
        parts.append(sign * (1 - 2 * bits.mean(axis=0)))
        shots.append(len(bits))
    return parts[0] + 1j * parts[1], min(shots)


def learnt_errors(plan: Plan, turns: Turns) -> RzzErrors:
    """The line through each coupler's turns. One that was measured at a single angle gets no gain."""
    rows = {}
    for site, measured in sorted(turns.items()):
        angles, excesses, stds = np.transpose(measured)
        line = np.polynomial.polynomial.polyfit(angles, excesses, min(len(angles) - 1, 1), w=1 / stds)
        if abs(line).max() < 1:
            rows[site] = (line[0], line[1:].sum(), stds.min())
    wanted = {tuple(site) for rung in plan.rotation_calibrations for site in rung.sites.tolist()}
    if missing := sorted(wanted - set(rows)):
        warn_user(
            f"{len(missing)} of {len(wanted)} couplers, such as {missing[0]}, kept too little signal "
            "to be measured, and will not be corrected. Avoid them, or learn again with more shots."
        )
    offsets, gains, stds = np.reshape(list(rows.values()), (-1, 3)).T
    device = plan.metadata["backend"]["name"]
    return RzzErrors(device, plan.metadata["submitted"], tuple(rows), offsets, gains, stds)  # type: ignore[arg-type]


def with_rotation_errors(curves: Curves, turns: Turns) -> Curves:
    """The curves with their `rotation_errors` and `rotation_risks`, if they have checked rotations."""
    traits = curves.traits
    if traits.rotations is None or curves.paulis is None:
        return curves
    firsts, others, counts = traits.rotations.T
    seconds = others + (others < 0) * (firsts + 1)  # an rx has one qubit
    sites = [tuple(dict.fromkeys(pair)) for pair in zip(firsts.tolist(), seconds.tolist(), strict=True)]
    means, sizes, significant = np.transpose([_summary(turns.get(site, [])) for site in sites])

    width = max(seconds.max(), 0 if traits.cone_qubits is None else traits.cone_qubits.max(initial=0)) + 1
    if traits.cones is None or traits.cone_qubits is None or not traits.cones.size:
        # Too many terms were asked for to sample each one's cone. One of weight w gets 2w + 2 qubits' worth.
        shares = (2 * np.count_nonzero(curves.paulis, axis=1) + 2) / len(np.union1d(firsts, seconds))
        cones = np.tile(np.sqrt(shares.clip(max=1))[:, None], width)
    else:
        cones = np.zeros((len(curves.paulis), width))
        cones[:, traits.cone_qubits] = traits.cones / 255
    reach = np.sqrt(cones[:, firsts] * cones[:, seconds])  # (kinds, sites)

    slopes = _TYPICAL_SLOPE * counts**_TYPICAL_POWER * reach
    by_qubit = np.sqrt((slopes * sizes) ** 2 @ np.eye(width)[firsts])
    errors = np.column_stack([slopes @ means, by_qubit]) / np.sqrt(2)
    errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True) / _LARGEST_ERROR, 1)
    risks = np.linalg.norm(_COHERENT_SLOPE * counts * reach * significant, axis=1, keepdims=True)
    return replace(curves, rotation_errors=errors.astype(np.float32), rotation_risks=risks.astype(np.float32))


def _summary(turns: list[Turn]) -> tuple[float, float, float]:
    """Over a site's angles: the mean over-rotation, its RMS, and the most that is significant."""
    if not turns:
        return _UNMEASURED, _UNMEASURED, _UNMEASURED
    _, excesses, stds = np.transpose(turns)
    # The measured excess scatters by its own error, so its square already allows for that.
    return excesses.mean(), np.sqrt(np.mean(excesses**2)), max((abs(excesses) - _SIGNIFICANT * stds).max(), 0)


def describe_turns(plan: Plan, turns: Turns) -> dict[str, Any] | None:
    """For a result's metadata: when the correction was learnt, and what the job's own check found."""
    learnt = (
        plan.metadata["options"]["resilience"]["rzz_errors"]
        if plan.metadata.get("corrected_couplers")
        else None
    )
    if not (learnt or plan.rotation_calibrations):
        return None
    rows = [(site, turn) for site, measured in sorted(turns.items()) for turn in measured]
    return {
        "learnt": learnt and learnt["date"],
        "qubits": [list(site) for site, _ in rows],
        "angles": [turn.angle for _, turn in rows],
        "errors": [turn.excess for _, turn in rows],
        "stds": [turn.std for _, turn in rows],
    }
