"""A circuit's periods, and the spread of its Pauli paths."""

import numpy as np
from qiskit.circuit import QuantumCircuit
lazy from matplotlib.axes import Axes

from ..circuits.tape import Tape
from ..paths import PathStatistics
from ..periods.finding import find_periods
from ..periods.marks import unroll_marks
from .common import new_axes

MAX_PLOTTED_INSTRUCTIONS = 200_000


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

    ax = new_axes(ax, (9, 3.2))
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
    ax = new_axes(ax)
    ax.plot(normal, sample, ".", markersize=4, label="sampled paths")
    ax.plot(normal, line, color="black", linewidth=0.8, label="normal")
    ax.set(xlabel="Normal quantile", ylabel="Quantile of ln W", title=f"Correlation {paths.correlation:.4f}")
    ax.legend()
    return ax
