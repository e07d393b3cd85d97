"""What a job would spend, for the user to read beforehand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..circuits.tape import Op
from ..paths.reported_noise import duration
from .experiment import Experiment, Work
from .plan import CALIBRATION
from .settings import Device


@dataclass(frozen=True, repr=False)
class PubPreview:
    """What would be run for one pub.

    Attributes:
        periods: The number of periods found, or None.
        folding: "periods", "gates", "two_qubit_gates", "circuit" or "none".
        noise_factors: The factors as realised.
        shots: The shots per measurement basis at each factor; zeros for exact values.
        bases: The number of measurement bases, over all parameter bindings.
        circuits: The number of circuits.
        expected_signal: The share of a typical term expected to survive at each factor, or None if
            the Target reports no errors.
    """

    periods: int | None
    folding: str
    noise_factors: tuple[float, ...]
    shots: tuple[int, ...]
    bases: int
    circuits: int
    expected_signal: tuple[float, ...] | None

    def __repr__(self) -> str:
        shots = f"{_listed(self.shots, ',')} shots" if any(self.shots) else "exact values"
        signal = "unknown" if self.expected_signal is None else _listed(self.expected_signal, ".0%")
        return (
            f"{self.periods or 'no'} periods, folding {self.folding}, "
            f"factors {_listed(self.noise_factors, '.4g')}, {shots} per basis, bases: {self.bases}, "
            f"{self.circuits} circuits, expected signal {signal}"
        )


@dataclass(frozen=True, repr=False)
class Preview:
    """What a call of `run` would spend. The totals include the readout calibration.

    Attributes:
        pubs: One `PubPreview` per pub.
        circuits: The number of circuits.
        total_shots: The number of executions.
        device_seconds: An estimate from the Target's durations and the repetition delay. It leaves
            out the service's overhead per job and per circuit.
    """

    pubs: tuple[PubPreview, ...]
    circuits: int
    total_shots: int
    device_seconds: float

    def __repr__(self) -> str:
        time = f"about {self.device_seconds:.1f} s on a device"
        head = f"{self.circuits} circuits, {self.total_shots:,} shots, {time}"
        return "\n".join([head, *(f"  pub {index}: {pub!r}" for index, pub in enumerate(self.pubs))])


def preview(work: Work, device: Device) -> Preview:
    """Sum up planned work."""
    shots = work.plan.shots
    runs = [
        (len(each.rows) * len(flips) * shots, seconds_per_shot(each, factor, device))
        for each in work.experiments
        for factor, flips in zip(each.noise_factors, each.draws.flips, strict=True)
    ]
    return Preview(
        tuple(_preview_pub(each, shots) for each in work.experiments if each.index != CALIBRATION),
        circuits=sum(each.circuit_count for each in work.experiments),
        total_shots=sum(count for count, _ in runs),
        device_seconds=sum(count * seconds for count, seconds in runs),
    )


def _preview_pub(experiment: Experiment, shots: int) -> PubPreview:
    periods, rate = experiment.circuit.periods, experiment.expected_rate
    return PubPreview(
        periods=int(periods.count) if periods else None,
        folding=experiment.circuit.description["folding"],
        noise_factors=experiment.noise_factors,
        shots=tuple(len(flips) * shots for flips in experiment.draws.flips),
        bases=len(experiment.rows),
        circuits=experiment.circuit_count,
        expected_signal=None
        if rate is None
        else tuple(np.exp(-rate * np.array(experiment.noise_factors)).tolist()),
    )


def seconds_per_shot(experiment: Experiment, noise_factor: float, device: Device) -> float:
    """The folded circuit, the readout and the wait before the next shot."""
    readout = max(
        (duration(Op("measure", (q,)), device.target) for q in experiment.draws.qubits.tolist()), default=0
    )
    return noise_factor * experiment.circuit.seconds + readout + device.rep_delay


def _listed(values: Sequence[float], style: str) -> str:
    return " / ".join(format(value, style) for value in values)
