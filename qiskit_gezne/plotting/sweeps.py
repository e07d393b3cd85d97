"""A time sweep: one value against time, and all sites against time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import PrimitiveResult, PubResult
lazy from matplotlib.axes import Axes

from ..analysis.table import depth_of
from ..extrapolation import SOUND
from .common import as_typed, new_axes, one_value


class _Sweep(NamedTuple):
    """The pubs of a sweep by rising time, their times, and the places that they had before sorting."""

    pubs: list[PubResult]
    times: np.ndarray
    order: np.ndarray
    label: str


def plot_sweep(
    result: PrimitiveResult | Sequence[PubResult],
    index: int | tuple[int, ...] = (),
    *,
    times: ArrayLike | None = None,
    ideal: ArrayLike | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One value against time, with its error bars and the raw values. Flagged values are hollow and red.

    Args:
        result: A job's result, or a list of the results of one sweep's pubs.
        index: Which value of each pub, if they have several.
        times: One for each pub. By default their depths.
        ideal: Known values to draw for comparison, one for each pub.
        title: Shown as typed.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the pubs are not one sweep and no `times` are given, or `index` does not pick one
            value.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> from qiskit_gezne import EstimatorV2, time_sweep
    >>> step = QuantumCircuit(2)
    >>> _ = step.rx(0.3, [0, 1]), step.rzz(0.5, 0, 1)
    >>> pubs = time_sweep(None, step, [1, 2, 3], "IZ", FakeManilaV2())
    >>> plot_sweep(EstimatorV2(FakeManilaV2()).run(pubs, precision=0).result()).get_xlabel()
    'Steps'
    """
    sweep = _sweep(result, times)
    values, stds, raw, diagnoses = (
        np.array([array[one_value(pub, index)] for pub, array in zip(sweep.pubs, arrays, strict=True)])
        for arrays in zip(*map(_arrays, sweep.pubs), strict=True)
    )
    ax = new_axes(ax)
    if ideal is not None:
        ax.plot(sweep.times, _for_each_pub(ideal, "ideal", sweep.order), color="black", lw=1, label="ideal")
    ax.plot(sweep.times, raw, "x", color="grey", label="before extrapolation")
    for name in sorted(set(diagnoses.tolist()), key=lambda name: (name != SOUND, name)):
        chosen = diagnoses == name
        style: dict[str, Any] = {"color": "C0", "label": "mitigated"}
        if name != SOUND:
            style = {"color": "C3", "markerfacecolor": "none", "label": f"flagged: {name}"}
        ax.errorbar(
            sweep.times[chosen], values[chosen], stds[chosen], fmt="o", capsize=2, markersize=5, **style
        )
    ax.set(xlabel=sweep.label, ylabel="Expectation value", title=as_typed(title or ""))
    ax.locator_params(axis="x", integer=times is None)
    ax.legend(fontsize="small")
    return ax


def plot_sweep_map(
    result: PrimitiveResult | Sequence[PubResult],
    sites: Any = slice(None),
    *,
    times: ArrayLike | None = None,
    raw: bool = False,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A colour map of site against time, for a chain. Flagged values carry a cross.

    Args:
        result: A job's result, or a list of the results of one sweep's pubs.
        sites: Picks the values of the sites, in order, from each pub's `evs`, such as `slice(0, 8)`.
        times: One for each pub. By default their depths.
        raw: Draw the values before extrapolation.
        title: Shown as typed.
        ax: Where to draw. By default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the pubs are not one sweep and no `times` are given, or `sites` does not pick one
            row of equal length from each.
    """
    sweep = _sweep(result, times)
    by_pub = [[np.atleast_1d(array)[sites] for array in _arrays(pub)] for pub in sweep.pubs]
    shapes = {np.shape(arrays[0]) for arrays in by_pub}
    if len(shapes) > 1 or len(min(shapes)) != 1:
        raise ValueError(f"sites must pick one row of values from each pub, but gives the shapes {shapes}.")
    values, _, measured, diagnoses = (np.transpose(arrays) for arrays in zip(*by_pub, strict=True))
    reach = np.nanmax(np.abs(values), initial=1e-12)  # the same for both kinds of value, to compare them
    numbers = np.arange(len(values))

    ax = new_axes(ax)
    mesh = ax.pcolormesh(
        sweep.times,
        numbers,
        measured if raw else values,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        shading="nearest",
    )
    ax.figure.colorbar(mesh, ax=ax, label="Before extrapolation" if raw else "Expectation value")
    rows, columns = np.nonzero((diagnoses != SOUND) & (not raw))
    ax.scatter(sweep.times[columns], rows, marker="x", s=12, color="black", linewidths=0.6)
    ax.set(xlabel=sweep.label, ylabel="Site", title=as_typed(title or ""))
    ax.locator_params(axis="both" if times is None else "y", integer=True)
    return ax


def _arrays(pub: PubResult) -> tuple[np.ndarray, ...]:
    """A pub's values, their error bars, the values at its lowest noise factor, and their diagnoses."""
    values, stds = np.asarray(pub.data.evs), np.asarray(pub.data.stds)
    zne = pub.metadata.get("resilience", {}).get("zne")
    if not zne:
        return values, stds, values, np.full(values.shape, SOUND)
    return (
        values,
        stds,
        pub.data.evs_noise_factors[..., np.argmin(zne["noise_factors"])],
        np.asarray(zne["diagnoses"]),
    )


def _sweep(result: PrimitiveResult | Sequence[PubResult], times: ArrayLike | None) -> _Sweep:
    if not isinstance(result, Iterable) or not all(isinstance(pub, PubResult) for pub in result):
        raise TypeError("Give job.result(), or a list of its entries.")
    pubs = list(result)
    label = "Steps" if times is None else "Time"
    if times is None:
        sweeps = {pub.metadata["sweep"]["number"] for pub in pubs if "sweep" in pub.metadata}
        times = np.array([depth_of(pub) for pub in pubs], dtype=float)
        if np.isnan(times).any() or len(sweeps) > 1:
            raise ValueError(
                "These pubs are not one time sweep. Give a list of one sweep's pubs, or their times."
            )
    numbers = _for_each_pub(times, "times", np.arange(len(pubs)))
    order = np.argsort(numbers, kind="stable")
    return _Sweep([pubs[index] for index in order], numbers[order], order, label)


def _for_each_pub(numbers: ArrayLike, name: str, order: np.ndarray) -> np.ndarray:
    array = np.asarray(numbers, dtype=float)
    if array.shape != order.shape:
        raise ValueError(
            f"{name} must have a number for each of the {len(order)} pubs, but has shape {array.shape}."
        )
    return array[order]
