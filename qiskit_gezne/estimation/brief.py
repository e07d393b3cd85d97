"""Dicts for metadata that print briefly."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np


class Brief(dict[str, Any]):
    """Prints only the ends of long arrays. It pickles as a plain dict, which opens without this package."""

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2):
            return super().__repr__()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Brief:
        return type(self)(copy.deepcopy(dict(self), memo))


class Folded(Brief):
    """Prints none of its contents."""

    def __repr__(self) -> str:
        return "<for refit>"
