"""The circuits that measure readout error and preparation error. `estimation/preparation.py` uses them.

Measuring |0...0> shows only the two errors together. Dividing a term by that is right if the term
depends on the start of just the qubits that it is measured on, and circuits that entangle break
that. Removing preparation error therefore takes two more things:

- **Its size.** A CNOT copies a wrong start of its control onto its target, so that both bits are
  wrong in the same shot, which readout errors seldom are (Yu and Wei, arXiv:2310.18881). A second
  circuit with two CNOTs shows how much of that is the gate's own error.
- **Each term's sensitivity to it.** A few of a pub's draws are *probes*, which start one class of
  qubits in |1> on purpose.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..circuits.bindings import Bindings
from ..circuits.tape import Op
from ..circuits.timing import properties
from ..circuits.twirling import BALANCED_GROUP
from ..records.plan import CALIBRATION, CnotCalibration, Draws, calibration_index
from ..records.settings import Device
from ..records.terms import Z_CODE, Rows
from .experiment import Experiment, Variant, block_bounds, child_seed, draw_flips
from .layouts import coupling_graph
from .prepared import CircuitCache, PreparedCircuit

# The readout calibration comes in enough circuits to spread it over a job, and over a large one's parts.
_READOUT_CIRCUITS = 16
_MOST_SHOTS_PER_READOUT_CIRCUIT = 200_000

_CNOT_ONE_IN = 4  # of the calibration's draws
_CNOT_COUNTS = (1, 2)
_MOST_CNOT_ROUNDS = 4
_MOST_CNOT_TWIRLS = 2 * BALANCED_GROUP
_ENTANGLERS = ("cz", "cx", "ecr")
_SINGLE_QUBIT_GATES = ("rz", "sx", "x")
_BROKEN = 0.2

# Of a pub's draws, one in 24 is a probe, or up to one in 12 if a term on many qubits needs that.
_PROBES_ONE_IN = 24
_PROBES_AT_MOST_ONE_IN = 12
_FEWEST_CLASSES = 4
_USUAL_CLASSES = 8
_MOST_CLASSES = 24


class Cnot(NamedTuple):
    """A CNOT made from the native `gate`, which runs from target to control if `backward`."""

    error: float
    control: int
    target: int
    gate: str
    backward: bool


def available_cnots(circuit: PreparedCircuit) -> list[Cnot]:
    """The best CNOT in each direction, for every pair of qubits that the circuit entangles."""
    target = circuit.target
    needed = (*_SINGLE_QUBIT_GATES, "measure")
    usable = {q for q in circuit.qubits if all(target.instruction_supported(name, (q,)) for name in needed)}
    pairs = {op.qubits for op in circuit.ops if op.is_gate and len(op.qubits) == 2}
    cnots = []
    for pair in sorted(pairs | {pair[::-1] for pair in pairs}):
        choices = [
            Cnot(properties(Op(name, qubits), target).error or 0.0, pair[0], pair[1], name, qubits != pair)
            for name in _ENTANGLERS
            for qubits in (pair, pair[::-1])
            if usable.issuperset(pair) and target.instruction_supported(name, qubits)
        ]
        if choices:
            cnots.append(min(choices, key=lambda cnot: (cnot.error, cnot.backward)))
    return [cnot for cnot in cnots if cnot.error < _BROKEN]


def can_measure_preparation(calibration_draws: int) -> bool:
    """Whether a calibration of this many draws can spare some for CNOT circuits."""
    return calibration_draws // _CNOT_ONE_IN >= len(_CNOT_COUNTS)


class Calibrator:
    """Plans the calibrations of one job.

    Args:
        draws: How many they may take together.
        shots: Those of a draw.
    """

    def __init__(
        self, draws: int, shots: int, device: Device, cache: CircuitCache, seed: np.random.SeedSequence
    ) -> None:
        self._draws = draws
        self._shots = shots
        self._device = device
        self._cache = cache
        self._seed = seed

    def plan(
        self, measured: Collection[int], cnots: Sequence[Cnot]
    ) -> tuple[list[Experiment], tuple[CnotCalibration, ...]]:
        """The readout calibration of the `measured` qubits, then any CNOT circuits, and their records."""
        spare = self._draws // _CNOT_ONE_IN
        most_rounds = min(spare // len(_CNOT_COUNTS), _MOST_CNOT_ROUNDS)
        rounds = _cnot_rounds(cnots, self._device.target, most_rounds)
        circuits = [(pairs, count) for pairs in rounds for count in _CNOT_COUNTS]
        draws_each = spare // max(len(circuits), 1)
        if draws_each > BALANCED_GROUP:
            draws_each -= draws_each % BALANCED_GROUP

        experiments = []
        records = []
        for number, (pairs, count) in enumerate(circuits):
            experiments.append(self._cnot_experiment(number, pairs, count, draws_each))
            records.append(CnotCalibration(count, experiments[-1].draws))
        # The pairs are also measured without gates, to show how often their readouts fail together.
        qubits = {*measured, *(qubit for record in records for qubit in record.draws.qubits.tolist())}
        readout = self._readout_experiment(sorted(qubits), self._draws - draws_each * len(circuits))
        return [readout, *experiments], tuple(records)

    def _readout_experiment(self, qubits: list[int], draws: int) -> Experiment:
        circuit = self._cache.prepare(QuantumCircuit(qubits[-1] + 1), self._device, None)
        circuits = max(_READOUT_CIRCUITS, draws * self._shots // _MOST_SHOTS_PER_READOUT_CIRCUIT)
        bounds = block_bounds(draws, BALANCED_GROUP, circuits)
        return self._experiment(CALIBRATION, circuit, qubits, Variant(None, bounds), repeats=1)

    def _cnot_experiment(self, number: int, pairs: Sequence[Cnot], count: int, draws: int) -> Experiment:
        qubits = [qubit for cnot in pairs for qubit in (cnot.control, cnot.target)]
        circuit = QuantumCircuit(max(qubits) + 1)
        for cnot in list(pairs) * count:
            circuit.compose(_native_cnot(cnot.gate, cnot.backward), [cnot.control, cnot.target], inplace=True)
        prepared = self._cache.prepare(circuit, self._device, None, "active-accum")
        twirls = _MOST_CNOT_TWIRLS if draws % _MOST_CNOT_TWIRLS == 0 else BALANCED_GROUP
        variant = Variant(None, np.array([0, draws]))
        index = calibration_index(number)
        return self._experiment(index, prepared, qubits, variant, repeats=max(draws // twirls, 1))

    def _experiment(
        self, index: int, circuit: PreparedCircuit, qubits: list[int], variant: Variant, repeats: int
    ) -> Experiment:
        """One that measures Z on these qubits, in one row that reads no term."""
        seed = child_seed(self._seed, -index)
        flips = draw_flips([variant.bounds[-1]], len(qubits), True, seed)
        row = Rows(
            bases=np.full((1, len(qubits)), Z_CODE, dtype=np.uint8),
            bindings=np.zeros(1, dtype=np.intp),
            starts=np.zeros(2, dtype=np.intp),
            terms=np.zeros(0, dtype=np.intp),
        )
        return Experiment(
            index=index,
            circuit=circuit,
            bindings=Bindings((), np.zeros((1, 0))),
            rows=row,
            draws=Draws(np.array(qubits), flips, BALANCED_GROUP),
            variants=(variant,),
            seed=seed,
            repeats=repeats,
        )


def _cnot_rounds(cnots: Iterable[Cnot], target: Target, most_rounds: int) -> list[list[Cnot]]:
    """Sets of CNOTs that run together, in which each qubit is the control once if the rounds allow.

    The pairs of a round are not neighbours, so that they do not disturb one another.
    """
    waiting: dict[int, list[Cnot]] = defaultdict(list)
    for cnot in sorted(set(cnots)):
        waiting[cnot.control].append(cnot)
    if not waiting:
        return []
    graph = coupling_graph(target)
    rounds: list[list[Cnot]] = []
    while waiting and len(rounds) < most_rounds:
        rounds.append([])
        blocked: set[int] = set()
        for control in sorted(waiting):
            free = [cnot for cnot in waiting[control] if blocked.isdisjoint((control, cnot.target))]
            if not free:
                continue
            rounds[-1].append(free[0])
            del waiting[control]
            for qubit in (control, free[0].target):
                blocked.add(qubit)
                blocked.update(graph.neighbors(qubit) if graph.has_node(qubit) else ())
    return rounds


@cache
def _native_cnot(gate: str, backward: bool) -> QuantumCircuit:
    """A CNOT from qubit 0 to qubit 1, with one native two-qubit gate."""
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    return transpile(
        circuit,
        basis_gates=[*_SINGLE_QUBIT_GATES, gate],
        coupling_map=[[1, 0] if backward else [0, 1]],
        initial_layout=[0, 1],
        optimization_level=1,
    )


def probe_draws(total: int, group: int, width: int, heaviest: int) -> list[int]:
    """How many draws probe each class of qubits. Empty if the pub has too few to spare.

    Args:
        total: The draws of one row, over all noise factors.
        group: The draws of a group. The probes take whole groups, to leave the others balanced.
        width: The number of the circuit's qubits. With that many classes, each qubit has its own.
        heaviest: The most qubits that a term acts on. It can be corrected only with as many classes.
    """
    usual = total // _PROBES_ONE_IN
    most = total // _PROBES_AT_MOST_ONE_IN // group * group
    classes = min(usual, _USUAL_CLASSES)
    for wanted in (heaviest, min(width, _FEWEST_CLASSES)):
        if classes < wanted <= min(most, _MOST_CLASSES) and usual >= _FEWEST_CLASSES / 2:
            classes = wanted
    classes = min(classes, width)
    draws = min(max(usual // group, math.ceil(classes / group)) * group, most)
    if classes < min(width, _FEWEST_CLASSES) or draws < classes:
        return []
    return [len(share) for share in np.array_split(np.arange(draws), classes)]


def qubit_classes(circuit: PreparedCircuit, count: int) -> list[tuple[int, ...]]:
    """The circuit's qubits in `count` classes, with those of one class as many gates apart as can be.

    A probe cannot tell whether a term depends on the start of two qubits of a class, or of neither.
    """
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(circuit.qubits)
    nodes = {qubit: node for node, qubit in enumerate(circuit.qubits)}
    pairs = {op.qubits for op in circuit.ops if op.is_gate and len(op.qubits) == 2}
    graph.add_edges_from_no_data([(nodes[first], nodes[second]) for first, second in sorted(pairs)])
    distances = rustworkx.distance_matrix(graph, null_value=len(nodes))

    # Sweep from one end. Each qubit joins the class whose nearest member is furthest from it.
    end = int(distances[0].argmax())
    classes: list[list[int]] = [[] for _ in range(count)]
    to_nearest = np.full((count, len(nodes)), np.inf)
    for node in np.argsort(distances[end], kind="stable").tolist():
        chosen = int(to_nearest[:, node].argmax())
        classes[chosen].append(circuit.qubits[node])
        to_class, to_node = to_nearest[chosen], distances[node]
        to_nearest[chosen] = np.minimum(to_class, to_node)
    return [tuple(sorted(members)) for members in classes]
