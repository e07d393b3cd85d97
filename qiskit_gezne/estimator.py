"""The primitive. It only joins planning, dispatch and estimation."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from threading import Lock
from typing import Any

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from .dispatch.backends import BackendView
from .dispatch.decoupling import Decoupling
from .dispatch.local.dispatcher import LocalDispatcher
from .dispatch.local.duration import rehearsal_seconds
from .dispatch.protocol import Dispatcher, Interrupted
from .dispatch.provider.backend import SamplerBackend, most_shots
from .dispatch.provider.dispatcher import ProviderDispatcher
from .dispatch.runtime.dispatcher import RuntimeDispatcher, rehearsed_jobs
from .dispatch.runtime.execution import check_dry_run
from .dispatch.runtime.limits import check_rep_delay, check_tags, time_limit, with_time_limit
from .dispatch.runtime.pea import NO_PREVIEW, PeaDispatcher
from .exceptions import InputError, warn_user
from .extrapolation import SingleModel, model_chain
from .job.job import Job, SubmissionError
from .options import resolution
from .options.simulator import local_settings
from .options.stock import builtin, follow_stock
from .options.tree import EstimatorOptions
from .planning.allocation.budget import shots_for
from .planning.experiment import Work
from .planning.forecast import warn_if_hopeless
from .planning.inputs.pubs import Pub, coerce_pubs
from .planning.inputs.tables import without_tables
from .planning.planner import Planner
from .planning.prepared import CircuitCache
from .planning.preview import Preview, check_within, preview
from .planning.shots_by_pub import check_goal, shots_for_budget, shots_for_wanted_error
from .records.formats import package_version
from .records.plan import Plan
from .records.settings import Device

logger = logging.getLogger(__name__)
# Clients such as gradients call run() from threads, and planning counts the calls and fills a cache.
_PLANNING = Lock()


class EstimatorV2(runtime.EstimatorV2):
    """Runtime's estimator, with Pauli twirling, period folding and Gaussian-exponential ZNE.

    Args:
        mode: An IBM backend, a Session, a Batch, a fake backend, an AerSimulator, any other `BackendV2`, or
            a `BaseSamplerV2`. None takes the Session or Batch of the enclosing `with` block.
        options: A dict, this package's `EstimatorOptions`, or Runtime's.
        target: For a sampler that has no `backend`, the backend or Target that describes its gates.

    Raises:
        ValueError: If there is no mode, or an option is unknown or out of range.

    >>> from qiskit import QuantumCircuit, transpile
    >>> from qiskit.quantum_info import SparsePauliOp
    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> backend, bell = FakeManilaV2(), QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> bell = transpile(bell, backend)
    >>> observable = SparsePauliOp("ZZ").apply_layout(bell.layout)
    >>> data = EstimatorV2(backend, {"seed": 1}).run([(bell, observable)]).result()[0].data
    >>> bool(abs(data.evs - 1) < 0.05)
    True
    """

    def __init__(
        self,
        mode: Any = None,
        options: runtime.EstimatorOptions | dict | None = None,
        *,
        target: BackendV2 | Target | None = None,
    ) -> None:
        if isinstance(mode, BaseSamplerV2):
            mode = SamplerBackend(mode, target)
        elif target is not None:
            raise InputError("target describes a sampler. A backend has its own, so leave it out.")
        super().__init__(mode, EstimatorOptions() if options is None else options)
        self._view, self._circuits = BackendView(self.backend()), CircuitCache()
        self._seeded_with: list[int] | None = None
        self._calls = 0

    @property
    def options(self) -> EstimatorOptions:
        """The options, which can be edited or replaced. Edits to an object that was passed in count too."""
        options = self.__dict__["options"]
        follow_stock(options)
        return options

    @options.setter
    def options(self, value: EstimatorOptions) -> None:
        self.__dict__["options"] = value

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "options" and isinstance(value := builtin(value), dict | runtime.EstimatorOptions):
            value = EstimatorOptions.model_validate(value)
        super().__setattr__(name, value)

    def finalize_options(self) -> EstimatorOptions:
        """Fill in every switch that was left to the resilience level.

        Returns:
            A copy of the options, as `run` would use them.
        """
        return resolution.finalized(self.options)

    def plan(
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        wanted_error: float | None = None,
        device_seconds: float | None = None,
    ) -> Preview:
        """What `run` would spend on these pubs and probably give. Runs nothing, and refuses what `run` would.

        Args:
            pubs: As for `run`.
            precision: As for `run`.
            wanted_error: Give each pub the shots at which no error bar is expected to exceed this.
            device_seconds: Or divide this much device time, so that the larger error bars are least.

        Returns:
            A record of the noise factors, circuits, shots, device time and expected error bars. Pass it to
            `run` in place of the pubs, to run them with the shots that it chose.

        Raises:
            InputError: If `run` would refuse, if the wanted error is out of reach or the budget too small,
                or for PEA and PEC, whose circuits Runtime builds.
        """
        options, device = self._resolve()
        if resolution.runtime_mitigates(options):
            raise InputError(NO_PREVIEW)
        coerced, precision = _coerced(pubs, precision)
        if wanted_error is not None or device_seconds is not None:
            coerced = self._with_chosen_shots(coerced, options, device, wanted_error, device_seconds)
            precision = min(pub.coerced.precision for pub in coerced)
        work, planned = self._preview(coerced, options, device, precision)
        warn_if_hopeless(work.plan, len(coerced), device)
        simulator = local_settings(options.simulator, ()) if device.is_simulator else None
        return replace(planned, rehearsal_seconds=rehearsal_seconds(work, simulator))

    def run(
        self,
        pubs: Iterable[EstimatorPubLike] | Preview,
        *,
        precision: float | None = None,
        dry_run: bool = False,
    ) -> Job:
        """Submit pubs. On Runtime everything is submitted on return; a simulation runs in the background.

        Args:
            pubs: Tuples of `(circuit, observables, parameter_values, precision)`, or what `plan` returned.
            precision: For pubs without their own: 1/precision² shots per basis and noise factor.
                On a simulator, 0 gives exact twirled values without readout error.
            dry_run: Have the service check the job and return random bits.

        Returns:
            The job. Its `result()` has one entry for each pub.

        Raises:
            InputError: If a pub or an option cannot be honoured, or a plan would now cost more than it
                says. Nothing has been submitted then.
            SubmissionError: If only some parts of a large job could be submitted.
        """
        options, device = self._resolve()
        if options.resilience.pec_mitigation:  # nothing is extrapolated, so the job is Runtime's own
            if isinstance(pubs, Preview):
                raise InputError(NO_PREVIEW)
            return self._run_pec(pubs, options, precision, dry_run)
        models = model_chain(options.resilience.zne.extrapolator)
        coerced, precision = _coerced(pubs, precision)
        dispatcher, work = self._plan(coerced, options, device, precision, dry_run=dry_run)
        if isinstance(pubs, Preview):
            check_within(pubs, preview(work, device))
        warn_if_hopeless(work.plan, len(coerced), device)
        if work.experiments and logger.isEnabledFor(logging.INFO):
            logger.info("Running %r", preview(work, device))
        return _submitted(dispatcher, work, models)

    def learn_rzz(self, pubs: Iterable[EstimatorPubLike] | Preview, *, precision: float | None = None) -> Job:
        """Submit a short job that measures the over-rotation of each rzz coupler that these pubs use.

        Args:
            pubs: As for `run`. They are not run. Any copies that the options ask for are measured too.
            precision: As for `run`. The job takes about a sixth of the shots of the most precise pub.

        Returns:
            The job. Its `result()` is an `RzzErrors`, for `options.resilience.rzz_errors`.

        Raises:
            InputError: If the pubs have no rzz gate, if `run` would refuse them, or for PEA and PEC.
        """
        dispatcher, work, _ = self._plan_rzz(pubs, precision, seeded=True)
        return _submitted(dispatcher, work, None)

    def plan_rzz(
        self, pubs: Iterable[EstimatorPubLike] | Preview, *, precision: float | None = None
    ) -> Preview:
        """What `learn_rzz` would spend. Runs nothing.

        Args:
            pubs: As for `learn_rzz`.
            precision: As for `learn_rzz`.

        Returns:
            A record of the circuits, shots and device time.
        """
        dispatcher, work, device = self._plan_rzz(pubs, precision, seeded=False)
        return _previewed(dispatcher, work, self.finalize_options(), device)

    def _plan_rzz(
        self, pubs: Iterable[EstimatorPubLike] | Preview, precision: float | None, seeded: bool
    ) -> tuple[Dispatcher, Work, Device]:
        options, device = self._resolve()
        if resolution.runtime_mitigates(options):
            raise InputError("rzz angles cannot be corrected with PEA or PEC, whose circuits Runtime builds.")
        coerced, precision = _coerced(pubs, precision)
        with _PLANNING:
            planner = self._planner(options, device, precision, seeded)
            work = planner.plan_rzz([pub.for_device(device) for pub in coerced])
        return self._dispatcher(options, device, dry_run=False), work, device

    def _run_pec(
        self,
        pubs: Iterable[EstimatorPubLike],
        options: EstimatorOptions,
        precision: float | None,
        dry_run: bool,
    ) -> Any:
        """Runtime's own job, held to the same rules of the service as ours."""
        if dry_run:
            check_dry_run(self.mode)
        stock_options = with_time_limit(resolution.stock_options(options), time_limit(options))
        stock = runtime.EstimatorV2(self.mode or self.backend(), stock_options)
        return stock.run(without_tables(pubs), precision=precision, dry_run=dry_run)

    def _preview(
        self, pubs: list[Pub], options: EstimatorOptions, device: Device, precision: float | None
    ) -> tuple[Work, Preview]:
        dispatcher, work = self._plan(pubs, options, device, precision, seeded=False)
        return work, _previewed(dispatcher, work, options, device)

    def _with_chosen_shots(
        self,
        pubs: list[Pub],
        options: EstimatorOptions,
        device: Device,
        error: float | None,
        budget: float | None,
    ) -> list[Pub]:
        """The pubs, each at the precision that a wanted error or a budget gives it."""
        if error is not None and budget is not None:
            raise InputError("Give either wanted_error or device_seconds, since each chooses the shots.")
        if budget is not None and device.is_provider:
            raise InputError(f"device_seconds goes by IBM's prices, and {device.name} is not IBM's.")
        settings = resolution.planning_settings(options)
        start = [settings.default_shots] * len(pubs)

        def at(shots: Sequence[int]) -> list[Pub]:
            return [pub.at_precision(count**-0.5) for pub, count in zip(pubs, shots, strict=True)]

        def plan_for(shots: Sequence[int]) -> Plan:
            return self._plan(at(shots), options, device, None, seeded=False)[1].plan

        def price_at(shots: Sequence[int]) -> tuple[Plan, list[float], float]:
            work, priced = self._preview(at(shots), options, device, None)
            return work.plan, [pub.device_seconds for pub in priced.pubs], priced.device_seconds

        if error is not None:
            check_goal("wanted_error", error, pubs, settings)
            return at(shots_for_wanted_error(error, start, plan_for, device))
        assert budget is not None
        check_goal("device_seconds", budget, pubs, settings)
        return at(shots_for_budget(budget, start, price_at, device))

    def _resolve(self) -> tuple[EstimatorOptions, Device]:
        options = resolution.finalized(self.options)
        device = self._view.device(options.execution.rep_delay)
        resolution.check_options(options, device)
        if not (device.is_simulator or device.is_provider):
            check_rep_delay(options.execution.rep_delay, self.backend())
            if not options.resilience.pec_mitigation:
                check_tags(options.environment.job_tags)
        return options, device

    def _plan(
        self,
        pubs: list[Pub],
        options: EstimatorOptions,
        device: Device,
        precision: float | None,
        *,
        seeded: bool = True,
        dry_run: bool = False,
    ) -> tuple[Dispatcher, Work]:
        dispatcher = self._dispatcher(options, device, dry_run)
        with _PLANNING:
            planner = self._planner(options, device, precision, seeded)
            return dispatcher, dispatcher.plan([pub.for_device(device) for pub in pubs], planner)

    def _planner(
        self, options: EstimatorOptions, device: Device, precision: float | None, seeded: bool
    ) -> Planner:
        seed = self._next_seed(options) if seeded else np.random.SeedSequence(0)
        metadata = _metadata(options, precision, device)
        settings = resolution.planning_settings(options)
        if device.is_provider:  # it has a limit on shots, and none of IBM's
            shots = most_shots(self.backend())
            settings = replace(settings, most_shots=shots, loop_circuits=np.inf, job_broadcasts=np.inf)
        return Planner(settings, device, self._circuits, seed, metadata)

    def _dispatcher(self, options: EstimatorOptions, device: Device, dry_run: bool) -> Dispatcher:
        backend = self.backend()
        if resolution.runtime_mitigates(options):
            return PeaDispatcher(self.mode or backend, resolution.stock_options(options), dry_run)
        decoupling = _decoupling(options, device)
        if device.is_provider:
            if dry_run:
                raise InputError("dry_run: only IBM's service has this. estimator.plan(pubs) runs nothing.")
            return ProviderDispatcher(backend, device, decoupling)
        if device.is_simulator:
            if dry_run:
                warn_user("dry_run has no effect on a simulator. estimator.plan(pubs) runs nothing.")
            return LocalDispatcher(
                backend,
                device,
                self._view.noise(),
                local_settings(options.simulator, options.environment.job_tags),
                decoupling,
            )
        sent_options = resolution.executor_options(options)
        limits = options.limits.resolved()
        return RuntimeDispatcher(
            self.mode or backend, backend, device, sent_options, decoupling, limits, dry_run
        )

    def _next_seed(self, options: EstimatorOptions) -> np.random.SeedSequence:
        """A new seed for each call. Setting another `seed` starts its sequence from the beginning."""
        seeds = (
            options.seed,
            options.simulator.seed_simulator,
            getattr(self.backend().options, "seed_simulator", None),
        )
        entropy = [abs(int(seed)) for seed in seeds if seed is not None] or None
        if entropy != self._seeded_with:
            self._seeded_with, self._calls = entropy, 0
        self._calls += 1
        return np.random.SeedSequence(entropy, spawn_key=(self._calls - 1,))


Estimator = EstimatorV2


def _coerced(
    pubs: Iterable[EstimatorPubLike] | Preview, precision: float | None
) -> tuple[list[Pub], float | None]:
    """The checked pubs and the job's precision. A plan brings both."""
    if not isinstance(pubs, Preview):
        return coerce_pubs(pubs, precision), precision
    if precision is not None or not pubs._planned:
        raise InputError("A plan from plan() has its own shots. To choose a precision, pass the pubs.")
    return list(pubs._planned), pubs.precision


def _submitted(dispatcher: Dispatcher, work: Work, models: Sequence[SingleModel] | None) -> Job:
    try:
        return Job(dispatcher.submit(work), models)
    except Interrupted as interruption:
        raise SubmissionError(Job(interruption.execution, models)) from interruption.__cause__


def _previewed(dispatcher: Dispatcher, work: Work, options: EstimatorOptions, device: Device) -> Preview:
    jobs = dispatcher.check(work)
    if jobs is None:
        jobs = rehearsed_jobs(work, device, _decoupling(options, device), options.limits.resolved())
    return preview(work, device, jobs)


def _decoupling(options: EstimatorOptions, device: Device) -> Decoupling | None:
    pulses = options.dynamical_decoupling
    return Decoupling(device, pulses) if pulses.enable else None


def _metadata(options: EstimatorOptions, precision: float | None, device: Device) -> dict[str, Any]:
    """What a result says of the whole job: its options, and where and with what software it ran."""
    if precision is None:
        shots = resolution.planning_settings(options).default_shots
    else:
        shots = shots_for(precision) if precision else 0
    return {
        "version": 2,
        "qiskit_gezne_version": package_version(),
        "options": resolution.described(options),
        "target_precision": precision,
        "shots": shots,
        "backend": {
            "name": device.name,
            "simulated": device.is_simulator,
            "calibration_date": device.calibration_date,
        },
        "software": _software_versions(),
    }


@cache
def _software_versions() -> dict[str, str]:
    names = ("qiskit-gezne", "qiskit", "qiskit-ibm-runtime", "qiskit-aer", "numpy", "scipy")
    return {name: version(name) for name in names}
