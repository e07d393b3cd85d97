"""Probabilistic error amplification: Runtime's own estimator builds the circuits, and we fit its curves."""

from __future__ import annotations

import math
from collections.abc import Callable
from threading import Event
from typing import Any

from qiskit_ibm_runtime import EstimatorOptions, EstimatorV2, IBMBackend, Session

from ...exceptions import InputError
from ...planning.allocation.bases import choose_rows
from ...planning.experiment import Work
from ...planning.inputs.isa import check_rzz_angles
from ...planning.inputs.pubs import Pub
from ...planning.inputs.terms import split_into_terms
from ...planning.plain_data import plain
from ...planning.plan import Draws, Outcome, Plan, PubPlan
from ...planning.planner import Planner
from ...planning.stored import dump_plan
from ..local.execution import LocalExecution, LocalPart
from ..protocol import Execution
from .envelope import Envelope, describe_sending
from .execution import RuntimeExecution
from .label import new_labels, retagged
from .limits import share_time_limit, time_limit
from .pea_layout import lay_out, observables_of, read_estimates

NO_PREVIEW = "Runtime builds the circuits for PEA and PEC, so there is no plan. Use run(dry_run=True)."
_RUNTIME_FACTORS = (1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0)


class PeaDispatcher:
    """Hands pubs to Runtime's estimator, on the service or in its local mode."""

    def __init__(self, mode: Any, options: EstimatorOptions, dry_run: bool) -> None:
        self._mode, self._options, self._dry_run = mode, options, dry_run

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`. The work has no experiments."""
        plans = tuple(_plan_pub(pub, planner) for pub in pubs)
        return Work(
            Plan(plans, 0, None, None, planner.settings.fit, 0, plain(planner.metadata)), (), tuple(pubs)
        )

    def check(self, work: Work) -> None:
        """See `Dispatcher`. Only Runtime can check this work, when it is submitted."""
        raise InputError(NO_PREVIEW)

    def submit(self, work: Work) -> Execution:
        """See `Dispatcher`. On the service, the job carries the plan in its first circuit's metadata."""
        plan, dry_run, options = work.plan, self._dry_run, self._options.model_copy(deep=True)
        options.resilience.zne.update(
            amplifier="pea", noise_factors=plan.pubs[0].noise_factors, extrapolator="fallback"
        )
        pubs = [_runtime_pub(*pair) for pair in zip(work.pubs, plan.pubs, strict=True) if len(pair[1].rows)]
        estimator = EstimatorV2(self._mode, options)
        backend, tags = estimator.backend(), options.environment.job_tags
        if not pubs:
            return LocalExecution(plan, [], backend, tags=tags)
        if not isinstance(backend, IBMBackend):
            return _Simulated(plan, lambda: estimator.run(pubs, dry_run=dry_run), backend, tags)
        if not dry_run:
            share_time_limit(time_limit(options), [_least_seconds(plan, options, backend)])
        labels, sending = new_labels(1), describe_sending(options, backend, time_limit(options), dry_run)
        pubs[0][0].metadata = Envelope(labels[0], dump_plan(plan), [], sending).sealed()
        options.environment.job_tags = retagged(tags, labels[0])

        def send(part: int, session: Session | None) -> Any:
            return EstimatorV2(session or backend, options).run(pubs, dry_run=dry_run)

        return RuntimeExecution(backend.service, backend.name, estimator.mode, labels, send).submit_all()


def _plan_pub(pub: Pub, planner: Planner) -> PubPlan:
    circuit, precision, zne = pub.coerced.circuit, pub.coerced.precision, planner.settings.zne
    assert zne is not None
    if precision == 0:
        raise InputError("precision=0 cannot be used with amplifier='pea'. Give a precision.")
    prepared = planner.cache.prepare(circuit, planner.device, None)
    if planner.device.limits_rzz:
        check_rzz_angles(prepared.ops, pub.bindings)
    qubits, paulis, sums = split_into_terms(pub)
    precision = precision or planner.settings.default_shots**-0.5
    return PubPlan(
        paulis=paulis,
        sums=sums,
        rows=choose_rows(paulis, sums),
        draws=Draws(qubits, (), 1),
        exact=False,
        noise_factors=zne.noise_factors or _RUNTIME_FACTORS[: max(3, zne.factors_needed)],
        expected_rates=None,
        folding={"periods": None, "folding": "pea", "unamplified": {}},
        metadata=plain({"target_precision": precision, "circuit_metadata": circuit.metadata}),
    )


def _least_seconds(plan: Plan, options: EstimatorOptions, backend: IBMBackend) -> float:
    """The repetition delays of one basis per binding. Only Runtime knows the circuits."""
    delay = options.execution.rep_delay
    delay = getattr(backend.configuration(), "default_rep_delay", 0) if delay is None else delay
    counts = options.twirling.num_randomizations, options.twirling.shots_per_randomization
    return delay * sum(
        (pub.metadata["target_precision"] ** -2 if "auto" in counts else math.prod(counts))
        * len(pub.noise_factors)
        * len(set(pub.sums.bindings.tolist()))
        for pub in plan.pubs
    )


def _runtime_pub(pub: Pub, plan: PubPlan) -> tuple[Any, ...]:
    bare, layout = pub.coerced.circuit.copy(), lay_out(plan.sums)
    bare.metadata = {}
    values = pub.bindings.values[layout.bindings, None]
    return bare, observables_of(plan, layout, bare.num_qubits), values, pub.coerced.precision


class _Simulated:
    """A job of Runtime's local mode, given the statuses and errors of every other job."""

    def __init__(self, plan: Plan, start: Callable[[], Any], backend: Any, tags: list[str]) -> None:
        self._plan, self._start, self._backend = plan, start, backend
        self.parts: list[Any] = [self._new_part(tags)]
        self.superseded: list[Any] = []

    def _new_part(self, tags: list[str]) -> LocalPart:
        job = self._start()  # here, so that what Runtime refuses is raised by `run`

        def wait(_: Event) -> None:
            self._estimates = read_estimates(self._plan, job.result())

        return LocalPart(wait, self._backend, tags)

    def collect(self, part: int) -> Outcome:
        """See `Execution`."""
        self.parts[part].result()
        return Outcome(self._plan, [], self._estimates)

    def resubmit(self, part: int, mode: Any) -> None:
        """See `Execution`."""
        self.parts[part] = self._new_part(self.parts[part].tags)
