"""The options of local simulation."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import Field, field_validator
from qiskit_ibm_runtime import options_models as stock

from ..dispatch.local.settings import MAX_TERMS, LocalSettings
from .scheduled_device import ScheduledDeviceOptions
from .stock import TakesStock


class SimulatorOptions(TakesStock, stock.SimulatorOptions):
    """Local simulation."""

    method: Literal[
        "automatic",
        "density_matrix",
        "statevector",
        "matrix_product_state",
        "stabilizer",
        "pauli_propagation",
    ] = "automatic"
    """How to simulate. "automatic" takes an AerSimulator's own method, or else goes by the active width."""

    infinite_twirls: bool = False
    """Draw the shots from the exact average over all twirls: quicker, and without their scatter."""

    truncation_tolerance: float | None = Field(default=None, gt=0, le=1)
    """The error that Pauli propagation aims for in each term. None keeps it well below the shot noise."""

    max_terms: int = Field(default=LocalSettings.max_terms, ge=16, le=MAX_TERMS)
    """The most Pauli strings into which Pauli propagation lets one term spread."""

    scheduled_device: ScheduledDeviceOptions = Field(default_factory=ScheduledDeviceOptions)
    """A device on which time costs something."""

    executor: Any = Field(default=None, exclude=True)
    """A Dask client or a `concurrent.futures` executor that runs the simulations."""

    progress: bool | None = None
    """Show a progress bar. None shows one on long work in a terminal or notebook."""

    @field_validator("executor")
    @classmethod
    def _can_submit(cls, value: Any) -> Any:
        if value is not None and not callable(getattr(value, "submit", None)):
            raise ValueError(f"The executor must have a submit method, but {type(value).__name__} has none.")
        return value


def local_settings(options: SimulatorOptions, tags: Sequence[str]) -> LocalSettings:
    """What local dispatch takes."""
    return LocalSettings(
        method=options.method,
        infinite_twirls=options.infinite_twirls,
        angle_decimals=options.angle_decimals,
        executor=options.executor,
        progress=options.progress,
        tags=tuple(tags),
        truncation_tolerance=options.truncation_tolerance,
        max_terms=options.max_terms,
        flaws=options.scheduled_device.flaws(),
        layer_noise_model=tuple(entry for entry in options.layer_noise_model or () if entry),
        warn_absent=options.warn_absent,
    )
