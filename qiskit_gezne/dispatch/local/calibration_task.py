"""The readout calibration, simulated."""

from __future__ import annotations

import numpy as np
from qiskit.transpiler import Target

from ...planning.experiment import Experiment, Stream, child_seed
from ...planning.plan import CALIBRATION, Chunk, Place, pack
from ...simulation.noise.active import ActiveNoise
from ...simulation.sampling import readers


class CalibrationTask:
    """The readout calibration has no two-qubit gate, so each qubit is simulated alone."""

    def __init__(self, experiment: Experiment, shots: int, noise: ActiveNoise, target: Target) -> None:
        self._flips, self._bases, self._shots = experiment.draws.flips[0], experiment.rows.bases[0], shots
        self._seed = child_seed(experiment.seed, Stream.SHOTS)
        start = np.array([1, 0, 1 - 2 * (noise.waiting.preparation_error if noise.waiting else 0), 0])
        self._chances_of_one = readers(experiment.draws.qubits, noise, target)[:, :, 1] @ start

    def __call__(self, stop: object = None) -> list[Chunk]:
        rng, width = np.random.default_rng(self._seed), len(self._bases)
        chances = self._chances_of_one[np.arange(width), self._bases + 4 * self._flips]
        bits = [pack(rng.random((self._shots, width)) < each) for each in chances]
        return [Chunk(Place(CALIBRATION, 0, 0, 0), np.array(bits)[:, None])]
