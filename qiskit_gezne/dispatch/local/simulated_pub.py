"""A pub with the noise that it meets, and its circuits as the steps that simulation takes."""

import math
from collections.abc import Iterator

import numpy as np
from qiskit.circuit import Barrier
from qiskit.transpiler import Target

from ...circuits.tape import Indices, OpTable
from ...circuits.twirling import NOTHING, MeanTwirl
from ...paths.transfer import Steps
from ...planning.experiment import Experiment
from ...planning.rotations.correction import correct_angles
from ...records.plan import Plan
from ...records.terms import Z_CODE
from ...simulation.alignment import aligned_groups
from ...simulation.density import readers
from ...simulation.noise.active import ActiveNoise
from ...simulation.steps import Stepper
from ..decoupling import Decoupling, Padder

# Groups of single-qubit Paulis, as the bit masks that `MeanTwirl` has.
_ONLY_IDENTITY = 0b0001
_EVERY_PAULI = 0b1111


class SimulatedPub:
    """All that the tasks of one pub, copy or reference share. It is sent to workers with each task.

    Attributes:
        plan: Its own entry of the job's plan.
        shots: The shots of each draw.
        readout: How the readout is corrected, if it is.
        name: What messages call it.
    """

    def __init__(
        self,
        experiment: Experiment,
        plan: Plan,
        noise: ActiveNoise,
        target: Target,
        decoupling: Decoupling | None,
    ) -> None:
        self.experiment = experiment
        self.noise = noise
        self.target = target
        self.decoupling = decoupling
        self.plan = plan.pubs[experiment.index]
        self.shots = plan.shots
        self.readout = plan.readout
        self.name = pub_name(plan, experiment.index)

    def readers(self, *, averaged: bool) -> np.ndarray:
        """See `density.readers`. If `averaged`, in the limit of infinitely many twirls.

        A twirl's last frame changes the sign of the two Paulis that are not measured. So what a coherent
        error in the measurement's pulses mixes in from those cancels on average.
        """
        chances = readers(self.experiment.draws.qubits, self.noise, self.target)
        if averaged and self.experiment.twirl_gates:
            measured = np.tile([Z_CODE, 1, 2, 3], 2)  # by setting, where I is read as Z
            is_kept = (np.arange(4) == 0) | (np.arange(4) == measured[:, None])
            chances *= is_kept[:, None]
        return chances

    def turns(self, factor: int) -> dict[int, float]:
        """The few folds that stand for all those of this factor, each with its share of the shots."""
        return self.experiment.variants[factor].typical_turns()


def pub_name(plan: Plan, index: int) -> str:
    """An entry of the plan in the user's terms, who knows only the pubs that were given to `run`."""
    pub = plan.pubs[index]
    if pub.copy_of is not None:
        return pub_name(plan, pub.copy_of)
    if pub.reference_of is not None:
        return f"the reference circuit of {pub_name(plan, pub.reference_of)}"
    return f"pub {index}"


class NoisyCircuits:
    """The circuits of a pub at some of its bindings, decoupled if they are to be."""

    def __init__(self, pub: SimulatedPub, bindings: Indices) -> None:
        circuit = pub.experiment.circuit
        self._experiment = pub.experiment
        self._table = OpTable()  # a copy, because decoupling adds to it
        self._table.extend(circuit.tape.table)
        values = correct_angles(self._table, pub.experiment.bindings[bindings], pub.experiment.rzz_errors)
        self._stepper = Stepper(pub.noise, self._table, values)
        self._padder = pub.decoupling and Padder(pub.decoupling, self._table, circuit.template.num_qubits)
        # A device is sent a barrier before the measurement, up to which decoupling fills the waits.
        self._last_barrier = self._table.add(Barrier(len(pub.noise.qubits)), tuple(pub.noise.qubits))

    def twirled(self, twirls: list[Indices], batch_size: int) -> Iterator[tuple[Indices, Steps]]:
        """These twirls in batches of up to `batch_size`: the numbers of those in each, and their steps."""
        if self._padder:
            twirls = [
                self._padder.pad(np.append(ops[ops != NOTHING], self._last_barrier))[0] for ops in twirls
            ]
        for numbers, ops in aligned_groups(twirls, self._table):
            batch_count = math.ceil(len(ops) / batch_size)
            for batch in np.array_split(np.arange(len(ops)), batch_count):
                yield numbers[batch], self._stepper.twirled(ops[batch])

    def mean(self, factor: int, turn: int) -> Steps:
        """One folded circuit in the limit of infinitely many twirls."""
        tape = self._experiment.folded(factor, turn)
        if not self._experiment.twirl_gates:
            _, steps = next(self.twirled([tape.ops], 1))
            return steps
        mean = self._experiment.circuit.twirler.mean(tape)
        if self._padder:
            mean = self._decoupled(mean, self._padder)
        return self._stepper.mean(mean)

    def _decoupled(self, mean: MeanTwirl, padder: Padder) -> MeanTwirl:
        """The mean twirl with its waits filled by decoupling, in place of its delays.

        Twirls differ in their pulses, but the mean has one schedule: a pulse that only some twirls have is
        given time in all. What fills a wait is twirled once its qubit has been given a random frame.
        """
        table = self._table
        is_delay = np.array([op.name == "delay" for op in table])[mean.ops]
        timed = mean.ops.copy()
        for position in np.flatnonzero(mean.chances == 0).tolist():  # an x that a frame absorbs takes no time
            timed[position] = table.gate("rz", table[timed[position]].qubits, 0.0)
        timed = timed[~is_delay | (mean.chances == 1)]  # the other delays stand in for a missing pulse
        ops, _, positions = padder.pad_with_places(np.append(timed, self._last_barrier))

        padded = MeanTwirl(
            ops=ops,
            chances=np.ones(len(ops)),
            groups=np.full_like(ops, _ONLY_IDENTITY),
            corrects=np.zeros(len(ops), dtype=bool),
        )
        own_positions = positions[:-1]
        own_groups = dict(zip(own_positions, mean.groups[~is_delay].tolist(), strict=True))
        in_frame: set[int] = set()
        for position, index in enumerate(ops.tolist()):
            op = table[index]
            if position not in own_groups:
                if in_frame.issuperset(op.qubits):
                    padded.groups[position] = _EVERY_PAULI
            elif own_groups[position] != _ONLY_IDENTITY and op.is_pulse:
                in_frame.update(op.qubits)
        for padded_array, array in zip(padded, mean, strict=True):
            padded_array[own_positions] = array[~is_delay]
        return padded
