"""How a pub's shots are divided: into twirls, between noise factors, and with its reference and probes.

All counts here are draws of one row. `plan.py` explains those words.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...circuits.twirling import BALANCED_GROUP
from ...exceptions import InputError
from ...records.settings import Settings

MAX_TWIRLS = 10_000
MAX_SHOTS_PER_DRAW = 100_000
#: With automatic noise factors a basis gets this many times the shots, as under Runtime's three factors.
AUTO_MULTIPLE = 3
#: Runtime's rule is this many twirls, but none of fewer than `_FEWEST_SHOTS`.
RUNTIME_TWIRLS = 32
#: Other providers often charge for each circuit, and every twirl of every basis is one.
PROVIDER_TWIRLS = 16
_FEWEST_SHOTS = 64
_MANY_TWIRLS = 256
# A copy needs this many twirls to spare some for its probes and reference, even if they must be short.
_TWIRLS_PER_COPY = 16
_FEWEST_SHOTS_WITH_COPIES = 16
_MOST_DRAWS = 20_000
_REFERENCE_ONE_IN = 12
_MANY_ROWS = 8  # from which the reference needs only half of that share


class Request(NamedTuple):
    """The twirls that each copy of a pub asks for per basis and noise factor, and the shots of each."""

    twirls: int
    shots: int

    def draws(self, shots_per_draw: int) -> int:
        """How many draws that takes, in whole twirls. None is given up, even if a draw has more shots."""
        repeats = self.repeats(shots_per_draw)
        return repeats * max(math.ceil(self.twirls * self.shots / shots_per_draw / repeats), self.twirls)

    def repeats(self, shots_per_draw: int) -> int:
        """How many draws run each twirl."""
        return max(self.shots // shots_per_draw, 1)


def shots_for(precision: float) -> int:
    """1/precision², without rounding 0.01 up to 10,001."""
    return max(math.ceil(max(precision, 1e-9) ** -2 * (1 - 1e-12)), 1)


def wanted_twirls(shots: int) -> int:
    """The twirls that these shots call for, as a power of two, and never fewer than Runtime takes.

    With a fixed number, the scatter between twirls would be a floor that no shots could lower. So the
    number is √shots. From 256 on it grows only as the fourth root, because the scatter is by then no
    larger than the error of extrapolating, while every twirl takes time to send and to simulate.

    >>> [wanted_twirls(shots) for shots in (1024, 4096, 65_536, 2**20, 2**24)]
    [32, 64, 256, 512, 1024]
    """
    square_root = math.isqrt(shots)
    twirls = min(square_root, math.isqrt(_MANY_TWIRLS * square_root))
    power_of_two = 1 << (twirls.bit_length() - 1)
    return min(max(power_of_two, RUNTIME_TWIRLS), MAX_TWIRLS)


def request(shots: int, twirls: int, copies: int, settings: Settings) -> Request:
    """Split a pub's shots per basis and noise factor into twirls, and those between its copies.

    Args:
        shots: The samples of the user's circuit, over all copies.
        twirls: The number for each copy, if the user's options leave it open.
        copies: How many run side by side.
        settings: Their counts of randomizations and of shots per randomization come first.
    """
    shots_per_copy = math.ceil(shots / copies)
    shots_per_twirl = settings.shots_per_randomization
    if settings.randomizations:
        twirls = math.ceil(settings.randomizations / copies)
        shots_per_twirl = shots_per_twirl or math.ceil(shots_per_copy / twirls)
    elif shots_per_twirl:
        twirls = math.ceil(shots_per_copy / shots_per_twirl)
    else:
        randomised = settings.twirling or settings.twirl_measure or settings.zne
        shots_per_twirl = max(math.ceil(shots_per_copy / twirls), _FEWEST_SHOTS) if randomised else shots
        shots_per_twirl = min(shots_per_twirl, MAX_SHOTS_PER_DRAW)
        twirls = math.ceil(shots_per_copy / shots_per_twirl)
        if copies > 1:
            if randomised:
                twirls = max(twirls, min(_TWIRLS_PER_COPY, shots_per_copy // _FEWEST_SHOTS_WITH_COPIES))
            # Rounding up to whole twirls would be paid for in every copy.
            shots_per_twirl = math.ceil(shots_per_copy / twirls)
    check_twirls(twirls * math.ceil(shots_per_twirl / MAX_SHOTS_PER_DRAW))
    return Request(twirls, shots_per_twirl)


def check_twirls(count: int) -> None:
    """Refuse more randomizations per noise factor than the limit."""
    if count > MAX_TWIRLS:
        raise InputError(
            f"At most {MAX_TWIRLS:,} randomizations of up to {MAX_SHOTS_PER_DRAW:,} shots can be run per "
            f"noise factor, but {count:,} are needed. Ask for fewer randomizations or less precision."
        )


def shots_per_draw(requests: Sequence[Request]) -> int:
    """The one number of shots that all draws of a job have. Zero if all its pubs are exact.

    It is the smallest that any pub asks for, and the other pubs repeat each twirl. If the most precise
    pub would then take too many draws, the number is raised, and the least precise get extra shots.
    """
    if not requests:
        return 0
    pieces = [math.ceil(asked.shots / MAX_SHOTS_PER_DRAW) for asked in requests]
    smallest = min(math.ceil(asked.shots / count) for asked, count in zip(requests, pieces, strict=True))
    most_shots = max(asked.twirls * asked.shots for asked in requests)
    return max(smallest, math.ceil(most_shots / _MOST_DRAWS))


def twirls_per_group(twirls: int) -> int:
    """The size of a balanced group, or 1 if that would leave too few groups to show their scatter."""
    return BALANCED_GROUP if twirls >= 3 * BALANCED_GROUP else 1


def divide(total: int, shares: Sequence[float], step: int) -> tuple[int, ...]:
    """`total` draws in about these shares, in multiples of `step`. What is left over goes to the first.

    Each share gets one step at least, and two if there are enough.

    >>> divide(88, (2, 1, 1), 8)
    (40, 24, 24)
    """
    steps = max(total // step, len(shares))
    counts = np.full(len(shares), 2 if steps >= 2 * len(shares) else 1)
    wanted = np.asarray(shares) / np.sum(shares) * steps
    while counts.sum() < steps:
        counts[np.argmax(wanted - counts)] += 1
    counts *= step
    counts[0] += max(total - counts.sum(), 0)
    return tuple(counts.tolist())


class ReferenceShare(NamedTuple):
    """Each row of a pub gives up `spared` draws, and its reference runs `draws` draws in `rows` rows."""

    spared: int
    draws: int
    rows: int


def like_sized_rows(rows: int) -> int:
    """How often a reference in circuits of its own repeats its row, for items of like size to its pub's.

    >>> [like_sized_rows(rows) for rows in (1, 6, 11, 100)]
    [1, 2, 3, 25]
    """
    least = math.ceil(rows / 4)
    return next((count for count in range(least, rows // 2 + 1) if rows % count == 0), least)


def reference_share(total: int, rows: int, step: int, shares_circuits: bool) -> ReferenceShare:
    """Up to a twelfth of the `total` draws of each of a pub's rows, in multiples of `step`."""
    steps = total // _REFERENCE_ONE_IN // step
    if rows >= _MANY_ROWS and steps > 1:
        steps //= 2
    spared = step * steps
    # The reference repeats its one row, rather than have more twirls than the pub.
    reference_rows = max(math.ceil(spared * rows / total), 1 if shares_circuits else like_sized_rows(rows))
    return ReferenceShare(spared, spared * rows // reference_rows, reference_rows)
