"""Turns pubs into a Plan and its experiments. Whatever is refused is refused here, before any run."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ..circuits.twirling import BALANCED_GROUP
from ..exceptions import InputError, warn_user
from ..records.formats import plain
from ..records.plan import CnotCalibration, Plan, RotationCalibration
from ..records.rzz_errors import RzzErrors
from ..records.settings import Device, Settings
from .allocation import budget
from .allocation.delivery import Delivery
from .calibration import Calibrator, Cnot, available_cnots, can_measure_preparation
from .experiment import Experiment, SeedKey, Work, child_seed
from .inputs.pubs import Pub
from .prepared import CircuitCache
from .pub_design import PubDesign
from .pub_planner import Planned, PubPlanner
from .rotations.correction import check_record
from .rotations.ladders import Rung, check_draws, check_rungs, learning_draws, learning_rungs, plan_rungs
from .rotations.sites import find_rotations, of_job
from .sweeps import Place, find_sweeps


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans one call of `run`. `metadata` goes into the result."""

    settings: Settings
    device: Device
    cache: CircuitCache
    seed: np.random.SeedSequence
    metadata: dict[str, Any]

    def plan(self, pubs: list[Pub]) -> Work:
        """The work for these pubs: each one's experiments, and the calibrations that they share."""
        designs = [PubDesign(pub, self.settings, self.device, self.cache) for pub in pubs]
        metadata = dict(self.metadata)
        if errors := self.settings.rzz_errors:
            circuits = [copy.circuit for each in designs for copy in each.copies]
            metadata["corrected_couplers"] = check_record(errors, circuits, self.device)
        places: Sequence[Place | None] = [None] * len(pubs)
        if self.settings.zne:
            places = find_sweeps([design.circuit for design in designs], [pub.bindings for pub in pubs])
        for design, place in zip(designs, places, strict=True):
            design.choose_factors(place)
        Delivery.share_time([design.delivery for design in designs if design.delivery])
        for design in designs:
            design.request_twirls()
        shots = budget.shots_per_draw([design.request for design in designs if design.request])
        shots = self._within_limit(shots)
        calibration_draws = self._calibration_draws(designs, shots)
        runs = sum(
            each.multiple * each.request.draws(shots) * len(each.rows) for each in designs if each.request
        )
        rungs = check_rungs(of_job(copy.rotations for each in designs for copy in each.copies), self.device)
        per_factor = max((each.request.draws(shots) for each in designs if each.request), default=0)
        rung_draws = check_draws(rungs, per_factor, runs)
        unit = (runs + calibration_draws + 2 * sum(rung_draws)) / self.settings.loop_circuits
        probes = self.settings.removes_preparation_error and can_measure_preparation(calibration_draws)

        later_indices = itertools.count(len(pubs))
        planned: list[Planned] = []
        cnots: list[Cnot] = []
        for index, design in enumerate(designs):
            planner = PubPlanner(design, shots, unit, child_seed(self.seed, SeedKey.PUB, index))
            entries = planner.plan(index, later_indices, probes, bool(rung_draws))
            planned += entries
            if entries[0].plan.flipped_starts:
                cnots += [cnot for copy in design.copies for cnot in available_cnots(copy.circuit)]
            elif self.settings.preparation and design.is_sampled:
                warn_user(
                    f"resilience.preparation_mitigation has no effect on pub {index}, which has too few "
                    "shots or twirls to spare, or no pair of qubits that a CNOT could be run on."
                )
        planned.sort(key=lambda entry: entry.experiment.index)

        calibrations: list[Experiment] = []
        cnot_calibrations: tuple[CnotCalibration, ...] = ()
        if calibration_draws:
            sampled = [entry.plan for entry in planned if not entry.plan.exact]
            measured = {qubit for pub in sampled for qubit in pub.draws.qubits.tolist()}
            seed = child_seed(self.seed, SeedKey.CALIBRATION)
            calibrator = Calibrator(calibration_draws, shots, self.device, self.cache, seed)
            calibrations, cnot_calibrations = calibrator.plan(measured, cnots)
        calibration = calibrations[0].draws if calibrations else None
        checks, rotation_calibrations = self._ladders(
            rungs if rung_draws else [], rung_draws, len(cnot_calibrations), self.settings.rzz_errors
        )
        calibrations += checks

        experiments = [entry.experiment for entry in planned]
        first_copies = [entry.experiment for entry in planned if entry.plan.copy_of is None]
        totals = {
            "executions": shots * _run_count([*first_copies, *calibrations]),
            "calibration_executions": shots * _run_count(calibrations),
        }
        plan = Plan(
            pubs=tuple(entry.plan for entry in planned),
            shots=shots,
            readout=self.settings.readout,
            calibration=calibration,
            fit=self.settings.fit,
            seed=int(child_seed(self.seed, SeedKey.FIT).generate_state(1)[0]),
            metadata=plain(metadata | totals),
            cnot_calibrations=cnot_calibrations,
            rotation_calibrations=rotation_calibrations,
        )
        return Work(
            plan=plan,
            experiments=(*experiments, *calibrations),
            pubs=tuple(pubs),
            resets=self.settings.resets,
            removes_preparation_error=self.settings.removes_preparation_error,
        )

    def plan_rzz(self, pubs: list[Pub]) -> Work:
        """The work that measures the rzz gates of these pubs and of their copies. Its plan has no pubs."""
        designs = [PubDesign(pub, self.settings, self.device, self.cache) for pub in pubs]
        rotations = of_job(
            find_rotations(copy.circuit, design.pub.bindings, every_rzz=True)
            for design in designs
            for copy in design.copies
        )
        if not rotations.uses:
            raise InputError(
                "These pubs have no rzz gate to measure. Transpile them for a backend that has it: "
                "service.backend(name, use_fractional_gates=True), or with_fractional_gates(fake_backend)."
            )
        rungs = learning_rungs(rotations, self.device)
        most_shots = max(design.shots for design in designs) or self.settings.default_shots
        draws, shots = learning_draws(rungs, most_shots)
        shots = self._within_limit(shots)
        experiments, records = self._ladders(rungs, draws, 0, None)
        executions = shots * _run_count(experiments)
        metadata = self.metadata | {
            "executions": executions,
            "calibration_executions": executions,
            "submitted": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        plan = Plan((), shots, None, None, None, 0, plain(metadata), rotation_calibrations=records)
        return Work(plan, tuple(experiments), (), self.settings.resets)

    def _within_limit(self, shots: int) -> int:
        """The shots of a draw, in equal parts that the backend can run."""
        limit = self.settings.most_shots
        return math.ceil(shots / math.ceil(shots / limit)) if limit and shots else shots

    def _ladders(
        self, rungs: Sequence[Rung], draws: Sequence[int], first_number: int, errors: RzzErrors | None
    ) -> tuple[list[Experiment], tuple[RotationCalibration, ...]]:
        """The experiments and records of these rungs, whose angles are corrected by `errors`."""
        seed = child_seed(self.seed, SeedKey.ROTATIONS)
        planned = list(plan_rungs(rungs, draws, first_number, self.device, self.cache, seed))
        return [replace(each, rzz_errors=errors) for each, _ in planned], tuple(each for _, each in planned)

    def _calibration_draws(self, designs: Sequence[PubDesign], shots: int) -> int:
        """As in Runtime, the calibration gets what the most precise pub has per basis and noise factor."""
        requests = [design.request for design in designs if design.request and design.is_sampled]
        if not requests or not self.settings.readout:
            return 0
        largest = max(requests, key=math.prod)
        if self.settings.readout_randomizations:
            budget.check_twirls(self.settings.readout_randomizations)
            largest = largest._replace(twirls=self.settings.readout_randomizations)
        draws = largest.draws(shots)
        if self.settings.readout == "matrix":
            return max(draws, BALANCED_GROUP)  # so that every qubit is read in both states
        return draws


def _run_count(experiments: Sequence[Experiment]) -> int:
    """How many draws these experiments run, over all their rows."""
    return sum(int(experiment.draws.counts.sum()) * len(experiment.rows) for experiment in experiments)
