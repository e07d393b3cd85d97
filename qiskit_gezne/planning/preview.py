"""What a job would spend, for the user to read beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..circuits.tape import Op
from ..circuits.timing import duration
from ..exceptions import InputError
from ..records.plan import CALIBRATION
from ..records.settings import Device
from .copies import likely_copies
from .experiment import Experiment, Work
from .forecast import expected_loss, expected_stds, pubs_named
from .inputs.pubs import Pub
from .rotations.advice import rzz_advice

_FOLDING_WORDS = {"periods": "by period", "gates": "by layer"}
# Beyond IBM's formula, by the published bills of ibm_phoenix (SSIT-Q/gradvar-phoenix, docs/postrun).
_SHOT_OVERHEAD = 3.6e-6
_TOLERATED_EXCESS = 1.05  # of a plan's cost, since each run draws its own folds
_WORTH_MENTIONING = 0.5  # the share of the price that copies would have to save


@dataclass(frozen=True, repr=False)
class PubPreview:
    """What would be run for one pub. Shots and twirls are counted over all copies.

    Attributes:
        periods: The number of periods found, or None.
        folding: What is folded as one: "periods", "gates" (layer by layer), "two_qubit_gates",
            "circuit" or "none".
        noise_factors: The factors as realised.
        shots: The shots per measurement basis at each factor; zeros for exact values.
        bases: The number of measurement bases, over all parameter bindings.
        circuits: The number of circuits.
        expected_signal: The share of a typical term expected to survive at each factor, or None if
            the Target reports no errors.
        durations: The seconds that the gates of one shot take at each factor; zeros if the Target
            reports no durations. They should grow as the factors do.
        expected_stds: A forecast of the result's `stds`, or None for exact values and for
            extrapolators other than the default.
        reference_shots: The shots that go to a reference circuit, beside `shots`.
        twirls: The number of twirls at each factor.
        twirls_sent_as: "separate circuits" or "shared circuits", or None if gates are not twirled.
        preparation_shots: The part of the lowest factor's `shots` that probes preparation error.
        copies: The number of copies that run side by side.
        copy_qubits: The qubits of each copy, if `options.copies` is set. The first are the user's own.
        copies_note: Why "auto" runs one copy, or what the option would save if it is not set.
        device_seconds: What its shots and those of its reference take on a device.
        precision: Its own, or None for the default.
        sweep: The number of the time sweep that it was recognised to be part of, if any.
        depth: Its number of periods in that sweep.
        signal_lost: Whether most of its values will probably be flagged so.
        rzz_note: What rzz gates would gain it, or that their angles are not corrected.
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
    twirls: tuple[int, ...] = ()
    twirls_sent_as: str | None = None
    preparation_shots: int = 0
    copies: int = 1
    copy_qubits: tuple[tuple[int, ...], ...] = ()
    copies_note: str | None = None
    device_seconds: float = 0.0
    precision: float | None = field(default=None, compare=False)
    sweep: int | None = None
    depth: int | None = None
    signal_lost: bool = False
    rzz_note: str | None = None

    def cells(self) -> dict[str, str]:
        """Its row of the plan's table, by heading."""
        ends = () if self.expected_stds is None else (self.expected_stds.min(), self.expected_stds.max())
        return {
            "periods": str(self.depth or self.periods or ""),
            "folding": _FOLDING_WORDS.get(self.folding, self.folding),
            "factors": _listed(self.noise_factors, ".4g"),
            "shots per basis": _listed(self.shots, ",") if any(self.shots) else "exact",
            "bases": str(self.bases),
            "twirls": f"{sum(self.twirls):,}" if self.twirls_sent_as else "",
            "circuits": str(self.circuits),
            "signal": "unknown" if self.expected_signal is None else _listed(self.expected_signal, ".0%"),
            "error bars": " to ".join(dict.fromkeys(f"{end:.2g}" for end in ends)),
            "seconds": "" if np.isnan(self.device_seconds) else f"{self.device_seconds:.1f}",
        }

    def notes(self) -> list[str]:
        """What the plan says of it below the table."""
        notes = [f"{self.copies} copies side by side, so each execution gives {self.copies} shots"] * (
            self.copies > 1
        )
        return notes + [note for note in (self.copies_note, self.rzz_note) if note]

    def __repr__(self) -> str:
        return "; ".join(
            [*(f"{heading}: {cell}" for heading, cell in self.cells().items() if cell), *self.notes()]
        )


@dataclass(frozen=True, repr=False)
class JobPreview:
    """One of the jobs that the backend would be sent.

    Attributes:
        circuits: The circuits that are sent.
        bound_circuits: Those that run, each with its own parameter values.
        executions: Their shots.
        loop_circuits: The bound circuits in the smallest shot loop that IBM's service can make of them.
            Zero for other providers.
        seconds: About how long the shots take.
    """

    circuits: int
    bound_circuits: int
    executions: int
    loop_circuits: int
    seconds: float

    def __repr__(self) -> str:
        if not self.loop_circuits:
            return f"{self.circuits:,} circuits"
        return f"{self.bound_circuits:,} bound circuits, in shot loops of {self.loop_circuits:,} or more"


@dataclass(frozen=True, repr=False)
class Preview:
    """What a call of `run` would spend. The totals include the calibrations.

    Attributes:
        pubs: One `PubPreview` per pub.
        circuits: The number of circuits.
        total_shots: The number of executions. Copies side by side share one.
        device_seconds: What IBM would charge, about: the circuits that are sent, the readout, reset and
            repetition delay of every shot, and the time to load each job. It is nan for other providers.
        precision: The one precision that is enough for every pub. None is the default. To give each pub
            its own, pass the plan itself to `run`.
        calibration_shots: The part of `total_shots` that measures readout error, preparation error and
            over-rotations.
        jobs: One `JobPreview` for each job that is sent. A simulator shows what a device would get,
            or nothing if the service would refuse the work.
        rehearsal_seconds: Roughly how long this machine takes to simulate the job. For a device, that is
            on the scheduled device with infinite twirls.
    """

    pubs: tuple[PubPreview, ...]
    circuits: int
    total_shots: int
    device_seconds: float
    precision: float | None = None
    calibration_shots: int = 0
    jobs: tuple[JobPreview, ...] = ()
    rehearsal_seconds: float = 0.0
    _planned: tuple[Pub, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        circuits = f"{self.circuits} circuit{'s' * (self.circuits != 1)}"
        # A pub's shots are samples of its circuit, of which one execution gives several if it has copies.
        unit = "executions" if any(pub.copies > 1 for pub in self.pubs) else "shots"
        head = f"{self.total_shots:,} {unit} in {circuits}"
        if not np.isnan(self.device_seconds):
            head += f", about {self.device_seconds:.1f} s on a device"
        if self.precision:
            head += f", at precision {self.precision:.3g}"
        lines = [head, *_table(self.pubs)]
        lines += _describe_sweeps(self.pubs)
        notes: dict[str, list[int]] = {}
        for index, pub in enumerate(self.pubs):
            for note in pub.notes():
                notes.setdefault(note, []).append(index)
        lines += [f"{pubs_named(indices)}: {note}" for note, indices in notes.items()]
        if self.calibration_shots:
            lines.append(f"calibration: {self.calibration_shots:,} {unit}")
        lines += [f"job {number} of {len(self.jobs)}: {job!r}" for number, job in enumerate(self.jobs, 1)]
        if self.rehearsal_seconds >= 1:
            lines.append(
                f"a rehearsal on this machine takes roughly {float(f'{self.rehearsal_seconds:.1g}'):,.0f} s"
            )
        return "\n".join(lines)

    def rows(self) -> list[dict[str, Any]]:
        """The plan as plain data.

        Returns:
            For each pub, its number and the fields of its `PubPreview`, with the largest expected error bar.
        """
        rows = []
        for index, pub in enumerate(self.pubs):
            row = {"pub": index, **vars(pub)}
            stds = row.pop("expected_stds")
            rows.append(row | {"largest_expected_std": None if stds is None else float(stds.max())})
        return rows


def _describe_sweeps(pubs: Sequence[PubPreview]) -> list[str]:
    """A line for each time sweep: its pubs and depths, and from which depth the signal will be lost."""
    lines = []
    for sweep in sorted({pub.sweep for pub in pubs if pub.sweep is not None}):
        indices = [index for index, pub in enumerate(pubs) if pub.sweep == sweep]
        depths = [pubs[index].depth or 0 for index in indices]
        lost = [depth for index, depth in zip(indices, depths, strict=True) if pubs[index].signal_lost]
        outlook = f"the signal will be lost from depth {min(lost)}" if lost else "the signal will last"
        if pubs[indices[0]].expected_signal is None:
            outlook = "how long the signal lasts is unknown"
        lines.append(
            f"{pubs_named(indices)}: a time sweep of depths {min(depths)} to {max(depths)}; {outlook}"
        )
    return lines


def _table(pubs: Sequence[PubPreview]) -> list[str]:
    """A line of headings and one for each pub. A column that is empty throughout is left out."""
    if not pubs:
        return []
    cells = [{"pub": str(index), **pub.cells()} for index, pub in enumerate(pubs)]
    columns = [[heading, *(row[heading] for row in cells)] for heading in cells[0]]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns if any(column[1:])]
    return ["  ".join(line) for line in zip(*padded, strict=True)]


def preview(work: Work, device: Device, jobs: Sequence[JobPreview] = ()) -> Preview:
    """Sum up planned work, which is sent as these `jobs`."""
    executions: dict[int, int] = {}
    seconds: dict[int, float] = {}
    circuits = 0
    for copies in work.side_by_side():
        first = copies[0]
        counts = work.plan.shots * len(first.rows) * first.draws.counts
        gate_seconds = [max(copy.seconds(factor) for copy in copies) for factor in range(len(counts))]
        executions[first.index] = int(counts.sum())
        seconds[first.index] = float(
            counts @ np.add(gate_seconds, seconds_between_shots(copies, device, work.resets))
        )
        circuits += sum(first.circuit_counts())

    first_calibration = max((index for index in seconds if index <= CALIBRATION), default=None)
    if jobs and first_calibration:  # jobs repeat calibrations, to give each its share and to fill loops
        repeated = sum(job.executions for job in jobs) - sum(executions.values())
        seconds[first_calibration] *= 1 + repeated / executions[first_calibration]
        executions[first_calibration] += repeated
    price = sum(seconds.values()) + device.loading_seconds * max(len(jobs), any(executions.values()))
    shots_share = sum(seconds.values()) / price if price else 0.0
    references = {
        each.host.index: each.index for each in work.experiments if each.host and each.index in seconds
    }
    pubs = []
    for index, experiment in enumerate(work.experiments[: len(work.pubs)]):
        reference = references.get(index, len(work.experiments))
        pub = _pub_preview(work, index, device, executions.get(reference, 0) * experiment.copies, shots_share)
        pubs.append(replace(pub, device_seconds=seconds.get(index, 0.0) + seconds.get(reference, 0.0)))
    return Preview(
        pubs=tuple(pubs),
        circuits=sum(job.circuits for job in jobs) or circuits,
        total_shots=sum(executions.values()),
        device_seconds=price,
        calibration_shots=sum(count for index, count in executions.items() if index < 0),
        precision=work.plan.metadata["target_precision"],
        jobs=tuple(jobs),
        _planned=work.pubs,
    )


def check_within(planned: Preview, now: Preview) -> None:
    """Refuse to run a plan that has become dearer, because the options or the backend have changed."""
    costs = {
        "executions": (planned.total_shots, now.total_shots),
        "seconds": (planned.device_seconds, now.device_seconds),
    }
    for unit, (quoted, needed) in costs.items():
        if needed > _TOLERATED_EXCESS * quoted:
            raise InputError(
                f"This plan was made for {quoted:,.0f} {unit}, but with the present options and backend it "
                f"takes {needed:,.0f}. Call plan() again."
            )


def _pub_preview(
    work: Work, index: int, device: Device, reference_shots: int, shots_share: float
) -> PubPreview:
    """`shots_share` is the part of the job's price that grows with its executions."""
    experiment = work.experiments[index]
    pub = work.plan.pubs[index]
    factors = pub.noise_factors[: pub.curve_length]
    shots_per_draw = work.plan.shots * experiment.copies * bool(len(pub.rows))
    shots = [shots_per_draw * len(flips) for flips in pub.draws.flips]
    probe_shots = pub.metadata["preparation_shots"]
    shots[int(np.argmin(factors))] += probe_shots

    signal = None
    if experiment.expected_rate is not None:
        signal = tuple(np.exp(-experiment.expected_rate * np.array(factors)).tolist())
    periods = experiment.circuit.periods
    copies = pub.metadata.get("copies")
    return PubPreview(
        periods=int(periods.count) if periods else None,
        folding=pub.folding["folding"],
        noise_factors=factors,
        shots=tuple(shots[: pub.curve_length]),
        bases=pub.bases or 0,
        circuits=sum(experiment.circuit_counts()),
        expected_signal=signal,
        durations=tuple(experiment.seconds(factor) for factor in range(pub.curve_length)),
        expected_stds=expected_stds(work.plan, pub, device),
        reference_shots=reference_shots,
        twirls=tuple(pub.metadata["twirling"]["twirls"]),
        twirls_sent_as=pub.metadata["twirling"]["sent_as"],
        preparation_shots=probe_shots,
        copies=experiment.copies,
        copy_qubits=tuple(map(tuple, copies["qubits"])) if copies else (),
        copies_note=_copies_note(experiment, copies, shots_share),
        precision=work.pubs[index].coerced.precision,
        sweep=pub.traits.sweep,
        depth=pub.traits.depth,
        signal_lost=expected_loss(work.plan, pub, device) is not None,
        rzz_note=rzz_advice(experiment, device),
    )


def _copies_note(experiment: Experiment, copies: dict | None, shots_share: float) -> str | None:
    if copies is not None:
        return copies["reason"] and f"one copy, because {copies['reason']}"
    count = likely_copies(experiment.circuit, len(experiment.active_qubits))
    saving = shots_share * (1 - 1 / count)
    if not saving >= _WORTH_MENTIONING:  # or is not known
        return None
    return f"options.copies = 'auto' may fit about {count} copies, and save {saving:.0%} of the time"


def seconds_between_shots(copies: Sequence[Experiment], device: Device, resets: bool) -> float:
    """What IBM charges for a shot beside its gates: the measurement, any reset, and the repetition delay.

    Other providers charge by rules of their own, and get nan.
    """
    if device.is_provider:
        return np.nan
    target = device.target
    measured = [qubit for copy in copies for qubit in copy.draws.qubits.tolist()]
    # Two pulses choose the basis.
    measuring = (
        2 * duration(Op("sx", (q,)), target) + duration(Op("measure", (q,)), target) for q in measured
    )
    resetting = (duration(Op("reset", (qubit,)), target) for qubit in measured if resets)
    return max(measuring, default=0.0) + max(resetting, default=0.0) + device.rep_delay + _SHOT_OVERHEAD


def _listed(values: Sequence[float], style: str) -> str:
    return "/".join(format(value, style) for value in values)
