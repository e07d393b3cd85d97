"""The folds that realise a pub's noise factors, and warnings where they cannot amplify the noise evenly."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...circuits.layers import Layered
from ...circuits.tape import Indices, Tape
from ...circuits.timing import TYPICAL_PULSE
from ...exceptions import InputError, warn_user
from ...extrapolation import ExtrapolationWarning
from ...records.settings import ZneSettings
from ..experiment import RUNS_PER_ROUND, Variant
from ..prepared import PreparedCircuit

_ONE_END = ("gate_folding_front", "gate_folding_back")
#: The amplifiers that do what their name says, and amplify all noise alike, at odd factors only.
_ODD_ONLY = ("global_folding", *_ONE_END)
_LONGEST_ROUND = 20  # which reaches every multiple of 0.1
# Folds of these take as long as the gates themselves, so such circuits need no check of their duration.
_EVEN_GATES = frozenset({"barrier", "cx", "cz", "ecr", "rx", "rz", "rzz", "sx", "x"})
_DURATION_TOLERANCE = 0.05
_END_PULSES = 4  # a twirl's pulses at the two ends of a circuit do not grow with the factor


def _partial_share(circuit: PreparedCircuit, noise_factor: float) -> float:
    """The share of the circuit that this factor folds once more than the rest: zero for an odd factor."""
    if not circuit.amplifies:
        return 0.0
    try:
        return circuit.folder.split(noise_factor)[1]
    except ValueError as error:
        raise InputError(str(error)) from None


def reachable_factors(
    circuit: PreparedCircuit, factors: Sequence[float], zne: ZneSettings
) -> Sequence[float]:
    """These automatic factors, or 1, 3, 5 and so on if the amplifier or too few gates rule them out."""
    between_odd = [factor for factor in factors if factor % 2 != 1]
    shares = [_partial_share(circuit, factor) for factor in between_odd]
    reached = {((factor - 1) // 2, share) for factor, share in zip(between_odd, shares, strict=True) if share}
    if between_odd and (len(reached) < len(between_odd) or zne.amplifier in _ODD_ONLY):
        return tuple(1.0 + 2 * number for number in range(len(factors)))
    return factors


def fold_variants(
    circuit: PreparedCircuit,
    noise_factors: Sequence[float],
    bounds: Sequence[Indices],
    rng: np.random.Generator,
) -> list[Variant]:
    """A variant for each noise factor, with the blocks of `bounds`.

    Folds of periods and folds of layers meet different noise, so their values lie on different
    curves. If any factor needs a share of the layers, all factors are therefore folded layer by layer.
    """
    if not circuit.amplifies:
        return [Variant(None, blocks) for blocks in bounds]
    shares = [_partial_share(circuit, factor) for factor in noise_factors]
    variants = []
    for factor, share, blocks in zip(noise_factors, shares, bounds, strict=True):
        block_count = len(blocks) - 1
        length = _round_length(share, block_count)
        rounds = max(math.ceil(block_count / (length * RUNS_PER_ROUND)), 1)
        folding = circuit.folder.choose(factor, rng, length, rounds)
        variants.append(Variant(folding._replace(by_layer=any(shares)), blocks))
    return variants


def _round_length(share: float, blocks: int) -> int:
    """The fewest turns in which every layer can be folded its share of the time.

    If few blocks do not make whole rounds of those, they make one round together. No blocks stand
    for infinitely many.
    """
    length = Fraction(share).limit_denominator(_LONGEST_ROUND).denominator
    fits = length > 1 and (blocks % length == 0 or blocks > _LONGEST_ROUND)
    return length if fits else min(blocks or _LONGEST_ROUND, _LONGEST_ROUND)


def fold_method(circuit: PreparedCircuit, variants: Sequence[Variant]) -> str:
    """What these variants fold as one: one of `Method`, or "none"."""
    folding = variants[0].folding
    if folding is None:
        return "none"
    if folding.by_layer and circuit.method != "two_qubit_gates":
        return "gates"
    return circuit.method


def check_factors(circuit: PreparedCircuit, variants: Sequence[Variant], zne: ZneSettings) -> None:
    """Warn if the factors cannot be reached as the user asked, and refuse them if too few differ."""
    realised = tuple(variant.noise_factor() for variant in variants)
    if zne.noise_factors and len(set(realised)) < len(set(zne.noise_factors)):
        problem = (
            f"This circuit has too few gates to tell the noise factors {zne.noise_factors} apart: "
            f"they are realised as {realised}"
        )
        if len(set(realised)) < max(zne.factors_needed, 2):
            raise InputError(f"{problem}. Spread them further, for instance (1, 3, 5).")
        warn_user(f"{problem}. Equal ones are pooled in the fit.", ExtrapolationWarning)

    if not any(variant.folding and variant.folding.by_layer for variant in variants):
        return
    if zne.amplifier == "global_folding":
        warn_user(
            f"amplifier='global_folding' reaches odd noise factors only, so {realised} are all folded layer "
            "by layer, to lie on one curve. To fold the whole circuit, use factors such as (1, 3, 5)."
        )
    if folds_one_end(zne, variants):
        warn_user(
            f"amplifier={zne.amplifier!r} reaches the noise factors {realised} by folding one end of the "
            "circuit alone. Noise at the other end is not amplified and stays in the values, which are "
            "flagged. Use odd factors, or an amplifier that folds layers at random.",
            ExtrapolationWarning,
        )


def folds_one_end(zne: ZneSettings, variants: Sequence[Variant]) -> bool:
    """Whether some factor amplifies the noise at the front or the back of the circuit more than the rest."""
    partial = any(variant.folding and variant.folding.extra.any() for variant in variants)
    return partial and zne.amplifier in _ONE_END


def warn_if_uneven(circuit: PreparedCircuit) -> None:
    """Warn if folding would not stretch the circuit's duration, and so its idle noise, by the factor."""
    if not circuit.amplifies or circuit.method == "two_qubit_gates":
        return
    if all(op.name in _EVEN_GATES for op in circuit.ops):
        return
    rng = np.random.default_rng(0)
    tripled = circuit.folder.choose(3, rng)
    factor = tripled.factors[0]
    unfolded_seconds = _seconds_in_layers(circuit, circuit.fold(circuit.folder.choose(1, rng)))
    folded_seconds = _seconds_in_layers(circuit, circuit.fold(tripled))
    tolerance = _DURATION_TOLERANCE * factor * unfolded_seconds + _END_PULSES * TYPICAL_PULSE
    if not unfolded_seconds or abs(folded_seconds - factor * unfolded_seconds) <= tolerance:
        return
    cause = "Its inverse gates take other times."
    if circuit.folder.unamplified:
        cause = f"These have no inverse and run only once: {', '.join(circuit.folder.unamplified)}."
    warn_user(
        f"At noise factor {factor:.3g} this circuit lasts {folded_seconds / unfolded_seconds:.3g} times as "
        f"long, so the noise of waiting is not amplified evenly and part of it will remain in the result. "
        f"{cause}",
        ExtrapolationWarning,
    )


def _seconds_in_layers(circuit: PreparedCircuit, folded: Tape) -> float:
    """Without what comes before the first gates, which costs time but adds no noise."""
    if isinstance(folded, Layered):
        return circuit.seconds(Layered.of(folded.table, (), folded.layers, ()))
    return circuit.seconds(replace(folded, ops=folded.ops[len(circuit.layered.head) :]))
