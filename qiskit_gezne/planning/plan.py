"""The Plan and the measured chunks: all that results are made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .allocation.bases import Rows
from .inputs.terms import Sums
from .settings import FitSettings, Readout

#: Stands where a pub's index would, for the readout calibration that all pubs share.
CALIBRATION = -1


@dataclass(frozen=True, eq=False)
class Draws:
    """`flips[factor][draw, i]` says whether to invert the bit of `qubits[i]`. `block` draws make a block.

    Row r takes the first `counts[factor, r]` draws, or without `counts` all of them.
    """

    qubits: np.ndarray
    flips: tuple[np.ndarray, ...]
    block: int
    counts: np.ndarray | None = None

    def by_row(self, rows: int) -> np.ndarray:
        """`(factors, rows)`: how many draws each of the pub's rows takes."""
        if self.counts is not None:
            return self.counts
        return np.broadcast_to(np.array([len(each) for each in self.flips])[:, None], (len(self.flips), rows))

    def taken(self, place: Place, draws: int, rows: int) -> np.ndarray:
        """`(draws, rows)`: which of those from this place on are run."""
        if self.counts is None:
            return np.ones((draws, rows), dtype=bool)
        return (
            place.draw + np.arange(draws)[:, None] < self.counts[place.factor, place.row : place.row + rows]
        )


@dataclass(frozen=True, eq=False)
class PubPlan:
    """How one pub is measured. `paulis` holds a code per kind of term and measured qubit.

    `traits` are what the circuit tells the fit about each term. References stand after the user's pubs:
    each checks the pub `reference_of`, and its terms have the `known` ideal values. Shots are counted
    per one of the `bases` that cover the terms; rows can repeat those, and add others.
    """

    paulis: np.ndarray
    sums: Sums
    rows: Rows
    draws: Draws
    exact: bool
    noise_factors: tuple[float, ...]
    expected_rates: np.ndarray | None
    folding: dict[str, Any]
    metadata: dict[str, Any]
    rates_guessed: bool = False
    traits: dict[str, np.ndarray] | None = None
    reference_of: int | None = None
    known: np.ndarray | None = None
    bases: int | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """How a whole job is measured, with `shots` in every draw."""

    pubs: tuple[PubPlan, ...]
    shots: int
    readout: Readout | None
    calibration: Draws | None
    fit: FitSettings | None
    seed: int
    metadata: dict[str, Any]

    def draws_of(self, pub: int) -> Draws:
        """The draws of a pub, or of the calibration."""
        return self.calibration if pub == CALIBRATION and self.calibration else self.pubs[pub].draws


class Place(NamedTuple):
    """The first draw and row of a chunk, within one noise factor of one pub."""

    pub: int
    factor: int
    draw: int
    row: int


class Chunk(NamedTuple):
    """Measured bits as `(draws, rows, shots, bytes)`, packed from the lowest bit.

    For an exact pub, `data` is the value of each term that these rows read.
    """

    place: Place
    data: np.ndarray


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack the last axis into bytes, from the lowest bit."""
    return np.packbits(bits.astype(bool, copy=False), axis=-1, bitorder="little")


def unpack(packed: np.ndarray, count: int) -> np.ndarray:
    """The inverse of `pack`."""
    return np.unpackbits(packed, axis=-1, count=count, bitorder="little")


class Estimates(NamedTuple):
    """A pub's terms and sums as a service estimated them, with a column per noise factor."""

    shots: int
    values: np.ndarray
    stds: np.ndarray
    sum_stds: np.ndarray
    sum_shot_stds: np.ndarray


class Outcome(NamedTuple):
    """What one part gave: bits, or Runtime's own estimates if Runtime amplified the noise."""

    plan: Plan
    chunks: list[Chunk]
    estimates: list[Estimates] | None = None
    metadata: dict[str, Any] | None = None
