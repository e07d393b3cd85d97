"""Families: the terms of one pub and binding that have the same letters, such as every ZZ of a chain."""

import numpy as np

from ..records import Curves
from . import prior

_MOST_GROWTH = 2.5  # e-foldings


def family_numbers(curves: Curves) -> np.ndarray:
    """(N,) numbers from 0 that are equal within a family."""
    zeros = np.zeros(len(curves.values), dtype=np.int64)
    experiments, patterns = (
        zeros if each is None else np.unique(each, return_inverse=True)[1]
        for each in (curves.experiments, curves.patterns)
    )
    return np.unique(experiments * len(zeros) + patterns, return_inverse=True)[1]


def family_levels(curves: Curves) -> np.ndarray:
    """(N,) c: where the mean curve of a term's kin roughly starts, less what their scatter could explain.

    It is zero without a circuit, which alone says that two terms are of a kind, and among few kin.
    """
    members, (first, second) = family_numbers(curves), curves.values[:, :2].T
    count, total, later, squares, noise = (
        np.bincount(members, each)[members] - each
        for each in (np.ones(len(first)), first, second, first**2, curves.stds[:, 1] ** 2)
    )
    if curves.patterns is None or not first.any():
        return np.zeros(len(first))
    mean = total / np.maximum(count, 1)
    chance = (squares - total * mean) / np.maximum(count * (count - 1), 1)
    trust = np.clip(1 - prior.KIN_DOUBT * chance / np.maximum(mean**2, 1e-300), 0, 1)
    # A faint family takes its decay from the whole pub, which counts as a measurement to 10%.
    faint = 100 * noise + 1e-300
    kept = (total * later + faint * (first @ second) / (first @ first)) / (total**2 + faint)
    lowest, next_lowest = curves.noise_factors[:2]
    growth = np.minimum(-np.log(kept.clip(0.01, 1)) * lowest / (next_lowest - lowest), _MOST_GROWTH)
    return ((count >= prior.FEWEST_KIN) * trust * mean * np.exp(growth)).clip(-1, 1)
