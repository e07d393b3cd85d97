"""What local dispatch needs to know of the options."""

from dataclasses import dataclass
from typing import Any

from ...simulation.noise.scheduled_device import Flaws

#: The largest `max_terms`: some gigabytes.
MAX_TERMS = 50_000_000


@dataclass(frozen=True)
class LocalSettings:
    """See `SimulatorOptions`. `flaws` are those of the scheduled device, if it is on."""

    method: str = "automatic"
    infinite_twirls: bool = False
    angle_decimals: int = 5
    executor: Any = None
    progress: bool | None = None
    tags: tuple[str, ...] = ()
    truncation_tolerance: float | None = None
    max_terms: int = 500_000
    flaws: Flaws | None = None
    layer_noise_model: tuple[Any, ...] = ()
    warn_absent: bool = True
