"""Finds periods with no hints, and tells them from the short repeats that any circuit has by chance.

A circuit is read in four ways, each more forgiving than the last:

1. Every gate, with its angles. This finds Trotter steps.
2. Every gate, without its angles. This finds the layers of an ansatz.
3. The entangling gates alone, which a transpiler disturbs least.
4. The number of times that each gate occurs, for commuting gates in a changing order.

A looser reading wins only if it explains more of the circuit. The thresholds here are empirical. They trade
planted periods missed against periods invented in random circuits, and `python -m benchmarks periods`
measures both.
"""

from dataclasses import dataclass

import numpy as np

from ..circuits.tape import Indices
from .counting import divide_evenly, likely_counts
from .repeats import Core, find_core
from .skeleton import SingleQubitGates
from .wires import Features, WireSequences, in_a_period

# The less of the circuit a core covers, the more evidence it needs: pairs of least share and evidence.
_EVIDENCE_BY_SHARE = ((0.7, 5), (0.55, 8), (0.4, 16), (0.15, 40))
# Any two-qubit unitary compiles into this many entangling gates, which are no sign of a period.
_GATES_PER_UNITARY = 3


@dataclass(frozen=True)
class Detection:
    """The periods that one reading finds.

    Attributes:
        count: How many there are.
        exact: Whether their angles are equal too.
        segments: By position, the segments that the reading fixes, and 0 elsewhere.
        share: The part of the circuit's gates that the periods cover.
    """

    count: int
    exact: bool
    segments: Indices
    share: float

    @classmethod
    def of(cls, features: Features, count: int, exact: bool, segments: Indices) -> Detection:
        """The record for these segments."""
        is_inside = in_a_period(segments, count)[features.is_counted]
        return cls(count, exact, segments, float(is_inside.mean()) if len(is_inside) else 0.0)

    @property
    def length(self) -> float:
        """The part of the circuit that one period covers."""
        return self.share / self.count


def detect(features: Features) -> Detection | None:
    """The shortest period that the circuit truly has, if any."""
    with_angles = WireSequences(features, features.is_active, features.exact_ids)
    best = _among_all_gates(with_angles, exact=True)
    if best is not None and best.share == 1:
        return best

    without_angles = WireSequences(features, features.is_active, features.gate_ids)
    best = _better(best, _among_all_gates(without_angles, exact=False))

    skeleton = WireSequences(features, features.is_entangling, features.gate_ids)
    if not len(skeleton):
        return best
    best = _better(best, _among_entangling_gates(skeleton, SingleQubitGates(without_angles), best))

    if best is None or best.share < 0.9:
        best = _better(best, _in_any_order(with_angles, without_angles, skeleton))
    return best


def _better(strict: Detection | None, loose: Detection | None) -> Detection | None:
    """The stricter reading stands unless the looser one explains more of the circuit."""
    if strict is None or loose is None:
        return strict or loose
    if np.isclose(strict.length, loose.length):
        return loose if loose.count > strict.count else strict
    gain = loose.share - strict.share
    if not strict.exact:
        return loose if gain >= 0 else strict
    # Angles that repeat only every few layers are a true period, though it leaves some layers over.
    needed_gain = min(strict.length, 0.35) if strict.length > loose.length else 0
    return loose if gain > needed_gain + 1e-9 else strict


def _among_all_gates(sequences: WireSequences, exact: bool) -> Detection | None:
    core = find_core(sequences)
    if core is None:
        return None
    segments = core.known_segments()
    if not _is_convincing(core, segments):
        return None
    return Detection.of(sequences.features, core.count, exact, segments)


def _among_entangling_gates(
    skeleton: WireSequences, single_qubit_gates: SingleQubitGates, best_so_far: Detection | None
) -> Detection | None:
    core = find_core(skeleton)
    if core is None:
        return None
    core = single_qubit_gates.regroup(core)
    features = skeleton.features
    exact = single_qubit_gates.repeat_exactly(core)
    detection = Detection.of(features, core.count, exact, core.known_segments())
    agreement = single_qubit_gates.agreement(core)
    if best_so_far is not None and np.isclose(best_so_far.length, detection.length):
        # This is the same period, perhaps with one more at either end. That one must resemble the others,
        # since a prologue or epilogue may share the period's entangling gates and nothing else.
        least_agreement = 0.2 if features.looks_optimised else 0.6
        return detection if min(agreement[0], agreement[-1]) >= least_agreement else None
    if features.looks_compiled and _is_convincing(core, detection.segments, float(agreement.mean())):
        return detection
    return None


def _in_any_order(
    with_angles: WireSequences, without_angles: WireSequences, skeleton: WireSequences
) -> Detection | None:
    """Periods that hold the same commuting gates in different orders."""
    features = skeleton.features
    for count in likely_counts(skeleton):
        segments = divide_evenly(without_angles, count)
        if segments is not None and without_angles.periods_are_equal(segments, count):
            exact = with_angles.periods_are_equal(segments, count)
            return Detection.of(features, count, exact, segments)
        segments = divide_evenly(skeleton, count)
        if segments is not None and _holds_only_rotations(skeleton, segments, count):
            return Detection.of(features, count, False, segments)
    return None


def _holds_only_rotations(skeleton: WireSequences, segments: Indices, count: int) -> bool:
    """Whether the periods are made of enough two-qubit rotations, whole or compiled into pairs of gates."""
    entry_segments = segments[skeleton.positions]
    is_inside = in_a_period(entry_segments, count)
    distinct_gates = len(np.unique(skeleton.symbols[is_inside]))
    # Any circuit followed by its mirror image would pass for two such periods.
    if count < 3 or distinct_gates * (count - 1) < 5:
        return False
    is_rotation = skeleton.features.named({"rzz", "rxx", "ryy", "cp"})
    if is_rotation[skeleton.positions[is_inside]].all():
        return True
    is_new_gate = np.diff(skeleton.symbols, prepend=-1) != 0
    is_new_segment = np.diff(entry_segments, prepend=-1) != 0
    streaks = np.cumsum(~skeleton.has_predecessor | is_new_gate | is_new_segment)
    return bool((np.bincount(streaks[is_inside]) % 2 == 0).all())


def _is_convincing(core: Core, segments: Indices, agreement: float = 1.0) -> bool:
    """Whether the core covers too much of the circuit, or predicts too much, to be an accident.

    Args:
        core: The candidate.
        segments: Its `known_segments`.
        agreement: The share of single-qubit blocks that repeat, if the core was found without them.
    """
    features = core.sequences.features
    is_inside = in_a_period(segments, core.count)
    is_searched = core.sequences.chosen & ~features.named({"measure"})
    if not is_inside[is_searched].any():
        return False
    share = is_inside[features.is_counted].mean()
    share_of_searched = is_inside[is_searched].mean()
    searched_single_qubit_gates = (is_searched & ~features.is_entangling).any()

    # Compiling makes repeats of its own, which need more to back them.
    if _may_be_one_unitary(features) and not (share_of_searched >= 0.8 and searched_single_qubit_gates):
        return False
    if _is_random_brickwork(core):
        return bool(share >= 0.95 and len(core.runs) > 5)

    # A core that is nearly the whole circuit needs little more, least of all if the circuit is optimised.
    predicted_changes = _changes_of_partner(core) * (core.count - 1)
    enough_changes = 1 if features.looks_optimised or features.has_parameters else 8
    if (
        share >= 0.9
        and share_of_searched >= 0.6
        and (agreement >= 0.6 or predicted_changes >= enough_changes)
    ):
        return True

    if searched_single_qubit_gates:  # their share counts too
        share = min(share, 2 * share_of_searched)
        if not features.looks_optimised:
            share = max(share, share_of_searched)
    for least_share, evidence in _EVIDENCE_BY_SHARE:
        if share >= least_share:
            return predicted_changes >= evidence or predicted_changes + _recurring_gates(core) >= evidence
    return False


def _may_be_one_unitary(features: Features) -> bool:
    """Whether the whole circuit may be one compiled two-qubit unitary."""
    entangling_ids = features.gate_ids[features.is_entangling]
    return bool(
        0 < len(entangling_ids) <= _GATES_PER_UNITARY
        and len(set(entangling_ids.tolist())) == 1
        and features.named({"sx", "u"}).any()
        and features.looks_compiled
        and not features.has_parameters
    )


def _is_random_brickwork(core: Core) -> bool:
    """Whether the core is made of arbitrary two-qubit unitaries, as any dense circuit routed on a line is."""
    features = core.sequences.features
    first_period = core.sequences.positions[core.entries[0]]
    entangling = first_period[features.is_entangling[first_period]]
    _, entries_per_gate = np.unique(features.gate_ids[entangling], return_counts=True)
    is_full_unitary = entries_per_gate >= 2 * _GATES_PER_UNITARY  # a gate has an entry on each of two wires
    return bool(len(entangling) and is_full_unitary.mean() >= 0.5 and features.has_random_angles)


def _changes_of_partner(core: Core) -> int:
    """How often in a period a wire turns to another entangling gate. One gate may compile into several."""
    features = core.sequences.features
    changes = 0
    for run in core.runs.values():
        positions = core.sequences.positions[run.start : run.start + run.period]
        gate_ids = features.gate_ids[positions[features.is_entangling[positions]]]
        changes += int(np.count_nonzero(gate_ids != np.roll(gate_ids, 1)))
    return changes // 2


def _recurring_gates(core: Core) -> float:
    """The evidence from gates that recur from one period to the next, beyond what compiling explains.

    A generic angle that recurs counts 2. Any gate that recurs counts 1, unless the circuit is compiled.
    """
    features = core.sequences.features
    segments = features.propagate_segments(core.known_segments())
    positions = np.flatnonzero(features.is_active & in_a_period(segments, core.count))

    def recurrences(ids: Indices, counted: Indices) -> int:
        """The number of pairs of an id and a period such that the next period has that id too."""
        keys = np.unique(ids[counted] * (core.count + 2) + segments[counted])
        return int(np.count_nonzero(np.diff(keys) == 1))

    evidence = 2.0 * recurrences(features.exact_ids, positions[features.has_generic_angle[positions]])
    if not features.looks_compiled:
        return evidence + recurrences(features.gate_ids, positions)
    # A compiler writes all gates with the same few, in fixed patterns, so it takes several to count as one.
    exact_ids = features.exact_ids[core.positions]
    if (exact_ids == exact_ids[0]).all() and core.sequences.chosen[positions].all():
        evidence += exact_ids[1:].size / (6 if features.looks_optimised else 3)
    return evidence
