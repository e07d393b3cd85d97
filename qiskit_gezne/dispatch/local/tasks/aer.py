"""Tasks for Aer's own methods."""

from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np

from ....circuits.tape import CircuitWriter, OpTable
from ....planning.experiment import Experiment, SeedKey, child_seed
from ....planning.rotations.correction import correct_angles
from ....records.plan import Chunk, ChunkIndex, PubPlan
from ....simulation.aer_methods import AerSampler, ideal_values, narrowed
from ....simulation.stopping import check_stop
from ...items import ItemWriter
from ..simulated_pub import SimulatedPub

_ROWS_PER_TASK = 16


def aer_tasks(pub: SimulatedPub, options: dict[str, Any], decimals: int) -> Iterator[AerTask]:
    """Pieces of work that can run in any order and place."""
    experiment = pub.experiment
    unitary = all(op.is_gate or op.name in ("barrier", "delay") for op in experiment.circuit.ops)
    sampler = AerSampler(pub.noise, experiment.draws.qubits.tolist(), options, unitary, decimals)
    for first_row in range(0, len(experiment.rows), _ROWS_PER_TASK):
        rows = slice(first_row, first_row + _ROWS_PER_TASK)
        for factor in range(len(experiment.noise_factors)):
            for block in range(experiment.block_count(factor)):
                yield AerTask(pub, sampler, factor, block, rows)


@dataclass(frozen=True, eq=False)
class AerTask:
    """One block of one noise factor, for some rows."""

    pub: SimulatedPub
    sampler: AerSampler
    factor: int
    block: int
    rows: slice

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        pub = self.pub
        seed = child_seed(pub.experiment.seed, SeedKey.SHOTS, self.factor, self.block, self.rows.start)
        rng = np.random.default_rng(seed)
        writer = ItemWriter([pub.experiment], pub.target, pub.decoupling)
        chunks = []
        for item in writer.items(self.factor, self.block, self.rows):
            draws, rows, parameters = item.arguments.shape
            arguments = item.arguments.reshape(draws * rows, parameters)
            bits = self.sampler.run(item.circuit, arguments, pub.shots, rng, stop)
            chunks.append(Chunk(item.place, bits.reshape(draws, rows, pub.shots, -1)))
        return chunks


@dataclass(frozen=True, eq=False)
class StatevectorTask:
    """Exact values of a circuit without noise, which folding and twirling leave as they are."""

    experiment: Experiment
    plan: PubPlan

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        experiment = self.experiment
        sums = self.plan.sums
        table = OpTable()
        table.extend(experiment.circuit.tape.table)
        bindings = correct_angles(table, experiment.bindings, experiment.rzz_errors)
        active = experiment.active_qubits
        tape = experiment.circuit.tape
        circuit = narrowed(CircuitWriter(table, experiment.circuit.template).write(tape.ops), active)
        measured = [active.index(qubit) for qubit in experiment.draws.qubits.tolist()]
        values = np.zeros(len(sums.kinds))
        for binding in np.unique(sums.bindings):
            check_stop(stop)
            angles = dict(zip(bindings.parameters, bindings.values[binding], strict=True))
            terms = sums.bindings == binding
            paulis = self.plan.paulis[sums.kinds[terms]]
            values[terms] = ideal_values(circuit.assign_parameters(angles, strict=False), paulis, measured)
        return [
            Chunk(ChunkIndex(experiment.index, factor, 0, 0), values[experiment.rows.terms])
            for factor in range(len(experiment.noise_factors))
        ]
