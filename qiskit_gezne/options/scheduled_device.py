"""The options of the scheduled device."""

from typing import Any

from pydantic import ConfigDict, Field, model_validator

from ..simulation.noise.scheduled_device import Flaws
from .stock import TakesStock


class ScheduledDeviceOptions(TakesStock):
    """A simulated device on which time costs something, and gates are worse than reported.

    `True` stands for `{"enable": True}`.
    """

    model_config = ConfigDict(validate_assignment=True, extra="forbid", allow_inf_nan=False)

    enable: bool = False
    """Schedule each circuit as late as possible, and run it with these flaws in place of Aer's noise."""

    seed: int = Field(default=Flaws.seed, ge=0)
    """Chooses the device: its detunings, and how each gate and qubit differs from what is reported."""

    relaxation: bool = Flaws.relaxation
    """Let qubits relax by their T1 and T2, in gates and while they wait."""

    detuning_hz: float = Field(default=Flaws.detuning_hz, ge=0)
    """The standard deviation of the qubits' fixed errors in frequency."""

    zz_hz: float | None = None
    """The static ZZ of every coupled pair. None takes what is reported, or else a typical figure."""

    preparation_error: float = Field(default=Flaws.preparation_error, ge=0, le=0.5)
    """The chance that a qubit starts in ``|1>``."""

    staleness: float = Field(default=Flaws.staleness, ge=0)
    """The median ratio of true to reported errors, for gates and readout."""

    scatter: float = Field(default=Flaws.scatter, ge=0, le=3)
    """The standard deviation of that ratio's logarithm, and of those of T1 and T2."""

    coherent_share: float = Field(default=Flaws.coherent_share, ge=0, le=1)
    """The share of each gate's own error that is a fixed rotation."""

    dephasing_bias: float = Field(default=Flaws.dephasing_bias, ge=0)
    """How much likelier a two-qubit gate's errors made of Zs are than its others."""

    crowding: float = Field(default=Flaws.crowding, ge=1)
    """How many times worse the errors of gates are when several copies of a circuit run side by side."""

    rzz_offset: float = Field(default=Flaws.rzz_offset, ge=0)
    """An ``rzz`` turns by (1 + gain)·angle + offset. This is the spread of the offsets, in radians."""

    rzz_gain: float = Field(default=Flaws.rzz_gain, ge=0)
    """The standard deviation of those gains."""

    rx_gain: float = Field(default=Flaws.rx_gain, ge=0)
    """The same for ``rx``."""

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, value: Any) -> Any:
        return {"enable": value} if isinstance(value, bool) else value

    def flaws(self) -> Flaws | None:
        """What simulation takes. None if the device is off."""
        return Flaws(**self.model_dump(exclude={"enable"})) if self.enable else None
