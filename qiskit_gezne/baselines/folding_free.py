"""Folding-free ZNE: better and worse qubits take the place of folds."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.circuit import ControlFlowOp, Qubit
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import Target
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..circuits.tape import CircuitWriter
from ..dispatch.backends import describe
from ..exceptions import InputError
from ..extrapolation import Model, extrapolate, factors_needed
from ..options.tree import ZneOptions
from ..planning.inputs.pubs import Pub, coerce_pubs
from ..planning.inputs.terms import split_into_terms
from ..planning.prepared import PreparedCircuit
from .estimators import folding_estimator, prepare, stop_folding, warn_of_unused
from .layouts import Layout, scored_layouts
from .results import constants, pub_result

MAX_LAYOUTS = 100
_WORST_RATIO = 3.0  # a large device's worst layout would leave no signal


def folding_free_zne(
    pubs: Iterable[EstimatorPubLike],
    mode: Any = None,
    options: Any = None,
    *,
    layouts: int = 3,
    model: Model = "linear",
    precision: float | None = None,
) -> PrimitiveResult:
    """Run each circuit on isomorphic layouts, extrapolate in their reported error, and wait for the result.

    A layout's score is the sum of -ln(1 − error) over its gates. The scores used are evenly spread from
    the best found to at most three times that. The error bar cannot know how far the reports are off.
    Layouts come from a seeded search of at most 4,000 matches, which avoids gates that are out of service
    and on a large device may miss the very best.

    Args:
        pubs: As for `EstimatorV2.run`.
        mode: As for `EstimatorV2`. Its Target must report gate errors.
        options: As for `EstimatorV2`. Their seed also fixes the search for layouts.
        layouts: How many to run, from 2 to 100.
        model: As for `extrapolate`. A layout's noise factor is its score over the best one.
        precision: As for `EstimatorV2.run`, per layout.

    Returns:
        For each pub `evs` and `stds`, and with a last axis of layouts `evs_noise_factors` and
        `stds_noise_factors`. A pub's metadata has `noise_factors`, `scores` and `layouts`, each of which
        maps the circuit's qubits to those used. The result's metadata has `total_shots`.

    Raises:
        InputError: If a circuit has control flow, or the device has too few layouts or reports no errors.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0), circuit.cx(0, 1)
    >>> result = folding_free_zne([(circuit, "ZZ")], FakeLimaV2(), {"seed": 1}, precision=0)
    >>> len(result[0].metadata["layouts"]), round(float(result[0].data.evs), 2)
    (3, 1.0)
    """
    fewest = max(factors_needed(model), 2)
    if not isinstance(layouts, Integral) or not fewest <= layouts <= MAX_LAYOUTS:
        raise InputError(
            f"For this model, layouts must be a whole number from {fewest} to {MAX_LAYOUTS}, "
            f"but got {layouts!r}."
        )
    coerced, estimator = coerce_pubs(pubs, precision), folding_estimator(mode, options)
    warn_of_unused(estimator.options.resilience.zne, set(ZneOptions.model_fields), "folding-free ZNE")
    stop_folding(estimator)
    rng, target = np.random.default_rng(estimator.options.seed), describe(estimator.backend()).target
    chosen, moved = [], []
    for pub in coerced:
        circuit = prepare(estimator, pub)
        chosen.append(_choose(pub, circuit, target, layouts, rng))
        moved += [_moved(pub, circuit, layout, target.num_qubits) for _, layout in chosen[-1]]
    shots = estimator.plan(moved).total_shots
    measured = iter(estimator.run(moved).result())
    results = [
        _extrapolated(pub, [next(measured) for _ in each], each, model)
        for pub, each in zip(coerced, chosen, strict=True)
    ]
    return PrimitiveResult(results, {"total_shots": shots})


def _choose(
    pub: Pub, circuit: PreparedCircuit, target: Target, count: int, rng: np.random.Generator
) -> list[tuple[float, Layout]]:
    if flow := sorted({op.name for op in circuit.ops if isinstance(op.custom, ControlFlowOp)}):
        raise InputError(
            f"Layouts are scored by counting gates, which {flow} make uncertain. Use EstimatorV2 instead."
        )
    qubits = sorted({*circuit.qubits, *split_into_terms(pub)[0].tolist()})
    found = scored_layouts(circuit, qubits, target, rng)
    scores, firsts = np.unique(np.round([score for score, _ in found], 12), return_index=True)
    if not len(scores) or scores[0] == 0 or len(scores) < count:
        raise InputError(
            f"Folding-free ZNE needs {count} layouts with different, positive reported errors, but found "
            f"{np.count_nonzero(scores)}. Use a device that reports errors and has qubits to spare, "
            "or fewer layouts."
        )
    free = list(range(max(count, int(np.searchsorted(scores, _WORST_RATIO * scores[0], side="right")))))
    picked = [free.pop(0), free.pop()]
    for wanted in np.linspace(scores[0], scores[picked[1]], count)[1:-1]:
        picked.append(free.pop(int(np.abs(scores[free] - wanted).argmin())))
    return [found[firsts[index]] for index in sorted(picked)]


def _moved(pub: Pub, circuit: PreparedCircuit, layout: Layout, width: int) -> tuple[Any, ...]:
    """The pub on other qubits. Idle ones fill the places left, so that barriers and delays stay valid."""
    template = circuit.template.copy_empty_like()
    spare = iter(sorted(set(range(width)).difference(layout.values())))
    places = [layout[qubit] if qubit in layout else next(spare) for qubit in range(template.num_qubits)]
    template.add_bits([Qubit() for _ in range(width - template.num_qubits)])
    writer = CircuitWriter(circuit.tape.table, template, [template.qubits[place] for place in places])
    coerced = pub.coerced
    originals = coerced.observables.sparse_observables_array()
    observables = np.empty(originals.shape, dtype=object)
    for index, is_zero in np.ndenumerate(np.broadcast_to(pub.is_zero, originals.shape)):
        observables[index] = (
            SparseObservable.zero(width) if is_zero else originals[index].apply_layout(places, width)
        )
    return writer.write(circuit.tape.ops), observables.tolist(), coerced.parameter_values, coerced.precision


def _extrapolated(
    pub: Pub, measured: list[PubResult], chosen: list[tuple[float, Layout]], model: Model
) -> EstimatorPubResult:
    values, stds = (np.stack([each.data[name] for each in measured], axis=-1) for name in ("evs", "stds"))
    scores, constant = [score for score, _ in chosen], constants(pub)
    factors = [score / scores[0] for score in scores]
    fit = extrapolate(factors, values - constant[..., None], stds, model=model)
    return pub_result(
        {"noise_factors": factors, "scores": scores, "layouts": [layout for _, layout in chosen]},
        evs=constant + fit.value,
        stds=np.asarray(fit.std),
        evs_noise_factors=values,
        stds_noise_factors=stds,
    )
