"""Figures, with matplotlib: `pip install "qiskit-gezne[plot]"`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import rustworkx
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.providers import BackendV2

from .circuits.tape import Tape
from .estimation.refit import refit_pub
from .estimation.results import measured_sums
from .estimation.stored_curves import StoredCurves
from .extrapolation import (
    MODEL_NAMES,
    POSTERIOR,
    Model,
    SingleModel,
    model_chain,
    model_name,
)
from .extrapolation.means import by_distinct_factor
from .extrapolation.posterior.systematic import check_reference
from .paths import PathStatistics
from .periods.finding import find_periods
from .periods.marks import unroll_marks
from .planning.layouts import coupling_graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_copies", "plot_copy_curves", "plot_extrapolation", "plot_periods", "plot_qq"]

MAX_PLOTTED_INSTRUCTIONS = 200_000
_CURVE_POINTS = 41
_LARGEST_DRAWN_STD = 0.5
_Index = int | tuple[int, ...]
_COPY_COLOUR = "C0"
_OUTLIER_COLOUR = "C3"


def plot_extrapolation(
    result: PubResult,
    index: int | tuple[int, ...] = (),
    *,
    models: Model | None = None,
    ideal: float | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One value's measured points, and each model's curve with its one-sigma band down to zero noise.

    If a reference circuit ran, grey squares show its terms over their known values, and where their own
    extrapolation ends: at 1 if folding scales all of the noise.

    Args:
        result: One pub's result, with ZNE on.
        index: Which value of the pub, if it has several.
        models: The models to fit and draw. By default those that the result was made with. Of a
            callable, a result keeps only a few points: pass it here again for a smooth curve.
        ideal: A known value to draw for comparison.
        title: Shown as typed.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: If `result` is not one pub's result.
        ValueError: If it has no curves, or `index` does not pick one value.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> result = EstimatorV2(AerSimulator()).run([(circuit, "Z")]).result()
    >>> plot_extrapolation(result[0], models=["gaussian_exponential", "linear"]).get_xlabel()
    'Noise factor'
    """
    _check_pub_result(result)
    StoredCurves.read(result)  # refuses a result without curves
    zne = result.metadata["resilience"]["zne"]
    data = result.data
    index = _one_value(result, index)
    points = np.linspace(0, max(zne["noise_factors"]), _CURVE_POINTS)
    if models is None:
        curves = [_reported_curve(result, index, place, points) for place in range(len(zne["extrapolators"]))]
    else:
        curves = [_fitted_curve(result, index, model, points) for model in model_chain(models)]

    ax = _axes(ax)
    for name, factors, values, stds in curves:
        label = f" {name}: {values[0]:.4g} ± {stds[0]:.2g}" if factors[0] == 0 else f" {name}"
        (line,) = ax.plot(factors, values, label=_as_typed(label))
        ax.fill_between(
            factors, values - stds, values + stds, color=line.get_color(), alpha=0.18, linewidth=0
        )
        ax.plot(factors[0], values[0], "D", color=line.get_color())
    measured = data.evs_noise_factors[index], data.stds_noise_factors[index]
    ax.errorbar(zne["noise_factors"], *measured, fmt="o", color="black", capsize=3, label=" measured")
    if zne.get("reference"):
        _draw_reference(ax, result)
    if ideal is not None:
        ax.axhline(ideal, color="grey", linestyle="--", label=f" ideal: {ideal:.4g}")
    _keep_data_in_view(ax, result, index)
    ax.set(xlabel="Noise factor", ylabel="Expectation value", title=_as_typed(title or ""))
    ax.legend(fontsize="small")
    return ax


def _keep_data_in_view(ax: Axes, result: PubResult, index: _Index) -> None:
    """Cut the axis off a little past the observable's range, which a curve that runs away would dwarf."""
    limits = StoredCurves.read(result).measured.sums.limits.reshape(*result.data.shape, 2)[index]
    shown = [
        *limits,
        *result.data.evs_noise_factors[index],
        *([1] if result.metadata["resilience"]["zne"].get("reference") else []),
    ]
    lowest, highest = np.nanmin(shown), np.nanmax(shown)
    margin = (highest - lowest) / 2
    bottom, top = ax.get_ylim()
    if margin:
        ax.set_ylim(max(bottom, lowest - margin), min(top, highest + margin))


def _check_pub_result(result: PubResult) -> None:
    if not isinstance(result, PubResult):
        raise TypeError(f"Give one pub's result, such as job.result()[0], not a {type(result).__name__}.")


def _one_value(result: PubResult, index: _Index) -> _Index:
    """The index of one of the pub's values. It may be left out if there is only one."""
    data = result.data
    if data.shape == (1,) * data.ndim and index == ():
        index = (0,) * data.ndim
    if np.ndim(data.evs[index]):
        raise ValueError(f"index must pick one value of a result of shape {data.shape}, but is {index}.")
    return index


class _Curve(NamedTuple):
    """A model's values and their standard errors, at rising noise factors."""

    name: str
    factors: np.ndarray
    values: np.ndarray
    stds: np.ndarray


def _stored_curve(result: PubResult, index: _Index, place: int) -> _Curve:
    """The few points that a result holds of the curve of its model number `place`."""
    zne = result.metadata["resilience"]["zne"]
    data = result.data
    factors = np.array(zne["extrapolated_noise_factors"], dtype=float)
    values = data.evs_extrapolated[index][place]
    stds = data.stds_extrapolated[index][place]
    # The result's own value is the first model's, unless that model failed and a later one stood in.
    if place == 0 and (len(zne["extrapolators"]) == 1 or zne["extrapolators"][0] == POSTERIOR):
        factors = np.append(factors, 0)
        values = np.append(values, data.evs[index])
        stds = np.append(stds, data.stds[index])
    factors, first = np.unique(factors, return_index=True)
    return _Curve(zne["extrapolators"][place], factors, values[first], stds[first])


def _fitted_curve(result: PubResult, index: _Index, model: SingleModel, points: np.ndarray) -> _Curve:
    """A model's curve at `points`, from a new fit of this pub alone."""
    data = refit_pub(result, [model], points.tolist()).data
    curve = _Curve(
        model_name(model), points, data.evs_extrapolated[index][0], data.stds_extrapolated[index][0]
    )
    reported = result.metadata["resilience"]["zne"]["extrapolators"]
    if model != POSTERIOR or model not in reported:
        return curve
    # The result's own fit also learnt from the job's other pubs, so the curve is bent to pass through it.
    stored = _stored_curve(result, index, reported.index(model))
    inside = stored.factors <= points[-1]
    knots = stored.factors[inside]

    def bent(fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        gaps = wanted[inside] - np.interp(knots, points, fitted)
        return fitted + np.interp(points, np.append(knots, points[-1] + 1e-9), np.append(gaps, 0))

    return curve._replace(values=bent(curve.values, stored.values), stds=bent(curve.stds, stored.stds))


def _reported_curve(result: PubResult, index: _Index, place: int, points: np.ndarray) -> _Curve:
    """The curve of the result's model number `place`: at `points` if it can be fitted again.

    A result keeps only the name of a user's own model, and that may be the name of a built-in one. So a
    new fit is drawn only if it passes through the stored points, and otherwise those points are.
    """
    stored = _stored_curve(result, index, place)
    if stored.name not in MODEL_NAMES:
        return stored
    try:
        if stored.name != POSTERIOR:
            again = _fitted_curve(result, index, stored.name, stored.factors)
            if (abs(again.values - stored.values) > 0.01 * stored.stds + 1e-6).any():
                return stored
        return _fitted_curve(result, index, stored.name, points)
    except ValueError:  # the built-in model of this name needs more noise factors
        return stored


def _draw_reference(ax: Axes, result: PubResult) -> None:
    if (reference := by_distinct_factor(StoredCurves.read(result).measured).reference) is None:
        return
    check = check_reference(reference)
    factors = np.r_[0, reference.noise_factors]
    values = np.r_[1 + check.miss, check.signal]
    stds = np.r_[check.miss_std, check.signal_stds]
    label = f" reference: misses by {check.miss:+.1%} ± {check.miss_std:.1%}"
    shown = slice(None)
    if check.miss_std > _LARGEST_DRAWN_STD:  # its end could lie anywhere, and would set the plot's scale
        label = " reference: too weak to extrapolate"
        shown = slice(1, None)
    ax.errorbar(
        factors[shown],
        values[shown].clip(-1.5, 1.5),
        stds[shown].clip(0, _LARGEST_DRAWN_STD),
        fmt="s:",
        color="grey",
        markerfacecolor="none",
        capsize=2,
        label=label,
    )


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
    _check_pub_result(result)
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

    ax = _axes(ax, (6, 5.5))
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
    ax.set_title(_as_typed(title))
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
    _check_pub_result(result)
    _qubits_of_copies(result)  # refuses a result without copies
    copies = StoredCurves.read(result).sources
    summary = result.metadata["resilience"]["zne"]["sources"]
    if not summary:
        raise ValueError("This result has the curve of one copy only. Draw it with plot_extrapolation.")
    index = _one_value(result, index)
    data = result.data
    row = np.arange(data.size).reshape(data.shape)[index]

    ax = _axes(ax)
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
    ax.set(xlabel="Noise factor", ylabel="Expectation value", title=_as_typed(title or ""))
    ax.legend(fontsize="small")
    return ax


def plot_periods(circuit: QuantumCircuit, *, ax: Axes | None = None) -> Axes:
    """A circuit's gates on its active qubits, with each period shaded.

    Multi-qubit gates are lines and other pulses are dots; rz gates and barriers are left out.

    Args:
        circuit: With or without marked periods.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the circuit is too long to draw.

    >>> from qiskit.circuit.library import efficient_su2
    >>> plot_periods(efficient_su2(4, reps=3)).get_title()
    '3 periods, equal in structure'
    """
    tape = Tape.read(unroll_marks(circuit))
    if len(tape.ops) > MAX_PLOTTED_INSTRUCTIONS:
        raise ValueError(
            f"At most {MAX_PLOTTED_INSTRUCTIONS:,} instructions can be drawn, but got {len(tape.ops):,}."
        )
    periods = find_periods(tape)
    qubits = sorted({q for op in tape.distinct() if op.is_pulse and op.name != "delay" for q in op.qubits})
    segments = periods.segments if periods else np.zeros_like(tape.ops)
    gates, spans = _place_gates(tape, segments, qubits)

    ax = _axes(ax, (9, 3.2))
    for segment, (start, end) in spans.items():
        if periods and 1 <= segment <= periods.count:
            ax.axvspan(start + 0.5, end + 0.5, color=f"C{segment % 2}", alpha=0.16, linewidth=0)
            ax.text((start + end + 1) / 2, -0.75, str(segment), ha="center", va="center", fontsize="small")
    last_column = max((end for _, end in spans.values()), default=0)
    ax.hlines(range(len(qubits)), 0, last_column + 1, color="lightgrey", linewidth=0.8, zorder=1)
    if links := [(column, min(rows), max(rows)) for column, rows in gates if len(rows) > 1]:
        ax.vlines(*zip(*links, strict=True), color="black", linewidth=1.2)
    dots = [(column, row, len(rows) > 1) for column, rows in gates for row in rows]
    x, y, is_linked = np.array(dots).reshape(-1, 3).T
    ax.scatter(x, y, s=np.where(is_linked, 12, 7), c=np.where(is_linked, "black", "grey"), zorder=3)

    title = "No period"
    if periods:
        title = f"{periods.count} periods" + ("" if periods.exact else ", equal in structure")
    ax.set(title=title, ylabel="Qubit", xticks=[], ylim=(len(qubits) - 0.5, -1.2))
    tick_step = max(len(qubits) // 12, 1)
    ax.set_yticks(range(0, len(qubits), tick_step), map(str, qubits[::tick_step]))
    return ax


def _place_gates(
    tape: Tape, segments: np.ndarray, qubits: list[int]
) -> tuple[list[tuple[int, list[int]]], dict[int, tuple[int, int]]]:
    """Put each pulse in the first column that is free on all rows that it crosses, segment after segment.

    Returns:
        Each gate's column and rows, and for each segment the column before its first and its last column.
    """
    row_of = {qubit: row for row, qubit in enumerate(qubits)}
    gates = []
    spans = {}
    start = 0
    for segment in np.unique(segments).tolist():
        filled = np.full(len(qubits), start)  # the last column taken on each row
        for index in tape.ops[segments == segment]:
            op = tape.table[index]
            rows = [row_of[qubit] for qubit in op.qubits if qubit in row_of]
            if op.is_pulse and rows:
                crossed = slice(min(rows), max(rows) + 1)
                column = int(filled[crossed].max()) + 1
                filled[crossed] = column
                gates.append((column, rows))
        end = int(filled.max(initial=start))
        spans[segment] = (start, end)
        start = end
    return gates, spans


def plot_qq(paths: PathStatistics, *, ax: Axes | None = None) -> Axes:
    """The quantiles of ln W over sampled Pauli paths against a normal distribution's.

    Points on the line mean that the Gaussian-exponential model suits the circuit.

    Args:
        paths: What `qiskit_gezne.paths.sample_paths` returns.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    >>> from qiskit import transpile
    >>> from qiskit.circuit.library import quantum_volume
    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> from qiskit_gezne.paths import sample_paths
    >>> target = FakeManilaV2().target
    >>> circuit = transpile(quantum_volume(5, seed=1), target=target, seed_transpiler=1)
    >>> plot_qq(sample_paths(circuit, "IIZZI", target, seed=1)).get_xlabel()
    'Normal quantile'
    """
    normal = paths.normal_quantiles
    sample = paths.sample_quantiles
    line = np.polyval(np.polyfit(normal, sample, 1), normal)
    ax = _axes(ax)
    ax.plot(normal, sample, ".", markersize=4, label="sampled paths")
    ax.plot(normal, line, color="black", linewidth=0.8, label="normal")
    ax.set(xlabel="Normal quantile", ylabel="Quantile of ln W", title=f"Correlation {paths.correlation:.4f}")
    ax.legend()
    return ax


def _axes(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib. Install it with: pip install matplotlib") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _as_typed(text: str) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
