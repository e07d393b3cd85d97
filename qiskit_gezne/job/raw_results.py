"""A pointer to `load_job`, for users who read one of our jobs with `service.job(job_id).result()`.

That call gives raw bits, or under PEA an array of unextrapolated terms that looks like a final result.
Runtime has no documented way to attach a message to a job. So importing this package appends one decoder to
the client's undocumented table of result decoders. Three rules keep that safe:

- The decoder passes on the results of all other jobs untouched, and changes no data in ours.
- If the table has moved or changed its form, nothing is added. Only the message is lost.
- If the decoder itself fails, the result is returned as the client decoded it.
"""

import logging
from typing import Any, NoReturn

from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult

from ..dispatch.runtime.execution import COLLECTING
from ..dispatch.runtime.payload import KEY
from ..exceptions import warn_user

logger = logging.getLogger(__name__)

_REMEDY = "For the mitigated values, use qiskit_gezne.load_job(service, job_id).result()."


class RawItem(QuantumProgramItemResult):
    """The bits of one circuit, which a script may mistake for the result of a pub."""

    @property
    def data(self) -> NoReturn:
        """Raise with the remedy."""
        raise AttributeError(f"This result holds the raw bits of a qiskit-gezne job. {_REMEDY}")


class RawResultDecoder:
    """The last of the client's decoders. It sees the result of every Executor job in this process."""

    @classmethod
    def is_applicable(cls, result: Any) -> bool:
        """Whether the user, and not `Job`, is reading one of this package's jobs."""
        try:
            if isinstance(result, QuantumProgramResult):
                payload = result.passthrough_data
            elif isinstance(result, PrimitiveResult) and len(result):
                payload = result[0].metadata.get("circuit_metadata")
            else:
                return False
        except Exception:
            logger.debug("Could not tell whose result this is.", exc_info=True)
            return False
        return isinstance(payload, dict) and KEY in payload and not COLLECTING.get()

    @classmethod
    def decode(cls, result: Any) -> Any:
        """The same data, with a warning or an error message that names `load_job`."""
        if isinstance(result, PrimitiveResult):
            warn_user(f"This result holds the unextrapolated terms of a qiskit-gezne job. {_REMEDY}")
            return result
        try:
            items = [RawItem(dict(item), item.metadata) for item in result]
            return QuantumProgramResult(items, result.metadata, result.passthrough_data)
        except Exception:
            logger.debug("Could not mark a raw result.", exc_info=True)
            return result


def register_raw_result_decoder() -> None:
    """Append `RawResultDecoder` to the client's decoders of Executor jobs, if they have the known form."""
    try:
        from qiskit_ibm_runtime.decoders.defaults import DEFAULT_DECODERS

        decoders = DEFAULT_DECODERS["executor"]
        # A client that does not ask `is_applicable` would hand us everybody's results to decode.
        asks_first = bool(decoders) and all(hasattr(decoder, "is_applicable") for decoder in decoders)
        if asks_first and RawResultDecoder not in decoders:
            decoders.append(RawResultDecoder)
    except Exception:
        logger.debug("Runtime's table of result decoders has changed.", exc_info=True)
