"""What has been read of a backend, kept until the backend changes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qiskit.providers import BackendV2

from ..planning.settings import Device
from ..simulation.noise.model import Noise
from .backends import describe, fingerprint


class BackendView:
    """A backend's device and simulated noise."""

    def __init__(self, backend: BackendV2) -> None:
        self._backend = backend
        self._device: tuple[Any, Device] | None = None
        self._noise: Noise | None = None

    def device(self, rep_delay: float | None = None) -> Device:
        """The backend as planning sees it, with `rep_delay` in place of its default."""
        now = fingerprint(self._backend), rep_delay
        if self._device is None or self._device[0] != now:
            device = describe(self._backend)
            self._device = now, device if rep_delay is None else replace(device, rep_delay=rep_delay)
        return self._device[1]

    def noise(self) -> Noise:
        """The noise of a simulator."""
        if self._noise is None or not self._noise.is_current():
            self._noise = Noise(self._backend)
        return self._noise
