"""Purity-assisted ZNE: the loss of purity tells how much a typical Pauli has decayed."""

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
from .estimators import curve_estimator, prepare, result_without_fit_warnings
from .results import identity_terms, pub_result, with_error_bar

MAX_MEASURED_QUBITS = 5
MAX_EXACT_QUBITS = 7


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
    coerced = coerce_pubs(pubs, precision)
    estimator = curve_estimator(mode, options, "purity ZNE")
    tomography_pubs = [all_paulis(pub, prepare(estimator, pub), purity_precision) for pub in coerced]
    all_pubs = pubs + tomography_pubs
    shots = estimator.plan(all_pubs, precision=precision).total_shots
    measured = result_without_fit_warnings(estimator.run(all_pubs, precision=precision))
    results = []
    for number, pub in enumerate(coerced):
        results.append(_extrapolated(pub, measured[number], measured[len(pubs) + number]))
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
    non_unitary = sorted({op.name for op in circuit.ops if not op.is_gate} - {"barrier", "delay"})
    if non_unitary:
        raise InputError(
            f"Purity is compared with that of a pure state, so the circuit must be unitary, but it has "
            f"{non_unitary}. Use EstimatorV2, which folds round them."
        )
    width = circuit.template.num_qubits
    values = pub.coerced.parameter_values
    paulis = [
        SparseObservable.from_sparse_list([("".join(letters), qubits, 1)], width)
        for letters in product("IXYZ", repeat=len(qubits))
    ]
    return pub.coerced.circuit, paulis[1:], values.reshape(*values.shape, 1), precision


def _extrapolated(pub: Pub, curve: PubResult, paulis: PubResult) -> EstimatorPubResult:
    """One pub's result, from its values and those of `all_paulis` at each noise factor."""
    values = curve.data.evs_noise_factors  # (..., noise factors)
    stds = curve.data.stds_noise_factors
    pauli_means = paulis.data.evs_noise_factors  # (..., 4ⁿ − 1, noise factors)
    pauli_variances = paulis.data.stds_noise_factors**2
    dimension = np.sqrt(pauli_means.shape[-2] + 1)

    # The excess purity is 1 for a pure state and 0 for the fully mixed one.
    squares = pauli_means**2 - pauli_variances  # a measured mean's square is too large by its variance
    square_variances = np.maximum(4 * squares * pauli_variances + 2 * pauli_variances**2, 0)
    excess = np.broadcast_to(squares.sum(axis=-2) / (dimension - 1), values.shape)
    excess_stds = np.sqrt(square_variances.sum(axis=-2)) / (dimension - 1)
    constants = identity_terms(pub)

    def slope(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """The least-squares slope of the values against the root of the excess, through the origin."""
        decays = np.sqrt(excess.clip(min=0))
        decays = np.where(decays.any(axis=-1, keepdims=True), decays, 1)
        return (decays * (values - constants[..., None])).sum(axis=-1) / (decays**2).sum(axis=-1)

    looks_fully_mixed = (excess <= 2 * excess_stds).all(axis=-1)
    if looks_fully_mixed.any():
        warnings.warn(
            "A state cannot be told from the fully mixed one at any noise factor, so its values are "
            "doubtful. Use more shots or a shallower circuit.",
            ExtrapolationWarning,
            stacklevel=3,
        )
    evs, errors = with_error_bar(slope, (values, stds), (excess, excess_stds))
    return pub_result(
        {"noise_factors": curve.metadata["resilience"]["zne"]["noise_factors"]},
        evs=constants + evs,
        stds=errors,
        evs_noise_factors=values,
        stds_noise_factors=stds,
        purities=(1 + (dimension - 1) * excess) / dimension,
    )
