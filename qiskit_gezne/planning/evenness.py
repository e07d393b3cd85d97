"""Whether folding stretches a circuit's duration by its noise factor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..circuits.layers import Layered
from ..circuits.tape import Tape
from ..circuits.timing import TYPICAL_PULSE
from ..exceptions import warn_user
from ..extrapolation import ExtrapolationWarning
from .prepared import PreparedCircuit

# Folds of these take as long as the gates themselves, so such circuits need no check.
_EVEN = frozenset({"barrier", "cx", "cz", "ecr", "rx", "rz", "rzz", "sx", "x"})
_TOLERANCE = 0.05
_END_PULSES = 4  # a twirl's pulses at the two ends of a circuit do not grow with the factor


def warn_if_uneven(circuit: PreparedCircuit) -> None:
    """Warn if the time spent waiting would not grow as the gates do."""
    if (
        not circuit.amplifies
        or circuit.method == "two_qubit_gates"
        or all(op.name in _EVEN for op in circuit.ops)
    ):
        return
    foldings = [circuit.folder.choose(factor, np.random.default_rng(0)) for factor in (1, 3)]
    once, folded = (_seconds_in_layers(circuit, circuit.fold(each)) for each in foldings)
    factor = foldings[1].factors[0]
    if once and abs(folded - factor * once) > _TOLERANCE * factor * once + _END_PULSES * TYPICAL_PULSE:
        names = ", ".join(circuit.folder.unamplified)
        cause = (
            f"These have no inverse and run only once: {names}."
            if names
            else "Its inverse gates take other times."
        )
        warn_user(
            f"At noise factor {factor:.3g} this circuit lasts {folded / once:.3g} times as long, so the "
            f"noise of waiting is not amplified evenly and part of it will remain in the result. {cause}",
            ExtrapolationWarning,
        )


def _seconds_in_layers(circuit: PreparedCircuit, folded: Tape) -> float:
    """Without what comes before the first gates, which costs time but adds no noise."""
    if isinstance(folded, Layered):
        return circuit.seconds(Layered.of(folded.table, (), folded.layers, ()))
    return circuit.seconds(replace(folded, ops=folded.ops[len(circuit.layered.head) :]))
