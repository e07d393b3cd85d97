"""Runtime's option tree, with this package's additions and defaults."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator
from qiskit_ibm_runtime import options_models as stock

from ..circuits.folding import check_noise_factor
from ..extrapolation import POSTERIOR, check_noise_factors, model_chain
from ..records.rzz_errors import RzzErrors
from .limits import LimitOptions
from .simulator import SimulatorOptions
from .stock import TakesStock

Amplifier = Literal[
    "period_folding",
    "all_gate_folding",
    "global_folding",
    "gate_folding",
    "gate_folding_front",
    "gate_folding_back",
    "pea",
]
_Model = str | Callable[..., Any]


class ZneOptions(TakesStock, stock.ZneOptions):
    """Zero-noise extrapolation."""

    amplifier: Amplifier = "period_folding"
    """How noise is amplified. Runtime's `gate_folding` names fold two-qubit gates only."""

    extrapolator: _Model | Sequence[_Model] = POSTERIOR
    """A model's name or a callable, or several to try in order."""

    periods: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    """The number of periods in the circuit, if it should not be detected."""

    reference: bool | None = None
    """Spend up to a twelfth of the shots on a circuit of known answer. None: with automatic factors."""

    bounded: bool | None = None
    """Hold values to the observable's physical range. None does so for the default model only."""

    bias_factor: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1.0
    """Multiplies each extrapolated value, less its constant, to remove the forward/backward bias."""

    bias_factor_std: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    """The standard error of `bias_factor`."""

    systematic_error: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The share of the decay that folding may miss, which the default model's error bars allow for.

    None takes what the reference circuit shows, or without one a figure from published hardware data.
    """

    @field_validator("extrapolator")
    @classmethod
    def _known_models(cls, value: Any) -> Any:
        model_chain(value)
        return value

    @field_validator("noise_factors", mode="before")
    @classmethod
    def _none_below_one(cls, value: Any) -> Any:
        """Runtime's own check of this also complains that the numbers are not "auto"."""
        for factor in value if isinstance(value, list | tuple) else ():
            if isinstance(factor, int | float):
                check_noise_factor(factor)
        return value

    @field_validator("noise_factors")
    @classmethod
    def _reachable_factors(cls, value: Any) -> Any:
        if not isinstance(value, str):
            check_noise_factors(list(dict.fromkeys(value)), "linear")  # repeats are pooled
            check_noise_factor(max(value))
        return value


class ResilienceOptions(TakesStock, stock.ResilienceOptions):
    """Error mitigation."""

    zne: ZneOptions = ZneOptions()

    measure_method: Literal["twirled", "matrix"] = "twirled"
    """Correct readout by twirling it (TREX), or by inverting each qubit's confusion matrix."""

    preparation_mitigation: bool | None = None
    """Measure and remove the error in preparing ``|0>``. None does so with ZNE and readout mitigation on."""

    rzz_errors: RzzErrors | None = None
    """The result of `EstimatorV2.learn_rzz`. The angles that are sent make up for these over-rotations."""

    @field_validator("rzz_errors", mode="before")
    @classmethod
    def _is_a_record(cls, value: Any) -> Any:
        if not isinstance(value, RzzErrors | dict | None):
            raise ValueError(
                "rzz_errors takes learn_rzz(pubs).result() or RzzErrors.load(path), but got a "
                f"{type(value).__name__}."
            )
        return value


class EstimatorOptions(TakesStock, stock.EstimatorOptions):
    """Runtime's options, with twirling, readout mitigation and Gaussian-exponential ZNE on by default.

    Args:
        **data: Options by name, and groups of options as dicts. NumPy and pandas values are taken too.

    Raises:
        ValueError: If an option is unknown or out of range.

    >>> options = EstimatorOptions(seed=7)
    >>> options.resilience.zne.noise_factors = (1, 2, 3)
    >>> options.resilience_level, options.resilience.zne.extrapolator
    (2, 'gaussian_exponential')
    """

    resilience_level: Literal[0, 1, 2] = 2
    """0 and 1 mean what they do in Runtime. 2 adds gate twirling and this package's ZNE."""

    resilience: ResilienceOptions = ResilienceOptions()

    simulator: SimulatorOptions = SimulatorOptions()

    limits: LimitOptions = LimitOptions()

    seed: Annotated[int, Field(ge=0)] | None = None
    """Seeds folding, twirls and simulated shots. Each call of `run` takes the next draws."""

    copies: Annotated[int, Field(ge=1, strict=True)] | Literal["auto"] = 1
    """How many copies of each circuit run side by side on the chip. "auto" takes as many as help."""
