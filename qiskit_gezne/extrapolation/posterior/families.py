"""Families: the terms of one pub and binding that have the same letters, such as every ZZ of a chain."""

import numpy as np

from ..records import Curves
from . import prior


def family_numbers(curves: Curves) -> np.ndarray:
    """(N,) numbers from 0 that are equal within a family."""
    zeros = np.zeros(len(curves.values), dtype=np.int64)
    experiments, patterns = (
        zeros if each is None else np.unique(each, return_inverse=True)[1]
        for each in (curves.experiments, curves.patterns)
    )
    return np.unique(experiments * len(zeros) + patterns, return_inverse=True)[1]


def family_levels(curves: Curves) -> np.ndarray:
    """(N,) the mean of a term's kin at the lowest factor, less what their scatter could explain.

    It is zero without a circuit, which alone says that two terms are of a kind, and among few kin.
    """
    heights, members = curves.values[:, 0], family_numbers(curves)
    count, total, squares = (
        np.bincount(members, each)[members] - each for each in (heights**0, heights, heights**2)
    )
    mean = total / np.maximum(count, 1)
    chance = (squares - total * mean) / np.maximum(count * (count - 1), 1)
    trusted = (count >= prior.FEWEST_KIN) & (curves.patterns is not None)
    return trusted * mean * np.clip(1 - prior.KIN_DOUBT * chance / np.maximum(mean**2, 1e-300), 0, 1)
