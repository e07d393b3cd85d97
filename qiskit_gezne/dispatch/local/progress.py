"""A progress bar for long local work, shown only where someone is watching."""

from __future__ import annotations

import sys

from tqdm import tqdm

_QUIET_SECONDS = 2


def progress_bar(total: int, show: bool | None) -> tqdm:
    """With `show=None`, the bar appears in a terminal or notebook once the work has taken a while."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        desc="Simulating",
        unit="task",
        leave=False,
        delay=0 if show else _QUIET_SECONDS,
        disable=not (watched if show is None else show),
    )
