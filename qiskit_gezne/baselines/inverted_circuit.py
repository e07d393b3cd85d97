"""Inverted-circuit ZNE: the noise of each folded circuit is measured by undoing it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Barrier
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.quantum_info import SparseObservable
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..circuits.native import NativeGates
from ..circuits.tape import CircuitWriter
from ..dispatch.backends import describe
from ..estimator import EstimatorV2
from ..exceptions import InputError
from ..planning.inputs.pubs import Pub, coerce_pubs
from ..planning.inputs.terms import MAX_PROJECTOR_QUBITS
from ..planning.prepared import PreparedCircuit
from .estimators import curve_estimator, prepare, result_without_fit_warnings, stop_folding
from .results import pub_result, stacked, with_error_bar


def inverted_circuit_zne(
    pubs: Iterable[EstimatorPubLike], mode: Any = None, options: Any = None, *, precision: float | None = None
) -> PrimitiveResult:
    """Extrapolate linearly in each folded circuit's infidelity, and wait for the result.

    The infidelity ε follows from the chance P₀ that the folded circuit and its inverse return to all zeros:
    P₀ = (1 − ε)² + ε²/2ⁿ, or ε = (1 − P₀)/(1 + P₀) where P₀ ≤ 1/2ⁿ. A line is read at ε = 0.
    Each noise factor thus costs one more basis, on a circuit twice as deep. The noise factors are 1, 3
    and 5 unless the options give others. Circuits must be unitary, on at most 12 active qubits.

    Args:
        pubs: As for `EstimatorV2.run`.
        mode: As for `EstimatorV2`.
        options: As for `EstimatorV2`. Two jobs are sent, and `max_execution_time` applies to each.
        precision: As for `EstimatorV2.run`.

    Returns:
        For each pub `evs` and `stds`, and with a last axis of noise factors `evs_noise_factors`,
        `stds_noise_factors` and `infidelities`. The result's metadata has `total_shots`.

    Raises:
        InputError: If a circuit is not unitary, or is too wide.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0), circuit.cx(0, 1)
    >>> data = inverted_circuit_zne([(circuit, "ZZ")], FakeLimaV2(), precision=0)[0].data
    >>> round(float(data.evs), 2), data.infidelities.round(2)
    (1.0, array([0.01, 0.03, 0.04]))
    """
    pubs = list(pubs)
    coerced = coerce_pubs(pubs, precision)
    estimator = curve_estimator(mode, options, "inverted-circuit ZNE")
    plan = estimator.plan(pubs, precision=precision)
    circuits = [prepare(estimator, pub) for pub in coerced]
    echoes_by_pub = [
        _echo_pubs(estimator, pub, circuit, planned.noise_factors)
        for pub, circuit, planned in zip(coerced, circuits, plan.pubs, strict=True)
    ]
    echo_pubs = [echo for echoes in echoes_by_pub for echo in echoes]
    echo_estimator = EstimatorV2(mode, estimator.finalize_options())
    stop_folding(echo_estimator)
    shots = plan.total_shots + echo_estimator.plan(echo_pubs).total_shots

    # One estimator submits both jobs, so that a seed gives them different draws.
    curve_job = estimator.run(pubs, precision=precision)
    estimator.options = echo_estimator.options
    echo_job = estimator.run(echo_pubs)
    curves = result_without_fit_warnings(curve_job)
    echo_results = iter(echo_job.result())

    results = []
    for curve, echoes, circuit in zip(curves, echoes_by_pub, circuits, strict=True):
        own_echo_results = [next(echo_results) for _ in echoes]
        results.append(_extrapolated(curve, own_echo_results, len(circuit.qubits)))
    return PrimitiveResult(results, {"total_shots": shots})


def _echo_pubs(
    estimator: EstimatorV2, pub: Pub, circuit: PreparedCircuit, noise_factors: Sequence[float]
) -> list[tuple[Any, ...]]:
    """For each factor, a pub for the chance of |0...0> after an echo: the fold, then its inverse."""
    table = circuit.tape.table
    qubits = circuit.qubits
    if len(qubits) > MAX_PROJECTOR_QUBITS:
        raise InputError(
            f"Inverted-circuit ZNE measures a projector on at most {MAX_PROJECTOR_QUBITS} active qubits, but "
            f"this circuit has {len(qubits)}. Use EstimatorV2, which has no such limit."
        )
    native = NativeGates(table, describe(estimator.backend()).target)
    distinct = set(circuit.tape.ops.tolist())
    irreversible = sorted({table[index].name for index in distinct if native.inverse(index) is None})
    if irreversible:
        raise InputError(
            f"Inverted-circuit ZNE must undo the whole circuit, but {irreversible} have no inverse. "
            "Use EstimatorV2, which folds round them."
        )
    width = circuit.template.num_qubits
    projector = SparseObservable.from_sparse_list([("0" * len(qubits), qubits, 1)], width)
    barriers = [table.add(Barrier(1), (qubit,)) for qubit in qubits]
    writer = CircuitWriter(table, circuit.template)
    rng = np.random.default_rng(estimator.options.seed)
    echo_pubs = []
    for factor in noise_factors:
        forward = circuit.fold(circuit.folder.choose(factor, rng)).ops.tolist()
        backward = native.invert(forward).ops
        echo = writer.write(np.array([*forward, *barriers, *backward], dtype=np.intp))
        echo_pubs.append((echo, projector, pub.coerced.parameter_values, pub.coerced.precision))
    return echo_pubs


def infidelity(return_probability: np.ndarray, width: int) -> np.ndarray:
    """ε from P₀ = (1 − ε)² + ε²/2ⁿ, or ε = (1 − P₀)/(1 + P₀) where P₀ is below 1/2ⁿ, for n = `width`."""
    p0 = return_probability.clip(min=0)
    fully_mixed = 2.0**-width
    discriminant = p0 - (1 - p0) * fully_mixed
    root = np.sqrt(discriminant.clip(min=0))
    return np.where(p0 > fully_mixed, (1 - root) / (1 + fully_mixed), (1 - p0) / (1 + p0))


def _extrapolated(curve: PubResult, echoes: list[PubResult], width: int) -> EstimatorPubResult:
    """One pub's result, from its values at all noise factors and the echo of each factor."""
    values = curve.data.evs_noise_factors  # (..., noise factors)
    stds = curve.data.stds_noise_factors
    returns, return_stds = stacked(echoes)
    returns = np.broadcast_to(returns, values.shape)  # the observables of one binding share its echoes

    def intercept(values: np.ndarray, returns: np.ndarray) -> np.ndarray:
        """Where the least-squares line of the values against the infidelity reaches zero infidelity."""
        noise = infidelity(returns, width)
        centred = noise - noise.mean(axis=-1, keepdims=True)
        # Without any spread in the noise there is no slope, and the mean is left.
        slope = (centred * values).sum(axis=-1) / ((centred**2).sum(axis=-1) + 1e-18)
        return values.mean(axis=-1) - slope * noise.mean(axis=-1)

    evs, errors = with_error_bar(intercept, (values, stds), (returns, return_stds))
    return pub_result(
        {"noise_factors": curve.metadata["resilience"]["zne"]["noise_factors"]},
        evs=evs,
        stds=errors,
        evs_noise_factors=values,
        stds_noise_factors=stds,
        infidelities=infidelity(returns, width),
    )
