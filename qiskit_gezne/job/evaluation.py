"""The plan that a job would have had, had it been asked for other observables in the same bases."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives.containers import ObservablesArray
from scipy.sparse import csr_array

from ..exceptions import InputError
from ..planning.allocation.bases import readable
from ..planning.allocation.expected_decay import sampled_decay
from ..planning.inputs.observables import coerce_observables
from ..planning.inputs.tables import plain_observables
from ..planning.inputs.terms import terms_of, unique_rows
from ..records.plan import Plan, PubPlan
from ..records.terms import Labels, Rows, Sums, pauli_name

_MOST_NAMED = 8


def with_observables(plan: Plan, observables: Any, has_bits: list[bool], apply_layout: bool) -> Plan:
    """The plan with these observables, as `Job.evaluate` takes them. `has_bits` is by the user's pub.

    The earlier terms stay in the plan with no weight, so that the new ones share their decay.
    """
    by_pub = dict.fromkeys(range(len(has_bits)), observables)
    if isinstance(observables, Mapping) and any(isinstance(key, Integral) for key in observables):
        by_pub = dict(observables)
        if unknown := [key for key in by_pub if key not in range(len(has_bits))]:
            raise InputError(
                f"The job's pubs are numbered from 0 to {len(has_bits) - 1}, but got {unknown[0]!r}."
            )
    pubs = list(plan.pubs)
    for index, wanted in by_pub.items():
        terms = _terms(index, pubs[index], wanted, apply_layout)
        paulis, sums, rows = _extended(index, pubs[index], *terms)
        if len(sums.kinds) > len(pubs[index].sums.kinds) and not has_bits[index]:
            raise InputError(
                f"Pub {index} has no bits, so only sums of the terms that it was run with can be evaluated. "
                "Exact values, Pauli propagation and PEA give none. Run it again with the new observables."
            )
        for copy in plan.side_by_side(index):
            pubs[copy] = _with_terms(pubs[copy], paulis, sums, rows)
    return replace(plan, pubs=tuple(pubs))


def _extended(
    index: int, pub: PubPlan, qubits: np.ndarray, codes: np.ndarray, new: Sums
) -> tuple[np.ndarray, Sums, Rows]:
    """The pub's Paulis, sums and rows, with the `new` sums' terms after the earlier ones."""
    is_measured = np.isin(qubits, pub.draws.qubits)
    placed = np.zeros((len(codes), len(pub.draws.qubits)), dtype=np.uint8)
    placed[:, np.searchsorted(pub.draws.qubits, qubits[is_measured])] = codes[:, is_measured]
    paulis, numbers = unique_rows(np.vstack([pub.paulis, placed]))

    old = pub.sums
    pairs = np.column_stack(
        [np.append(old.bindings, new.bindings), np.append(old.kinds, numbers[len(pub.paulis) :][new.kinds])]
    )
    terms, term_numbers = unique_rows(pairs)
    bindings, kinds = terms.T.copy()
    columns = term_numbers[len(old.kinds) :]
    weights = csr_array(
        (new.weights.data, columns[new.weights.indices], new.weights.indptr),
        shape=(len(new.constants), len(terms)),
    )

    added = np.arange(len(old.kinds), len(terms))
    by_row = []
    for row, (basis, binding) in enumerate(zip(pub.rows.bases, pub.rows.bindings, strict=True)):
        candidates = added[bindings[added] == binding]
        start, stop = pub.rows.starts[row : row + 2]
        earlier = pub.rows.terms[start:stop]
        by_row.append(np.append(earlier, candidates[readable(basis[None], paulis[kinds[candidates]])[0]]))
    rows = Rows.of(pub.rows.bases, pub.rows.bindings, by_row)

    is_lacking = ~np.isin(columns, rows.terms) | codes[new.kinds][:, ~is_measured].any(axis=1)
    if is_lacking.any():
        first = int(is_lacking.argmax())
        has_its_binding = pub.rows.bindings == new.bindings[first]
        bases = pub.rows.bases[has_its_binding]
        names = [pauli_name(basis, pub.draws.qubits) for basis in bases[:_MOST_NAMED]]
        raise InputError(
            f"No basis of pub {index} contains the term {pauli_name(codes[new.kinds[first]], qubits)}. "
            f"It measured {'; '.join(names) or 'nothing'}{'; ...' * (len(bases) > _MOST_NAMED)}, where the "
            "numbers are qubits of the transpiled circuit. That term needs a new job."
        )
    return paulis, replace(new, weights=weights, kinds=kinds, bindings=bindings), rows


def _terms(
    index: int, pub: PubPlan, observables: Any, apply_layout: bool
) -> tuple[np.ndarray, np.ndarray, Sums]:
    """As `terms_of`, for observables that are broadcast against this pub's parameter values."""
    observables = plain_observables(observables)
    labels = pub.labels
    if labels is None and apply_layout:
        raise InputError("A job from before release 0.4.0 has no record of its layout. Apply it yourself.")
    if labels is None:  # formats before 4 have neither the width nor the shape of the parameter values
        count = int(pub.rows.bindings.max(initial=0)) + 1
        width = ObservablesArray.coerce(observables).num_qubits
        labels = Labels(width=width, shape=(count,) * (count > 1), values=np.zeros((count, 0)))
    layout = labels.layout if apply_layout and labels.layout is not None else np.arange(labels.width)
    try:
        array, is_zero = coerce_observables(observables, len(layout))
    except InputError as error:
        if labels.layout is None or "apply_layout" not in str(error):
            raise
        raise InputError(
            f"Observables of pub {index} must have the {labels.width} qubits of its transpiled circuit, or, "
            f"with apply_layout=True, the {len(labels.layout)} that it had before."
        ) from error
    try:
        np.broadcast_shapes(array.shape, labels.shape)
    except ValueError:
        raise InputError(
            f"Observables of shape {array.shape} do not broadcast against the parameter values of pub "
            f"{index}, which have shape {labels.shape}. For every observable at every value, put each in a "
            "list of its own."
        ) from None
    qubits, codes, sums = terms_of(array, is_zero, labels.shape)
    return layout[qubits], codes, sums


def _with_terms(pub: PubPlan, paulis: np.ndarray, sums: Sums, rows: Rows) -> PubPlan:
    """One copy's entry in the plan, with the expected decay of the new terms."""
    traits = pub.traits
    if len(sums.kinds) > len(pub.sums.kinds) and pub.gates is None:
        traits = replace(traits, expected_rates=None, cones=None, cone_qubits=None, unprobed_starts=None)
    elif len(sums.kinds) > len(pub.sums.kinds) and pub.gates:
        decay = sampled_decay(pub.gates, traits, pub.draws.qubits, paulis, sums)
        traits = decay.traits_with_probes(paulis, pub.flipped_starts)
    return replace(pub, paulis=paulis, sums=sums, rows=rows, traits=traits)
