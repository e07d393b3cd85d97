"""What all figures share: their axes, their text, and the choice of one value."""

from numbers import Integral

import numpy as np
from qiskit.primitives import PubResult
lazy from matplotlib.axes import Axes

Index = int | tuple[int, ...]


def check_pub_result(result: PubResult) -> None:
    if not isinstance(result, PubResult):
        raise TypeError(f"Give one pub's result, such as job.result()[0], not a {type(result).__name__}.")


def one_value(result: PubResult, index: Index) -> Index:
    """The index of one of the pub's values. It may be left out if there is only one."""
    data = result.data
    if data.shape == (1,) * data.ndim and index == ():
        index = (0,) * data.ndim
    if not all(isinstance(entry, Integral) for entry in np.ravel(index)) or np.ndim(data.evs[index]):
        raise ValueError(
            f"index must pick one value of a result of shape {data.shape} by its position, such as "
            f"{0 if data.ndim == 1 else (0,) * data.ndim}, but is {index!r}."
        )
    return index


def new_axes(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib. Install it with: pip install matplotlib") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def as_typed(text: str) -> str:
    """Keeps matplotlib from reading dollar signs as mathematics."""
    return text.replace("$", r"\$")
