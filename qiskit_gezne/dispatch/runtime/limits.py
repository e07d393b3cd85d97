"""The service's limits on a job, with their sources, and the user's limit on its time."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit.classical import expr

from ...circuits.tape import Op, Tape
from ...exceptions import InputError
from ...planning.experiment import Work
from .job_tags import PartTag, user_tags

# IBM's guide "Job limits". A draft guide on chunking (qiskit-ibm-runtime, pull request 2624) applies the
# second and third to a shot loop as a whole.
MAX_EXECUTIONS = 10_000_000  # stated for the Sampler, and assumed here
MAX_CONTROL_INSTRUCTIONS = 26_800_000  # on one qubit
MAX_TWO_QUBIT_GATES = 5_000_000
# Not published. Users' jobs of 12,800 and 22,400 short circuits failed, and ran when cut to a tenth.
MAX_LOOP_CIRCUITS = 2000
# IBM's guide "Execute dynamic circuits": in a job, and of one bit each.
MAX_BROADCASTS = 2400
# IBM's guide "Maximum execution time".
MAX_SECONDS = 3 * 3600
# The smaller of two figures that IBM has given; the other is 300 MB.
MAX_PAYLOAD_BYTES = 50_000_000
# The schema of IBM's API.
MAX_TAGS = 8

#: IBM's code for a job that exceeds the memory of the device's controller.
TOO_LARGE = 6073


class Limits(NamedTuple):
    """What one job may hold. `LimitOptions` describes the fields."""

    loop_circuits: int
    loop_instructions: int
    loop_two_qubit_gates: int
    broadcasts: int
    executions: int
    payload_bytes: int
    seconds: int

    @classmethod
    def of_service(cls) -> Limits:
        """Those above."""
        return cls(
            loop_circuits=MAX_LOOP_CIRCUITS,
            loop_instructions=MAX_CONTROL_INSTRUCTIONS,
            loop_two_qubit_gates=MAX_TWO_QUBIT_GATES,
            broadcasts=MAX_BROADCASTS,
            executions=MAX_EXECUTIONS,
            payload_bytes=MAX_PAYLOAD_BYTES,
            seconds=MAX_SECONDS,
        )


def check_circuit_sizes(work: Work) -> None:
    """Refuse a circuit with more two-qubit gates than the service takes."""
    for experiment in work.experiments:
        count = experiment.circuit.two_qubit_gates * max(experiment.noise_factors)
        if count > MAX_TWO_QUBIT_GATES:
            raise InputError(
                f"A circuit may hold {MAX_TWO_QUBIT_GATES:,} two-qubit gates, but pub {experiment.index} has "
                f"{count:,.0f} when folded. Use smaller noise factors."
            )


def check_stretches(work: Work) -> None:
    """Refuse a stretch that would be sent in several barrier regions, which the service does not take.

    Folding repeats a delay, and both folding and twirling put barriers between layers.
    """
    for experiment in work.experiments:
        if not any(map(_stretches_in, experiment.circuit.ops)):
            continue
        for factor in range(len(experiment.noise_factors)):
            for turn in range(experiment.turns(factor)):
                if name := _stretch_in_several_regions(experiment.folded(factor, turn)):
                    raise InputError(
                        f"A stretch may be used between only one pair of barriers, but {name!r} of pub "
                        f"{experiment.index} would be used in several such regions. Folding and twirling "
                        "repeat delays and add barriers. Give the delays fixed lengths, or use "
                        "options.dynamical_decoupling, which fills the waits after folding."
                    )


def _stretches_in(op: Op) -> list[str]:
    """The names of the stretches in a delay's length."""
    if op.name != "delay" or op.operation.unit != "expr":
        return []
    return [stretch.name for stretch in expr.iter_identifiers(op.params[0])]


def _stretch_in_several_regions(tape: Tape) -> str | None:
    """A stretch that one qubit waits for on both sides of a barrier, if there is one."""
    barriers_passed: Counter[int] = Counter()
    first_region: dict[tuple[str, int], int] = {}
    for index in tape.ops.tolist():
        op = tape.table[index]
        if op.name == "barrier":
            barriers_passed.update(op.qubits)
        for name in _stretches_in(op):
            (qubit,) = op.qubits
            region = barriers_passed[qubit]
            if first_region.setdefault((name, qubit), region) != region:
                return name
    return None


def check_tags(tags: Sequence[str]) -> None:
    """Refuse tags that leave no room for ours."""
    count = len(user_tags(tags))
    if count >= MAX_TAGS:
        raise InputError(
            f"environment.job_tags may hold {MAX_TAGS - 1} tags, but has {count}. The service allows "
            f"{MAX_TAGS}, and the parts of a job need one to find each other. Drop or join some."
        )


def check_rep_delay(seconds: float | None, backend: Any) -> None:
    """Refuse a repetition delay that the device does not offer."""
    if seconds is None:
        return
    configuration = backend.configuration()
    if not getattr(configuration, "dynamic_reprate_enabled", True):
        raise InputError(f"{backend.name} has a fixed repetition delay. Leave execution.rep_delay unset.")
    low, high = getattr(configuration, "rep_delay_range", None) or (0, math.inf)
    if not low * (1 - 1e-9) <= seconds <= high * (1 + 1e-9):  # the range was converted from microseconds
        raise InputError(
            f"execution.rep_delay must lie between {low:g} and {high:g} seconds on {backend.name}, "
            f"but is {seconds:g}. The unit is seconds: write 250e-6 for 250 µs."
        )


def time_limit(options: Any) -> int | None:
    """`max_execution_time`, from either of the places where Runtime's options take it."""
    limit = options.max_execution_time
    if limit is None:
        limit = options.environment.max_execution_time
    if (
        limit is not None and limit <= 0
    ):  # Runtime reads 0 as no limit, though it may be a budget that is spent
        raise InputError(
            f"max_execution_time must be positive, but is {limit}. For no limit, set it to None."
        )
    return limit


def share_time_limit(
    limit: int | None, seconds: Sequence[float], loading_seconds: float
) -> Sequence[int | None]:
    """A limit in whole seconds for each part, such that the whole job keeps to `limit`.

    Each part gets its estimated `seconds` and the time to load it. What is left is shared in proportion,
    but no part gets more than the service allows one job.
    """
    if limit is None or not seconds:
        return [None] * len(seconds)
    charged = np.add(seconds, loading_seconds)
    needed = np.ceil(charged).astype(int)
    if needed.sum() > limit:
        raise InputError(
            f"max_execution_time is {limit} s, but loading and shots take about {needed.sum()} s, so the job "
            "would be charged for and then cancelled. Raise the limit or ask for less precision."
        )
    # Rounding the running total, rather than each share, loses no second.
    running_total = np.cumsum(charged)
    spare_so_far = np.floor((limit - needed.sum()) * (running_total / running_total[-1])).astype(int)
    shares = needed + np.diff(spare_so_far, prepend=0)
    return np.minimum(shares, MAX_SECONDS).tolist()


def options_for_part(options: Any, tag: PartTag, seconds: int | None) -> Any:
    """A copy of Runtime's options with this part's tag, and with `seconds` as its only time limit."""
    options = with_time_limit(options, seconds)
    options.environment.job_tags = [*user_tags(options.environment.job_tags), tag.text]
    return options


def with_time_limit(options: Any, seconds: int | None) -> Any:
    """A copy of Runtime's options whose only time limit is `seconds`, or the most that a job may ask for."""
    options = options.model_copy(deep=True)
    options.max_execution_time = None if seconds is None else min(seconds, MAX_SECONDS)
    # Runtime falls back on this deprecated place, and may warn whenever it is assigned to.
    options.environment = options.environment.model_copy(update={"max_execution_time": None})
    return options
