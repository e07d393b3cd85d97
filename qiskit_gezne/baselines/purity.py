"""Purity-assisted ZNE: the loss of purity tells how much a typical Pauli has decayed."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.quantum_info import SparseObservable
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..exceptions import InputError
from ..extrapolation import ExtrapolationWarning
from ..planning.inputs.pubs import Pub, coerce_pubs
from ..planning.prepared import PreparedCircuit
from .estimators import curve_estimator, prepare, without_doubts
from .results import constants, pub_result, with_error_bar

MAX_MEASURED_QUBITS, MAX_EXACT_QUBITS = 5, 7


def purity_zne(
    pubs: Iterable[EstimatorPubLike],
    mode: Any = None,
    options: Any = None,
    *,
    precision: float | None = None,
    purity_precision: float | None = None,
) -> PrimitiveResult:
    """Fit each value as proportional to the root of the state's excess purity, and wait for the result.

    If all Paulis decay alike, a value less its identity term is proportional to √((p − 2⁻ⁿ)/(1 − 2⁻ⁿ)),
    and the least-squares constant of proportion is the estimate. The purity p is the sum of all squared
    Pauli values over 2ⁿ, each square less its variance. That takes 3ⁿ bases at each noise factor. Circuits
    must be unitary, on at most 5 active qubits, or 7 where the purity is exact. The noise factors are
    1, 3 and 5 unless the options give others.

    Args:
        pubs: As for `EstimatorV2.run`.
        mode: As for `EstimatorV2`.
        options: As for `EstimatorV2`.
        precision: As for `EstimatorV2.run`.
        purity_precision: For the purity's bases, if not the pub's own. 0 is exact, on a simulator.

    Returns:
        For each pub `evs` and `stds`, and with a last axis of noise factors `evs_noise_factors`,
        `stds_noise_factors` and `purities`. The result's metadata has `total_shots`.

    Raises:
        InputError: If a circuit is not unitary, or is too wide.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0), circuit.cx(0, 1)
    >>> purity_zne([(circuit, "ZZ")], FakeLimaV2(), precision=0)[0].data.purities.round(2)
    array([0.98, 0.95, 0.91])
    """
    pubs = list(pubs)
    coerced, estimator = coerce_pubs(pubs, precision), curve_estimator(mode, options, "purity ZNE")
    pubs += [all_paulis(pub, prepare(estimator, pub), purity_precision) for pub in coerced]
    shots = estimator.plan(pubs, precision=precision).total_shots
    measured = without_doubts(estimator.run(pubs, precision=precision))
    results = [_extrapolated(pub, measured[i], measured[len(coerced) + i]) for i, pub in enumerate(coerced)]
    return PrimitiveResult(results, {"total_shots": shots})


def all_paulis(pub: Pub, circuit: PreparedCircuit, precision: float | None) -> tuple[Any, ...]:
    """A pub for every Pauli on the active qubits but the identity, along a new last axis."""
    precision = pub.coerced.precision if precision is None else precision
    qubits = circuit.qubits or [0]
    if len(qubits) > (MAX_EXACT_QUBITS if precision == 0 else MAX_MEASURED_QUBITS):
        raise InputError(
            f"Purity takes 4ⁿ Paulis, so it is measured on at most {MAX_MEASURED_QUBITS} active qubits and "
            f"computed exactly on at most {MAX_EXACT_QUBITS}, but this circuit has {len(qubits)}. "
            "Use EstimatorV2, or bias_from_cliffords, which have no such limit."
        )
    if others := sorted({op.name for op in circuit.ops if not op.is_gate} - {"barrier", "delay"}):
        raise InputError(
            f"Purity is compared with that of a pure state, so the circuit must be unitary, but it has "
            f"{others}. Use EstimatorV2, which folds round them."
        )
    width, values = circuit.template.num_qubits, pub.coerced.parameter_values
    paulis = [
        SparseObservable.from_sparse_list([("".join(letters), qubits, 1)], width)
        for letters in product("IXYZ", repeat=len(qubits))
    ]
    return pub.coerced.circuit, paulis[1:], values.reshape(*values.shape, 1), precision


def _extrapolated(pub: Pub, curve: PubResult, paulis: PubResult) -> EstimatorPubResult:
    values, stds = curve.data.evs_noise_factors, curve.data.stds_noise_factors
    means, variances = paulis.data.evs_noise_factors, paulis.data.stds_noise_factors**2
    size = np.sqrt(means.shape[-2] + 1)
    # A measured mean's square is too large by its variance.
    squares = means**2 - variances
    excess = np.broadcast_to(squares.sum(axis=-2) / (size - 1), values.shape)
    spread = np.sqrt(np.maximum(4 * squares * variances + 2 * variances**2, 0).sum(axis=-2)) / (size - 1)
    constant = constants(pub)

    def slope(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
        decays = np.sqrt(excess.clip(min=0))
        decays = np.where(decays.any(axis=-1, keepdims=True), decays, 1)
        return (decays * (values - constant[..., None])).sum(axis=-1) / (decays**2).sum(axis=-1)

    if (excess <= 2 * spread).all(axis=-1).any():
        warnings.warn(
            "A state cannot be told from the fully mixed one at any noise factor, so its values are "
            "doubtful. Use more shots or a shallower circuit.",
            ExtrapolationWarning,
            stacklevel=3,
        )
    evs, errors = with_error_bar(slope, (values, stds), (excess, spread))
    return pub_result(
        {"noise_factors": curve.metadata["resilience"]["zne"]["noise_factors"]},
        evs=constant + evs,
        stds=errors,
        evs_noise_factors=values,
        stds_noise_factors=stds,
        purities=(1 + (size - 1) * excess) / size,
    )
