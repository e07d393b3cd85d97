"""From the option tree to what planning and dispatch take.

`finalized` fills in the defaults of the resilience level. `check_options` refuses what cannot be honoured,
and names any option that would do nothing. `planning_settings` and `executor_options` hand the rest on.
"""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from qiskit_ibm_runtime import options_models as stock

from ..exceptions import InputError, warn_user
from ..extrapolation import check_noise_factors, factors_needed, model_chain, model_name
from ..planning.allocation.budget import shots_for
from ..records.settings import Device, FitSettings, Settings, ZneSettings
from .simulator import SimulatorOptions
from .stock import given
from .tree import EstimatorOptions

_SERVICE_ONLY = (
    "execution", "experimental", "max_execution_time", "environment.log_level", "environment.private",
    "environment.max_execution_time", "environment.image",
)  # fmt: skip
_IBM_ONLY = ("execution", "experimental", "max_execution_time", "environment", "limits")
_OUR_SIMULATOR_OPTIONS = SimulatorOptions.model_fields.keys() - stock.SimulatorOptions.model_fields.keys()
_OUR_RUNS_ONLY = (
    "seed",
    "copies",
    "limits",
    "resilience.measure_method",
    "resilience.preparation_mitigation",
    "resilience.rzz_errors",
    "resilience.zne.periods",
    "resilience.zne.reference",
    *(f"simulator.{name}" for name in _OUR_SIMULATOR_OPTIONS),
)


def finalized(options: EstimatorOptions) -> EstimatorOptions:
    """A copy with every switch that was left to the resilience level filled in."""
    result = EstimatorOptions(**given(options))
    level = result.resilience_level
    resilience = result.resilience
    if resilience.zne_mitigation is None:
        resilience.zne_mitigation = level == 2 and not resilience.pec_mitigation
    if resilience.measure_mitigation is None:
        resilience.measure_mitigation = level >= 1

    by_runtime = runtime_mitigates(result)
    matrix_readout = bool(resilience.measure_mitigation and resilience.measure_method == "matrix")
    twirled_readout = bool(resilience.measure_mitigation and not matrix_readout)
    twirling = result.twirling
    twirling.enable_gates = _twirling_switch(
        "enable_gates", twirling.enable_gates, default=level == 2, needed=by_runtime
    )
    twirling.enable_measure = _twirling_switch(
        "enable_measure",
        twirling.enable_measure,
        default=level >= 1 and not matrix_readout,
        needed=by_runtime or twirled_readout,
    )
    return result


def _twirling_switch(name: str, chosen: bool | None, default: bool, needed: bool) -> bool:
    """On if the mitigation needs it, with a warning if the user turned it off. Otherwise as chosen."""
    if needed:
        if chosen is False:
            warn_user(f"twirling.{name} is turned on, because the chosen mitigation needs it.")
        return True
    return default if chosen is None else chosen


def runtime_mitigates(options: EstimatorOptions) -> bool:
    """Whether Runtime's own estimator builds the program: for PEC and for PEA."""
    resilience = options.resilience
    return resilience.pec_mitigation or bool(resilience.zne_mitigation and resilience.zne.amplifier == "pea")


def check_options(options: EstimatorOptions, device: Device) -> None:
    """Refuse finalized options that cannot be honoured, and warn of those that have no effect here."""
    _refuse_conflicts(options)
    changed = set(_changed(options, EstimatorOptions(), ""))

    def among(groups: tuple[str, ...]) -> list[str]:
        prefixes = tuple(f"{name}." for name in groups)  # a name stands for all options below it too
        return sorted(name for name in changed if f"{name}.".startswith(prefixes))

    if device.is_provider:
        refused = among(_IBM_ONLY)
        if runtime_mitigates(options):
            refused += among(("resilience.pec_mitigation", "resilience.zne.amplifier"))
        if refused:
            raise InputError(
                f"{', '.join(refused)}: only IBM's service has this, and {device.name} is not IBM's. Set the "
                "backend's own options with backend.set_options."
            )
    for idle_names, reason in _idle_options(options, device.is_simulator):
        if ignored := among(idle_names):
            warn_user(f"{', '.join(ignored)}: no effect {reason}.")


def _refuse_conflicts(options: EstimatorOptions) -> None:
    resilience = options.resilience
    if resilience.pec_mitigation and resilience.zne_mitigation:
        raise InputError("resilience.pec_mitigation and resilience.zne_mitigation cannot both be on.")
    if resilience.preparation_mitigation and not resilience.measure_mitigation:
        raise InputError(
            "resilience.preparation_mitigation needs the readout calibration, but measure_mitigation is off. "
            "Turn that on."
        )
    if options.copies not in (1, "auto") and runtime_mitigates(options):
        raise InputError(
            f"copies={options.copies} cannot be used with PEA or PEC, whose circuits Runtime builds."
        )
    if options.default_shots == 0:
        raise InputError(
            "default_shots must be positive, but is 0. For exact values use run(pubs, precision=0)."
        )
    if resilience.zne_mitigation and not isinstance(resilience.zne.noise_factors, str):
        distinct_factors = list(dict.fromkeys(resilience.zne.noise_factors))
        try:
            check_noise_factors(distinct_factors, resilience.zne.extrapolator)
        except ValueError as error:
            raise InputError(str(error)) from None
    if not runtime_mitigates(options):
        if options.twirling.group == "local_c1":
            raise InputError(
                "twirling.group=local_c1 is supported only with PEA or PEC. Twirls here are Paulis."
            )
        if resilience.layer_noise_model:
            raise InputError(
                "resilience.layer_noise_model=... is supported only with PEA or PEC. "
                "Set resilience.zne.amplifier='pea' to use it."
            )


def _idle_options(options: EstimatorOptions, is_simulator: bool) -> Iterator[tuple[tuple[str, ...], str]]:
    """Groups of options that have no effect, given the others, each with the reason for the warning."""
    resilience = options.resilience
    twirling = options.twirling
    if is_simulator:
        yield _SERVICE_ONLY, "on a simulator"
    else:
        yield ("simulator",), "on a device"
    if runtime_mitigates(options):
        yield _OUR_RUNS_ONLY, "when Runtime builds the circuits, for PEA or PEC"
    elif resilience.zne.amplifier != "period_folding":
        yield ("resilience.zne.periods",), "unless the amplifier is 'period_folding'"
    if "auto" not in (twirling.num_randomizations, twirling.shots_per_randomization):
        yield ("default_shots", "default_precision"), "when twirling sets both of its counts"

    if not resilience.zne_mitigation:
        yield ("resilience.zne",), "while ZNE is off"
    if not resilience.pec_mitigation:
        yield ("resilience.pec",), "while PEC is off"
    if not resilience.measure_mitigation:
        names = ("resilience.measure_noise_learning", "resilience.measure_method")
        yield names, "while readout mitigation is off"
    if not twirling.enable_gates:
        yield (
            ("twirling.group", "twirling.strategy", "simulator.infinite_twirls"),
            "while gate twirling is off",
        )
    if not options.dynamical_decoupling.enable:
        yield ("dynamical_decoupling",), "while dynamical decoupling is off"
    if not options.simulator.scheduled_device.enable:
        yield ("simulator.scheduled_device",), "while the scheduled device is off"


def _changed(options: BaseModel, defaults: BaseModel, prefix: str) -> Iterator[str]:
    """The dotted names of the options that differ from their defaults."""
    for name in type(options).model_fields:
        value = getattr(options, name)
        default = getattr(defaults, name)
        if isinstance(value, BaseModel):
            yield from _changed(value, default, f"{prefix}{name}.")
        elif value != default:
            yield prefix + name


def planning_settings(options: EstimatorOptions) -> Settings:
    """What planning takes, from finalized options."""
    resilience = options.resilience
    twirling = options.twirling
    zne = resilience.zne
    models = model_chain(zne.extrapolator)
    # The brackets keep a callable from being stored as the model that happens to share its name.
    names = tuple(model if isinstance(model, str) else f"{model_name(model)}()" for model in models)
    factors = _unless_auto(zne.noise_factors)
    points = _unless_auto(zne.extrapolated_noise_factors)
    folding = ZneSettings(
        zne.amplifier, factors, factors_needed(models), _unless_auto(zne.periods), zne.reference
    )
    fit = FitSettings(names, points, zne.bounded, zne.bias_factor, zne.bias_factor_std, zne.systematic_error)
    limits = options.limits.resolved()
    return Settings(
        default_shots=options.default_shots or shots_for(options.default_precision),
        twirling=twirling.strategy if twirling.enable_gates else None,
        twirl_measure=twirling.enable_measure,
        randomizations=_unless_auto(twirling.num_randomizations),
        shots_per_randomization=_unless_auto(twirling.shots_per_randomization),
        readout=resilience.measure_method if resilience.measure_mitigation else None,
        readout_randomizations=_unless_auto(resilience.measure_noise_learning.num_randomizations),
        zne=folding if resilience.zne_mitigation else None,
        fit=fit if resilience.zne_mitigation else None,
        preparation=resilience.preparation_mitigation,
        copies=options.copies,
        resets=options.execution.init_qubits,
        loop_circuits=limits.loop_circuits,
        job_broadcasts=limits.broadcasts,
        rzz_errors=resilience.rzz_errors,
    )


def _unless_auto(value: Any) -> Any:
    """None for "auto", a count as it is, and a sequence as a tuple of floats."""
    if isinstance(value, str):
        return None
    return value if isinstance(value, int) else tuple(map(float, value))


def executor_options(options: EstimatorOptions) -> stock.ExecutorOptions:
    """What Runtime's Executor takes."""
    names = ("environment", "execution", "experimental", "max_execution_time")
    return stock.ExecutorOptions(**{name: value for name, value in given(options).items() if name in names})


def stock_options(options: EstimatorOptions) -> stock.EstimatorOptions:
    """The options that Runtime's estimator knows, apart from those of ZNE."""
    known = _known_to(stock.EstimatorOptions(), given(options))
    known["resilience"].pop("zne", None)
    return stock.EstimatorOptions(**known)


def _known_to(model: BaseModel, values: dict[str, Any]) -> dict[str, Any]:
    """Those of the nested `values` for which `model` has a field."""
    known = {}
    for name, value in values.items():
        if name in type(model).model_fields:
            default = getattr(model, name)
            known[name] = _known_to(default, value) if isinstance(default, BaseModel) else value
    return known


def described(options: EstimatorOptions) -> dict[str, Any]:
    """The options for a result's metadata, without objects."""
    objects: dict[str, Any] = {
        "simulator": {"layer_noise_model": True},
        "resilience": {"layer_noise_model": True, "zne": {"extrapolator"}},
    }
    data = options.model_dump(exclude=objects, warnings=False)
    models = model_chain(options.resilience.zne.extrapolator)
    data["resilience"]["zne"]["extrapolator"] = [model_name(model) for model in models]
    return data
