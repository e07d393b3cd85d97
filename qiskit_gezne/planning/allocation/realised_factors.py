"""The noise factors that a pub's circuit can realise, and the shots' shares among them."""

from __future__ import annotations

from ...exceptions import InputError, warn_user
from ...extrapolation import ExtrapolationWarning
from ..prepared import PreparedCircuit
from ..settings import ZneSettings
from .expected_decay import ExpectedDecay
from .factor_design import choose_noise_factors


def given_factors(circuit: PreparedCircuit, zne: ZneSettings) -> tuple[float, ...]:
    """The user's factors as realised. Equal ones are refused if too few others remain."""
    assert zne.noise_factors is not None
    try:
        realised = tuple(map(circuit.realised, zne.noise_factors))
    except ValueError as error:
        raise InputError(str(error)) from None
    if circuit.amplifies and len(set(realised)) < len(set(zne.noise_factors)):
        problem = (
            f"This circuit has too few gates to tell the noise factors {zne.noise_factors} apart: "
            f"they are realised as {realised}"
        )
        if len(set(realised)) < max(zne.factors_needed, 2):
            raise InputError(f"{problem}. Spread them further, for instance (1, 3, 5).")
        warn_user(f"{problem}. Equal ones are pooled in the fit.", ExtrapolationWarning)
    return realised


def automatic_factors(
    circuit: PreparedCircuit, zne: ZneSettings, decay: ExpectedDecay | None, shots: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Factors and shares suited to the expected decay, with `shots` per basis in all."""
    if not circuit.amplifies or decay is None:
        return (1.0,), (1.0,)
    wanted, shares = choose_noise_factors(
        decay.typical, shots=shots, minimum_count=zne.factors_needed, reported=decay.reported
    )
    realised = tuple(map(circuit.realised, wanted))
    if len(set(realised)) < len(realised):  # too few gates for a share of them
        realised = tuple(circuit.realised(2 * step + 1) for step in range(len(wanted)))
    return realised, tuple(shares)
