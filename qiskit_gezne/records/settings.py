"""What planning needs to know of the options and of the backend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from qiskit.transpiler import Target

from ..circuits.twirling import Strategy
lazy from .rzz_errors import RzzErrors

Readout = Literal["twirled", "matrix"]


@dataclass(frozen=True, eq=False)
class Device:
    """A backend as planning sees it. A backend that has changed gets a new one, so caches go by identity.

    Attributes:
        name: The backend's.
        target: Its instructions, and what it reports of them.
        is_simulator: Whether jobs run on this machine.
        is_provider: Whether it is a backend that is neither IBM's nor one of the simulators known here.
        translates: Whether it takes any circuit, and not only those transpiled for it.
        noisy_names: The gates and labels that have an error in its noise model. Translation keeps them.
        limits_rzz: Whether rzz angles must lie in the range that IBM calibrates.
        rep_delay: The seconds between shots.
        loading_seconds: What IBM charges for a job before its first shot.
        calibration_date: When the reported properties were measured, in ISO format.
        offered_rzz: By coupler, the error of the rzz gate that it has, whether or not its Target lists that.
    """

    name: str
    target: Target
    is_simulator: bool
    is_provider: bool = False
    translates: bool = False
    noisy_names: frozenset[str] = frozenset()
    limits_rzz: bool = False
    rep_delay: float = 250e-6
    loading_seconds: float = 2.0
    calibration_date: str | None = None
    offered_rzz: Mapping[frozenset[int], float] = field(default_factory=dict)


@dataclass(frozen=True)
class FitSettings:
    """How curves become results. `points=None` means zero and the noise factors."""

    models: tuple[str, ...]
    points: tuple[float, ...] | None
    bounded: bool | None
    bias_factor: float
    bias_factor_std: float
    systematic_error: float | None = None


@dataclass(frozen=True)
class ZneSettings:
    """How noise is amplified. None leaves the noise factors, the periods or the reference to planning."""

    amplifier: str
    noise_factors: tuple[float, ...] | None
    factors_needed: int
    periods: int | None
    reference: bool | None = None


@dataclass(frozen=True)
class Settings:
    """The options, resolved.

    Attributes:
        default_shots: Per basis and noise factor, for a pub without a precision.
        twirling: The strategy, or None if gates are not twirled.
        twirl_measure: Whether bits are flipped at random before they are read.
        randomizations: The user's number of twirls, or None for "auto".
        shots_per_randomization: Likewise.
        readout: How the readout is corrected, if it is.
        readout_randomizations: The user's number for the calibration, or None for "auto".
        zne: None if ZNE is off.
        fit: Likewise.
        preparation: Whether to remove preparation error. None leaves that to ZNE and the readout.
        copies: How many copies run side by side.
        resets: Whether the device resets its qubits before each shot.
        loop_circuits: The bound circuits that a job's smallest shot loop may have.
        job_broadcasts: The one-bit broadcasts that a job's conditions may take.
        rzz_errors: The over-rotations to correct, if any.
        most_shots: Those that the backend runs of one circuit, if it has a limit.
    """

    default_shots: int
    twirling: Strategy | None
    twirl_measure: bool
    randomizations: int | None
    shots_per_randomization: int | None
    readout: Readout | None
    readout_randomizations: int | None
    zne: ZneSettings | None
    fit: FitSettings | None
    preparation: bool | None = None
    copies: int | Literal["auto"] = 1
    resets: bool = True
    loop_circuits: float = math.inf
    job_broadcasts: float = math.inf
    rzz_errors: RzzErrors | None = None
    most_shots: int | None = None

    @property
    def removes_preparation_error(self) -> bool:
        """Whether pubs get probes of preparation error, if they have the shots."""
        if self.preparation is None:
            return self.zne is not None and self.readout is not None
        return self.preparation
