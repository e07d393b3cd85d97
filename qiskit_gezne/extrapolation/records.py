"""What goes into a fit and what comes out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True, kw_only=True, eq=False)
class Curves:
    """N Pauli terms measured at F noise factors, and the M weighted sums of them that are wanted."""

    noise_factors: np.ndarray
    """(F,) distinct factors, as realised."""
    values: np.ndarray
    """(N, F) readout-corrected expectation values."""
    stds: np.ndarray
    """(N, F) their standard errors; zeros mean exact."""
    weights: csr_array
    """(M, N) coefficients of each sum."""
    sum_stds: np.ndarray | None = None
    """(M, F) measured standard errors of the sums; ``None`` takes the terms as independent."""
    experiments: np.ndarray | None = None
    """(N,) the parameter binding that each term belongs to."""
    kinds: np.ndarray | None = None
    """(N,) which Pauli each term is. With ``patterns``, a number means the same Pauli in every pub."""
    patterns: np.ndarray | None = None
    """(N,) equal for Paulis with the same letters, on whatever qubits."""
    cones: csr_array | None = None
    """(N, qubits) each qubit's share of a term's expected decay."""
    supports: csr_array | None = None
    """(N, qubits) equal shares for the qubits that a term acts on."""
    growths: np.ndarray | None = None
    """(N,) on how many more qubits a term's paths start than it is measured on."""
    expected_rates: np.ndarray | None = None
    """(N,) decay per unit noise factor, predicted from gate errors up to a scale; zeros if noiseless."""
    rates_guessed: bool = False
    """True where those came from generic errors, because the device reports none."""
    amplified: bool = True
    """False where the circuit had nothing to fold."""
    reference: Curves | None = None
    """The curves of a reference circuit that ran beside these."""
    known: np.ndarray | None = None
    """(N,) of a reference: the ideal values, ±1."""
    scale_variances: np.ndarray | None = None
    """(N,) of a reference: the relative variance that the readout calibration gives to a whole curve."""

    def shot_variance(self, gains: np.ndarray) -> np.ndarray:
        """Variance (M,) of the sums of estimates that respond to ``values`` with ``gains`` (N, F).

        At each factor the terms are taken to be as correlated as they are in the measured sum, which
        is exact when they share their gains.
        """
        squares = self.weights.power(2)
        return ((squares @ (gains * self.stds) ** 2) * self.variance_ratios()).sum(1)

    def variance_ratios(self) -> np.ndarray:
        """(M, F) each sum's measured variance over what independent terms would give."""
        independent = self.weights.power(2) @ self.stds**2
        if self.sum_stds is None:
            return np.ones_like(independent)
        # No correlation takes a sum's error past the sum of its terms' errors; 4 allows for their estimates.
        measured = np.minimum(self.sum_stds, 4 * (abs(self.weights) @ self.stds))
        return np.divide(measured**2, independent, out=np.ones_like(independent), where=independent > 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Check:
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
    allowance: float
    """The share of a value that its error bar allows for such misses."""
    preparation: float = 0.0
    """The share that a term is likely to lose for each qubit of its growth."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The extrapolation of :class:`Curves`."""

    term_values: np.ndarray
    """(N,) each term at zero noise."""
    values: np.ndarray
    """(M,) each sum at zero noise."""
    stds: np.ndarray
    """(M,) their error bars."""
    curve_values: np.ndarray
    """(M, points) the fitted sums at the requested noise factors."""
    curve_stds: np.ndarray
    """(M, points) their error bars."""
    diagnoses: np.ndarray
    """(M,) ``"sound"``, or what is wrong."""
    start_spread: np.ndarray
    """(M,) how far the starts of a least-squares fit disagree; 0 for models without starts."""
    check: Check | None = None
    """What the reference circuit showed, if there was one."""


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
    """Its error bar, one standard deviation."""
    diagnosis: str | np.ndarray
    """``"sound"``, ``"signal_lost"`` or ``"poor_fit"``."""
    start_spread: float | np.ndarray
    """How far the starts of a least-squares fit disagree; 0 for models without starts."""

    def __repr__(self) -> str:
        def show(field: float | str | np.ndarray) -> str:
            return np.array2string(
                np.asarray(field), separator=", ", threshold=12, formatter={"float": "{:.6g}".format}
            )

        return f"Extrapolation({', '.join(f'{name}={show(field)}' for name, field in vars(self).items())})"
