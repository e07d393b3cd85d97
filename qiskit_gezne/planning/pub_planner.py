"""Divides a designed pub's draws between noise factors, probes and reference, and writes its experiments."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..circuits.tape import Indices
from ..exceptions import InputError, warn_user
from ..records.curves import Traits
from ..records.formats import plain
from ..records.plan import Draws, PubPlan
from .allocation import amplification, budget
from .allocation.bases import choose_rows
from .allocation.expected_decay import ExpectedDecay, expected_decay
from .calibration import available_cnots, probe_draws, qubit_classes
from .experiment import Experiment, SeedKey, Variant, block_bounds, child_seed, draw_flips
from .pub_design import Copy, PubDesign, moved
from .references import Reference, find_reference

MAX_MEASURED_BYTES = 2**32
MAX_TOTAL_INSTRUCTIONS = 1_000_000_000


class Planned(NamedTuple):
    """An entry of the Plan, and the experiment that carries it out."""

    plan: PubPlan
    experiment: Experiment


class PubPlanner:
    """Divides the draws of one designed pub.

    Args:
        design: The pub's rows, copies, noise factors and twirls.
        shots_per_draw: As agreed for the whole job.
        unit: The fewest bound circuits that an item needs, for the whole job to fit its shot loop.
        seed: The source of its folds, twirls and flips.
    """

    def __init__(
        self, design: PubDesign, shots_per_draw: int, unit: float, seed: np.random.SeedSequence
    ) -> None:
        self._design = design
        self._shots_per_draw = shots_per_draw
        self._seed = seed
        self._lowest = int(np.argmin(design.factors))
        self._draws_per_factor = design.request.draws(shots_per_draw) if design.request else 0
        self._repeats = design.request.repeats(shots_per_draw) if design.request else 1
        twirls = self._draws_per_factor // self._repeats
        self._group = self._repeats * budget.twirls_per_group(twirls)
        self._twirls_per_circuit = None
        if design.delivery:
            self._twirls_per_circuit = design.delivery.twirls_per_circuit(
                twirls, self._draws_per_factor, unit
            )

    def plan(self, index: int, later_indices: Iterator[int], probes: bool, checks: bool) -> list[Planned]:
        """The pub's entry in the Plan, then those of its further copies, then each copy's reference.

        Args:
            index: The pub's own place in the Plan.
            later_indices: Gives the places of the others.
            probes: Whether the job measures preparation error.
            checks: Whether it measures over-rotations.
        """
        design = self._design
        total = design.multiple * self._draws_per_factor
        reference, share = self._find_reference(total)
        counts = list(self._divide(total - share.spared))
        probe_counts = self._probe_counts(total) if probes else []
        counts[self._lowest] -= sum(probe_counts)
        self._check_size(counts)

        indices = [index, *(next(later_indices) for _ in design.copies[1:])]
        copies = self._plan_copies(indices, counts, probe_counts)
        if checks:
            copies = [_with_check(*pair) for pair in zip(copies, design.copies, strict=True)]
        if reference is None:
            return copies
        reference_indices = [next(later_indices) for _ in design.copies]
        return copies + self._plan_references(reference_indices, copies, reference, share)

    def _divide(self, total: int) -> tuple[int, ...]:
        """A row's draws at each factor. The user's factors get equal counts, as in Runtime."""
        design = self._design
        if not (design.automatic and total):
            return (total // len(design.factors),) * len(design.factors)
        # Partial folds and shared circuits both come in pairs, which should be equally large.
        step = 2 * self._group if total >= 8 * len(design.factors) * self._group else self._group
        return budget.divide(total, design.shares, step)

    def _probe_counts(self, total: int) -> list[int]:
        """The draws that probe each class of qubits. They count among those of the lowest factor."""
        design = self._design
        if not (total and len(design.rows) and design.circuit.can_flip and available_cnots(design.circuit)):
            return []
        heaviest = int(np.count_nonzero(design.paulis, axis=1).max())
        # With many noise factors, the lowest alone could not spare a share of them all.
        at_most = min(total, budget.AUTO_MULTIPLE * self._draws_per_factor)
        return probe_draws(at_most, self._group, len(design.circuit.qubits), heaviest)

    def _bounds(self, draws: int, noise_factor: float) -> Indices:
        """The blocks of one variant: its groups, or the circuits that its twirls share."""
        design = self._design
        if design.delivery is None or self._twirls_per_circuit is None:
            return block_bounds(draws, self._group)
        twirls = math.ceil(draws / self._repeats)
        shots = draws * self._shots_per_draw
        is_highest = noise_factor == max(design.factors) > min(design.factors)
        circuits = design.delivery.circuits(self._twirls_per_circuit, twirls, shots, noise_factor, is_highest)
        return block_bounds(draws, self._group, circuits)

    def _plan_copies(self, indices: list[int], counts: list[int], probe_counts: list[int]) -> list[Planned]:
        """Every copy has the same blocks, since they run together, but folds and twirls of its own."""
        design = self._design
        bounds = [self._bounds(count, k) for count, k in zip(counts, design.factors, strict=True)]
        probe_bounds = [self._bounds(count, min(design.factors)) for count in probe_counts]
        classes = qubit_classes(design.circuit, len(probe_counts)) if probe_counts else []
        zne = design.settings.zne

        planned = []
        for number, (index, copy) in enumerate(zip(indices, design.copies, strict=True)):
            seed = child_seed(self._seed, SeedKey.COPY, number)
            rng = np.random.default_rng(child_seed(seed, SeedKey.FOLDS))
            variants = amplification.fold_variants(copy.circuit, design.factors, bounds, rng)
            if number == 0 and zne and copy.circuit.amplifies:
                amplification.check_factors(copy.circuit, variants, zne)
            flipped_starts = tuple(moved(qubits, copy.layout) for qubits in classes)
            for blocks, flipped in zip(probe_bounds, flipped_starts, strict=True):
                variants.append(Variant(variants[self._lowest].folding, blocks, tuple(flipped.tolist())))

            has_rates = copy.decay is not None and copy.decay.reported
            experiment = Experiment(
                index=index,
                circuit=copy.circuit,
                bindings=design.pub.bindings,
                rows=design.rows,
                draws=self._draws(variants, copy.measured, self._group, seed),
                variants=tuple(variants),
                seed=seed,
                repeats=self._repeats,
                copies=len(design.copies),
                expected_rate=float(np.median(copy.decay.typical)) if copy.decay and has_rates else None,
                rzz_errors=design.settings.rzz_errors,
            )
            plan = self._entry(
                experiment,
                copy.decay,
                paulis=design.paulis,
                sums=design.sums,
                bases=len(design.rows),
                metadata=self._metadata(experiment) if number == 0 else {},
                labels=design.pub.labels if number == 0 else None,
                gates=copy.decay.gates if copy.decay and design.request else None,
                flipped_starts=flipped_starts,
                copy_of=indices[0] if number else None,
            )
            planned.append(Planned(plan, experiment))
        return planned

    def _draws(
        self, variants: Sequence[Variant], qubits: Indices, group: int, seed: np.random.SeedSequence
    ) -> Draws:
        design = self._design
        counts = [int(variant.bounds[-1]) for variant in variants]
        flips = draw_flips(counts, len(qubits), design.settings.twirl_measure, seed)
        if self._twirls_per_circuit is None:
            return Draws(qubits, flips, group)
        return Draws(qubits, flips, group, circuit_starts=tuple(variant.bounds[:-1] for variant in variants))

    def _entry(self, experiment: Experiment, decay: ExpectedDecay | None, **fields: Any) -> PubPlan:
        design = self._design
        circuit = experiment.circuit
        zne = design.settings.zne
        folding = circuit.describe()
        folding["folding"] = amplification.fold_method(circuit, experiment.variants)
        traits = Traits()
        if decay:
            traits = decay.traits_with_probes(fields["paulis"], fields.get("flipped_starts", ()))
        if zne:
            traits = replace(
                traits,
                amplifies_all_noise=folding["folding"] != "two_qubit_gates",
                folds_one_end=amplification.folds_one_end(zne, experiment.variants),
                unamplified=circuit.folder.leaves_noise,
                may_be_recompiled=design.device.is_provider,
            )
        if design.place and experiment.host is None:
            traits = replace(traits, sweep=design.place.sweep, depth=design.place.depth)
        if traits.folds_one_end:
            folding["one_end_only"] = True
        return PubPlan(
            rows=experiment.rows,
            draws=experiment.draws,
            exact=design.request is None,
            noise_factors=experiment.noise_factors,
            traits=traits,
            folding=folding,
            **fields,
        )

    def _metadata(self, experiment: Experiment) -> dict[str, Any]:
        """What ran, for the pub's result. Shots and twirls are counted over all copies."""
        design = self._design
        variants = range(len(experiment.variants))
        twirls = self._by_factor(
            [len(design.copies) * int(experiment.block_twirls(v).sum()) for v in variants]
        )
        circuits = self._by_factor(experiment.circuit_counts())
        sent_as = None
        if experiment.twirl_gates and design.request:
            sent_as = "shared circuits" if experiment.shares_circuits else "separate circuits"
        draws_of_probes = sum(int(variant.bounds[-1]) for variant in experiment.variants if variant.flipped)
        precision = design.pub.coerced.precision
        metadata = {
            "target_precision": design.settings.default_shots**-0.5 if precision is None else precision,
            "shots": self._draws_per_factor * self._shots_per_draw * len(design.copies),
            "num_randomizations": round(np.mean(twirls)),
            "bases": len(design.rows),
            "preparation_shots": draws_of_probes * self._shots_per_draw * len(design.copies),
            "twirling": {
                "twirls": twirls,
                "shots_per_twirl": self._repeats * self._shots_per_draw if design.request else 0,
                "circuits": circuits,
                "sent_as": sent_as,
            },
            "circuit_metadata": design.pub.coerced.circuit.metadata,
        }
        if design.place:
            metadata["sweep"] = {"number": design.place.sweep, "depth": design.place.depth}
        if design.settings.copies != 1:
            qubits = [list(copy.layout.values()) for copy in design.copies]
            metadata["copies"] = {"count": len(qubits), "qubits": qubits, "reason": design.no_copies_reason}
        return plain(metadata)

    def _by_factor(self, by_variant: Sequence[int]) -> list[int]:
        """Counts for each noise factor, with those of the probes added to the lowest."""
        design = self._design
        counts = [int(count) for count in by_variant[: len(design.factors)]]
        counts[self._lowest] += int(sum(by_variant[len(design.factors) :]))
        return counts

    def _find_reference(self, total: int) -> tuple[Reference | None, budget.ReferenceShare]:
        """The reference circuit of the user's own copy, if it is to have one, and the draws that it takes."""
        design = self._design
        zne = design.settings.zne
        nothing = None, budget.ReferenceShare(0, 0, 0)
        if not zne or not len(design.rows):
            return nothing
        if not (design.automatic if zne.reference is None else zne.reference):
            return nothing
        if design.place and not design.place.has_reference and not zne.reference:
            return nothing
        reason = "it has no gates to fold, or too few shots to spare"
        if design.circuit.amplifies and total:
            step = self._group if design.automatic else len(design.factors) * self._repeats
            share = budget.reference_share(
                total, len(design.rows), step, self._twirls_per_circuit is not None
            )
            if share.draws >= len(design.factors) * self._repeats:
                reference = self._rounded_twin()
                if reference is not None:
                    return reference, share
                reason = "it has a reset, a measurement, or a gate that is not Clifford at any rounded angle"
        if zne.reference:
            warn_user(f"resilience.zne.reference: a pub gets none, because {reason}.")
        return nothing

    def _rounded_twin(self) -> Reference | None:
        design = self._design
        measured = design.copies[0].measured
        paulis = np.zeros((len(design.paulis), design.circuit.template.num_qubits), dtype=np.uint8)
        paulis[:, measured] = design.paulis
        middle_binding = design.pub.bindings[design.rows.bindings[[len(design.rows) // 2]]]
        if self._twirls_per_circuit is None:  # in circuits of its own, it can measure more than the pub does
            target = design.target
            readable = [q for q in design.circuit.qubits if target.instruction_supported("measure", (q,))]
            measured = np.union1d(measured, readable).astype(np.intp)
        return find_reference(design.circuit, middle_binding, paulis, measured)

    def _plan_references(
        self, indices: list[int], hosts: list[Planned], reference: Reference, share: budget.ReferenceShare
    ) -> list[Planned]:
        """A reference for each copy, which folds the layers that its copy folds."""
        design = self._design
        group = self._repeats * budget.twirls_per_group(share.draws // self._repeats // 2)
        counts = budget.divide(share.draws - share.draws % self._repeats, design.shares, group)
        rows = choose_rows(reference.paulis, reference.sums).repeated(np.array([share.rows]))
        twin = design.circuit.with_angles(reference.tape)
        width = twin.template.num_qubits

        planned = []
        for number, (index, copy, (_, host)) in enumerate(zip(indices, design.copies, hosts, strict=True)):
            variants = []
            for count, variant in zip(counts, host.variants, strict=False):
                # Shared circuits are the host's, so the reference can have no more blocks than it has.
                most_blocks = variant.block_count if host.shares_circuits else None
                variants.append(Variant(variant.folding, block_bounds(count, group, most_blocks)))
            seed = child_seed(host.seed, SeedKey.REFERENCE)
            measured = moved(reference.qubits, copy.layout)
            experiment = Experiment(
                index=index,
                circuit=twin.on_qubits(copy.layout, width) if number else twin,
                bindings=reference.binding,
                rows=rows,
                draws=self._draws(variants, measured, group, seed),
                variants=tuple(variants),
                seed=seed,
                repeats=self._repeats,
                host=host,
                rzz_errors=host.rzz_errors,
                copies=len(design.copies),
            )
            sums = reference.sums
            target = design.target
            decay = expected_decay(
                experiment.circuit, target, reference.binding, measured, reference.paulis, sums
            )
            start_supports = np.zeros_like(reference.starts)
            start_supports[:, list(copy.layout.values())] = reference.starts[:, list(copy.layout)]
            plan = self._entry(
                experiment,
                decay,
                paulis=reference.paulis,
                sums=sums,
                bases=1,
                metadata={},
                reference_of=host.index,
                known=reference.known,
                start_supports=start_supports,
                copy_of=indices[0] if number else None,
            )
            planned.append(Planned(plan, experiment))
        return planned

    def _check_size(self, counts: Sequence[int]) -> None:
        design = self._design
        shots = sum(counts) * self._shots_per_draw * len(design.copies)
        rows = len(design.rows)
        if shots * rows * math.ceil(len(design.copies[0].measured) / 8) > MAX_MEASURED_BYTES:
            raise InputError(
                f"A pub's measured bits may take {MAX_MEASURED_BYTES >> 30} GiB, but {shots:,} shots in each "
                f"of {rows:,} bases take more. Ask for less precision, or split the pub."
            )
        folded_twirls = np.dot(counts, design.factors) / self._repeats * len(design.copies)
        size = len(design.circuit.tape.ops) * folded_twirls
        if size > MAX_TOTAL_INSTRUCTIONS:
            raise InputError(
                f"A pub's twirls may hold {MAX_TOTAL_INSTRUCTIONS:,} instructions in all, but these hold "
                f"{size:,.0f}. Use fewer randomizations or smaller noise factors."
            )


def _with_check(planned: Planned, copy: Copy) -> Planned:
    """The entry with its rotations listed as measured. Qubits that have other rotations too stay flagged."""
    traits = planned.plan.traits
    if not copy.rotations.uses:
        return planned
    checked = {qubit for site in copy.rotations.uses if len(site) == 2 for qubit in site}
    others = (op for op in copy.circuit.ops if len(op.qubits) == 2 and op.params and op.name != "rzz")
    checked -= {qubit for op in others for qubit in op.qubits}
    left = [] if traits.untwirled_qubits is None else sorted(set(traits.untwirled_qubits.tolist()) - checked)
    traits = replace(
        traits, rotations=copy.rotations.counts(), untwirled_qubits=np.array(left) if left else None
    )
    return planned._replace(plan=replace(planned.plan, traits=traits))
