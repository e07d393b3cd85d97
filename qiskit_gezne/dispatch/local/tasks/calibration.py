"""The calibrations, simulated. Their qubits never meet in more than pairs, so any width is quick."""

from collections.abc import Sequence

import numpy as np
from qiskit.transpiler import Target

from ....circuits.tape import OpTable
from ....circuits.twirling import NOTHING
from ....planning.experiment import Experiment, SeedKey, child_seed
from ....planning.rotations.correction import correct_angles
from ....records.plan import Chunk, ChunkIndex, pack, unpack
from ....simulation.density import evolve, readers, sample
from ....simulation.noise.active import ActiveNoise
from ....simulation.steps import Stepper


class ReadoutTask:
    """The readout calibration, qubit by qubit."""

    def __init__(self, experiment: Experiment, shots: int, noise: ActiveNoise, target: Target) -> None:
        self._place = ChunkIndex(experiment.index, 0, 0, 0)
        self._shots = shots
        self._seed = child_seed(experiment.seed, SeedKey.SHOTS)
        preparation_error = noise.waiting.preparation_error if noise.waiting else 0
        start = np.array([1, 0, 1 - 2 * preparation_error, 0])
        by_setting = readers(experiment.draws.qubits, noise, target)[:, :, 1] @ start
        settings = experiment.rows.bases[0] + 4 * experiment.draws.flips[0]
        self._chances_of_one = by_setting[np.arange(len(by_setting)), settings]

    def __call__(self, stop: object = None) -> list[Chunk]:
        rng = np.random.default_rng(self._seed)
        bits = [pack(rng.random((self._shots, len(draw))) < draw) for draw in self._chances_of_one]
        return [Chunk(self._place, np.array(bits)[:, None])]


class SiteTask:
    """A calibration of CNOTs or rotations, site by site.

    Args:
        noises: That of each site, a qubit or a pair, in the order of their bits.
    """

    def __init__(
        self, experiment: Experiment, shots: int, noises: Sequence[ActiveNoise], target: Target
    ) -> None:
        self._experiment = experiment
        self._shots = shots
        self._noises = noises
        self._target = target

    def __call__(self, stop: object = None) -> list[Chunk]:
        experiment = self._experiment
        rng = np.random.default_rng(child_seed(experiment.seed, SeedKey.SHOTS))
        table = OpTable()  # a copy, because simulation may add to it
        table.extend(experiment.circuit.tape.table)
        bindings = correct_angles(table, experiment.bindings, experiment.rzz_errors)
        block = experiment.block(0, 0)
        settings = experiment.measurements(0, block, slice(None))
        draws, rows, width = settings.shape
        settings = settings.reshape(-1, width)
        wires = np.array([NOTHING if op.name == "barrier" else op.qubits[0] for op in table] + [NOTHING])
        wire_of_column = wires[block.ops.max(axis=0)]

        bits = []
        for noise in self._noises:
            columns = np.flatnonzero(np.isin(experiment.draws.qubits, noise.qubits))
            measured = experiment.draws.qubits[columns]
            ops = block.ops[:, np.isin(wire_of_column, noise.qubits)]
            states = evolve(Stepper(noise, table, bindings).twirled(ops), measured.tolist(), None)
            states = np.broadcast_to(states, (len(ops), 1, 4 ** len(measured)))[block.twirls.repeat(rows), 0]
            chosen = readers(measured, noise, self._target)[np.arange(len(measured)), settings[:, columns]]
            bits.append(unpack(sample(states, chosen, self._shots, rng), len(measured)))
        packed = pack(np.concatenate(bits, axis=-1)).reshape(draws, rows, self._shots, -1)
        return [Chunk(ChunkIndex(experiment.index, 0, 0, 0), packed)]
