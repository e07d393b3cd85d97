"""Folding-free ZNE: better and worse qubits take the place of folds."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ControlFlowOp, Qubit
from qiskit.primitives import PrimitiveResult, PubResult
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import Target
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..circuits.tape import CircuitWriter
from ..circuits.timing import properties
from ..dispatch.backends import describe
from ..exceptions import InputError
from ..extrapolation import Model, extrapolate, factors_needed
from ..options.tree import ZneOptions
from ..planning.inputs.pubs import Pub, coerce_pubs
from ..planning.inputs.terms import split_into_terms
from ..planning.layouts import LayoutSearch
from ..planning.prepared import PreparedCircuit
from .estimators import folding_estimator, prepare, stop_folding, warn_of_unused
from .results import identity_terms, pub_result, stacked

MAX_LAYOUTS = 100
_WORST_RATIO = 3.0  # a large device's worst layout would leave no signal
_WORST_GATE_ERROR = 0.5  # a device reports a gate that is out of service with an error of 1


class ScoredLayout(NamedTuple):
    """The sum of −ln(1 − error) over a circuit's gates, if each of its qubits q moves to `qubits[q]`."""

    score: float
    qubits: dict[int, int]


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
    Layouts come from a seeded subgraph search, which avoids gates that are out of service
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
        InputError: If a circuit has control flow, if `options.copies` asks for several, or if the device has
            too few layouts or reports no errors.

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
    coerced = coerce_pubs(pubs, precision)
    estimator = folding_estimator(mode, options)
    warn_of_unused(estimator.options.resilience.zne, set(ZneOptions.model_fields), "folding-free ZNE")
    stop_folding(estimator)
    if estimator.options.copies not in (1, "auto"):
        raise InputError(
            "Folding-free ZNE must know the qubits that each circuit runs on, so it cannot run "
            f"copies={estimator.options.copies} side by side. Set copies to 1."
        )
    estimator.options.copies = 1
    rng = np.random.default_rng(estimator.options.seed)
    target = describe(estimator.backend()).target

    layouts_by_pub = []
    moved_pubs = []
    for pub in coerced:
        circuit = prepare(estimator, pub)
        chosen = _choose_layouts(pub, circuit, target, layouts, rng)
        layouts_by_pub.append(chosen)
        moved_pubs += [_moved(pub, circuit, layout.qubits, target.num_qubits) for layout in chosen]
    shots = estimator.plan(moved_pubs).total_shots
    measured = iter(estimator.run(moved_pubs).result())

    results = []
    for pub, chosen in zip(coerced, layouts_by_pub, strict=True):
        results.append(_extrapolated(pub, [next(measured) for _ in chosen], chosen, model))
    return PrimitiveResult(results, {"total_shots": shots})


def _choose_layouts(
    pub: Pub, circuit: PreparedCircuit, target: Target, count: int, rng: np.random.Generator
) -> list[ScoredLayout]:
    """`count` layouts whose scores rise in about even steps, starting from the best."""
    control_flow = sorted({op.name for op in circuit.ops if isinstance(op.custom, ControlFlowOp)})
    if control_flow:
        raise InputError(
            f"Layouts are scored by counting gates, which {control_flow} make uncertain. "
            "Use EstimatorV2 instead."
        )
    measured_qubits, _, _ = split_into_terms(pub)
    qubits = sorted({*circuit.qubits, *measured_qubits.tolist()})
    layouts = _scored_layouts(circuit, qubits, target, rng)
    scores, first_with_score = np.unique(
        np.round([layout.score for layout in layouts], 12), return_index=True
    )
    if not len(scores) or scores[0] == 0 or len(scores) < count:
        raise InputError(
            f"Folding-free ZNE needs {count} layouts with different, positive reported errors, but found "
            f"{np.count_nonzero(scores)}. Use a device that reports errors and has qubits to spare, "
            "or fewer layouts."
        )
    good_enough = int(np.searchsorted(scores, _WORST_RATIO * scores[0], side="right"))
    worst = max(count, good_enough) - 1
    picked = [0, worst]
    remaining = list(range(1, worst))
    for wanted_score in np.linspace(scores[0], scores[worst], count)[1:-1]:
        nearest = int(np.abs(scores[remaining] - wanted_score).argmin())
        picked.append(remaining.pop(nearest))
    return [layouts[first_with_score[rank]] for rank in sorted(picked)]


def _scored_layouts(
    circuit: PreparedCircuit, qubits: list[int], target: Target, rng: np.random.Generator
) -> list[ScoredLayout]:
    """Places for `qubits` that need no routing, from the best to the worst."""
    if target.build_coupling_map() is None:  # a simulator that treats all qubits alike
        return []
    search = LayoutSearch(circuit.tape, qubits, target, _WORST_GATE_ERROR)
    rows = search.find(range(target.num_qubits), rng)
    # The transpiler's own layout is often the best, and a search of a large device may miss it.
    if all((properties(op, target).error or 0.0) <= _WORST_GATE_ERROR for op in circuit.ops):
        rows = np.unique(np.vstack([rows, qubits]), axis=0)
    scores = search.gate_errors(rows)
    return [
        ScoredLayout(float(scores[row]), dict(zip(qubits, rows[row].tolist(), strict=True)))
        for row in np.argsort(scores, kind="stable")
    ]


def _moved(pub: Pub, circuit: PreparedCircuit, layout: dict[int, int], width: int) -> tuple[Any, ...]:
    """The pub on other qubits of a device that has `width`."""
    # Idle qubits go to the places that are left, so that their barriers and delays stay valid.
    template = circuit.template.copy_empty_like()
    spare = iter(sorted(set(range(width)).difference(layout.values())))
    places = [layout[qubit] if qubit in layout else next(spare) for qubit in range(template.num_qubits)]
    template.add_bits([Qubit() for _ in range(width - template.num_qubits)])
    writer = CircuitWriter(circuit.tape.table, template, [template.qubits[place] for place in places])

    coerced = pub.coerced
    originals = coerced.observables.sparse_observables_array()
    observables = np.empty(originals.shape, dtype=object)
    for index, is_zero in np.ndenumerate(np.broadcast_to(pub.is_zero, originals.shape)):
        if is_zero:
            observables[index] = SparseObservable.zero(width)
        else:
            observables[index] = originals[index].apply_layout(places, width)
    return writer.write(circuit.tape.ops), observables.tolist(), coerced.parameter_values, coerced.precision


def _extrapolated(
    pub: Pub, measured: list[PubResult], layouts: list[ScoredLayout], model: Model
) -> EstimatorPubResult:
    """One pub's result, from its results on these layouts."""
    values, stds = stacked(measured)
    scores = [layout.score for layout in layouts]
    factors = [score / scores[0] for score in scores]
    constants = identity_terms(pub)
    fit = extrapolate(factors, values - constants[..., None], stds, model=model)
    return pub_result(
        {"noise_factors": factors, "scores": scores, "layouts": [layout.qubits for layout in layouts]},
        evs=constants + fit.value,
        stds=np.asarray(fit.std),
        evs_noise_factors=values,
        stds_noise_factors=stds,
    )
