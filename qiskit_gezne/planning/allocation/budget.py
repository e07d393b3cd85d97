"""Shots divided into draws, blocks and noise factors.

A draw is one run of a circuit with its own measurement flips. Draws come in blocks whose twirls
and flips are balanced. Blocks are independent, so their scatter gives the error bar.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...circuits.twirling import BALANCED_GROUP
from ...exceptions import InputError
from ..settings import Settings

MAX_TWIRLS = 10_000
MAX_SHOTS_PER_DRAW = 100_000
#: With automatic noise factors a basis gets this many times the shots, as under Runtime's three factors.
AUTO_MULTIPLE = 3
_ONE_IN = 12  # of a pub's draws may go to its reference
_MANY_ROWS = 8  # from which half as many are plenty
_USUAL_TWIRLS, _FEWEST_SHOTS = 32, 64


class Request(NamedTuple):
    """The twirls and the shots of each that a pub asks for, per basis and noise factor."""

    twirls: int
    shots: int


def shots_for(precision: float) -> int:
    """1/precision², without rounding 0.01 up to 10,001."""
    return max(math.ceil(max(precision, 1e-9) ** -2 * (1 - 1e-12)), 1)


def request(shots: int, settings: Settings) -> Request:
    """Split shots into twirls by Runtime's rule."""
    twirls, each = settings.randomizations, settings.shots_per_randomization
    if each is None and twirls is not None:
        each = math.ceil(shots / twirls)
    elif each is None:
        varies = settings.twirling or settings.twirl_measure or settings.zne
        each = min(
            max(_FEWEST_SHOTS, math.ceil(shots / _USUAL_TWIRLS)) if varies else shots, MAX_SHOTS_PER_DRAW
        )
    repeats = math.ceil(each / MAX_SHOTS_PER_DRAW)
    twirls = twirls or math.ceil(shots / each)
    check_draws(twirls * repeats)
    return Request(twirls, each)


def check_draws(count: int) -> None:
    """Refuse more draws per noise factor than the limit."""
    if count > MAX_TWIRLS:
        raise InputError(
            f"At most {MAX_TWIRLS:,} randomizations of up to {MAX_SHOTS_PER_DRAW:,} shots can be run per "
            f"noise factor, but {count:,} are needed. Ask for fewer randomizations or less precision."
        )


def shots_per_draw(requests: Sequence[Request]) -> int:
    """The one number of shots that a program has. Pubs that want more repeat each twirl."""
    return min(
        (math.ceil(each.shots / math.ceil(each.shots / MAX_SHOTS_PER_DRAW)) for each in requests), default=0
    )


def twirls_per_block(twirls: int) -> int:
    """Whole balanced groups, unless that leaves too few blocks to show their scatter."""
    return BALANCED_GROUP if twirls >= 3 * BALANCED_GROUP else 1


def divide(total: int, shares: Sequence[float], block: int) -> tuple[int, ...]:
    """`total` draws in about these shares, in whole blocks and at least one block each."""
    blocks = max(total // block, len(shares))
    counts = np.full(len(shares), 2 if blocks >= 2 * len(shares) else 1)
    wanted = np.asarray(shares) / np.sum(shares) * blocks
    while counts.sum() < blocks:
        counts[np.argmax(wanted - counts)] += 1
    counts *= block
    counts[0] += max(total - counts.sum(), 0)
    return tuple(counts.tolist())


def balanced(by_row: np.ndarray, most: Sequence[int], total: int, block: int) -> np.ndarray:
    """`(factors, rows)` draws moved by whole blocks, evenly, until they add up to `total` or just under."""
    flat, limits = by_row.flatten(), np.repeat(most, by_row.shape[1])
    while blocks := (total - flat.sum()) // block:
        # Blocks are added where there are fewest, and taken from where there are most.
        free = np.flatnonzero(flat + block <= limits if blocks > 0 else flat > block)
        if not len(free):
            break
        order = np.argsort(np.sign(blocks) * flat[free] / limits[free], kind="stable")
        flat[free[order[: abs(blocks)]]] += np.sign(blocks) * block
    return flat.reshape(by_row.shape)


class Split(NamedTuple):
    """A pub's rows run `own_copies` times with `own` draws, and its reference `copies` times with `draws`."""

    own: int
    own_copies: int = 1
    draws: int = 0
    copies: int = 0


def split_by_draws(total: int, rows: int, step: int) -> Split:
    """Each row spares some of its `total` draws, in whole steps."""
    steps = total // _ONE_IN // step
    spared = step * (steps // 2 if rows >= _MANY_ROWS and steps > 1 else steps)
    copies = max(math.ceil(spared * rows / total), 1)  # more rows, rather than more twirls than the pub has
    return Split(total - spared, 1, spared * rows // copies, copies)


def split_by_rows(total: int, rows: int) -> Split:
    """The reference is one more row with as many draws as the others, which are repeated to outnumber it."""
    times = math.ceil((_ONE_IN - 1) / rows)
    draws = total * rows // (times * rows + 1)
    return Split(draws, times, draws, 1)
