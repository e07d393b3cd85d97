"""A result as a tidy table. pandas is imported only when one is asked for."""

from numbers import Real
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from ..estimation.stored_curves import StoredCurves, stored_data
from ..planning.preview import Preview
from ..records.terms import Labels, pauli_name

_MOST_NAMED_TERMS = 4


def to_dataframe(result: PrimitiveResult | Preview) -> Any:
    """A result as a pandas `DataFrame` with one row for each value, or a plan with one for each pub.

    Args:
        result: From this package's estimator, fresh or saved, or from `EstimatorV2.plan`.

    Returns:
        For a result, the columns `pub`, `index` (the value's place in `evs.ravel()`), `observable`,
        `depth` for a time sweep, `param_<name>` for each parameter, `value`, `std`, `statistical_std`,
        `systematic_std`, `measured` and `measured_std` (at the lowest noise factor), and `diagnosis`.
        Observables are written on the qubits of the circuit before it was transpiled. What a result did
        not record is left empty.

    Raises:
        TypeError: If `result` is neither a whole job's result nor a plan.
        ImportError: If pandas is not installed.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2, to_dataframe
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.h(0), circuit.cx(0, 1)
    >>> result = EstimatorV2(AerSimulator()).run([(circuit, ["XX", {"IZ": 2}])]).result()
    >>> to_dataframe(result)["observable"].tolist()
    ['X0 X1', '2 Z0']
    """
    try:
        import pandas
    except ImportError as error:
        raise ImportError("A table needs pandas. Install it with: pip install pandas") from error
    if isinstance(result, Preview):
        return pandas.DataFrame(result.rows())
    if not isinstance(result, PrimitiveResult):
        raise TypeError(f"to_dataframe takes job.result() or a plan, but got {type(result).__name__}.")
    tables = [pandas.DataFrame(_columns(number, pub)) for number, pub in enumerate(result)]
    table = pandas.concat(tables, ignore_index=True)
    last = list(_numbers(result[0]))
    return table[[*(name for name in table if name not in last), *last]]


def _columns(number: int, pub: PubResult) -> dict[str, Any]:
    columns: dict[str, Any] = {"pub": number, "index": np.arange(np.size(pub.data.evs)), "observable": None}
    if stored_data(pub):
        stored = StoredCurves.read(pub, fitted=False)
        columns["observable"] = observable_names(stored)
        if (depth := depth_of(pub)) is not None:
            columns["depth"] = depth
        if labels := stored.labels:
            values = labels.values[labels.binding_of_values(stored.measured.sums.shape)]
            columns |= {
                f"param_{name}": column for name, column in zip(labels.parameters, values.T, strict=True)
            }
    return columns | _numbers(pub)


def depth_of(pub: PubResult) -> Real | None:
    """The depth that its circuit's metadata states, or else its depth in a time sweep, if it is in one.

    A circuit of depth 0 has no periods, and two depths are no sweep, so only `time_sweep` knows theirs.
    """
    stated = pub.metadata.get("circuit_metadata", {}).get("depth")
    return stated if isinstance(stated, Real) else pub.metadata.get("sweep", {}).get("depth")


def _numbers(pub: PubResult) -> dict[str, Any]:
    data = pub.data
    zne = pub.metadata.get("resilience", {}).get("zne", {})
    measured, measured_stds = data.evs, data.stds
    if "noise_factors" in zne:
        lowest = int(np.argmin(zne["noise_factors"]))
        measured, measured_stds = data.evs_noise_factors[..., lowest], data.stds_noise_factors[..., lowest]
    columns = {
        "value": data.evs,
        "std": data.stds,
        "statistical_std": zne.get("statistical_stds", np.nan if zne else data.stds),
        "systematic_std": zne.get("systematic_stds", np.nan),
        "measured": measured,
        "measured_std": measured_stds,
        "diagnosis": zne.get("diagnoses"),
    }
    return {name: np.broadcast_to(column, np.shape(data.evs)).ravel() for name, column in columns.items()}


def observable_names(stored: StoredCurves) -> list[str | None]:
    """For each value, its first few terms as text, such as "0.5 Z0 Z1 - X2". None if they are not known."""
    curves = stored.measured
    sums = curves.sums
    if curves.paulis is None or curves.qubits is None:
        return [None] * len(sums.constants)
    qubits = Labels.users_qubits(stored.labels, curves.qubits)
    paulis = [pauli_name(codes, qubits) for codes in curves.paulis]
    names: list[str | None] = []
    for row, constant in enumerate(sums.constants):
        start, stop = sums.weights.indptr[row : row + 2]
        kinds = sums.kinds[sums.weights.indices[start:stop][:_MOST_NAMED_TERMS]]
        terms = [
            (weight, paulis[kind]) for weight, kind in zip(sums.weights.data[start:stop], kinds, strict=False)
        ]
        terms = [(constant, "")] * bool(constant or not terms) + terms
        text = " + ".join(
            name if weight == 1 and name else f"{weight:.6g} {name}".strip() for weight, name in terms
        )
        more = f" + ... ({stop - start} terms)" * int(stop - start > _MOST_NAMED_TERMS)
        names.append(text.replace("+ -1 ", "- ").replace("+ -", "- ") + more)
    return names
