"""Probabilistic error amplification: Runtime's own estimator builds the circuits, and we fit its curves."""

import math
from collections.abc import Callable, Sequence
from threading import Event
from typing import Any

from qiskit_ibm_runtime import EstimatorOptions, EstimatorV2, IBMBackend, Session

from ...exceptions import InputError
from ...planning.allocation.bases import choose_rows
from ...planning.experiment import Work
from ...planning.inputs.isa import check_rzz_angles
from ...planning.inputs.pubs import Pub
from ...planning.inputs.terms import split_into_terms
from ...planning.planner import Planner
from ...records.formats import dump_plan, plain
from ...records.plan import Draws, Outcome, Plan, PubPlan
from ..local.execution import LocalExecution, LocalPart, warn_of_local_time_limit
from ..protocol import Execution
from .execution import RuntimeExecution
from .job_tags import PartTag, new_part_tags
from .limits import options_for_part, share_time_limit, time_limit
from .payload import JobPayload, describe_sending
from .pea_layout import array_positions, observables_array, read_estimates

NO_PREVIEW = "Runtime builds the circuits for PEA and PEC, so there is no plan. Use run(dry_run=True)."
_RUNTIME_FACTORS = (1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0)


class PeaDispatcher:
    """Hands pubs to Runtime's estimator, on the service or in its local mode."""

    def __init__(self, mode: Any, options: EstimatorOptions, dry_run: bool) -> None:
        self._mode = mode
        self._options = options
        self._dry_run = dry_run
        self._seconds_between_shots = self._loading_seconds = 0.0

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`. The work has no experiments."""
        self._seconds_between_shots = planner.device.rep_delay
        self._loading_seconds = planner.device.loading_seconds
        plan = Plan(
            pubs=tuple(_plan_pub(pub, planner) for pub in pubs),
            shots=0,
            readout=None,
            calibration=None,
            fit=planner.settings.fit,
            seed=0,
            metadata=plain(planner.metadata),
        )
        return Work(plan, (), tuple(pubs))

    def check(self, work: Work) -> None:
        """See `Dispatcher`. Only Runtime can check this work, when it is submitted."""
        raise InputError(NO_PREVIEW)

    def submit(self, work: Work) -> Execution:
        """See `Dispatcher`. On the service, the job carries the plan in its first circuit's metadata."""
        plan = work.plan
        dry_run = self._dry_run
        options = self._options.model_copy(deep=True)
        # "fallback" has Runtime fit nothing, since we do.
        options.resilience.zne.update(
            amplifier="pea", noise_factors=plan.pubs[0].noise_factors, extrapolator="fallback"
        )
        pubs = [
            _runtime_pub(pub, pub_plan)
            for pub, pub_plan in zip(work.pubs, plan.pubs, strict=True)
            if len(pub_plan.rows)
        ]
        estimator = EstimatorV2(self._mode, options)
        backend = estimator.backend()
        user_tags = options.environment.job_tags
        if not pubs:  # only constants were asked for
            return LocalExecution(plan, [], backend, tags=user_tags)
        if not isinstance(backend, IBMBackend):
            return _LocalModeExecution(plan, lambda: estimator.run(pubs, dry_run=dry_run), backend, user_tags)

        total_limit = None if dry_run else time_limit(options)
        limits = share_time_limit(
            total_limit, [self._seconds_between_shots * _least_shots(plan, options)], self._loading_seconds
        )
        tags = new_part_tags(1)
        stored_plan = dump_plan(plan)
        first_circuit = pubs[0][0]

        def send(tag: PartTag, session: Session | None, seconds: int | None) -> Any:
            sent_options = options_for_part(options, tag, seconds)
            sending = describe_sending(sent_options, backend, sent_options.max_execution_time, dry_run)
            first_circuit.metadata = JobPayload(tag, stored_plan, [], sending).as_passthrough()
            return EstimatorV2(session or backend, sent_options).run(pubs, dry_run=dry_run)

        execution = RuntimeExecution(
            backend.service, backend.name, estimator.mode, tags, send, limits, dry_run
        )
        return execution.submit_all()


def _plan_pub(pub: Pub, planner: Planner) -> PubPlan:
    circuit = pub.coerced.circuit
    zne = planner.settings.zne
    assert zne is not None
    if pub.coerced.precision == 0:
        raise InputError("precision=0 cannot be used with amplifier='pea'. Give a precision.")
    prepared = planner.cache.prepare(circuit, planner.device, None)
    if planner.device.limits_rzz:
        check_rzz_angles(prepared.ops, pub.bindings)
    qubits, paulis, sums = split_into_terms(pub)
    precision = pub.coerced.precision or planner.settings.default_shots**-0.5
    return PubPlan(
        paulis=paulis,
        sums=sums,
        rows=choose_rows(paulis, sums),
        draws=Draws(qubits, (), 1),
        exact=False,
        labels=pub.labels,
        noise_factors=zne.noise_factors or _RUNTIME_FACTORS[: max(3, zne.factors_needed)],
        folding={"periods": None, "folding": "pea", "unamplified": {}},
        metadata=plain({"target_precision": precision, "circuit_metadata": circuit.metadata}),
    )


def _least_shots(plan: Plan, options: EstimatorOptions) -> float:
    """The shots if each binding takes one measurement basis. Only Runtime knows how many it will take."""
    counts = (options.twirling.num_randomizations, options.twirling.shots_per_randomization)
    total = 0.0
    for pub in plan.pubs:
        per_circuit = pub.metadata["target_precision"] ** -2 if "auto" in counts else math.prod(counts)
        bindings = len(set(pub.sums.bindings.tolist()))
        total += per_circuit * len(pub.noise_factors) * bindings
    return total


def _runtime_pub(pub: Pub, plan: PubPlan) -> tuple[Any, ...]:
    """The pub that has Runtime estimate every term and every sum."""
    circuit = pub.coerced.circuit.copy()
    circuit.metadata = {}  # the user's may hold objects that cannot be sent; the plan keeps it
    positions = array_positions(plan.sums)
    values = pub.bindings.values[positions.bindings, None]
    return circuit, observables_array(plan, positions, circuit.num_qubits), values, pub.coerced.precision


class _LocalModeExecution:
    """A job of Runtime's local mode, given the statuses and errors of every other job. See `Execution`."""

    def __init__(self, plan: Plan, start: Callable[[], Any], backend: Any, tags: list[str]) -> None:
        self._plan = plan
        self._start = start
        self._backend = backend
        self.parts: list[Any] = [self._new_part(tags)]
        self.superseded: list[Any] = []

    def _new_part(self, tags: list[str]) -> LocalPart:
        job = self._start()  # not in the thread, so that what Runtime refuses is raised by `run`

        def wait(_: Event) -> None:
            self._estimates = read_estimates(self._plan, job.result())

        return LocalPart(wait, self._backend, tags)

    def collect(self, part: int) -> Outcome:
        self.parts[part].result()
        return Outcome(self._plan, [], self._estimates)

    def resubmit(self, parts: Sequence[int], mode: Any, time_limit: int | None) -> None:
        warn_of_local_time_limit(time_limit)
        self.parts = [self._new_part(self.parts[0].tags)]
