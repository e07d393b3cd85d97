"""Turns pubs into a Plan and its experiments. Whatever is refused is refused here, before any run."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..circuits.twirling import BALANCED_GROUP, balanced_codes
from ..exceptions import InputError
from ..paths.transfer import Bindings, is_unbound
from .allocation import budget
from .allocation.bases import Z_CODE, Rows, choose_rows
from .allocation.expected_decay import expected_decay
from .allocation.factor_design import choose_noise_factors
from .allocation.realised_factors import Amplification, amplify, check_distinct
from .evenness import warn_if_uneven
from .experiment import Experiment, Stream, Work, child_seed
from .inputs.isa import check_measurable, check_rzz_angles
from .inputs.pubs import Pub
from .inputs.terms import split_into_terms
from .plain_data import plain
from .plan import CALIBRATION, Draws, Plan, PubPlan
from .prepared import CircuitCache, PreparedCircuit
from .settings import Device, Settings

MAX_MEASURED_BYTES = 2**32
MAX_TOTAL_INSTRUCTIONS = 1_000_000_000
# Past this size, writing out every twirl takes longer than sending its angles as arguments.
_LARGE_CIRCUIT, _FEW_ROWS = 2_000, 16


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
        planned = [
            self._plan_pub(i, pub, each, shots)
            for i, (pub, each) in enumerate(zip(pubs, requests, strict=True))
        ]
        experiments = [experiment for _, experiment in planned]
        sampled = [(e, each) for e, each in zip(experiments, requests, strict=True) if each and len(e.rows)]
        calibration = self._calibration(sampled, shots) if sampled and self.settings.readout else None
        plan = Plan(
            pubs=tuple(pub for pub, _ in planned),
            shots=shots,
            readout=self.settings.readout,
            calibration=calibration.draws if calibration else None,
            fit=self.settings.fit,
            seed=int(child_seed(self.seed, Stream.FIT).generate_state(1)[0]),
            metadata=plain(self.metadata),
        )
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

    def _plan_pub(
        self, index: int, pub: Pub, request: budget.Request | None, shots: int
    ) -> tuple[PubPlan, Experiment]:
        settings, device, zne, bindings = self.settings, self.device, self.settings.zne, pub.bindings
        qubits, paulis, sums = split_into_terms(pub)
        circuit = self.cache.prepare(pub.coerced.circuit, device, zne, settings.twirling)
        check_measurable(qubits, device)
        if device.limits_rzz:
            check_rzz_angles(circuit.ops, bindings)
        factors = zne.noise_factors if zne and zne.noise_factors else (1.0,)
        warn_if_uneven(circuit)
        rows = choose_rows(paulis, sums)
        decay = (
            expected_decay(circuit, device.target, bindings, qubits, paulis, sums)
            if zne and len(rows)
            else None
        )

        each = math.ceil(request.twirls * request.shots / shots) if request else 0
        budget.check_draws(each)
        repeats = max(request.shots // shots, 1) if request else 1
        share_pulses = self._shares_pulses(circuit, rows)
        block = repeats * budget.twirls_per_block(each // repeats)
        counts = (each,) * len(factors)
        if zne and not zne.noise_factors:
            total = budget.AUTO_MULTIPLE * each
            shares: tuple[float, ...] = (1.0,)
            if circuit.amplifies and decay:
                factors, shares = choose_noise_factors(
                    decay.typical,
                    shots=total * shots if request else math.inf,
                    minimum_count=zne.factors_needed,
                    reported=decay.reported,
                )
            counts = budget.divide(total, shares, block) if request else (0,) * len(factors)
        seed = child_seed(self.seed, len(Stream) + 1 + index)

        def amplified(wanted: Iterable[float]) -> tuple[Amplification, ...]:
            rng = np.random.default_rng(child_seed(seed, Stream.FOLDS))
            sizes = [
                block * (max(min(4 if k % 2 == 1 else 2, n // block // 2), 1) if share_pulses else 1)
                for k, n in zip(wanted, counts, strict=True)
            ]
            return tuple(amplify(circuit, *each, rng) for each in zip(wanted, counts, sizes, strict=True))

        amplifications = amplified(factors)
        if zne and not zne.noise_factors and len({each.factor for each in amplifications}) < len(factors):
            amplifications = amplified(range(1, 2 * len(factors), 2))  # too few gates for a share of them
        factors = tuple(each.factor for each in amplifications)
        if zne and circuit.amplifies:
            check_distinct(factors, zne)
        if sum(counts) * len(rows) * shots * math.ceil(len(qubits) / 8) > MAX_MEASURED_BYTES:
            raise InputError(
                f"A pub's measured bits may take {MAX_MEASURED_BYTES >> 30} GiB, but "
                f"{sum(counts) * shots:,} shots in each of {len(rows):,} bases take more. "
                "Ask for less precision, or split the pub."
            )
        if (size := len(circuit.tape.ops) * np.dot(counts, factors) / repeats) > MAX_TOTAL_INSTRUCTIONS:
            raise InputError(
                f"A pub's twirls may hold {MAX_TOTAL_INSTRUCTIONS:,} instructions in all, but these hold "
                f"{size:,.0f}. Use fewer randomizations or smaller noise factors."
            )

        draws = Draws(qubits, _draw_flips(counts, len(qubits), settings.twirl_measure, seed), block)
        rate = float(np.median(decay.typical)) if decay and decay.reported else None
        experiment = Experiment(
            index=index,
            circuit=circuit,
            bindings=bindings,
            rows=rows,
            draws=draws,
            amplifications=amplifications,
            seed=seed,
            repeats=repeats,
            share_pulses=share_pulses,
            expected_rate=rate,
        )
        precision = pub.coerced.precision
        metadata = {
            "target_precision": settings.default_shots**-0.5 if precision is None else precision,
            "shots": each * shots,
            "num_randomizations": math.ceil(each / repeats),
            "circuit_metadata": pub.coerced.circuit.metadata,
        }
        rates, guessed = (decay.of_terms, not decay.reported) if decay else (None, False)
        plan = PubPlan(
            paulis,
            sums,
            rows,
            draws,
            not request,
            factors,
            rates,
            circuit.description,
            plain(metadata),
            guessed,
            decay.traits if decay else None,
        )
        return plan, experiment

    def _shares_pulses(self, circuit: PreparedCircuit, rows: Rows) -> bool:
        return (
            self.settings.twirling is not None
            and not self.device.is_simulator
            and len(circuit.tape.ops) > _LARGE_CIRCUIT
            and circuit.twirler.can_share_pulses(circuit.layered)
            and len(rows) <= _FEW_ROWS
            and not any(
                op.name == "rx" or (op.name != "rz" and any(map(is_unbound, op.params))) for op in circuit.ops
            )
        )

    def _calibration(self, sampled: list[tuple[Experiment, budget.Request]], shots: int) -> Experiment:
        """Measurements of |0...0> under random flips, on every qubit that any pub measures."""
        qubits = np.unique(np.concatenate([experiment.draws.qubits for experiment, _ in sampled]))
        twirls, each = max((request for _, request in sampled), key=math.prod)
        count = math.ceil((self.settings.readout_randomizations or twirls) * each / shots)
        budget.check_draws(count)
        if self.settings.readout == "matrix":
            count = max(count, BALANCED_GROUP)  # so that every qubit is prepared in both states
        seed = child_seed(self.seed, len(Stream))
        draws = Draws(qubits, _draw_flips((count,), len(qubits), True, seed), BALANCED_GROUP)
        circuit = self.cache.prepare(QuantumCircuit(int(qubits[-1]) + 1), self.device, None)
        none = np.zeros(2, dtype=np.intp)
        rows = Rows(np.full((1, len(qubits)), Z_CODE, dtype=np.uint8), none[:1], none, none[:0])
        return Experiment(
            index=CALIBRATION,
            circuit=circuit,
            bindings=Bindings((), np.zeros((1, 0))),
            rows=rows,
            draws=draws,
            amplifications=(Amplification(1.0, None, draws.block),),
            seed=seed,
        )


def _draw_flips(
    counts: tuple[int, ...], width: int, twirl: bool, seed: np.random.SeedSequence
) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng(child_seed(seed, Stream.FLIPS))
    return tuple(balanced_codes(rng, count, width) & twirl for count in counts)
