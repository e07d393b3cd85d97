"""The noise factors that a pub's circuit realises, and the layers that are folded for each."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...circuits.folding import Folding
from ...exceptions import InputError, warn_user
from ...extrapolation import ExtrapolationWarning
from ..prepared import PreparedCircuit
from ..settings import ZneSettings

_MOST_TURNS = 16


class Amplification(NamedTuple):
    """One noise factor, as realised. Its blocks of `block_size` draws take the turns in order."""

    factor: float
    folding: Folding | None
    block_size: int


def amplify(
    circuit: PreparedCircuit, wanted: float, draws: int, block_size: int, rng: np.random.Generator
) -> Amplification:
    """The nearest factor that these draws can realise on average. No draws stand for infinitely many."""
    if not circuit.amplifies:
        return Amplification(1.0, None, block_size)
    try:
        _, share = circuit.folder.split(wanted)
    except ValueError as error:
        raise InputError(str(error)) from None
    blocks, turns = -(-draws // block_size), Fraction(share).limit_denominator(_MOST_TURNS).denominator
    if share and (turns == 1 or (0 < blocks <= _MOST_TURNS and blocks % turns)):
        turns = min(blocks or _MOST_TURNS, _MOST_TURNS)
    folding = circuit.folder.choose(wanted, rng, turns)
    return realised(folding, draws, block_size)


def realised(folding: Folding, draws: int, block_size: int) -> Amplification:
    """The mean factor of draws whose blocks take this folding's turns."""
    factors = (
        folding.factors[np.arange(draws) // block_size % len(folding.factors)] if draws else folding.factors
    )
    return Amplification(round(float(factors.mean()), 12), folding, block_size)


def check_distinct(realised: Sequence[float], zne: ZneSettings) -> None:
    """Warn if the user's factors come out equal, and refuse them if too few others remain."""
    if zne.noise_factors and len(set(realised)) < len(set(zne.noise_factors)):
        problem = (
            f"This circuit has too few gates to tell the noise factors {zne.noise_factors} apart: "
            f"they are realised as {tuple(realised)}"
        )
        if len(set(realised)) < max(zne.factors_needed, 2):
            raise InputError(f"{problem}. Spread them further, for instance (1, 3, 5).")
        warn_user(f"{problem}. Equal ones are pooled in the fit.", ExtrapolationWarning)
