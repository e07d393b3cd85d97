"""What a job would spend, for the user to read beforehand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..circuits.tape import Op
from ..paths.reported_noise import duration
from .experiment import Experiment, Work
from .plan import PubPlan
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
        durations: The seconds that the gates of one shot take at each factor; zeros if the Target
            reports no durations. They should grow as the factors do.
    """

    periods: int | None
    folding: str
    noise_factors: tuple[float, ...]
    shots: tuple[int, ...]
    bases: int
    circuits: int
    expected_signal: tuple[float, ...] | None
    durations: tuple[float, ...] = ()

    def __repr__(self) -> str:
        shots = f"{_listed(self.shots, ',')} shots" if any(self.shots) else "exact values"
        signal = "unknown" if self.expected_signal is None else _listed(self.expected_signal, ".0%")
        lasting = (
            f", lasting {_listed([1e6 * each for each in self.durations], '.3g')} µs"
            if any(self.durations)
            else ""
        )
        return (
            f"{self.periods or 'no'} periods, folding {self.folding}, "
            f"factors {_listed(self.noise_factors, '.4g')}, {shots} per basis, bases: {self.bases}, "
            f"{self.circuits} circuits, expected signal {signal}{lasting}"
        )


@dataclass(frozen=True, repr=False)
class Preview:
    """What a call of `run` would spend. The totals include the readout calibration.

    Attributes:
        pubs: One `PubPreview` per pub.
        circuits: The number of circuits.
        total_shots: The number of executions.
        device_seconds: What IBM would charge, about: the circuits that are sent, the readout and the
            repetition delay of every shot, and the time to load each job.
    """

    pubs: tuple[PubPreview, ...]
    circuits: int
    total_shots: int
    device_seconds: float

    def __repr__(self) -> str:
        time = f"about {self.device_seconds:.1f} s on a device"
        head = f"{self.circuits} circuits, {self.total_shots:,} shots, {time}"
        return "\n".join([head, *(f"  pub {index}: {pub!r}" for index, pub in enumerate(self.pubs))])


def preview(work: Work, device: Device, loading_seconds: float = 0.0) -> Preview:
    """Sum up planned work."""
    shots, pubs, circuits, total_shots, seconds = work.plan.shots, [], 0, 0, loading_seconds
    for experiment in work.experiments:
        durations = tuple(map(experiment.seconds, range(len(experiment.noise_factors))))
        counts = shots * experiment.draws.by_row(len(experiment.rows)).sum(axis=1)
        total_shots += int(counts.sum())
        seconds += float(counts @ np.add(durations, seconds_between_shots(experiment, device)))
        circuits += 0 if experiment.is_guest else experiment.circuit_count
        if 0 <= experiment.index < len(work.pubs):
            pubs.append(_preview_pub(experiment, work.plan.pubs[experiment.index], shots, durations))
    return Preview(tuple(pubs), circuits, total_shots, seconds)


def _preview_pub(
    experiment: Experiment, plan: PubPlan, shots: int, durations: tuple[float, ...]
) -> PubPreview:
    periods, rate, bases = experiment.circuit.periods, experiment.expected_rate, experiment.rows.distinct()
    return PubPreview(
        periods=int(periods.count) if periods else None,
        folding=plan.folding["folding"],
        noise_factors=experiment.noise_factors,
        shots=tuple(
            round(shots * each.sum() / bases) if bases else 0
            for each in experiment.draws.by_row(len(experiment.rows))
        ),
        bases=bases,
        circuits=experiment.circuit_count,
        durations=durations,
        expected_signal=None
        if rate is None
        else tuple(np.exp(-rate * np.array(experiment.noise_factors)).tolist()),
    )


def seconds_between_shots(experiment: Experiment, device: Device) -> float:
    """The two pulses that choose the basis, the readout and the wait before the next shot."""
    lengths = (
        sum(duration(Op(name, (qubit,)), device.target) for name in ("sx", "sx", "measure"))
        for qubit in experiment.draws.qubits.tolist()
    )
    return max(lengths, default=0.0) + device.rep_delay


def _listed(values: Sequence[float], style: str) -> str:
    return " / ".join(format(value, style) for value in values)
