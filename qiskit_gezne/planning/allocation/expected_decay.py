"""How fast each term should decay with the noise factor, from the Target's reported errors."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b
from numbers import Real
from typing import NamedTuple

import numpy as np
from qiskit.transpiler import Target

from ...circuits.bindings import Bindings
from ...circuits.tape import Indices, Tape, is_entangler, is_unbound
from ...circuits.timing import delay_seconds, duration
from ...paths.reported_noise import decay_rates, relaxation_rates
from ...paths.transfer import has_transfer_matrix, ideal_transfer
from ...paths.walk import noisy_gates, walk_back
from ...records.curves import Traits
from ...records.gates import NoisyGates
from ...records.terms import Sums
from ..inputs.isa import reports_errors
from ..prepared import PreparedCircuit

_WORK = 8_000_000  # paths times two-qubit gates
_MOST_PATHS = 16_384
_FEWEST_PATHS_PER_TERM = 8
_MOST_PATHS_PER_TERM = 128
_MOST_BINDINGS = 16


class ExpectedDecay(NamedTuple):
    """What the sampled paths of a pub's terms show.

    Attributes:
        typical: The decay rates of the terms that were sampled, which may be all of them.
        traits: What the fit is told.
        kinds: `(sampled,)` the Pauli of each of those terms.
        starts: `(qubits, sampled, paths)` whether each path starts on each qubit.
        shares: `(sampled, paths)` each path's share of its term.
        gates: What they were sampled from.
    """

    typical: np.ndarray
    traits: Traits
    kinds: np.ndarray
    starts: np.ndarray
    shares: np.ndarray
    gates: NoisyGates

    @property
    def reported(self) -> bool:
        """Whether the Target reports errors. If not, the rates come from generic ones."""
        return not self.traits.rates_guessed

    def traits_with_probes(self, paulis: np.ndarray, classes: Sequence[Indices]) -> Traits:
        """The traits with their `unprobed_starts`, under probes that flip these classes of qubits."""
        counts = self.starts.sum(axis=0) - sum(self.starts[qubits].sum(axis=0) % 2 for qubits in classes)
        means = np.vecdot(counts, self.shares)
        stds = np.sqrt(np.vecdot((counts - means[:, None]) ** 2, self.shares))
        if len(np.unique(self.kinds)) < len(paulis):
            stds = np.hypot(stds, means.std())
            by_kind = [_by_weight(paulis, self.kinds, each) for each in (means, stds)]
        else:
            by_kind = [np.bincount(self.kinds, each) / np.bincount(self.kinds) for each in (means, stds)]
        return replace(self.traits, unprobed_starts=np.column_stack(by_kind).astype(np.float32))


def expected_decay(
    circuit: PreparedCircuit,
    target: Target,
    bindings: Bindings,
    qubits: np.ndarray,
    paulis: np.ndarray,
    sums: Sums,
) -> ExpectedDecay:
    """The decay of a pub's terms, by the Target's reported errors. `sampled_decay` explains the rest."""
    tape = circuit.tape
    reported = reports_errors(circuit.ops, target)
    sampled = np.sort(np.random.default_rng(0).permutation(len(bindings))[:_MOST_BINDINGS])
    rates = _instruction_rates(circuit, bindings[sampled], guess=not reported)
    gates, order = noisy_gates(tape, rates, bindings[sampled])
    traits = Traits(circuit=_digest(tape, bindings), rates_guessed=not reported)
    entanglers = [tape.table[index] for index in rates if len(tape.table[index].qubits) == 2]
    rotations = [op for op in entanglers if not _is_clifford(ideal_transfer(op, bindings[sampled]))]
    if untwirled := [qubit for op in rotations if circuit.is_noisy(op) for qubit in op.qubits]:
        traits = replace(traits, untwirled_qubits=np.unique(untwirled))
    packed = NoisyGates.of(gates, order, sampled, _delay_totals(circuit, bindings))
    return sampled_decay(packed, traits, qubits, paulis, sums)


def sampled_decay(
    circuit: NoisyGates, traits: Traits, qubits: np.ndarray, paulis: np.ndarray, sums: Sums
) -> ExpectedDecay:
    """Each term's mean decay rate over Pauli paths, sampled backward from it by their squared weights.

    `paulis` has the codes (kinds, qubits) of the distinct Paulis on the measured `qubits`, and the findings
    are added to `traits`. The work is bounded: a large sweep gets one rate for each Pauli, and a large
    observable one for each Pauli weight. The sample is fixed, so equal pubs get equal plans.
    """
    rng = np.random.default_rng(0)
    gates = circuit.unpacked()
    entanglers = int(np.count_nonzero(circuit.qubits[circuit.order, 1] >= 0))
    affordable_paths = int(np.clip(_WORK // max(entanglers, 1), 1024, _MOST_PATHS))
    fewest, most = _FEWEST_PATHS_PER_TERM, _MOST_PATHS_PER_TERM
    if all(_is_clifford(gate.matrices) for gate in gates):
        fewest = most = 1  # a term has just one path
    by_term = len(circuit.delays) <= _MOST_BINDINGS and len(sums.kinds) * 4 * fewest <= affordable_paths
    kinds = sums.kinds if by_term else np.arange(len(paulis))
    samples_all = len(kinds) * fewest <= affordable_paths
    if not samples_all:
        kinds = rng.choice(kinds, affordable_paths // fewest, replace=False)
    repeats = min(affordable_paths // len(kinds), most)
    if by_term:
        path_bindings = sums.bindings.repeat(repeats)
    else:
        path_bindings = np.arange(len(kinds) * repeats) % len(circuit.bindings)

    width = 1 + max(circuit.qubits.max(initial=0), qubits.max(initial=0))
    ends = np.zeros((width, len(path_bindings)), dtype=np.uint8)
    ends[qubits] = paulis[kinds].repeat(repeats, axis=0).T
    exposure = np.zeros(ends.shape, dtype=np.float32)
    starts, path_rates = walk_back(gates, circuit.order, ends, path_bindings, rng, exposure)
    shares = _path_shares(starts, repeats)
    typical = (path_rates.reshape(-1, repeats) * shares).sum(axis=1)
    of_terms = typical
    if not by_term:
        of_terms = (typical if samples_all else _by_weight(paulis, kinds, typical))[sums.kinds]
        path_delays = circuit.delays[circuit.bindings][path_bindings]
        of_terms = of_terms * _growth_with_delays(path_rates, path_delays, circuit.delays)[sums.bindings]
    variances = ((path_rates.reshape(-1, repeats) - typical[:, None]) ** 2 * shares).sum(axis=1)
    spread = float(np.mean(variances / np.maximum(typical, 1e-12) ** 2))
    traits = replace(traits, expected_rates=of_terms, path_spread=spread, cones=None, cone_qubits=None)
    if samples_all:
        cones = np.zeros((len(paulis), len(exposure)))
        np.add.at(cones, kinds, np.einsum("qtp,tp->tq", exposure.reshape(len(exposure), -1, repeats), shares))
        traits = _with_light_cones(traits, cones)
    return ExpectedDecay(
        typical, traits, kinds, starts.reshape(len(starts), -1, repeats) > 0, shares, circuit
    )


def _delay_totals(circuit: PreparedCircuit, bindings: Bindings) -> np.ndarray:
    """`(bindings,)` the seconds of the circuit's distinct delays together."""
    delays = [
        delay_seconds(op, circuit.target.dt or 0.0, bindings) for op in circuit.ops if op.name == "delay"
    ]
    return sum(delays, np.zeros(len(bindings)))


def _growth_with_delays(path_rates: np.ndarray, path_delays: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """`(bindings,)` each one's decay over the mean, by a line through the paths' rates and delays."""
    if not np.ptp(path_delays) or not path_rates.any():
        return np.ones(len(delays))
    line = np.polynomial.Polynomial.fit(path_delays, path_rates, 1)
    return (line(delays) / path_rates.mean()).clip(0.01)


def _instruction_rates(circuit: PreparedCircuit, bindings: Bindings, *, guess: bool) -> dict[int, np.ndarray]:
    """By index, the decay rates of the Paulis under each instruction, and while they wait for the next.

    A qubit's waiting time is spread evenly over its two-qubit gates.
    """
    tape = circuit.tape
    target = circuit.target
    counts = tape.counts()
    waits = _waiting_seconds(circuit, bindings)
    gate_counts = np.zeros(len(waits))
    for index, count in counts.items():
        if is_entangler(tape.table[index]):
            gate_counts[list(tape.table[index].qubits)] += count

    rates = {}
    for index in counts:
        op = tape.table[index]
        if op.name == "delay":
            seconds = delay_seconds(op, target.dt or 0.0, bindings)
            rates[index] = np.outer(seconds, relaxation_rates(op.qubits, [1.0], target))
        elif has_transfer_matrix(op):
            rates[index] = decay_rates(op, target, guess=guess)
            if is_entangler(op):
                rates[index] += relaxation_rates(
                    op.qubits, [waits[q] / gate_counts[q] for q in op.qubits], target
                )
    return rates


def _waiting_seconds(circuit: PreparedCircuit, bindings: Bindings) -> np.ndarray:
    """`(qubits,)` how long each has no instruction, from the layer in which it leaves |0> to the end."""
    layered = circuit.layered
    waits = np.zeros(circuit.template.num_qubits)
    for layer, count in Counter(layered.layers).items():
        waits[list(layer.closing)] += count
    waits *= circuit.seconds(layered, bindings) / max(len(layered.layers), 1)
    for index, count in circuit.tape.counts().items():
        op = circuit.tape.table[index]
        waits[list(op.qubits)] -= count * duration(op, circuit.target, bindings)
    return waits.clip(0)


def _path_shares(starts: np.ndarray, repeats: int) -> np.ndarray:
    """(terms, repeats) each path's share of its term, from the codes (qubits, paths) that it starts on.

    Only paths that start in I and Z add to the value. They are rare in a wide circuit, so the others
    stand in for them, each by the probability that a Pauli of its weight would have done so.
    """
    weights = np.count_nonzero(starts, axis=0).reshape(-1, repeats)
    diagonal = ~(starts & 1).any(axis=0).reshape(-1, repeats)
    shares = diagonal + 0.5 * 3.0 ** -np.minimum(weights, 200)
    return shares / shares.sum(axis=1, keepdims=True)


def _is_clifford(matrices: np.ndarray) -> bool:
    """Whether a gate with these transfer matrices takes each Pauli to just one."""
    return bool(np.abs(matrices - matrices.round()).max() < 1e-9)


def _digest(tape: Tape, bindings: Bindings) -> np.ndarray:
    """Eight bytes that tell this circuit and its parameter values from others, in any process."""
    used, order = np.unique(tape.ops, return_inverse=True)
    ops = [tape.table[index] for index in used.tolist()]
    names = [repr((op.name, [*map(int, op.qubits)], [*map(_angle, op.params)])) for op in ops]
    distinct, ranks = np.unique(np.array(names, dtype=str), return_inverse=True)
    digest = blake2b("".join(distinct).encode(), digest_size=8)
    digest.update(ranks[order].astype("<i8").tobytes() + np.asarray(bindings.values, "<f8").tobytes())
    return np.frombuffer(digest.digest(), dtype=np.uint8)


def _angle(parameter: object) -> str:
    if isinstance(parameter, Real):
        return f"{float(parameter):.12g}"
    return str(parameter) if is_unbound(parameter) else ""


def _by_weight(paulis: np.ndarray, sampled: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The rate of every Pauli, going by the sampled ones that act on as many qubits."""
    weights = np.count_nonzero(paulis, axis=1)
    seen, members = np.unique(weights[sampled], return_inverse=True)
    return np.interp(weights, seen, np.bincount(members, rates) / np.bincount(members))


def _with_light_cones(traits: Traits, exposure: np.ndarray) -> Traits:
    """The traits with each qubit's part of each Pauli's decay, from that `(kinds, qubits)` array."""
    qubits = np.flatnonzero(exposure.any(axis=0))
    largest = np.maximum(exposure.max(axis=1, keepdims=True), 1e-300)
    cones = (255 * exposure[:, qubits].clip(0) / largest).round().astype(np.uint8)
    return replace(traits, cones=cones, cone_qubits=qubits)
