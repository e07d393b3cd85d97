"""Ending a simulation early."""

from concurrent.futures import CancelledError
from threading import Event


def check_stop(stop: Event | None) -> None:
    """Raise `CancelledError` once `stop` is set."""
    if stop is not None and stop.is_set():
        raise CancelledError
