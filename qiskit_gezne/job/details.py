"""What the service records of a job, summed up over its parts."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from ..dispatch.protocol import Execution
from ..dispatch.runtime.label import is_label
from ..dispatch.runtime.limits import check_tags


class JobDetails:
    """The descriptive half of a Runtime job's interface. A simulation leaves some of it empty."""

    _execution: Execution

    @property
    def parts(self) -> tuple[Any, ...]:
        """The Runtime job of each part, or None for a part that was never submitted."""
        return tuple(self._execution.parts)

    @property
    def _submitted(self) -> list[Any]:
        return [part for part in self._execution.parts if part is not None]

    @property
    def _charged(self) -> list[Any]:
        return self._submitted + self._execution.superseded

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        """Device seconds of all parts, with any attempts that failed and any duplicates.

        Args:
            partial: Count the usage so far of parts that are still running.
            resource_units: Give Runtime's resource units instead of seconds.

        Returns:
            The sum over the parts. A simulation uses 0.
        """
        return sum(part.usage(partial, resource_units) or 0 for part in self._charged)

    def metrics(self) -> dict[str, Any]:
        """Runtime's metrics.

        Returns:
            Usage and timestamps. Several parts give summed usage, the outer timestamps and a list, "parts".
        """
        each = [part.metrics() for part in self._submitted]
        if len(each) == 1:
            return each[0]
        usages, stamps = [m.get("usage") or {} for m in each], [m.get("timestamps") or {} for m in each]
        usage = {key: value for u in usages for key, value in u.items() if value is not None}
        for key, value in usage.items():
            if isinstance(value, int | float):
                usage[key] = sum(u.get(key) or 0 for u in usages)
        if any(u.get("status") == "pending" for u in usages):
            usage["status"] = "pending"
        times = {
            key: min(s[key] for s in stamps if s.get(key))
            for key in ("created", "running")
            if any(s.get(key) for s in stamps)
        }
        if all(s.get("finished") for s in stamps):
            times["finished"] = max(s["finished"] for s in stamps)
        return each[0] | {"usage": usage, "timestamps": times, "parts": each}

    def logs(self) -> str:
        """Fetch the service's logs.

        Returns:
            Those of all parts, joined.
        """
        return "".join(part.logs() for part in self._submitted)

    def backend(self, timeout: float | None = None) -> Any:
        """The backend that the job runs on.

        Args:
            timeout: Never runs out, since the backend is known from the start.

        Returns:
            The backend. A pickle of a job on the service has None, so that it holds no credentials.
        """
        return self._submitted[0].backend()

    def properties(self, refresh: bool = False) -> Any:
        """The backend's properties when the first part ran.

        Args:
            refresh: Ask the service again.

        Returns:
            The properties, or None if the backend has none.
        """
        first = self._submitted[0]
        if hasattr(first, "properties"):
            return first.properties(refresh)
        return first.backend().properties() if hasattr(first.backend(), "properties") else None

    def update_tags(self, new_tags: list[str]) -> list[str]:
        """Replace the tags of every part, except the one by which the parts find each other.

        Args:
            new_tags: At most seven, on the service.

        Returns:
            The new tags.

        Raises:
            InputError: If there are too many.
        """
        if any(map(is_label, self._submitted[0].tags or ())):
            check_tags(new_tags)
        for part in self._submitted:
            part.update_tags([*new_tags, *filter(is_label, part.tags or ())])
        return self.tags

    @property
    def tags(self) -> list[str]:
        """The user's tags."""
        return [tag for tag in self._submitted[0].tags or () if not is_label(tag)]

    @property
    def session_id(self) -> str | None:
        """The session or batch that the job was submitted in, if any."""
        return self._submitted[0].session_id

    @property
    def creation_date(self) -> datetime | None:
        """When the first part was created."""
        return self._submitted[0].creation_date

    @property
    def primitive_id(self) -> str:
        """The Runtime program that the parts run."""
        return self._submitted[0].primitive_id

    @property
    def private(self) -> bool:
        """Whether the service keeps the result for one reading only."""
        return self._submitted[0].private

    @property
    def image(self) -> str:
        """The service's image that runs the job, or "" for the default."""
        return getattr(self._submitted[0], "image", None) or ""

    @property
    def instance(self) -> str | None:
        """The IBM Cloud instance that the job is charged to."""
        return getattr(self._submitted[0], "instance", None)

    @property
    def inputs(self) -> dict[str, Any]:
        """What the first part was sent: folded and twirled circuits, not pubs. See `parts` for the rest."""
        return getattr(self._submitted[0], "inputs", {})

    @property
    def usage_estimation(self) -> dict[str, Any]:
        """The service's estimate of the device seconds of all parts, or None where it gives none."""
        each = [getattr(part, "usage_estimation", {}).get("quantum_seconds", 0) for part in self._submitted]
        return {"quantum_seconds": None if None in each else sum(each)}
