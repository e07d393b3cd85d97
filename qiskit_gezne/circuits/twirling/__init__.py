"""Pauli twirling of a circuit in layers, many twirls at once.

In each layer, every gate and every waiting qubit runs in a random Pauli frame. A change of frame is
free if it is a Z, which only changes an rz angle. An sx or rx can make any change of X frame too, so
an x pulse is spent only in a stage that has neither, and then half of the time.
"""

from .balance import BALANCED_GROUP, balanced_codes
from .frames import Pulses
from .rules import NOTHING, Strategy
from .twirler import MeanTwirl, Twirler, Twirls

__all__ = [
    "BALANCED_GROUP",
    "NOTHING",
    "MeanTwirl",
    "Pulses",
    "Strategy",
    "Twirler",
    "Twirls",
    "balanced_codes",
]
