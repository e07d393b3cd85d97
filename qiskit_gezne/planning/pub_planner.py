"""One pub's share of a Plan: its rows, noise factors and draws, and those of its reference."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..exceptions import InputError, warn_user
from .allocation import budget
from .allocation.bases import Rows, choose_rows
from .allocation.delivery import Delivery, choose_delivery, circuits_at
from .allocation.expected_decay import ExpectedDecay, expected_decay
from .allocation.factor_design import choose_noise_factors
from .allocation.need import UNIT, share_by_need
from .allocation.realised_factors import Amplification, amplify, check_distinct
from .evenness import warn_if_uneven
from .experiment import Experiment, Stream, child_seed, draw_flips
from .inputs.isa import check_measurable, check_rzz_angles
from .inputs.pubs import Pub
from .inputs.terms import Sums, split_into_terms
from .plain_data import plain
from .plan import Draws, PubPlan
from .prepared import CircuitCache
from .references import Reference, find_reference, reference_experiment
from .settings import Device, Settings

MAX_MEASURED_BYTES = 2**32
MAX_TOTAL_INSTRUCTIONS = 1_000_000_000


class PubPlanner:
    """Plans one pub. `shots` are those of a draw, and `request` is None for exact values."""

    def __init__(
        self,
        pub: Pub,
        request: budget.Request | None,
        shots: int,
        settings: Settings,
        device: Device,
        cache: CircuitCache,
        seed: np.random.SeedSequence,
    ) -> None:
        self._pub, self._shots, self._settings, self._device, self._seed = pub, shots, settings, device, seed
        self._qubits, self._paulis, self._sums = split_into_terms(pub)
        self._circuit = cache.prepare(pub.coerced.circuit, device, settings.zne, settings.twirling)
        check_measurable(self._qubits, device)
        if device.limits_rzz:
            check_rzz_angles(self._circuit.ops, pub.bindings)
        warn_if_uneven(self._circuit)
        self._rows, self._decay = choose_rows(self._paulis, self._sums), None
        if settings.zne and len(self._rows):
            self._decay = expected_decay(
                self._circuit, device.target, pub.bindings, self._qubits, self._paulis, self._sums
            )
        self._automatic = settings.zne is not None and not settings.zne.noise_factors
        #: The draws of one basis at one of Runtime's factors.
        self._each = math.ceil(request.twirls * request.shots / shots) if request else 0
        budget.check_draws(self._each)
        self._repeats = max(request.shots // shots, 1) if request else 1
        self._block = self._repeats * budget.twirls_per_block(self._each // self._repeats)
        self._wanted, self._shares = self._design()
        self._total = self._each * (budget.AUTO_MULTIPLE if self._automatic else len(self._wanted))
        self._delivery = self._choose_delivery()
        self._reference = self._find_reference()
        self._split = self._split_for_reference() if self._reference else budget.Split(self._total)

    def planned(self, index: int) -> tuple[PubPlan, Experiment]:
        """The pub's plan, and the experiment that carries it out."""
        counts = self._divide(self._split.own)
        amplifications = self._amplify(counts)
        factors = tuple(each.factor for each in amplifications)
        self._check_size(counts, factors)
        rows, by_row = self._share_by_need(counts)
        if self._split.own_copies > 1:
            rows = rows.repeated(np.full(len(rows), self._split.own_copies))
        flips = draw_flips(counts, len(self._qubits), self._settings.twirl_measure, self._seed)
        decay, precision = self._decay, self._pub.coerced.precision
        metadata = {
            "target_precision": self._settings.default_shots**-0.5 if precision is None else precision,
            "shots": self._each * self._shots,
            "num_randomizations": math.ceil(self._each / self._repeats),
            "circuit_metadata": self._pub.coerced.circuit.metadata,
        }
        experiment = Experiment(
            index=index,
            circuit=self._circuit,
            bindings=self._pub.bindings,
            rows=rows,
            draws=Draws(self._qubits, flips, self._block, by_row),
            amplifications=amplifications,
            seed=self._seed,
            repeats=self._repeats,
            delivery=self._delivery,
            expected_rate=float(np.median(decay.typical)) if decay and decay.reported else None,
        )
        plan = self._plan_of(experiment, self._paulis, self._sums, decay, metadata=plain(metadata))
        return plan, experiment

    def reference(self, index: int, host: Experiment) -> tuple[PubPlan, Experiment] | None:
        """The plan and experiment of the reference, with the draws that the pub's rows have spared."""
        if self._reference is None:
            return None
        paulis, known, sums = self._reference.paulis, self._reference.known, self._reference.sums
        twin = reference_experiment(index, host, self._reference, self._split, self._shares)
        decay = expected_decay(
            twin.circuit, self._device.target, twin.bindings, twin.draws.qubits, paulis, sums
        )
        plan = self._plan_of(twin, paulis, sums, decay, metadata={}, reference_of=host.index, known=known)
        return plan, twin

    def _plan_of(
        self,
        experiment: Experiment,
        paulis: np.ndarray,
        sums: Sums,
        decay: ExpectedDecay | None,
        **others: Any,
    ) -> PubPlan:
        by_layer = self._delivery is Delivery.SERVED and self._circuit.description["folding"] == "periods"
        return PubPlan(
            paulis=paulis,
            sums=sums,
            rows=experiment.rows,
            draws=experiment.draws,
            exact=not self._each,
            noise_factors=experiment.noise_factors,
            expected_rates=decay.of_terms if decay else None,
            folding=self._circuit.description | ({"folding": "gates"} if by_layer else {}),
            rates_guessed=decay is not None and not decay.reported,
            bases=len(self._rows) if experiment.host is None else 1,
            traits=decay.traits if decay else None,
            **others,
        )

    def _design(self) -> tuple[Sequence[float], Sequence[float]]:
        """The noise factors that are wanted, and their shares of the shots."""
        zne, decay = self._settings.zne, self._decay
        if zne and zne.noise_factors:
            return zne.noise_factors, (1.0,) * len(zne.noise_factors)
        if not (zne and decay and self._circuit.amplifies):
            return (1.0,), (1.0,)
        shots = budget.AUTO_MULTIPLE * self._each * self._shots or math.inf
        return choose_noise_factors(
            decay.typical, shots=shots, minimum_count=zne.factors_needed, reported=decay.reported
        )

    def _divide(self, total: int) -> tuple[int, ...]:
        """A row's draws at each factor. The user's factors get equal counts, as in Runtime."""
        if self._automatic and total:
            return budget.divide(total, self._shares, self._block)
        return (total // len(self._wanted),) * len(self._wanted)

    def _choose_delivery(self) -> Delivery:
        if self._device.is_simulator or not self._settings.twirling or not len(self._rows):
            return Delivery.EACH
        twirls = float(np.dot(self._divide(self._total), self._wanted)) / self._repeats
        # Inverting confusion matrices needs to know each flip beforehand.
        servable = self._settings.readout != "matrix" or not self._settings.twirl_measure
        return choose_delivery(self._circuit, twirls, len(self._rows), servable)

    def _amplify(self, counts: tuple[int, ...]) -> tuple[Amplification, ...]:
        def amplified(wanted: Sequence[float]) -> tuple[Amplification, ...]:
            rng = np.random.default_rng(child_seed(self._seed, Stream.FOLDS))
            return tuple(
                amplify(self._circuit, factor, count, self._block_size(factor, count), rng)
                for factor, count in zip(wanted, counts, strict=True)
            )

        found = amplified(self._wanted)
        if self._automatic and len({each.factor for each in found}) < len(found):
            return amplified(range(1, 2 * len(found), 2))  # too few gates for a share of them
        if self._settings.zne and self._circuit.amplifies:
            check_distinct([each.factor for each in found], self._settings.zne)
        return found

    def _block_size(self, factor: float, count: int) -> int:
        """The draws that are drawn together: those of one circuit, where they share one."""
        if self._delivery is Delivery.EACH:
            return self._block
        circuits = circuits_at(factor, self._circuit, self._delivery, count, self._shots)
        return self._block * math.ceil(count / self._block / circuits)

    def _share_by_need(self, counts: tuple[int, ...]) -> tuple[Rows, np.ndarray | None]:
        """The rows, with those that need more than an equal share repeated, and the draws of each."""
        rows, decay, total = self._rows, self._decay, sum(counts)
        coarse = total < 3 * len(counts) * self._block or self._delivery is Delivery.SERVED
        if not self._automatic or decay is None or coarse:
            return rows, None
        slowest = float(np.quantile(decay.typical, 0.1)) if decay.reported else 0.0
        if (found := share_by_need(rows, self._paulis, self._sums, -math.expm1(-2 * slowest))) is None:
            return rows, None
        times = -(-found[1] // UNIT)  # a basis with more than an equal share takes several rows
        blocks = np.array(counts)[:, None] / self._block * (found[1] / times).repeat(times) / UNIT
        by_row = np.minimum(
            np.maximum(blocks.round(), 1).astype(int) * self._block, np.array(counts)[:, None]
        )
        return found[0].repeated(times), budget.balanced(by_row, counts, total * len(rows), self._block)

    def _reference_qubits(self) -> np.ndarray:
        """All that the circuit uses, unless the reference runs in the pub's own circuits."""
        if self._delivery is not Delivery.EACH:
            return self._qubits
        readable = [
            q for q in self._circuit.qubits if self._device.target.instruction_supported("measure", (q,))
        ]
        return np.union1d(self._qubits, readable).astype(np.intp)

    def _split_for_reference(self) -> budget.Split:
        if self._delivery is Delivery.SERVED:
            return budget.split_by_rows(self._total, len(self._rows))
        return budget.split_by_draws(
            self._total, len(self._rows), self._block if self._automatic else len(self._wanted)
        )

    def _find_reference(self) -> Reference | None:
        zne, rows = self._settings.zne, self._rows
        if not zne or not (self._automatic if zne.reference is None else zne.reference) or not len(rows):
            return None
        reason, found = "it has no gates to fold, or too few shots to spare", None
        if (
            self._circuit.amplifies
            and self._total
            and self._split_for_reference().draws >= len(self._wanted) * self._repeats
        ):
            paulis = np.zeros((len(self._paulis), self._circuit.template.num_qubits), dtype=np.uint8)
            paulis[:, self._qubits] = self._paulis
            middle = self._pub.bindings[rows.bindings[[len(rows) // 2]]]
            found = find_reference(self._circuit, middle, paulis, self._reference_qubits())
            reason = "it has a reset, a measurement, or a gate that is not Clifford at any rounded angle"
        if found is None and zne.reference:
            warn_user(f"resilience.zne.reference: a pub gets none, because {reason}.")
        return found

    def _check_size(self, counts: tuple[int, ...], factors: tuple[float, ...]) -> None:
        shots, rows = sum(counts) * self._shots, len(self._rows)
        if shots * rows * math.ceil(len(self._qubits) / 8) > MAX_MEASURED_BYTES:
            raise InputError(
                f"A pub's measured bits may take {MAX_MEASURED_BYTES >> 30} GiB, but {shots:,} shots in each "
                f"of {rows:,} bases take more. Ask for less precision, or split the pub."
            )
        size = len(self._circuit.tape.ops) * np.dot(counts, factors) / self._repeats
        if size > MAX_TOTAL_INSTRUCTIONS:
            raise InputError(
                f"A pub's twirls may hold {MAX_TOTAL_INSTRUCTIONS:,} instructions in all, but these hold "
                f"{size:,.0f}. Use fewer randomizations or smaller noise factors."
            )
