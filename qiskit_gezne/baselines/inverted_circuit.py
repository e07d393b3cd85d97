"""Inverted-circuit ZNE: the noise of each folded circuit is measured by undoing it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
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
from .estimators import curve_estimator, prepare, stop_folding, without_doubts
from .results import pub_result, with_error_bar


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
        options: As for `EstimatorV2`.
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
    coerced, estimator = coerce_pubs(pubs, precision), curve_estimator(mode, options, "inverted-circuit ZNE")
    plan = estimator.plan(pubs, precision=precision)
    circuits = [prepare(estimator, pub) for pub in coerced]
    groups = [
        list(_round_trips(estimator, pub, circuit, each.noise_factors))
        for pub, circuit, each in zip(coerced, circuits, plan.pubs, strict=True)
    ]
    trips = [trip for group in groups for trip in group]
    unfolding = EstimatorV2(mode, estimator.finalize_options())
    stop_folding(unfolding)
    shots = plan.total_shots + unfolding.plan(trips).total_shots

    # One estimator submits both jobs, so that a seed gives them different draws.
    curves_job = estimator.run(pubs, precision=precision)
    estimator.options = unfolding.options
    trips_job = estimator.run(trips)
    curves, returns = without_doubts(curves_job), iter(trips_job.result())
    results = [
        _extrapolated(curve, [next(returns) for _ in group], len(circuit.qubits))
        for curve, group, circuit in zip(curves, groups, circuits, strict=True)
    ]
    return PrimitiveResult(results, {"total_shots": shots})


def _round_trips(
    estimator: EstimatorV2, pub: Pub, circuit: PreparedCircuit, noise_factors: Sequence[float]
) -> Iterator[tuple[Any, ...]]:
    """For each factor, a pub for the chance of |0...0> after the folded circuit and its inverse."""
    table, qubits = circuit.tape.table, circuit.qubits
    if len(qubits) > MAX_PROJECTOR_QUBITS:
        raise InputError(
            f"Inverted-circuit ZNE measures a projector on at most {MAX_PROJECTOR_QUBITS} active qubits, but "
            f"this circuit has {len(qubits)}. Use EstimatorV2, which has no such limit."
        )
    native = NativeGates(table, describe(estimator.backend()).target)
    if lacking := sorted(
        {table[i].name for i in set(circuit.tape.ops.tolist()) if native.inverse(i) is None}
    ):
        raise InputError(
            f"Inverted-circuit ZNE must undo the whole circuit, but {lacking} have no inverse. "
            "Use EstimatorV2, which folds round them."
        )
    zeros = SparseObservable.from_sparse_list([("0" * len(qubits), qubits, 1)], circuit.template.num_qubits)
    fence = [table.add(Barrier(1), (qubit,)) for qubit in qubits]
    writer, rng = CircuitWriter(table, circuit.template), np.random.default_rng(estimator.options.seed)
    for factor in noise_factors:
        there = circuit.fold(circuit.folder.choose(factor, rng)).ops.tolist()
        trip = writer.write(np.array([*there, *fence, *native.invert(there).ops], dtype=np.intp))
        yield trip, zeros, pub.coerced.parameter_values, pub.coerced.precision


def infidelity(returned: np.ndarray, width: int) -> np.ndarray:
    """ε from P₀ = (1 − ε)² + ε²/2ⁿ, and from the paper's other branch where P₀ is below 1/2ⁿ."""
    returned, floor = returned.clip(min=0), 2.0**-width
    root = np.sqrt(np.maximum(returned - (1 - returned) * floor, 0))
    return np.where(returned > floor, (1 - root) / (1 + floor), (1 - returned) / (1 + returned))


def _extrapolated(curve: PubResult, trips: list[PubResult], width: int) -> EstimatorPubResult:
    values, stds = curve.data.evs_noise_factors, curve.data.stds_noise_factors
    returned, returned_stds = (
        np.broadcast_to(np.stack([trip.data[name] for trip in trips], axis=-1), values.shape)
        for name in ("evs", "stds")
    )

    def intercept(values: np.ndarray, returned: np.ndarray) -> np.ndarray:
        noise = infidelity(returned, width)
        centred = noise - noise.mean(axis=-1, keepdims=True)
        # Without any spread in the noise there is no slope, and the mean is left.
        slope = (centred * values).sum(axis=-1) / ((centred**2).sum(axis=-1) + 1e-18)
        return values.mean(axis=-1) - slope * noise.mean(axis=-1)

    evs, errors = with_error_bar(intercept, (values, stds), (returned, returned_stds))
    return pub_result(
        {"noise_factors": curve.metadata["resilience"]["zne"]["noise_factors"]},
        evs=evs,
        stds=errors,
        evs_noise_factors=values,
        stds_noise_factors=stds,
        infidelities=infidelity(returned, width),
    )
