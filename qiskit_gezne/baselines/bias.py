"""The factor that removes what extrapolation leaves, because a gate and its inverse differ in noise.

Each function here extrapolates something whose ideal value is known, and finds what share of that value
comes back. The factor is the inverse of that share.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives.containers import EstimatorPubLike

from ..circuits.native import NativeGates
from ..dispatch.backends import describe
from ..estimator import EstimatorV2
from ..exceptions import InputError
from ..extrapolation.models import POSTERIOR, model_chain
from ..planning.inputs.pubs import coerce_pubs
from .cliffords import clifford_references
from .estimators import folding_estimator, prepare, result_without_fit_warnings
from .purity import all_paulis
from .results import identity_terms

MAX_REFERENCES = 1000


@dataclass(frozen=True, kw_only=True)
class BiasFactor:
    """What to multiply extrapolated values by. It holds for the options that it was learned with.

    Attributes:
        value: For `options.resilience.zne.bias_factor`.
        std: Its standard error, for `options.resilience.zne.bias_factor_std`.
        total_shots: What learning it cost, with the readout calibration.

    >>> from qiskit_gezne import EstimatorOptions
    >>> bias, zne = BiasFactor(value=1.02, std=0.01, total_shots=0), EstimatorOptions().resilience.zne
    >>> zne.bias_factor, zne.bias_factor_std = bias.value, bias.std
    """

    value: float
    std: float
    total_shots: int


def bias_from_references(
    pubs: Iterable[EstimatorPubLike],
    mode: Any = None,
    options: Any = None,
    *,
    ideal_values: Sequence[ArrayLike],
    precision: float | None = None,
) -> BiasFactor:
    """Learn the factor from circuits like the one of interest, whose ideal values are known.

    Avoid ideal values close to ±1, where the default model's range would hide an overshoot.

    Args:
        pubs: The references, as for `EstimatorV2.run`.
        mode: As for `EstimatorV2`.
        options: Those that the factor will be used with.
        ideal_values: One array for each pub, in its shape.
        precision: As for `EstimatorV2.run`.

    Raises:
        InputError: If the ideal values do not fit the pubs, or all equal their identity terms.
        ValueError: If too little signal is left to learn a factor from.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0), circuit.cx(0, 1)
    >>> pubs = [(circuit, ["ZZ", "ZI"])]
    >>> round(bias_from_references(pubs, FakeLimaV2(), ideal_values=[[1, -1]], precision=0).value, 2)
    1.0
    """
    pubs = list(pubs)
    constants = [identity_terms(pub) for pub in coerce_pubs(pubs, precision)]
    known = [np.asarray(values, dtype=float) for values in ideal_values] if np.iterable(ideal_values) else []
    shapes = [values.shape for values in known]
    pub_shapes = [values.shape for values in constants]
    if shapes != pub_shapes:
        raise InputError(
            f"ideal_values must list one array per pub, of shapes {pub_shapes}, but has {shapes}."
        )
    ideal = _flat(known) - _flat(constants)
    if not np.isfinite(ideal).all() or np.allclose(ideal, 0, atol=1e-12):
        raise InputError(
            "A factor is learned from finite ideal values that differ from their observable's identity term, "
            f"but they differ by {ideal}. Choose references with large values."
        )
    values, stds, shots = _run(_unbiased_estimator(mode, options), pubs, precision)
    measured = _flat(values) - _flat(constants)

    # Regressing on the ideal values, which have no error, keeps noise from pulling the slope to zero.
    weights = ideal / (ideal @ ideal)
    slope = weights @ measured
    # The slope's variance comes from the error bars, or from the residuals if those are larger.
    stated_variance = np.sum((weights * _flat(stds)) ** 2)
    residuals = measured - slope * ideal
    count = np.count_nonzero(ideal)
    observed_variance = np.sum((weights * residuals) ** 2) * count / max(count - 1, 1)
    return _factor_for(slope, np.sqrt(max(stated_variance, observed_variance)), shots)


def bias_from_cliffords(
    pubs: Iterable[EstimatorPubLike],
    mode: Any = None,
    options: Any = None,
    *,
    references: int = 8,
    precision: float | None = None,
) -> BiasFactor:
    """Learn the factor from Clifford circuits made by rounding the angles of the pubs' own, at any width.

    A reference takes one of the pub's terms and bindings, drawn by weight. Each angle is rounded up or down
    to a multiple of π/2, with the chance of the Pauli path that the rounding keeps. Each qubit starts in an
    eigenstate of the Pauli at which that path begins, which costs at most one more pulse.
    Under the default model, which cannot overshoot their ideal values of ±1, they are fitted as exponentials.

    Args:
        pubs: The pubs of interest. They are not run.
        mode: As for `EstimatorV2`.
        options: Those that the factor will be used with. Their seed also fixes the references.
        references: How many to run for each pub, from 1 to 1000. Each costs one measurement basis.
        precision: As for `EstimatorV2.run`.

    Raises:
        InputError: If `references` is out of range, or rounding cannot make a gate Clifford.
        ValueError: If too little signal is left to learn a factor from.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.sx(0), circuit.rz(0.4, 0), circuit.cx(0, 1)
    >>> round(bias_from_cliffords([(circuit, "XX")], FakeLimaV2(), references=2, precision=0).value, 2)
    1.0
    """
    if not isinstance(references, Integral) or not 1 <= references <= MAX_REFERENCES:
        raise InputError(
            f"references must be a whole number from 1 to {MAX_REFERENCES}, but got {references!r}."
        )
    estimator = folding_estimator(mode, options)
    rng = np.random.default_rng(estimator.options.seed)
    target = describe(estimator.backend()).target
    reference_pubs = []
    ideal_values = []
    for pub in coerce_pubs(pubs, precision):
        circuit = prepare(estimator, pub)
        native = NativeGates(circuit.tape.table, target)
        for reference, observable, value in clifford_references(pub, circuit, native, references, rng):
            reference_pubs.append((reference, observable, None, pub.coerced.precision))
            ideal_values.append(value)
    # The default model never passes ±1, so it would hide an overshoot. One path is one exponential.
    zne = estimator.options.resilience.zne
    if model_chain(zne.extrapolator)[0] == POSTERIOR:
        zne.extrapolator = "exponential"
    return bias_from_references(reference_pubs, mode, estimator.options, ideal_values=ideal_values)


def bias_from_purity(
    pubs: Iterable[EstimatorPubLike], mode: Any = None, options: Any = None, *, precision: float | None = None
) -> BiasFactor:
    """The factor that makes the pubs' extrapolated states pure. It needs no references, but 3ⁿ bases.

    Every Pauli is extrapolated, so circuits must be unitary, on at most 5 active qubits, or 7 at
    `precision=0`. The extrapolation's own scatter counts as purity, so use many shots.

    Args:
        pubs: The pubs of interest. Their observables play no part.
        mode: As for `EstimatorV2`.
        options: Those that the factor will be used with.
        precision: As for `EstimatorV2.run`.

    Raises:
        InputError: If a circuit is not unitary, or is too wide.
        ValueError: If too little signal is left to learn a factor from.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.sx(0), circuit.cx(0, 1)
    >>> round(bias_from_purity([(circuit, "ZZ")], FakeLimaV2(), precision=0).value, 2)
    1.0
    """
    estimator = _unbiased_estimator(mode, options)
    tomography_pubs = [all_paulis(pub, prepare(estimator, pub), None) for pub in coerce_pubs(pubs, precision)]
    values, stds, shots = _run(estimator, tomography_pubs, None)

    # In a pure state, the squares of the 4ⁿ − 1 Paulis add up to 2ⁿ − 1.
    pure_squares = 0.0
    for paulis in values:  # (..., 4ⁿ − 1), with a state for each binding
        dimension = np.sqrt(paulis.shape[-1] + 1)
        pure_squares += (dimension - 1) * paulis[..., 0].size
    pure_norm = np.sqrt(pure_squares)
    norm = float(np.linalg.norm(_flat(values)))
    norm_std = np.linalg.norm(_flat(values) * _flat(stds)) / max(norm, 1e-300)
    return _factor_for(norm / pure_norm, norm_std / pure_norm, shots)


def _unbiased_estimator(mode: Any, options: Any) -> EstimatorV2:
    """Without an earlier factor, and without bounds, which would hide overshoots of a value near ±1."""
    estimator = folding_estimator(mode, options)
    zne = estimator.options.resilience.zne
    zne.bias_factor = 1.0
    zne.bias_factor_std = 0.0
    zne.bounded = False
    return estimator


def _run(
    estimator: EstimatorV2, pubs: list[Any], precision: float | None
) -> tuple[list[np.ndarray], list[np.ndarray], int]:
    """Each pub's values and standard errors, and the total shots."""
    shots = estimator.plan(pubs, precision=precision).total_shots
    result = result_without_fit_warnings(estimator.run(pubs, precision=precision))
    return [pub.data.evs for pub in result], [pub.data.stds for pub in result], shots


def _flat(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.ravel(array) for array in arrays])


def _factor_for(kept: float, std: float, shots: int) -> BiasFactor:
    """The factor for extrapolations that keep the share `kept` ± `std` of their ideal values."""
    if not kept > std:
        raise ValueError(
            f"A factor needs extrapolated values that keep a clear share of the ideal ones, but they keep "
            f"{kept:.3g} ± {std:.3g}. Check the ideal values, or use more shots or shallower circuits."
        )
    return BiasFactor(value=float(1 / kept), std=float(std / kept**2), total_shots=shots)
