"""What a job would spend, for the user to read beforehand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..circuits.tape import Op
from ..paths.reported_noise import duration
from .experiment import Experiment, Work
from .forecast import expected_stds
from .settings import Device


@dataclass(frozen=True, repr=False)
class PubPreview:
    """What would be run for one pub.

    Attributes:
        periods: The number of periods found, or None.
        folding: "periods", "gates", "two_qubit_gates", "circuit" or "none".
        noise_factors: The factors as realised.
        shots: The mean shots per measurement basis at each factor; zeros for exact values.
        bases: The number of measurement bases, over all parameter bindings.
        circuits: The number of circuits.
        expected_signal: The share of a typical term expected to survive at each factor, or None if
            the Target reports no errors.
        durations: The seconds that the gates of one shot take at each factor; zeros if the Target
            reports no durations. They should grow as the factors do.
        expected_stds: A forecast of the result's `stds`, or None for exact values and for
            extrapolators other than the default.
        reference_shots: The shots that go to a reference circuit, beside `shots`.
    """

    periods: int | None
    folding: str
    noise_factors: tuple[float, ...]
    shots: tuple[int, ...]
    bases: int
    circuits: int
    expected_signal: tuple[float, ...] | None
    durations: tuple[float, ...] = ()
    expected_stds: np.ndarray | None = field(default=None, compare=False)
    reference_shots: int = 0

    def __repr__(self) -> str:
        shots = f"{_listed(self.shots, ',')} shots" if any(self.shots) else "exact values"
        signal = "unknown" if self.expected_signal is None else _listed(self.expected_signal, ".0%")
        periods = f"{self.periods} periods, " if self.periods else ""
        factors = _listed(self.noise_factors, ".4g")
        lines = [
            f"{periods}folding {self.folding}, factors {factors}",
            f"{shots} per basis, bases: {self.bases}, circuits: {self.circuits}",
            f"expected signal {signal}",
        ]
        if any(self.durations):
            lines[0] += f", lasting {_listed([1e6 * each for each in self.durations], '.3g')} µs"
        if self.reference_shots:
            lines[1] += f", {self.reference_shots:,} shots for a reference"
        if self.expected_stds is not None:
            ends = dict.fromkeys(f"{end:.2g}" for end in (self.expected_stds.min(), self.expected_stds.max()))
            lines[2] += f", error bars about {' to '.join(ends)}"
        return "\n    ".join(lines)


@dataclass(frozen=True, repr=False)
class Preview:
    """What a call of `run` would spend. The totals include the readout calibration.

    Attributes:
        pubs: One `PubPreview` per pub.
        circuits: The number of circuits.
        total_shots: The number of executions.
        device_seconds: What IBM would charge, about: the circuits that are sent, the readout and the
            repetition delay of every shot, and the time to load each job.
        precision: The precision that was planned for, to be passed to `run`. None is the default.
        calibration_shots: The part of `total_shots` that calibrates the readout.
    """

    pubs: tuple[PubPreview, ...]
    circuits: int
    total_shots: int
    device_seconds: float
    precision: float | None = None
    calibration_shots: int = 0

    def __repr__(self) -> str:
        time = f"about {self.device_seconds:.1f} s on a device"
        head = f"{self.total_shots:,} shots in {self.circuits} circuit{'s' * (self.circuits != 1)}, {time}"
        head += f", at precision {self.precision:.3g}" if self.precision else ""
        lines = [head, *(f"  pub {index}: {pub!r}" for index, pub in enumerate(self.pubs))]
        if self.calibration_shots:
            lines.append(f"  readout calibration: {self.calibration_shots:,} shots")
        return "\n".join(lines)


def preview(work: Work, device: Device, loading_seconds: float = 0.0) -> Preview:
    """Sum up planned work."""
    durations = [tuple(map(each.seconds, range(len(each.noise_factors)))) for each in work.experiments]
    shots = [work.plan.shots * each.draws.by_row(len(each.rows)).sum(axis=1) for each in work.experiments]
    seconds = sum(
        float(counts @ np.add(lengths, seconds_between_shots(each, device)))
        for each, counts, lengths in zip(work.experiments, shots, durations, strict=True)
    )
    references = {each.host.index: int(shots[each.index].sum()) for each in work.experiments if each.host}
    pubs = []
    for index, (experiment, pub) in enumerate(
        zip(work.experiments[: len(work.pubs)], work.plan.pubs, strict=False)
    ):
        periods, rate, bases = (
            experiment.circuit.periods,
            experiment.expected_rate,
            pub.bases or 0,
        )
        signal = None if rate is None else tuple(np.exp(-rate * np.array(pub.noise_factors)).tolist())
        pubs.append(
            PubPreview(
                periods=int(periods.count) if periods else None,
                folding=pub.folding["folding"],
                noise_factors=pub.noise_factors,
                shots=tuple(round(count / max(bases, 1)) for count in shots[index].tolist()),
                bases=bases,
                circuits=experiment.circuit_count,
                expected_signal=signal,
                durations=durations[index],
                expected_stds=expected_stds(work.plan, pub, device),
                reference_shots=references.get(index, 0),
            )
        )
    return Preview(
        pubs=tuple(pubs),
        circuits=sum(each.circuit_count for each in work.experiments if not each.is_guest),
        total_shots=sum(int(counts.sum()) for counts in shots),
        device_seconds=seconds + loading_seconds,
        calibration_shots=int(shots[-1].sum()) if work.plan.calibration else 0,
        precision=work.plan.metadata["target_precision"],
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
