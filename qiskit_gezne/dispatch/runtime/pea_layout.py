"""A pub's terms and sums as the array of observables that Runtime estimates under PEA, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import SparseObservable

from ...circuits.tape import Indices
from ...planning.inputs.terms import Sums
from ...planning.plan import Estimates, Plan, PubPlan


class Layout(NamedTuple):
    """Runtime estimates an array with a row per binding: its terms, then its sums for their error bars."""

    bindings: Indices
    outputs: Indices
    rows: Indices
    columns: Indices


def lay_out(sums: Sums) -> Layout:
    """Where each term, and then each non-empty sum, stands in Runtime's array."""
    outputs = np.flatnonzero(np.diff(sums.weights.indptr))
    owners = np.concatenate(
        [sums.bindings, sums.bindings[sums.weights.indices[sums.weights.indptr[outputs]]]]
    )
    bindings, rows = np.unique(owners, return_inverse=True)
    order, columns = np.argsort(rows, kind="stable"), np.empty_like(rows)
    columns[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return Layout(bindings, outputs, rows, columns)


def observables_of(pub: PubPlan, layout: Layout, width: int) -> ObservablesArray:
    """The array that Runtime is given."""
    sums, qubits = pub.sums, pub.draws.qubits
    labels = [
        ("".join("IXZY"[code] for code in row[row > 0]), qubits[row > 0].tolist()) for row in pub.paulis
    ]
    lists = [[(*labels[kind], 1.0)] for kind in sums.kinds]
    for output, unit in zip(layout.outputs, _units(sums, layout), strict=True):
        span = slice(*sums.weights.indptr[output : output + 2])
        pairs = zip(sums.kinds[sums.weights.indices[span]], sums.weights.data[span] / unit, strict=True)
        lists.append([(*labels[kind], weight) for kind, weight in pairs])
    entries = [SparseObservable.from_sparse_list(each, width) for each in lists]
    table: list[list[SparseObservable]] = [[] for _ in layout.bindings]
    for row, entry in zip(layout.rows, entries, strict=True):
        table[row].append(entry)
    longest = max(map(len, table))
    return ObservablesArray([row + row[:1] * (longest - len(row)) for row in table])


def _units(sums: Sums, layout: Layout) -> np.ndarray:
    """What each sum is divided by on its way to Runtime, which drops coefficients below 1e-8."""
    if not len(layout.outputs):
        return np.ones(0)
    sizes, starts = abs(sums.weights.data), sums.weights.indptr[layout.outputs]
    largest = np.maximum.reduceat(sizes, starts)
    return np.where(np.minimum.reduceat(sizes, starts) <= 1e-8, np.minimum(largest, 1), 1.0)


def read_estimates(plan: Plan, result: PrimitiveResult) -> list[Estimates]:
    """Runtime's estimates for every pub of the plan."""
    results, found = iter(result), []
    for pub in plan.pubs:
        layout, terms, factors = lay_out(pub.sums), len(pub.sums.kinds), len(pub.noise_factors)
        values, stds, shot_stds = np.zeros((3, len(layout.rows), factors))
        if terms:
            data, places = next(results).data, (layout.rows, layout.columns)
            values, shot_stds = data.evs_noise_factors[places], data.ensemble_stds_noise_factors[places]
            stds = np.fmax(data.stds_noise_factors[places], shot_stds)
        sum_stds, sum_shot_stds = np.zeros((2, len(pub.sums.constants), factors))
        units = _units(pub.sums, layout)[:, None]
        sum_stds[layout.outputs], sum_shot_stds[layout.outputs] = (
            units * stds[terms:],
            units * shot_stds[terms:],
        )
        shots = int(result.metadata["shots"])
        found.append(
            Estimates(shots, values[:terms], np.maximum(stds[:terms], 1 / shots), sum_stds, sum_shot_stds)
        )
    return found
