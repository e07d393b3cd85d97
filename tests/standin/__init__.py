"""A stand-in for IBM's REST API on 127.0.0.1, for IBM's unmodified client.

    with StandIn(FakeManilaV2()) as server:
        job = EstimatorV2(server.backend()).run(pubs)

Paths and fields follow the client's source, and limits follow IBM's docs. Error texts are made up.
It uses no code of ours, except to simulate after `server.schedule()`.
"""

from .connection import connect
from .jobs import CANCELLED, FAILED, RAN_TOO_LONG
from .server import Fault, StandIn
from .validation import Limits

__all__ = ["CANCELLED", "FAILED", "RAN_TOO_LONG", "Fault", "Limits", "StandIn", "connect"]
