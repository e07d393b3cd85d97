"""How fast each term should decay with the noise factor, from the Target's reported errors."""

from __future__ import annotations

from hashlib import blake2b
from numbers import Real
from typing import NamedTuple

import numpy as np
from qiskit.transpiler import Target

from ...circuits.tape import Op, Tape
from ...paths.reported_noise import decay_rates
from ...paths.transfer import Bindings, has_transfer_matrix, ideal_transfer, is_unbound
from ...paths.walk import walk_back
from ..inputs.isa import reports_errors
from ..inputs.terms import Sums
from ..prepared import PreparedCircuit

_WORK = 8_000_000  # paths times two-qubit gates
_MOST_PATHS = 16_384
_PATHS_PER_TERM = (8, 128)
_MOST_BINDINGS = 16


class ExpectedDecay(NamedTuple):
    """`typical` rates of some or all terms, the rate of each term, and `traits`: light cones and a digest."""

    typical: np.ndarray
    of_terms: np.ndarray | None
    reported: bool
    traits: dict[str, np.ndarray] | None = None


def expected_decay(
    circuit: PreparedCircuit,
    target: Target,
    bindings: Bindings,
    qubits: np.ndarray,
    paulis: np.ndarray,
    sums: Sums,
) -> ExpectedDecay:
    """Mean rates over sampled Pauli paths. The sample is fixed, so equal pubs get equal plans."""
    rng, tape = np.random.default_rng(0), circuit.tape
    traits = {"circuit": _digest(tape, bindings)}
    reported = reports_errors(circuit.ops, target)
    rates = {
        index: decay_rates(tape.table[index], target, guess=not reported)
        for index in np.unique(tape.ops).tolist()
        if has_transfer_matrix(tape.table[index])
    }
    gates = int(np.isin(tape.ops, [index for index, each in rates.items() if len(each) == 16]).sum())
    affordable = int(np.clip(_WORK // max(gates, 1), 1024, _MOST_PATHS))
    fewest, most = (
        (1, 1) if all(_is_clifford(tape.table[index], bindings) for index in rates) else _PATHS_PER_TERM
    )

    each_term = len(bindings) <= _MOST_BINDINGS and len(sums.kinds) * 4 * fewest <= affordable
    kinds = sums.kinds if each_term else np.arange(len(paulis))
    complete = len(kinds) * fewest <= affordable
    if not complete:
        kinds = rng.choice(kinds, affordable // fewest, replace=False)
    repeats = min(affordable // len(kinds), most)
    if each_term:
        rows = sums.bindings.repeat(repeats)
    else:
        bindings = bindings[rng.permutation(len(bindings))[:_MOST_BINDINGS]]
        rows = np.arange(len(kinds) * repeats) % len(bindings)

    ends = np.zeros((circuit.template.num_qubits, len(rows)), dtype=np.uint8)
    ends[qubits] = paulis[kinds].repeat(repeats, axis=0).T
    exposure = np.zeros(ends.shape, dtype=np.float32)
    starts, decay = walk_back(tape, rates, bindings, ends, rows, rng, exposure)
    # Only paths that start in I and Z add to the value. They are rare in a wide circuit, so the
    # others stand in for them, each by the chance that a Pauli of its weight would have done so.
    weight = np.count_nonzero(starts, axis=0).reshape(-1, repeats)
    diagonal = ~(starts & 1).any(axis=0).reshape(-1, repeats)
    shares = diagonal + 0.5 * 3.0 ** -np.minimum(weight, 200)
    shares /= shares.sum(axis=1, keepdims=True)
    typical = (decay.reshape(-1, repeats) * shares).sum(axis=1)
    if not complete:
        return ExpectedDecay(typical, _by_weight(paulis, kinds, typical)[sums.kinds], reported, traits)
    traits["start_weights"] = np.bincount(kinds, (weight * shares).sum(axis=1)) / np.bincount(kinds)
    cones = np.zeros((len(paulis), len(exposure)))
    np.add.at(cones, kinds, np.einsum("qtp,tp->tq", exposure.reshape(len(exposure), -1, repeats), shares))
    return ExpectedDecay(
        typical, typical if each_term else typical[sums.kinds], reported, traits | _light_cones(cones)
    )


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
