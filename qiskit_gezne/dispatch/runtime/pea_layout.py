"""A pub's terms and sums as the array of observables that Runtime estimates under PEA, and back.

Our fit needs the curve of every Pauli term, and the error bars of the user's sums, in which terms are
correlated. So Runtime is asked for both. Its array has a row for each parameter binding, which holds that
binding's terms, then its sums, and is padded with the first entry.
"""

from typing import NamedTuple

import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers import ObservablesArray
from qiskit.quantum_info import SparseObservable

from ...circuits.tape import Indices
from ...records.curves import Curves
from ...records.plan import Plan, PubPlan
from ...records.terms import Sums

# Runtime drops smaller coefficients.
_SMALLEST_COEFFICIENT = 1e-8


class ArrayPositions(NamedTuple):
    """Where the entries stand in Runtime's array. The entries are all terms, and then the `sums`.

    Attributes:
        bindings: The parameter binding of each row of the array.
        sums: The pub's values that have at least one term.
        rows: The row of each entry.
        columns: The column of each entry.
    """

    bindings: Indices
    sums: Indices
    rows: Indices
    columns: Indices


def array_positions(sums: Sums) -> ArrayPositions:
    """Give each entry the next free place in the row of its binding."""
    weights = sums.weights
    nonempty = np.flatnonzero(np.diff(weights.indptr))
    first_terms = weights.indices[weights.indptr[nonempty]]
    entry_bindings = np.concatenate([sums.bindings, sums.bindings[first_terms]])
    bindings, rows = np.unique(entry_bindings, return_inverse=True)
    by_row = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[by_row], rows[by_row])
    columns = np.empty_like(rows)
    columns[by_row] = np.arange(len(rows)) - row_starts
    return ArrayPositions(bindings, nonempty, rows, columns)


def observables_array(pub: PubPlan, positions: ArrayPositions, width: int) -> ObservablesArray:
    """The `(bindings, entries)` array that Runtime is given, on `width` qubits."""
    sums = pub.sums
    sparse_paulis = []
    for codes in pub.paulis:
        letters = "".join("IXZY"[code] for code in codes[codes > 0])
        sparse_paulis.append((letters, pub.draws.qubits[codes > 0].tolist()))

    entries = [[(*sparse_paulis[kind], 1.0)] for kind in sums.kinds]
    for index, scale in zip(positions.sums, _scales(sums, positions), strict=True):
        span = slice(*sums.weights.indptr[index : index + 2])
        kinds = sums.kinds[sums.weights.indices[span]]
        weights = sums.weights.data[span] / scale
        entries.append([(*sparse_paulis[kind], weight) for kind, weight in zip(kinds, weights, strict=True)])

    table: list[list[SparseObservable]] = [[] for _ in positions.bindings]
    for row, entry in zip(positions.rows, entries, strict=True):
        table[row].append(SparseObservable.from_sparse_list(entry, width))
    longest = max(map(len, table))
    return ObservablesArray([row + row[:1] * (longest - len(row)) for row in table])


def _scales(sums: Sums, positions: ArrayPositions) -> np.ndarray:
    """What each sum is divided by on its way to Runtime, so that tiny coefficients survive."""
    if not len(positions.sums):
        return np.ones(0)
    sizes = abs(sums.weights.data)
    starts = sums.weights.indptr[positions.sums]
    largest = np.maximum.reduceat(sizes, starts)
    smallest = np.minimum.reduceat(sizes, starts)
    return np.where(smallest <= _SMALLEST_COEFFICIENT, np.minimum(largest, 1), 1.0)


def read_estimates(plan: Plan, result: PrimitiveResult) -> list[Curves]:
    """Runtime's estimates for every pub of the plan. Pubs without a term were not sent."""
    pub_results = iter(result)
    twirling = result.metadata["options"]["twirling"]
    counts = (twirling["num_randomizations"], twirling["shots_per_randomization"])
    # Runtime reports the shots of the precision, even if these two counts have replaced them.
    shots = int(result.metadata["shots"] if "auto" in counts else counts[0] * counts[1])
    estimates = []
    for pub in plan.pubs:
        positions = array_positions(pub.sums)
        terms = len(pub.sums.kinds)
        factors = len(pub.noise_factors)
        values, stds, shot_stds = np.zeros((3, len(positions.rows), factors))
        if terms:
            data = next(pub_results).data
            entries = (positions.rows, positions.columns)
            values = data.evs_noise_factors[entries]
            shot_stds = data.ensemble_stds_noise_factors[entries]
            stds = np.fmax(data.stds_noise_factors[entries], shot_stds)
        scales = _scales(pub.sums, positions)[:, None]
        sum_stds, sum_shot_stds = np.zeros((2, len(pub.sums.constants), factors))
        sum_stds[positions.sums] = scales * stds[terms:]
        sum_shot_stds[positions.sums] = scales * shot_stds[terms:]
        curves = pub.curves(
            shots=(shots,) * factors,
            values=values[:terms],
            stds=np.maximum(stds[:terms], 1 / shots),
            sum_stds=sum_stds,
            sum_shot_stds=sum_shot_stds,
        )
        estimates.append(curves)
    return estimates
