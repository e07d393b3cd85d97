"""Figures, with matplotlib: `pip install "qiskit-gezne[plot]"`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import PubResult

from .circuits.tape import Tape
from .estimation.curves import curves_of
from .estimation.kept import Kept
from .estimation.refit import refit_pub
from .extrapolation import POSTERIOR, Model, check_references, model_chain, model_name
from .paths import PathStatistics
from .periods.finding import find_periods
from .periods.marks import unroll_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_extrapolation", "plot_periods", "plot_qq"]

MAX_PLOTTED_INSTRUCTIONS = 200_000
_CURVE_POINTS = 41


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
        models: The models to fit and draw. By default those that the result was made with.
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
    if not isinstance(result, PubResult):
        raise TypeError(f"Give one pub's result, such as job.result()[0], not a {type(result).__name__}.")
    zne = result.metadata.get("resilience", {}).get("zne", {})
    chosen = model_chain(zne.get("extrapolators", "linear") if models is None else models)
    points = np.linspace(0, max(zne.get("noise_factors", [1])), _CURVE_POINTS)
    data = refit_pub(result, chosen, points.tolist()).data
    if data.shape == (1,) * data.ndim and index == ():
        index = (0,) * data.ndim
    if np.ndim(data.evs[index]):
        raise ValueError(f"index must pick one value of a result of shape {data.shape}, but is {index}.")

    ax = _axes(ax)
    for model, values, stds in zip(
        chosen, data.evs_extrapolated[index], data.stds_extrapolated[index], strict=True
    ):
        if model == POSTERIOR and model in zne["extrapolators"]:
            values, stds = _as_reported(result, index, points, values, stds)
        (line,) = ax.plot(
            points, values, label=_as_typed(f" {model_name(model)}: {values[0]:.4g} ± {stds[0]:.2g}")
        )
        ax.fill_between(points, values - stds, values + stds, color=line.get_color(), alpha=0.18, linewidth=0)
        ax.plot(0, values[0], "D", color=line.get_color())
    measured = data.evs_noise_factors[index], data.stds_noise_factors[index]
    ax.errorbar(zne["noise_factors"], *measured, fmt="o", color="black", capsize=3, label=" measured")
    if zne.get("reference"):
        _draw_reference(ax, result)
    if ideal is not None:
        ax.axhline(ideal, color="grey", linestyle="--", label=f" ideal: {ideal:.4g}")
    ax.set(xlabel="Noise factor", ylabel="Expectation value", title=_as_typed(title or ""))
    ax.legend(fontsize="small")
    return ax


def _as_reported(
    result: PubResult, index: int | tuple[int, ...], points: np.ndarray, *alone: np.ndarray
) -> list[np.ndarray]:
    """A curve and its band, moved to the result's own, which also learnt from the job's other pubs."""
    zne, data = result.metadata["resilience"]["zne"], result.data
    model = zne["extrapolators"].index(POSTERIOR)
    at = np.array(zne["extrapolated_noise_factors"], dtype=float)
    reported = np.array([data.evs_extrapolated[index][model], data.stds_extrapolated[index][model]])
    if model == 0:
        at, reported = np.r_[at, 0], np.c_[reported, [data.evs[index], data.stds[index]]]
    at, first = np.unique(at[at <= points[-1]], return_index=True)[0], np.unique(at, return_index=True)[1]
    gaps = [
        each[first[: len(at)]] - np.interp(at, points, own) for each, own in zip(reported, alone, strict=True)
    ]
    ends = np.r_[at, points[-1] + 1e-9]
    return [own + np.interp(points, ends, np.r_[gap, 0]) for own, gap in zip(alone, gaps, strict=True)]


def _draw_reference(ax: Axes, result: PubResult) -> None:
    if (reference := curves_of(Kept.read(result).measured).reference) is None:
        return
    (check,) = check_references([reference])
    ax.errorbar(
        np.r_[0, reference.noise_factors],
        np.r_[1 + check.miss, check.signal].clip(-1.5, 1.5),
        np.r_[check.miss_std, check.signal_stds].clip(0, 0.5),
        fmt="s:",
        color="grey",
        markerfacecolor="none",
        capsize=2,
        label=f" reference: misses by {check.miss:+.1%} ± {check.miss_std:.1%}",
    )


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
    tape = Tape.read(circuit := unroll_marks(circuit))
    if len(tape.ops) > MAX_PLOTTED_INSTRUCTIONS:
        raise ValueError(
            f"At most {MAX_PLOTTED_INSTRUCTIONS:,} instructions can be drawn, but got {len(tape.ops):,}."
        )
    periods, ax = find_periods(tape), _axes(ax, (9, 3.2))
    segments = periods.segments if periods else np.zeros_like(tape.ops)
    qubits = sorted({q for op in tape.distinct() if op.is_pulse and op.name != "delay" for q in op.qubits})
    rows, start, gates = {qubit: row for row, qubit in enumerate(qubits)}, 0, []
    for segment in np.unique(segments).tolist():
        clocks = np.full(len(rows), start)
        for op in (tape.table[index] for index in tape.ops[segments == segment]):
            if op.is_pulse and (wires := [rows[q] for q in op.qubits if q in rows]):
                crossed = slice(min(wires), max(wires) + 1)
                clocks[crossed] = column = clocks[crossed].max() + 1
                gates.append((column, wires))
        end = clocks.max(initial=start)
        if periods and 1 <= segment <= periods.count:
            ax.axvspan(start + 0.5, end + 0.5, color=f"C{segment % 2}", alpha=0.16, linewidth=0)
            ax.text((start + end + 1) / 2, -0.75, str(segment), ha="center", va="center", fontsize="small")
        start = end
    ax.hlines(range(len(rows)), 0, start + 1, color="lightgrey", linewidth=0.8, zorder=1)
    if joined := [(column, min(wires), max(wires)) for column, wires in gates if len(wires) > 1]:
        ax.vlines(*zip(*joined, strict=True), color="black", linewidth=1.2)
    dots = np.array([(column, wire, len(wires) > 1) for column, wires in gates for wire in wires]).reshape(
        -1, 3
    )
    ax.scatter(
        dots[:, 0],
        dots[:, 1],
        s=np.where(dots[:, 2], 12, 7),
        c=np.where(dots[:, 2], "black", "grey"),
        zorder=3,
    )
    kind = "" if periods and periods.exact else ", equal in structure"
    ax.set(
        title=f"{periods.count} periods{kind}" if periods else "No period",
        ylabel="Qubit",
        xticks=[],
        ylim=(len(rows) - 0.5, -1.2),
    )
    step = max(len(rows) // 12, 1)
    ax.set_yticks(range(0, len(rows), step), map(str, qubits[::step]))
    return ax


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
    normal, sample, ax = paths.normal_quantiles, paths.sample_quantiles, _axes(ax)
    ax.plot(normal, sample, ".", markersize=4, label="sampled paths")
    ax.plot(
        normal,
        np.polyval(np.polyfit(normal, sample, 1), normal),
        color="black",
        linewidth=0.8,
        label="normal",
    )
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
