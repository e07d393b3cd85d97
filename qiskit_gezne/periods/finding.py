"""The periods of a circuit: marked, stated or detected."""

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from ..circuits.tape import Indices, Tape
from .barriers import marked_segments
from .counting import divide_evenly
from .detection import Detection, detect
from .wires import Features, WireSequences, in_a_period


@dataclass(frozen=True, eq=False)
class Periods:
    """How a circuit divides into a prologue, `count` periods and an epilogue.

    Attributes:
        count: The number of periods.
        exact: True if the periods have the same gates at the same angles, False if they share only
            their structure. Single-qubit gates at the two outer boundaries, which a transpiler merges
            with the prologue and the epilogue, are not compared.
        source: "barriers" for marks, "count" for a stated number, or "detected".
        segments: For each instruction, 0 in the prologue, 1 to `count` in a period and `count + 1` in the
            epilogue. It never decreases along a wire, so a stable sort by it gives the same circuit.
            The instructions are those that the pass saw, with any loops and boxes unrolled. From
            `DetectPeriods` or a pass manager they are in the order of the DAG, which `dag_to_circuit` gives.

    >>> from qiskit.circuit.library import efficient_su2
    >>> from qiskit_gezne.passes import DetectPeriods
    >>> detector = DetectPeriods()
    >>> _ = detector(efficient_su2(4, reps=3))
    >>> detector.property_set["periods"]
    Periods(count=3, exact=False, source='detected')
    """

    count: int
    exact: bool
    source: str
    segments: Indices = field(repr=False)

    def __post_init__(self) -> None:
        self.segments.setflags(write=False)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Periods):
            return NotImplemented
        same_summary = (self.count, self.exact, self.source) == (other.count, other.exact, other.source)
        return same_summary and np.array_equal(self.segments, other.segments)

    def __hash__(self) -> int:
        return hash((self.count, self.exact, self.source))


def check_count(count: int | None) -> None:
    """Refuse anything but None and a whole number from 1."""
    if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 1):
        raise ValueError(
            f"The number of periods must be a whole number from 1, got {count!r}. Use None to detect it."
        )


def find_periods(tape: Tape, count: int | None = None) -> Periods | None:
    """The periods of a tape, or None if it has none.

    Labelled barriers win over detection. A stated `count` is honoured, or refused with a ValueError.
    """
    check_count(count)
    features = Features(tape)
    if count == 1:
        all_in_one = np.ones(len(features), dtype=np.intp)
        return Periods(1, True, "count", _completed(features, all_in_one, 1))

    marked = marked_segments(tape, features)
    if marked is not None:
        marked_count, segments = marked
        if count is None or count == marked_count:
            return _periods(features, marked_count, "barriers", segments)
        if marked_count % count:
            raise ValueError(
                f"The stated number of periods must divide the number marked in the circuit, but {count} "
                f"does not divide {marked_count}. Leave out the number, or change the marks."
            )
        return _periods(features, count, "count", _joined(segments, marked_count // count))

    detection = detect(features) if features.is_active.any() else None
    if detection is not None and count in (None, detection.count):
        segments = _completed(features, detection.segments, detection.count)
        return Periods(detection.count, detection.exact, "detected" if count is None else "count", segments)
    if count is None:
        return None
    return _periods(features, count, "count", _stated_segments(features, count, detection))


def _stated_segments(features: Features, count: int, detection: Detection | None) -> Indices:
    """Segments for a number of periods other than the one detected. They must cover most of the gates."""
    if detection is not None and detection.count % count == 0:
        return _joined(detection.segments, detection.count // count)
    for chosen in (features.is_active, features.is_entangling):
        segments = divide_evenly(WireSequences(features, chosen, features.gate_ids), count)
        if segments is not None and in_a_period(segments[features.is_counted], count).mean() > 0.5:
            return segments
    raise ValueError(
        f"The circuit's gates do not divide into the {count} periods stated; "
        f"{'none' if detection is None else detection.count} were detected. Leave out the number, or mark "
        "each period with a labelled barrier before transpiling, since routing breaks periods."
    )


def _joined(segments: Indices, size: int) -> Indices:
    """The segments with every `size` periods joined into one."""
    return (segments + size - 1) // size


def _periods(features: Features, count: int, source: str, known_segments: Indices) -> Periods:
    """The record for these segments, which are compared to see whether they are exact copies."""
    segments = _completed(features, known_segments, count)
    with_angles = WireSequences(features, features.is_active, features.exact_ids)
    return Periods(int(count), with_angles.periods_are_equal(segments, count), source, segments)


def _completed(features: Features, known_segments: Indices, count: int) -> Indices:
    """Segments for every position, given some and 0 for the rest.

    Final measurements go into the epilogue, unless they are in the last period and the one before has
    measurements too.
    """
    is_measurement = features.named({"measure"})
    if not is_measurement.any():
        return features.propagate_segments(known_segments)

    segments = known_segments.copy()
    is_gate = ((features.is_active & ~is_measurement) | features.named({"store"})).tolist()
    wires_used_later: set[int] = set()
    for position in reversed(range(len(features))):
        wires = features.wires[position]
        if is_gate[position] or not wires_used_later.isdisjoint(wires):
            wires_used_later.update(wires)
        elif is_measurement[position]:
            is_in_last_period = count > 1 and segments[position] == count
            if not (is_in_last_period and is_measurement[segments == count - 1].any()):
                segments[position] = count + 1
    return features.propagate_segments(segments)
