"""Any function of a job's values, with an error bar from joint draws of their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult
from scipy.special import ndtr

from ..estimation.joint_errors import JointErrors, joint_errors
from ..exceptions import warn_user
from ..extrapolation import ExtrapolationWarning, warn_if_doubtful
from ..extrapolation.diagnoses import FROM_WORST, SOUND
from ..extrapolation.errors import draw_errors

_USUAL_DRAWS, _FEWEST_DRAWS = 4000, 400
_USUAL_NUMBERS = 20_000_000  # draws times outputs, which bounds the memory of the default
_MOST_NUMBERS = 500_000_000
_BATCH_NUMBERS = 2_000_000  # draws times values that are held at once
_PROBES = 8  # draws that look for a dependence on doubtful values
_HEAVY_TAIL = 2  # the std over the interval's half-width, from which the std misleads


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Derived:
    """What `derive` returns. Each attribute has the shape of the function's output, unless it says otherwise.

    Attributes:
        value: The function of the result's values.
        std: The standard deviation of `draws`.
        statistical_std: Its part from shots, twirls, calibration and the fit.
        systematic_std: Its part from noise that was not amplified.
        interval: The lower and upper end of the central 68% of `draws`, which suits a skewed quantity.
        draws: The function of each joint draw of the values, along a first axis.
        diagnosis: The worst among the values that it depends on, or None for a result without ZNE.
        notes: What the result did not record, and its error bars therefore leave out.
    """

    value: Any
    std: Any
    statistical_std: Any
    systematic_std: Any
    interval: tuple[Any, Any]
    draws: np.ndarray
    diagnosis: Any
    notes: tuple[str, ...] = ()

    @property
    def covariance(self) -> np.ndarray:
        """`(outputs, outputs)` the covariance of the outputs, in flat order."""
        return np.atleast_2d(np.cov(self.draws.reshape(len(self.draws), -1), rowvar=False))

    def __repr__(self) -> str:
        def show(array: Any) -> str:
            return np.array2string(np.asarray(array), separator=", ", threshold=12, precision=4)

        return f"Derived(value={show(self.value)}, std={show(self.std)}, diagnosis={show(self.diagnosis)})"


def derive(
    result: PrimitiveResult,
    function: Callable[[list[np.ndarray]], Any],
    *,
    draws: int | None = None,
    seed: int | None = 0,
) -> Derived:
    """Give a function of a job's values an error bar that allows for all that the values have in common.

    The values are drawn many times from their joint uncertainty, which is the one that gives a sum its
    error bar, and the function is called on each draw. Draws may lie outside an observable's range.

    Args:
        result: From this package's estimator, fresh, saved, refitted or pooled.
        function: Takes a list with each pub's `evs`, and returns a real number or an array of them.
        draws: Their number. By default 4,000, which gives the error bar to 1%, or fewer for an output of
            over 5,000 numbers.
        seed: For the draws.

    Returns:
        The value, its error bar and interval, the draws, and a diagnosis.

    Raises:
        TypeError: If `result` is not a whole job's result, or the function's output is not real numbers.
        ValueError: If the function fails, or is not finite, on some draws.

    Warns:
        ExtrapolationWarning: If the quantity depends on doubtful values, or has such long tails that its
            `std` misleads.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2, derive
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.ry(1.0, 0), circuit.cx(0, 1)
    >>> result = EstimatorV2(AerSimulator(), {"seed": 1}).run([(circuit, ["ZZ", "IZ", "ZI"])]).result()
    >>> connected = derive(result, lambda evs: evs[0][0] - evs[0][1] * evs[0][2])
    >>> bool(abs(connected.value - np.sin(1.0) ** 2) < 4 * connected.std)
    True
    """
    if not isinstance(result, PrimitiveResult):
        raise TypeError(f"derive takes the PrimitiveResult of job.result(), but got {type(result).__name__}.")
    if not callable(function):
        raise TypeError(f"Write derive(result, function), but the function is a {type(function).__name__}.")
    flat = _FlatFunction(function, [np.asarray(pub.data.evs, dtype=float) for pub in result])
    count = _draw_count(draws, flat.value.size)
    errors = joint_errors(result)
    rng = np.random.default_rng(seed)

    outputs = np.empty((count, flat.value.size))
    shifts = np.zeros((2, flat.value.size))  # the sum of what the systematic errors do, and of its squares
    batch = max(_BATCH_NUMBERS // max(len(flat.centre), flat.value.size, 1), 16)
    for start in range(0, count, batch):
        statistical, systematic = draw_errors(errors.causes, flat.sizes, min(batch, count - start), rng)
        outputs[start : start + batch] = both = flat.of_draws(statistical + systematic)
        if systematic.any():
            shift = both - flat.of_draws(statistical)
            shifts += shift.sum(axis=0), (shift**2).sum(axis=0)

    std, lower, upper = _spreads(outputs)
    systematic_std = np.minimum(np.sqrt(np.maximum(shifts[1] / count - (shifts[0] / count) ** 2, 0)), std)
    diagnosis = _worst_diagnoses(flat, errors, rng)
    _warn(errors.notes, diagnosis, std > _HEAVY_TAIL * (upper - lower) / 2 + 1e-9 * np.abs(flat.value))
    return Derived(
        value=flat.shaped(flat.value),
        std=flat.shaped(std),
        statistical_std=flat.shaped(np.sqrt(std**2 - systematic_std**2)),
        systematic_std=flat.shaped(systematic_std),
        interval=(flat.shaped(lower), flat.shaped(upper)),
        draws=outputs.reshape(count, *flat.shape),
        diagnosis=None if diagnosis is None else flat.shaped(diagnosis),
        notes=errors.notes,
    )


class _FlatFunction:
    """The user's function, from all of a job's values in one row to its outputs in one row."""

    def __init__(self, function: Callable[[list[np.ndarray]], Any], evs: Sequence[np.ndarray]) -> None:
        self._function = function
        self._shapes = [values.shape for values in evs]
        self.sizes = [values.size for values in evs]
        self._ends = np.cumsum(self.sizes).tolist()
        self.centre = np.concatenate([values.ravel() for values in evs])
        output = self._call(self.centre.copy())
        self.shape, self.value = output.shape, output.ravel()
        if not np.isfinite(self.value).all():
            missing = np.count_nonzero(np.isnan(self.centre))
            cause = f" {missing} of those were not measured, and are nan." if missing else ""
            raise ValueError(
                f"The function must be finite at the result's own values, but is {output}.{cause}"
            )

    def _call(self, row: np.ndarray) -> np.ndarray:
        pieces = zip(self._ends, self.sizes, self._shapes, strict=True)
        output = self._function([row[end - size : end].reshape(shape) for end, size, shape in pieces])
        try:
            numbers = np.array(output)
        except ValueError:
            numbers = np.array(None)
        if numbers.dtype.kind not in "fiub":
            raise TypeError(
                f"The function must return a real number or an array of them, but returned {output!r:.80}. "
                "For a complex quantity, return its real and imaginary parts."
            )
        return numbers.astype(float, copy=False)

    def of_draws(self, errors: np.ndarray) -> np.ndarray:
        """`(draws, outputs)` at the values plus each row of `errors`."""
        remedy = (
            "Draws scatter round the values by their error bars, and may leave an observable's range. "
            "Make the function work there too, for example with np.clip."
        )
        try:
            with np.errstate(all="ignore"):
                outputs = [self._call(self.centre + row) for row in errors]
        except Exception as error:
            raise ValueError(
                f"The function works on the values, but raised {error!r} on a draw. {remedy}"
            ) from error
        if shapes := {output.shape for output in outputs} - {self.shape}:
            raise ValueError(
                f"The function must keep its shape {self.shape}, but has {shapes.pop()} on a draw."
            )
        rows = np.reshape(outputs, (len(errors), -1))
        if bad := np.count_nonzero(~np.isfinite(rows).all(axis=1)):
            raise ValueError(f"The function is NaN or infinite on {bad} of {len(errors)} draws. {remedy}")
        return rows

    def shaped(self, row: np.ndarray) -> Any:
        """In the shape of the output, and a plain scalar for a single number."""
        return row.reshape(self.shape) if self.shape else row.item()


def _draw_count(draws: int | None, outputs: int) -> int:
    if draws is None:
        draws = int(np.clip(_USUAL_NUMBERS // max(outputs, 1), _FEWEST_DRAWS, _USUAL_DRAWS))
    if not isinstance(draws, Integral) or draws < 2:
        raise ValueError(f"draws must be a whole number from 2, but is {draws!r}.")
    if draws * outputs > _MOST_NUMBERS:
        raise ValueError(
            f"All draws together may hold {_MOST_NUMBERS:,} numbers, but {draws:,} draws of {outputs:,} "
            "outputs hold more. Return fewer outputs, or ask for fewer draws."
        )
    return int(draws)


def _spreads(outputs: np.ndarray) -> np.ndarray:
    """`(3, outputs)` the std of each column and the ends of its central interval, a few columns at a time."""
    pieces = np.array_split(outputs, outputs.size // _BATCH_NUMBERS + 1, axis=1)
    return np.hstack(
        [[piece.std(axis=0, ddof=1), *np.quantile(piece, ndtr([-1, 1]), axis=0)] for piece in pieces]
    )


def _worst_diagnoses(flat: _FlatFunction, errors: JointErrors, rng: np.random.Generator) -> np.ndarray | None:
    """`(outputs,)` An output depends on the values of a diagnosis if it moves when they alone are moved."""
    if errors.diagnoses is None:
        return None
    worst = np.full(flat.value.size, SOUND, dtype=object)
    least_steps = 1e-6 * np.abs(flat.centre) + 1e-12
    steps = np.nan_to_num(np.fmax(errors.stds, least_steps))
    for name in reversed(FROM_WORST):
        if (flagged := errors.diagnoses == name).any():
            moved = flat.of_draws(rng.uniform(-1, 1, (_PROBES, len(steps))) * steps * flagged)
            worst[(moved != flat.value).any(axis=0)] = name
    return worst.astype(str)


def _warn(notes: Sequence[str], diagnoses: np.ndarray | None, has_long_tails: np.ndarray) -> None:
    for note in notes:
        warn_user(note)
    if diagnoses is not None:
        warn_if_doubtful(diagnoses, stacklevel=3)
    if has_long_tails.any():
        warn_user(
            f"{np.count_nonzero(has_long_tails)} of the derived values have long tails, as a ratio has whose "
            "denominator may be near zero. Quote their interval, and not their std.",
            ExtrapolationWarning,
        )
