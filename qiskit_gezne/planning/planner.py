"""Turns pubs into a Plan and its experiments. Whatever is refused is refused here, before any run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..circuits.twirling import BALANCED_GROUP
from ..exceptions import InputError
from ..paths.transfer import Bindings
from .allocation import budget
from .allocation.bases import Z_CODE, Rows
from .allocation.realised_factors import Amplification
from .experiment import Experiment, Stream, Work, child_seed, draw_flips
from .forecast import warn_if_hopeless
from .inputs.pubs import Pub
from .plain_data import plain
from .plan import CALIBRATION, Draws, Plan
from .prepared import CircuitCache
from .pub_planner import PubPlanner
from .settings import Device, Settings

_CALIBRATION_CIRCUITS = 8  # enough to spread it over the job, and over the parts of a large one


@dataclass(frozen=True, eq=False)
class Planner:
    """Plans one call of `run`. `metadata` goes into the result."""

    settings: Settings
    device: Device
    cache: CircuitCache
    seed: np.random.SeedSequence
    metadata: dict[str, Any]

    def plan(self, pubs: list[Pub]) -> Work:
        """The work for these pubs."""
        requests = [self._request(pub) for pub in pubs]
        shots = budget.shots_per_draw([each for each in requests if each])
        planners = [
            PubPlanner(
                pub,
                request,
                shots,
                self.settings,
                self.device,
                self.cache,
                child_seed(self.seed, len(Stream) + 1 + index),
            )
            for index, (pub, request) in enumerate(zip(pubs, requests, strict=True))
        ]
        planned = [each.planned(index) for index, each in enumerate(planners)]
        asked = [
            request for request, (pub, _) in zip(requests, planned, strict=True) if request and len(pub.rows)
        ]
        for index, each in enumerate(planners):
            planned += filter(None, [each.reference(len(planned), planned[index][1])])
        experiments = [experiment for _, experiment in planned]
        sampled = [each.draws.qubits for pub, each in planned if len(pub.rows) and not pub.exact]
        calibration = (
            self._calibration(np.unique(np.concatenate(sampled)), asked, shots)
            if sampled and self.settings.readout
            else None
        )
        plan = Plan(
            pubs=tuple(pub for pub, _ in planned),
            shots=shots,
            readout=self.settings.readout,
            calibration=calibration.draws if calibration else None,
            fit=self.settings.fit,
            seed=int(child_seed(self.seed, Stream.FIT).generate_state(1)[0]),
            metadata=plain(self.metadata),
        )
        for index in range(len(pubs)):
            warn_if_hopeless(plan, index, self.device)
        return Work(plan, (*experiments, calibration) if calibration else tuple(experiments), tuple(pubs))

    def _request(self, pub: Pub) -> budget.Request | None:
        precision = pub.coerced.precision
        if precision == 0 and not self.device.is_simulator:
            raise InputError(
                f"precision=0 needs a simulator, but {self.device.name} is a device. Give a precision."
            )
        if precision == 0:
            return None
        shots = self.settings.default_shots if precision is None else budget.shots_for(precision)
        return budget.request(shots, self.settings)

    def _calibration(self, qubits: np.ndarray, requests: list[budget.Request], shots: int) -> Experiment:
        """Measurements of |0...0> under random flips, on every qubit that any pub measures."""
        twirls, each = max(requests, key=math.prod)
        count = math.ceil((self.settings.readout_randomizations or twirls) * each / shots)
        budget.check_draws(count)
        if self.settings.readout == "matrix":
            count = max(count, BALANCED_GROUP)  # so that every qubit is prepared in both states
        seed = child_seed(self.seed, len(Stream))
        draws = Draws(qubits, draw_flips((count,), len(qubits), True, seed), BALANCED_GROUP)
        circuit = self.cache.prepare(QuantumCircuit(int(qubits[-1]) + 1), self.device, None)
        none = np.zeros(2, dtype=np.intp)
        rows = Rows(np.full((1, len(qubits)), Z_CODE, dtype=np.uint8), none[:1], none, none[:0])
        return Experiment(
            index=CALIBRATION,
            circuit=circuit,
            bindings=Bindings((), np.zeros((1, 0))),
            rows=rows,
            draws=draws,
            amplifications=(
                Amplification(
                    1.0, None, draws.block * math.ceil(count / draws.block / _CALIBRATION_CIRCUITS)
                ),
            ),
            seed=seed,
        )
