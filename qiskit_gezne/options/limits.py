"""The limits of IBM's service that jobs are shaped to, for a user who finds one of them too generous."""

from typing import Annotated

from pydantic import ConfigDict, Field

from ..dispatch.runtime import limits
from .stock import TakesStock


class LimitOptions(TakesStock):
    """Lower limits for each job on IBM's service. None keeps the usual one."""

    model_config = ConfigDict(validate_assignment=True, extra="forbid")

    loop_circuits: Annotated[int, Field(ge=1, le=limits.MAX_LOOP_CIRCUITS)] | None = None
    """The bound circuits in a job's smallest shot loop."""

    loop_instructions: Annotated[int, Field(ge=1, le=limits.MAX_CONTROL_INSTRUCTIONS)] | None = None
    """The control instructions on one qubit in that loop."""

    loop_two_qubit_gates: Annotated[int, Field(ge=1, le=limits.MAX_TWO_QUBIT_GATES)] | None = None
    """The two-qubit gates in that loop."""

    broadcasts: Annotated[int, Field(ge=1, le=limits.MAX_BROADCASTS)] | None = None
    """The one-bit broadcasts for the conditions of a job's dynamic circuits."""

    executions: Annotated[int, Field(ge=1, le=limits.MAX_EXECUTIONS)] | None = None
    """The shots of a job, over all its circuits."""

    payload_bytes: Annotated[int, Field(ge=1, le=limits.MAX_PAYLOAD_BYTES)] | None = None
    """The size of a job's request."""

    seconds: Annotated[int, Field(ge=1, le=limits.MAX_SECONDS)] | None = None
    """The device time of a job. Longer work is split, whereas `max_execution_time` would refuse it."""

    def resolved(self) -> limits.Limits:
        """The limits that hold."""
        return limits.Limits.of_service()._replace(**self.model_dump(exclude_none=True))
