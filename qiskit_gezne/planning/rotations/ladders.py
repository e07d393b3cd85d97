"""The circuits that measure over-rotation, for `learn_rzz` and for the check within a job.

Repeating a gate N times multiplies its over-rotation by N. The whole turn is known only up to 2π, so a
*ladder* of circuits has growing N, and each *rung* tells the next how many whole turns it made (robust phase
estimation: Kimmel, Low and Yoder, arXiv:1502.02677). For an rzz, one qubit starts on the equator and its
partner in |0>. The circuits are twirled like any other, which removes what either qubit turns on its own.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import SXGate

from ...circuits.bindings import Bindings
from ...circuits.native import NativeGates
from ...circuits.tape import CircuitWriter, Op, OpTable
from ...circuits.twirling import BALANCED_GROUP
from ...paths.reported_noise import decay_rates
from ...records.plan import ROTATION_ROWS, Draws, RotationCalibration, calibration_index
from ...records.settings import Device
from ...records.terms import Rows
from ..experiment import Experiment, Variant, child_seed, draw_flips
from ..prepared import CircuitCache
from .sites import Rotations, Site

_DECAY_OF_LONGEST = 0.4  # by the reported error of the gate alone. In all, about 1/e should survive
_REPEATS = (16, 160)  # the bounds of the longest rung
_STEP = 5  # from rung to rung. The shots of one rung fix the next one's turn to well within ±π
_LONGEST_FIRST_RUNG = 10  # which tells over-rotations apart up to ±0.3 rad
_CHEAP_GATES = 1000  # in a rung, which take no time to send
_NARROW = 0.1  # radians within which a site's angles count as one
_LEVER = 0.5  # radians from a site's only angle to a second one, which gives its gain
_MOST_TWIRLS = 8  # where each is a circuit of its own

_LEARNING_SHARE = 0.68  # of the shots per basis and noise factor
_LEARNING_DRAWS = 8  # for each unit of a rung's weight
_FEWEST_LEARNING_SHOTS = 6
_CHECK_SHARE = 0.5  # of the shots that the most precise pub has per basis and noise factor
_CHECK_SHARE_OF_JOB = 1 / 32  # if that is more
_LARGEST_CHECK = 0.4  # of the job. If the fewest draws take more, there is no check


class Rung(NamedTuple):
    """One circuit: the angle at each site, how often the gate runs, and its weight in dividing the shots."""

    gate: str
    angles: dict[Site, float]
    repeats: int
    weight: int


def learning_rungs(rotations: Rotations, device: Device) -> list[Rung]:
    """Ladders at two angles of each coupler, which give its offset and its gain."""
    rungs = []
    for sites in _rounds(rotations):
        longest = _longest("rzz", sites, device)
        shorter = [max(longest // _STEP**2, 2), max(longest // _STEP, 6)]
        for number, angles in enumerate(_two_angles(sites, rotations)):
            rungs += [Rung("rzz", angles, repeats, 1) for repeats in shorter]
            if number == 0 or _is_wide(sites, rotations):
                rungs.append(Rung("rzz", angles, longest, BALANCED_GROUP))
    return rungs


def learning_draws(rungs: Sequence[Rung], shots: int) -> tuple[list[int], int]:
    """The draws of each rung and the shots of a draw, given the `shots` per basis and noise factor."""
    draws = [_LEARNING_DRAWS * rung.weight for rung in rungs]
    return draws, max(int(_LEARNING_SHARE * shots / (2 * sum(draws))), _FEWEST_LEARNING_SHOTS)


def check_rungs(rotations: Rotations, device: Device) -> list[Rung]:
    """Ladders at the angles in use. On many sites they are short, since long ones would be slow to send."""

    def ladder(gate: str, angles: dict[Site, float]) -> list[Rung]:
        deepest = max(rotations.uses[site].gates for site in angles)
        affordable = max(2 * deepest, _CHEAP_GATES // len(angles))
        longest = int(np.clip(affordable, _REPEATS[0], _longest(gate, list(angles), device)))
        shorter = [longest // _STEP]
        if gate == "rzz" and shorter[0] > _LONGEST_FIRST_RUNG:
            shorter.append(shorter[0] // _STEP)
        return [
            *(Rung(gate, angles, each, 1) for each in shorter),
            Rung(gate, angles, longest, BALANCED_GROUP),
        ]

    rungs = []
    for sites in _rounds(rotations):
        for angles in _two_angles(sites, rotations)[: 1 + _is_wide(sites, rotations)]:
            rungs += ladder("rzz", angles)
    # Half of the twirls turn an rx by π less, so an error of its gain is largest far from π/2.
    farthest: dict[Site, float] = {
        site: _off_clifford(max(use.lowest, use.highest, key=lambda angle: abs(angle - np.pi / 2)))
        for site, use in rotations.uses.items()
        if len(site) == 1
    }
    return rungs + (ladder("rx", farthest) if farthest else [])


def check_draws(rungs: Sequence[Rung], per_factor: int, runs: int) -> list[int]:
    """The draws of each rung. Empty if the job is too small to afford them.

    Args:
        rungs: From `check_rungs`.
        per_factor: The draws that the most precise pub has per basis and noise factor.
        runs: Those of the whole job, over all rows.
    """
    balanced = 2 * sum(rung.weight for rung in rungs)
    if 0 < balanced <= _LARGEST_CHECK * runs:
        multiple = max(int(max(_CHECK_SHARE * per_factor, _CHECK_SHARE_OF_JOB * runs) / balanced), 1)
        return [multiple * rung.weight for rung in rungs]
    return [1] * len(rungs) if 2 * len(rungs) <= _LARGEST_CHECK * runs else []


def plan_rungs(
    rungs: Sequence[Rung],
    draws: Sequence[int],
    first_number: int,
    device: Device,
    cache: CircuitCache,
    seed: np.random.SeedSequence,
) -> Iterator[tuple[Experiment, RotationCalibration]]:
    """The experiment and the record of each rung. They follow `first_number` CNOT calibrations."""
    for number, (rung, count) in enumerate(zip(rungs, draws, strict=True), first_number):
        sites = np.array(list(rung.angles))
        circuit = cache.prepare(_circuit(rung, device), device, None, "active-accum")
        index = calibration_index(number)
        own_seed = child_seed(seed, -index)
        shares = not device.is_provider and circuit.twirler.can_share_pulses(circuit.layered)
        flips = draw_flips([count], len(sites), True, own_seed)
        bases = np.array([[code] * len(sites) for code, _ in ROTATION_ROWS[rung.gate]], dtype=np.uint8)
        experiment = Experiment(
            index=index,
            circuit=circuit,
            bindings=Bindings((), np.zeros((1, 0))),
            rows=Rows.of(bases, np.zeros(2, dtype=np.intp), [np.zeros(0, dtype=np.intp)] * 2),
            draws=Draws(
                sites[:, 0], flips, BALANCED_GROUP, (np.zeros(1, dtype=np.intp),) if shares else None
            ),
            variants=(Variant(None, np.array([0, count])),),
            seed=own_seed,
            repeats=1 if shares else -(-count // _MOST_TWIRLS),
        )
        angles = np.array(list(rung.angles.values()))
        yield experiment, RotationCalibration(rung.gate, sites, angles, rung.repeats, experiment.draws)


def _rounds(rotations: Rotations) -> list[list[Site]]:
    """Sets of couplers that run together and cover them all: the fullest layers, joined where disjoint."""
    rounds: list[set[Site]] = []
    for layer in sorted(rotations.layers, key=lambda layer: (-len(layer), -rotations.layers[layer])):
        if layer <= set().union(*rounds):
            continue
        qubits = {qubit for site in layer for qubit in site}
        free = (each for each in rounds if all(qubits.isdisjoint(site) for site in each))
        if (chosen := next(free, None)) is None:
            rounds.append(set(layer))
        else:
            chosen.update(layer)
    return [sorted(each) for each in rounds]


def _is_wide(sites: Sequence[Site], rotations: Rotations) -> bool:
    return any(rotations.uses[site].highest - rotations.uses[site].lowest > _NARROW for site in sites)


def _two_angles(sites: Sequence[Site], rotations: Rotations) -> list[dict[Site, float]]:
    """The ends of each site's range of angles; or if that is narrow, its middle and an angle further off."""
    first, second = {}, {}
    for site in sites:
        _, first[site], second[site] = rotations.uses[site]
        if second[site] - first[site] <= _NARROW:
            first[site] = (first[site] + second[site]) / 2
            second[site] = first[site] + (_LEVER if first[site] < np.pi / 4 else -_LEVER)
    # At a Clifford angle, a twirl would randomise the sign of the over-rotation.
    return [{site: _off_clifford(angle) for site, angle in each.items()} for each in (first, second)]


def _off_clifford(angle: float) -> float:
    return angle + 1e-3 * np.sign(np.pi / 4 - angle) if abs(np.sin(2 * angle)) < 1e-3 else angle


def _longest(gate: str, sites: Sequence[Site], device: Device) -> int:
    rates = [decay_rates(Op(gate, _directed(gate, site, device)), device.target).mean() for site in sites]
    return int(np.clip(_DECAY_OF_LONGEST / max(np.median(rates), 1e-9), *_REPEATS))


def _directed(gate: str, site: Site, device: Device) -> Site:
    return site if device.target.instruction_supported(gate, site) else site[::-1]


def _circuit(rung: Rung, device: Device) -> QuantumCircuit:
    table = OpTable()
    native = NativeGates(table, device.target)
    starts = [site[:1] for site in rung.angles if rung.gate == "rzz"]
    head = [index for qubits in starts for index in native.write(SXGate(), qubits).ops]
    layer = [
        table.gate(rung.gate, _directed(rung.gate, site, device), angle)
        for site, angle in rung.angles.items()
    ]
    empty = QuantumCircuit(max(map(max, rung.angles)) + 1)
    return CircuitWriter(table, empty).write(np.array(head + layer * rung.repeats))
