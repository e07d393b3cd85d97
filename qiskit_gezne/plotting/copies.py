"""Copies of a circuit: where they ran, and what each measured."""

from typing import Any

import numpy as np
import rustworkx
from qiskit.primitives import PubResult
from qiskit.providers import BackendV2
lazy from matplotlib.axes import Axes

from ..estimation.results import measured_sums
from ..estimation.stored_curves import StoredCurves
from ..planning.layouts import coupling_graph
from .common import as_typed, check_pub_result, new_axes, one_value

_COPY_COLOUR = "C0"
_OUTLIER_COLOUR = "C3"


def plot_copies(
    result: PubResult, backend: BackendV2, *, title: str | None = None, ax: Axes | None = None
) -> Axes:
    """A map of the chip with the qubits of each copy, which carry the copy's number.

    Copy 0 is the user's own layout. A copy whose values disagree with the others' is drawn in red squares.

    Args:
        result: One pub's result, from a run with `options.copies`.
        backend: The backend that it ran on.
        title: Shown as typed. By default the number of copies and the backend's name.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is not one pub's result.
        ValueError: If it was run without copies, pools several jobs, or has qubits that the backend lacks.
    """
    check_pub_result(result)
    copies = _qubits_of_copies(result)
    highest = max(max(qubits, default=0) for qubits in copies)
    if highest >= backend.num_qubits:
        raise ValueError(
            f"The copies ran on qubits up to {highest}, but {backend.name} has {backend.num_qubits} qubits. "
            "Give the backend that the job ran on."
        )
    sources = result.metadata.get("resilience", {}).get("zne", {}).get("sources")
    outliers = sources["outliers"] if sources else []
    graph = coupling_graph(backend.target)
    positions = _qubit_positions(backend, graph)
    couplers = np.array(graph.edge_list(), dtype=int).reshape(-1, 2)

    ax = new_axes(ax, (6, 5.5))
    ax.plot(*positions[couplers].T, color="lightgrey", zorder=1)
    ax.scatter(positions[:, 0], positions[:, 1], s=25, color="lightgrey", zorder=2)
    for number, qubits in enumerate(copies):
        is_outlier = number in outliers
        colour = _OUTLIER_COLOUR if is_outlier else _COPY_COLOUR
        inside = couplers[np.isin(couplers, qubits).all(axis=1)]
        ax.plot(*positions[inside].T, color=colour, linewidth=3, zorder=3)
        label = f"copy {number} disagrees" if is_outlier else None
        marker = "s" if is_outlier else "o"
        xs, ys = positions[qubits].T
        ax.scatter(xs, ys, s=130, color=colour, marker=marker, label=label, zorder=4)
        for x, y in zip(xs, ys, strict=True):
            ax.text(x, y, str(number), color="white", fontsize=7, ha="center", va="center", zorder=5)
    if outliers:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, fontsize="small", frameon=False)
    if title is None:
        title = f"{len(copies)} {'copy' if len(copies) == 1 else 'copies'} on {backend.name}"
    ax.set_title(as_typed(title))
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax


def _qubits_of_copies(result: PubResult) -> list[list[int]]:
    if "copies" not in result.metadata:
        raise ValueError(
            "This result has no copies to draw. Run with options.copies set to 'auto' or above 1."
        )
    if "resilience" in result.metadata and StoredCurves.read(result).jobs:
        raise ValueError("This result pools jobs, whose copies may differ. Draw the result of each job.")
    return result.metadata["copies"]["qubits"]


def _qubit_positions(backend: BackendV2, graph: rustworkx.PyGraph) -> np.ndarray:
    """`(qubits, 2)` where to draw each qubit: at IBM's own coordinates, or else by a spring layout."""
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    coordinates = getattr(configuration, "coords", None)
    if coordinates is not None and np.shape(coordinates) == (backend.num_qubits, 2):
        return np.multiply(coordinates, (1, -1))  # rows count downward
    layout = rustworkx.spring_layout(graph, num_iter=1000, seed=0)
    return np.array([layout[qubit] for qubit in range(backend.num_qubits)])


def plot_copy_curves(
    result: PubResult,
    index: int | tuple[int, ...] = (),
    *,
    ideal: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One value's measured curve on every copy, each with its own estimate, and the joint result.

    The copies may decay at different rates, but should agree at zero noise. One that does not is red.

    Args:
        result: One pub's result, from a run with ZNE and at least two copies.
        index: Which value of the pub, if it has several.
        ideal: A known value to draw for comparison.
        title: Shown as typed.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is not one pub's result.
        ValueError: If it has no curves of several copies, pools several jobs, or `index` does not pick
            one value.
    """
    check_pub_result(result)
    _qubits_of_copies(result)  # refuses a result without copies
    copies = StoredCurves.read(result).sources
    summary = result.metadata["resilience"]["zne"]["sources"]
    if not summary:
        raise ValueError("This result has the curve of one copy only. Draw it with plot_extrapolation.")
    index = one_value(result, index)
    data = result.data
    row = np.arange(data.size).reshape(data.shape)[index]

    ax = new_axes(ax)
    agreeing = [number for number in range(len(copies)) if number not in summary["outliers"]]
    for number, copy in enumerate(copies):
        values, stds = (array[row] for array in measured_sums(copy))
        order = np.argsort(copy.noise_factors)
        factors = np.take(copy.noise_factors, order)
        if number in agreeing:
            label = f"{len(agreeing)} copies that agree" if number == agreeing[0] else None
            style: dict[str, Any] = {"color": _COPY_COLOUR, "marker": "o", "alpha": 0.5}
        else:
            label = f"copy {number} disagrees"
            style = {"color": _OUTLIER_COLOUR, "marker": "s"}
        ax.errorbar(factors, values[order], stds[order], markersize=4, label=label, **style)
        own_estimate = summary["evs"][index][number]
        ax.plot([0, factors[0]], [own_estimate, values[order[0]]], ":", markersize=4, **style)

    label = f"joint result: {data.evs[index]:.4g} ± {data.stds[index]:.2g}"
    ax.errorbar(
        0, data.evs[index], data.stds[index], fmt="D", color="black", capsize=3, label=label, zorder=5
    )
    if ideal is not None:
        ax.axhline(ideal, color="grey", linestyle="--", label=f"ideal: {ideal:.4g}")
    ax.set(xlabel="Noise factor", ylabel="Expectation value", title=as_typed(title or ""))
    ax.legend(fontsize="small")
    return ax
