"""What `EstimatorV2.learn_rzz` measures: how far each coupler's rzz turns beyond its angle."""

import json
import os
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from .formats import FORMAT, check_format

_KIND = "qiskit-gezne rzz errors"


@dataclass(frozen=True, repr=False)
class RzzErrors:
    """A device's over-rotations: asked for `rzz(θ)`, a coupler turns by (1 + gain)·θ + offset.

    Attributes:
        device: The name of the backend. No other accepts the record.
        date: When the job that measured it was submitted, in ISO format.
        couplers: Pairs of qubits.
        offsets: For each coupler, in radians.
        gains: For each coupler.
        stds: For each coupler, the standard error of its angle where it was measured best, in radians.

    >>> errors = RzzErrors("fake_fez", "2026-01-01", ((0, 1),), (0.1,), (0.0,), (0.001,))
    >>> errors.angles_to_send((1, 0), [0.05, 0.5]).tolist()
    [0.0, 0.4]
    """

    device: str
    date: str
    couplers: tuple[tuple[int, int], ...]
    offsets: tuple[float, ...]
    gains: tuple[float, ...]
    stds: tuple[float, ...]

    def __post_init__(self) -> None:
        if not (isinstance(self.device, str) and isinstance(self.date, str)):
            raise ValueError("The device and the date of rzz errors must be text.")
        pairs = [tuple(pair) for pair in self.couplers]
        are_pairs = all(len(pair) == len(set(pair)) == 2 and all(map(_is_qubit, pair)) for pair in pairs)
        if not are_pairs or len(set(map(frozenset, pairs))) < len(pairs):
            raise ValueError(f"couplers must be distinct pairs of qubits, but are {self.couplers!r}.")
        object.__setattr__(self, "couplers", tuple((int(first), int(second)) for first, second in pairs))
        for name in ("offsets", "gains", "stds"):
            numbers = tuple(getattr(self, name))
            if len(numbers) != len(pairs) or not all(map(_is_small, numbers)):
                raise ValueError(
                    f"{name} must hold one number between -1 and 1 for each of the {len(pairs)} couplers, "
                    f"but is {numbers!r}."
                )
            object.__setattr__(self, name, tuple(map(float, numbers)))

    def __repr__(self) -> str:
        rows = zip(self.couplers, self.offsets, self.gains, self.stds, strict=True)
        lines = [f"rzz errors of {self.device} on {self.date[:16]}", "   coupler   offset     gain      std"]
        lines += [f"{pair!s:>10}  {offset:+.4f}  {gain:+.4f}   {std:.4f}" for pair, offset, gain, std in rows]
        return "\n".join(lines)

    def __contains__(self, coupler: tuple[int, ...]) -> bool:
        return frozenset(coupler) in self._places

    @cached_property
    def _places(self) -> dict[frozenset[int], int]:
        return {frozenset(pair): place for place, pair in enumerate(self.couplers)}

    def angles_to_send(self, coupler: tuple[int, ...], angles: Any) -> np.ndarray:
        """The angles from 0 to π/2 at which a coupler comes nearest to turning by these.

        Args:
            coupler: One of `couplers`, in either order.
            angles: The turns that are wanted, in radians.
        """
        place = self._places[frozenset(coupler)]
        return np.clip((np.asarray(angles) - self.offsets[place]) / (1 + self.gains[place]), 0, np.pi / 2)

    def save(self, path: str | os.PathLike) -> None:
        """Write the record as JSON.

        Args:
            path: The file to write.
        """
        data = {"kind": _KIND, "format": FORMAT, **asdict(self)}
        Path(path).write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike) -> RzzErrors:
        """Read a record.

        Args:
            path: A file that `save` wrote, in this release or an earlier one.

        Raises:
            ValueError: If the file is anything else, or is from a later release.
        """
        damaged = f"{os.fspath(path)!r} is not a file that RzzErrors.save wrote, or it is damaged."
        try:
            data = json.loads(Path(path).read_bytes())
        except (ValueError, RecursionError) as error:
            raise ValueError(damaged) from error
        if not isinstance(data, dict) or data.get("kind") != _KIND:
            raise ValueError(damaged)
        check_format(data.get("format"), "record of rzz errors")
        try:
            return cls(**{field.name: data[field.name] for field in fields(cls)})
        except (KeyError, TypeError) as error:
            raise ValueError(damaged) from error


def _is_qubit(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _is_small(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and -1 < value < 1  # type: ignore[operator]
