"""What comes out of a fit. Pickles name `Extrapolation` by this module."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .errors import Cause, total_variances


@dataclass(frozen=True, kw_only=True, eq=False)
class TermEstimates:
    """What a model makes of N terms measured at F factors, at P points of which the first is zero noise."""

    values: np.ndarray
    """(N, P) the fitted curves."""
    gains: np.ndarray
    """(N, P, F) their derivatives by the measured values."""
    variances: np.ndarray
    """(N, P) what each term's model leaves uncertain, beyond the errors of its points."""
    lost: np.ndarray
    """(N,) whether too little signal is left."""
    poor: np.ndarray
    """(N,) whether the model does not follow the points."""
    start_spread: np.ndarray
    """(N,) how far the starts of a least-squares fit disagree."""
    shared: tuple[Cause, ...] = ()
    """The errors at zero noise that terms have in common, through their decay or through missed noise."""
    leverage: np.ndarray | None = None
    """(N, P) the share of the statistical ones that reaches each point."""
    unmeasured: np.ndarray | None = None
    """(P,) the share of the systematic ones that does: none from the lowest measured factor on."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ReferenceCheck:
    """What a reference circuit showed."""

    rate: float
    """The median decay of its terms per unit noise factor."""
    expected_rate: float | None
    """The same from reported errors, if there are any."""
    signal: np.ndarray
    signal_stds: np.ndarray
    """(F,) the mean of its terms over their known values, and its error."""
    miss: float
    miss_std: float
    """The relative error of their extrapolation, had their values not been known."""
    missed_share: float = 0.0
    """The share of the decay that folding probably misses, going by that."""
    allowance: float = 0.0
    """The relative systematic error that this gives to a value which decays as the reference does."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The extrapolation of the M sums of `Curves`. A sum that lacks measurements is nan."""

    values: np.ndarray
    """(M,) each sum at zero noise, without its constant."""
    errors: tuple[Cause, ...]
    """Their joint uncertainty."""
    curve_values: np.ndarray
    """(M, points) the fitted sums at the requested noise factors."""
    curve_stds: np.ndarray
    """(M, points) their error bars."""
    diagnoses: np.ndarray
    """(M,) ``"sound"``, or what is wrong."""
    start_spread: np.ndarray
    """(M,) how far the starts of a least-squares fit disagree; 0 for models without starts."""
    check: ReferenceCheck | None = None
    """What the reference circuit showed, if there was one."""

    @cached_property
    def statistical_stds(self) -> np.ndarray:
        """(M,) the part of the error bars that is not systematic."""
        return self._stds(systematic=False)

    @cached_property
    def systematic_stds(self) -> np.ndarray:
        """(M,) the part that allows for noise which was not amplified."""
        return self._stds(systematic=True)

    @property
    def stds(self) -> np.ndarray:
        """(M,) the error bars."""
        return np.hypot(self.statistical_stds, self.systematic_stds)

    def _stds(self, systematic: bool) -> np.ndarray:
        causes = (cause for cause in self.errors if cause.systematic == systematic)
        return np.where(np.isnan(self.values), np.nan, np.sqrt(total_variances(causes, len(self.values))))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Extrapolation:
    """Zero-noise estimates: scalars for one curve or one sum, otherwise arrays of one shape.

    >>> from qiskit_gezne.extrapolation import extrapolate
    >>> extrapolate([1, 3], [0.7, 0.5], [0.02, 0.02], model="linear")
    Extrapolation(value=0.8, std=0.0316228, diagnosis='sound', start_spread=0)
    """

    value: float | np.ndarray
    """The estimate at zero noise."""
    std: float | np.ndarray
    """Its error bar, one standard deviation: the statistical and systematic parts in quadrature."""
    diagnosis: str | np.ndarray
    """``"sound"``, ``"signal_lost"`` or ``"poor_fit"``."""
    start_spread: float | np.ndarray
    """How far the starts of a least-squares fit disagree; 0 for models without starts."""
    systematic_std: float | np.ndarray = 0.0
    """The part of ``std`` that allows for noise which was not amplified; 0 for least-squares models."""

    @property
    def statistical_std(self) -> float | np.ndarray:
        """The rest of ``std``: what the measurements leave uncertain about the curve."""
        return np.maximum(np.square(self.std) - np.square(self.systematic_std), 0) ** 0.5

    def __repr__(self) -> str:
        def show(name: str) -> str:
            array = np.asarray(getattr(self, name))
            return np.array2string(array, separator=", ", threshold=12, formatter={"float": "{:.6g}".format})

        fields = ", ".join(f"{name}={show(name)}" for name in ("value", "std", "diagnosis", "start_spread"))
        return f"Extrapolation({fields})"
