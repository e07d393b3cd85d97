"""The Plan, which says how a job is measured, and the records of what came back.

A result is made from these alone. The Plan travels inside a submitted job, so its records are a
stored format: see `formats.py` before changing a field.

Three words recur. A *row* is one parameter binding measured in one basis. A *draw* is what Runtime
calls a randomization: one twirl with its own random bit flips before the measurement, run for
`Plan.shots` shots in every row. A *group* is a few consecutive draws that are balanced, so that
coherent errors and readout bias cancel within it.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .curves import Curves, Traits
from .gates import NoisyGates
from .settings import FitSettings, Readout
from .terms import Labels, Rows, Sums

#: Stands where a pub's index would, for the readout calibration. The others count on downward.
CALIBRATION = -1


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws of one pub or calibration.

    Attributes:
        qubits: The measured qubits, in the order of their bits.
        flips: For each noise factor, `(draws, qubits)` whether each bit is inverted.
        group: The number of draws in a group.
        circuit_starts: If twirls share circuits, then for each noise factor the first draw of each.
    """

    qubits: np.ndarray
    flips: tuple[np.ndarray, ...]
    group: int
    circuit_starts: tuple[np.ndarray, ...] | None = None

    @property
    def counts(self) -> np.ndarray:
        """`(factors,)` how many draws each row takes."""
        return np.array([len(flips) for flips in self.flips], dtype=int)


@dataclass(frozen=True, eq=False)
class PubPlan:
    """How one circuit is measured: a user's pub, a further copy of one, or a reference circuit.

    Attributes:
        paulis: `(kinds, measured qubits)` codes of the distinct Pauli terms.
        sums: The observables, as weighted sums of terms.
        rows: The bindings and bases that are run.
        draws: The twirls' measurement flips.
        exact: Whether a simulator gives exact values instead of bits.
        noise_factors: The factors as realised, and then the lowest again for each of `flipped_starts`.
        folding: How the circuit is folded, for the result's metadata.
        metadata: The rest of the result's metadata.
        traits: What the circuit tells the fit about each term.
        reference_of: For a reference, the index of the pub or copy that it checks.
        known: For a reference, the ideal value of each term.
        bases: How many rows it takes to cover the terms once. Shots are counted per one of these.
        flipped_starts: For each probe of preparation error, the qubits that start in |1>.
        start_supports: For a reference, `(terms, device's qubits)` the qubits on which each term acts
            once it is carried back to the start of the circuit.
        copy_of: For a further copy, the index of the pub or reference in whose circuits it runs.
        labels: For a user's pub, how its qubits and parameters are called.
        gates: Its circuit, for the decay of terms that are evaluated later.
    """

    paulis: np.ndarray
    sums: Sums
    rows: Rows
    draws: Draws
    exact: bool
    noise_factors: tuple[float, ...]
    folding: dict[str, Any]
    metadata: dict[str, Any]
    traits: Traits = field(default_factory=Traits)
    reference_of: int | None = None
    known: np.ndarray | None = None
    bases: int | None = None
    flipped_starts: tuple[np.ndarray, ...] = ()
    start_supports: np.ndarray | None = None
    copy_of: int | None = None
    labels: Labels | None = None
    gates: NoisyGates | None = None

    @property
    def curve_length(self) -> int:
        """How many of `noise_factors` are points of the curve, and not probes."""
        return len(self.noise_factors) - len(self.flipped_starts)

    def curves(self, **measured: Any) -> Curves:
        """The record of its curves, given the fields that measurements fill in."""
        return Curves(
            noise_factors=self.noise_factors,
            sums=self.sums,
            paulis=self.paulis,
            qubits=self.draws.qubits,
            traits=self.traits,
            known=self.known,
            **measured,
        )


@dataclass(frozen=True, eq=False)
class CnotCalibration:
    """A circuit that applies `cnots` CNOTs to |00> on each of some pairs, to measure preparation error.

    `draws.qubits` lists each pair's control and then its target.
    """

    cnots: int
    draws: Draws


@dataclass(frozen=True, eq=False)
class RotationCalibration:
    """A circuit that repeats a rotation at several sites, to measure by how much each turns.

    Its two rows read the cosine and the sine of the whole turn, up to the signs that `ROTATION_ROWS` has.
    `draws.qubits` lists each site's first qubit.

    Attributes:
        gate: "rzz" or "rx".
        sites: `(sites, qubits of the gate)`.
        angles: `(sites,)` the turn that is wanted of each gate.
        repeats: How many times it runs.
    """

    gate: str
    sites: np.ndarray
    angles: np.ndarray
    repeats: int
    draws: Draws


#: By gate, the Pauli code and the sign of the cosine, and then those of the sine.
ROTATION_ROWS = {"rzz": ((3, -1), (1, 1)), "rx": ((2, 1), (3, -1))}


@dataclass(frozen=True, eq=False)
class Plan:
    """How a whole job is measured.

    Attributes:
        pubs: The user's pubs in order, and after them any copies and references.
        shots: The shots of every draw. A Runtime program has just one such number.
        readout: How the readout is corrected, if it is.
        calibration: The draws of the readout calibration, which measures |0...0>.
        fit: How curves become results. None without ZNE.
        seed: For the fits that have random starts.
        metadata: The result's metadata.
        cnot_calibrations: The circuits that tell preparation error from readout error.
        rotation_calibrations: Those that measure over-rotation. A job of `learn_rzz` has nothing else.
    """

    pubs: tuple[PubPlan, ...]
    shots: int
    readout: Readout | None
    calibration: Draws | None
    fit: FitSettings | None
    seed: int
    metadata: dict[str, Any]
    cnot_calibrations: tuple[CnotCalibration, ...] = ()
    rotation_calibrations: tuple[RotationCalibration, ...] = ()

    def draws_of(self, index: int) -> Draws:
        """The draws of a pub or of a calibration."""
        if index < CALIBRATION:
            others: list[Any] = [*self.cnot_calibrations, *self.rotation_calibrations]
            return others[CALIBRATION - 1 - index].draws
        if index == CALIBRATION and self.calibration:
            return self.calibration
        return self.pubs[index].draws

    def side_by_side(self, index: int) -> list[int]:
        """This index and those of the copies that run in the same circuits, in the order of their bits."""
        return [index, *self._further_copies.get(index, ())]

    @cached_property
    def _further_copies(self) -> dict[int, list[int]]:
        copies = defaultdict(list)
        for index, pub in enumerate(self.pubs):
            if pub.copy_of is not None:
                copies[pub.copy_of].append(index)
        return copies


def calibration_index(number: int) -> int:
    """What stands in place of a pub's index, counting through the CNOT and then the rotation calibrations."""
    return CALIBRATION - 1 - number


class ChunkIndex(NamedTuple):
    """Where a chunk belongs: its pub, the index of its noise factor, and its first draw and row."""

    pub: int
    factor: int
    draw: int
    row: int


class Chunk(NamedTuple):
    """Measured bits as `(draws, rows, shots, bytes)`, packed from the lowest bit.

    For an exact pub, `data` is the value of each term that these rows read.
    """

    place: ChunkIndex
    data: np.ndarray


class SampledMeans(NamedTuple):
    """What Pauli propagation gives in place of bits: the mean over all shots of one row at one factor.

    Attributes:
        data: `(terms,)` the mean sign of each term that the row reads, before the readout's scale.
        shots: How many that is the mean of.
        correlations: `(terms, terms)` of the signs in one shot.
        batches: `(terms, batches)` standard normal numbers that have those correlations.
    """

    place: ChunkIndex
    data: np.ndarray
    shots: int
    correlations: np.ndarray
    batches: np.ndarray


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack the last axis into bytes, from the lowest bit."""
    return np.packbits(bits.astype(bool, copy=False), axis=-1, bitorder="little")


def unpack(packed: np.ndarray, count: int) -> np.ndarray:
    """The inverse of `pack`."""
    return np.unpackbits(packed, axis=-1, count=count, bitorder="little")


class Outcome(NamedTuple):
    """What one part of a job gave: bits, or Runtime's own estimates if Runtime amplified the noise."""

    plan: Plan
    chunks: list[Chunk]
    estimates: list[Curves] | None = None
    metadata: dict[str, Any] | None = None
