"""How fast each term should decay with the noise factor, from the Target's reported errors."""

from __future__ import annotations

from hashlib import blake2b
from numbers import Real
from typing import NamedTuple

import numpy as np
from qiskit.transpiler import Target

from ...circuits.bindings import Bindings
from ...circuits.tape import Op, Tape, is_unbound
from ...circuits.timing import properties
from ...paths.reported_noise import decay_rates
from ...paths.transfer import has_transfer_matrix, ideal_transfer
from ...paths.walk import walk_back
from ...records.terms import Sums
from ..inputs.isa import reports_errors
from ..prepared import PreparedCircuit

_WORK = 8_000_000  # paths times two-qubit gates
_MOST_PATHS = 16_384
_FEWEST_PATHS_PER_TERM = 8
_MOST_PATHS_PER_TERM = 128
_MOST_BINDINGS = 16


class ExpectedDecay(NamedTuple):
    """Decay rates per unit noise factor, and what else the circuit tells the fit."""

    typical: np.ndarray
    """The rates of the terms that were sampled, which may be all of them."""
    of_terms: np.ndarray | None
    """The rate of each term."""
    reported: bool
    """Whether the Target reports errors. If not, the rates come from generic ones."""
    traits: dict[str, np.ndarray] | None = None
    """`circuit`, a digest of it and its bindings; `cones` and `cone_qubits`, each Pauli's light cone; and
    `untwirled_qubits`, if there are any: those of noisy two-qubit gates that are no Clifford gates."""


def expected_decay(
    circuit: PreparedCircuit,
    target: Target,
    bindings: Bindings,
    qubits: np.ndarray,
    paulis: np.ndarray,
    sums: Sums,
) -> ExpectedDecay:
    """Each term's mean decay rate over Pauli paths, sampled backward from it by their squared weights.

    `paulis` has the codes (kinds, qubits) of the distinct Paulis on the measured `qubits`. The work is
    bounded: a large sweep gets one rate for each Pauli, and a large observable one for each Pauli weight.
    The sample is fixed, so equal pubs get equal plans.
    """
    rng = np.random.default_rng(0)
    tape = circuit.tape
    reported = reports_errors(circuit.ops, target)
    rates = {
        index: decay_rates(tape.table[index], target, guess=not reported)
        for index in np.unique(tape.ops).tolist()
        if has_transfer_matrix(tape.table[index])
    }
    entanglers = [index for index in rates if len(tape.table[index].qubits) == 2]
    traits = {"circuit": _digest(tape, bindings)}
    rotations = [tape.table[index] for index in entanglers if not _is_clifford(tape.table[index], bindings)]
    if untwirled := [qubit for op in rotations if properties(op, target).error for qubit in op.qubits]:
        traits["untwirled_qubits"] = np.unique(untwirled)

    affordable_paths = int(np.clip(_WORK // max(np.isin(tape.ops, entanglers).sum(), 1), 1024, _MOST_PATHS))
    fewest, most = _FEWEST_PATHS_PER_TERM, _MOST_PATHS_PER_TERM
    if all(_is_clifford(tape.table[index], bindings) for index in rates):
        fewest = most = 1  # a term has just one path
    by_term = len(bindings) <= _MOST_BINDINGS and len(sums.kinds) * 4 * fewest <= affordable_paths
    kinds = sums.kinds if by_term else np.arange(len(paulis))
    samples_all = len(kinds) * fewest <= affordable_paths
    if not samples_all:
        kinds = rng.choice(kinds, affordable_paths // fewest, replace=False)
    repeats = min(affordable_paths // len(kinds), most)
    if by_term:
        path_bindings = sums.bindings.repeat(repeats)
    else:
        bindings = bindings[rng.permutation(len(bindings))[:_MOST_BINDINGS]]
        path_bindings = np.arange(len(kinds) * repeats) % len(bindings)

    ends = np.zeros((circuit.template.num_qubits, len(path_bindings)), dtype=np.uint8)
    ends[qubits] = paulis[kinds].repeat(repeats, axis=0).T
    exposure = np.zeros(ends.shape, dtype=np.float32)
    starts, path_rates = walk_back(tape, rates, bindings, ends, path_bindings, rng, exposure)
    shares = _path_shares(starts, repeats)
    typical = (path_rates.reshape(-1, repeats) * shares).sum(axis=1)
    if not samples_all:
        return ExpectedDecay(typical, _by_weight(paulis, kinds, typical)[sums.kinds], reported, traits)

    cones = np.zeros((len(paulis), len(exposure)))
    np.add.at(cones, kinds, np.einsum("qtp,tp->tq", exposure.reshape(len(exposure), -1, repeats), shares))
    of_terms = typical if by_term else typical[sums.kinds]
    return ExpectedDecay(typical, of_terms, reported, traits | _light_cones(cones))


def _path_shares(starts: np.ndarray, repeats: int) -> np.ndarray:
    """(terms, repeats) each path's share of its term, from the codes (qubits, paths) that it starts on.

    Only paths that start in I and Z add to the value. They are rare in a wide circuit, so the others
    stand in for them, each by the probability that a Pauli of its weight would have done so.
    """
    weights = np.count_nonzero(starts, axis=0).reshape(-1, repeats)
    diagonal = ~(starts & 1).any(axis=0).reshape(-1, repeats)
    shares = diagonal + 0.5 * 3.0 ** -np.minimum(weights, 200)
    return shares / shares.sum(axis=1, keepdims=True)


def _is_clifford(op: Op, bindings: Bindings) -> bool:
    """Whether the instruction takes each Pauli to just one, whatever the binding."""
    if any(map(is_unbound, op.params)):
        return False
    matrix = ideal_transfer(op, bindings)
    return bool(np.abs(matrix - matrix.round()).max() < 1e-9)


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


def _light_cones(exposure: np.ndarray) -> dict[str, np.ndarray]:
    """Light cones: for each Pauli, each qubit's part of its decay, in 255ths of the largest."""
    qubits = np.flatnonzero(exposure.any(axis=0))
    largest = np.maximum(exposure.max(axis=1, keepdims=True), 1e-300)
    return {
        "cone_qubits": qubits,
        "cones": (255 * exposure[:, qubits].clip(0) / largest).round().astype(np.uint8),
    }
