"""Leads from `service.job(job_id).result()`, which gives a job's raw bits, to `load_job`.

Runtime has no documented hook for this. Where its table of decoders has moved, only the signpost is lost.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NoReturn

from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult

from ..dispatch.runtime.envelope import KEY
from ..dispatch.runtime.execution import COLLECTING
from ..exceptions import warn_user

_REMEDY = "For the mitigated values, use qiskit_gezne.load_job(service, job_id).result()."


class RawItem(QuantumProgramItemResult):
    """The bits of one circuit, which a script may mistake for the result of a pub."""

    @property
    def data(self) -> NoReturn:
        """Raise with the remedy."""
        raise AttributeError(f"This result holds the raw bits of a qiskit-gezne job. {_REMEDY}")


class Signpost:
    """A last decoder, for this package's jobs alone. It changes no data."""

    @classmethod
    def is_applicable(cls, result: Any) -> bool:
        """Whether the user, and not `Job`, is reading one of this package's jobs."""
        marks = None
        if isinstance(result, QuantumProgramResult):
            marks = result.passthrough_data
        elif isinstance(result, PrimitiveResult) and len(result):
            marks = result[0].metadata.get("circuit_metadata")
        return isinstance(marks, dict) and KEY in marks and not COLLECTING.get()

    @classmethod
    def decode(cls, result: Any) -> Any:
        """The same result, with the way to `load_job`."""
        if isinstance(result, PrimitiveResult):
            warn_user(f"This result holds the unextrapolated terms of a qiskit-gezne job. {_REMEDY}")
            return result
        items = [RawItem(dict(item), item.metadata) for item in result]
        return QuantumProgramResult(items, result.metadata, result.passthrough_data)


def put_up_signpost() -> None:
    """Add `Signpost` to the decoders of Executor jobs in this process."""
    with suppress(ImportError, KeyError, AttributeError):
        from qiskit_ibm_runtime.decoders.defaults import DEFAULT_DECODERS

        if all(hasattr(each, "is_applicable") for each in DEFAULT_DECODERS["executor"]):
            DEFAULT_DECODERS["executor"].append(Signpost)
