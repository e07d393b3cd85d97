"""One term's curve, and what its points say at each decay of a grid. See docs/method.md, "One term".

A noisy Pauli expectation value is a sum over Pauli paths, y(k) = Σ F·exp(-γk), where k is the noise factor.
Wang and Shang show that the rates γ are nearly normal. With the path weights F unknown,

    y(k) = a·g(k) + r(k),

where a is the ideal value, g is the mean of exp(-γk), and r is a Gaussian process that vanishes at k = 0.
Given the decay, generalised least squares finds a without any prior. So only the decay needs a grid, whose
axes are the amplitude B of r, the bend c and the rate μ.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...records.curves import Curves
from . import prior

RATES = np.append(0, prior.RATES[1:])
AMPLITUDES = np.array(list(prior.PATH_AMPLITUDES))

_JITTER = 4e-12  # added to variances, relatively, so that exact data keep a covariance invertible
_UNMEASURED_STD = 1e6
_TINY = 1e-4
_KNOWN_VALUE_ERROR = 0.03  # a curve may start this far from its known value
_BATCH = 12  # curves whose grids fit in the processor's cache together


class Points(NamedTuple):
    """N curves as the likelihood takes them: a point that is missing has no weight, and none is exact."""

    values: np.ndarray
    stds: np.ndarray
    """(N, F) in `units`."""
    units: np.ndarray
    """(N,) 1, except for tiny exact curves. Those are magnified, or r would dwarf them."""

    @classmethod
    def of(cls, curves: Curves, rows: slice | np.ndarray = slice(None)) -> Points:
        """The points of these terms."""
        values = np.nan_to_num(curves.values[rows])
        rounding = 1e-15 + 1e-12 * np.abs(values)
        stds = np.fmax(curves.stds[rows], rounding)
        units = np.minimum(np.maximum(np.abs(values), stds).max(axis=1, keepdims=True) / _TINY, 1)
        stds = np.where(np.isnan(curves.values[rows]), _UNMEASURED_STD, stds / units)
        return cls(values / units, stds, units[:, 0])

    def visibility(self) -> np.ndarray:
        """(N,) from 0 for a curve of pure noise, which any decay fits, to 1."""
        counts = (self.stds < _UNMEASURED_STD).sum(axis=1).clip(1)
        chi_squared = ((self.values / self.stds) ** 2).sum(axis=1)
        return expit(2 * ((chi_squared - counts) / np.sqrt(2 * counts) - prior.VISIBLE))


class Grid(NamedTuple):
    """Arrays of shape (curves, amplitudes, bends, rates)."""

    log_evidence: np.ndarray
    """The log density of the measured values, up to a constant."""
    value: np.ndarray
    variance: np.ndarray
    """The least-squares estimate of a, and its variance."""

    def evidence(self) -> np.ndarray:
        """The evidence over each curve's largest, kept clear of slow subnormal numbers."""
        largest = self.log_evidence.max(axis=(1, 2, 3), keepdims=True)
        return np.exp(np.maximum(self.log_evidence - largest, -80))


def log_decay(k: np.ndarray, factors: np.ndarray, rate: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """ln g(k), for paths whose rates have a gamma distribution. All but `factors` broadcast.

    To second order g is the paper's exp(-μk + σ²k²/2), but no path has a negative rate. `rate` is the slope
    of -ln g among the measured `factors`, so that the points fix it whatever the bend is.
    """
    middle = 0.6 * factors.min() + 0.4 * factors.max()
    spread = bend / (1 + rate)
    return -(1 / spread + rate * middle) * np.log1p(spread * rate * k)


def path_covariance(
    k: np.ndarray, other: np.ndarray, factors: np.ndarray, rate: np.ndarray, bend: np.ndarray
) -> np.ndarray:
    """The covariance of r at `k` and `other` for B = 1, which is (g(k + k') - g(k)·g(k'))/c."""
    apart = log_decay(k, factors, rate, bend) + log_decay(other, factors, rate, bend)
    together = log_decay(k + other, factors, rate, bend)
    return -np.exp(together) * np.expm1(apart - together) / bend


class CurveModel:
    """g and the covariance of r at some rising noise factors, at every point of the grid.

    `predicted` says whether the curves come with expected rates.
    """

    def __init__(self, factors: np.ndarray, predicted: bool) -> None:
        k = factors[:, None, None, None]
        decay = (factors, RATES, prior.BENDS[:, None])
        self.decay = np.exp(log_decay(k, *decay))  # (F, 1, bends, rates)
        self.amplitudes = AMPLITUDES.clip(AMPLITUDES[0]) * (1 if predicted else prior.UNPREDICTED_SCALE)
        self._covariance = self.amplitudes[:, None, None] ** 2 * path_covariance(k[:, None], k, *decay)
        self._covariance[np.diag_indices(len(factors))] *= 1 + _JITTER

    def condition(self, points: Points) -> Grid:
        """The grid for these curves."""
        grid = Grid(*np.empty((3, len(points.values), *self._covariance.shape[2:])))
        for start in range(0, len(points.values), _BATCH):
            rows = slice(start, start + _BATCH)
            for whole, part in zip(grid, self._solve(points.values[rows], points.stds[rows]), strict=True):
                whole[rows] = part
        return grid

    def _solve(self, values: np.ndarray, stds: np.ndarray) -> Grid:
        """Generalised least squares, by taking the points one after another as a Kalman filter does.

        There are a thousand tiny matrices for each curve, on which LAPACK would spend its time in calls.
        So each entry of the lower triangle is an array over all curves and grid points.
        """
        count = values.shape[1]
        noise = stds.T[..., None] ** 2 + (AMPLITUDES == 0) * (prior.MISFIT * values.T[..., None]) ** 2
        covariance = [list(self._covariance[row, : row + 1]) for row in range(count)]
        # What is new in y and in g at each point, given the points before it.
        new_y = list(values.T[:, :, None, None, None])
        new_g = list(self.decay)

        value, precision, deviance = np.zeros((3, 1))
        for point in range(count):
            weight = 1 / np.abs(covariance[point][point] + noise[point][..., None, None])
            for row in range(point + 1, count):
                gain = covariance[row][point] * weight
                new_y[row] = new_y[row] - gain * new_y[point]
                new_g[row] = new_g[row] - gain * new_g[point]
                for column in range(point + 1, row + 1):
                    covariance[row][column] = covariance[row][column] - gain * covariance[column][point]
            surprise = new_y[point] - value * new_g[point]
            pull = weight * new_g[point]
            earlier, precision = precision, precision + pull * new_g[point] + 1e-100
            value = value + pull * surprise / precision
            deviance = deviance + surprise**2 * weight * earlier / precision - np.log(weight)

        # Every height at the lowest factor is equally likely, so that no rate is favoured for its a.
        deviance += np.log(precision / self.decay[0] ** 2)
        deviance += np.maximum(np.abs(value) - prior.IMPOSSIBLE, 0) ** 2 / (1 / precision + 0.1**2)
        return Grid(-deviance / 2, value, 1 / precision)


def evidence(curves: Curves, rows: np.ndarray) -> np.ndarray:
    """(rows, amplitudes, bends, rates) the evidence of these terms at each point of the grid."""
    if curves.known is None:
        model = CurveModel(curves.factors, curves.traits.expected_rates is not None)
        batches = np.array_split(rows, len(rows) // 64 + 1)
        return np.concatenate([model.condition(Points.of(curves, some)).evidence() for some in batches])
    # A curve of known value is a plain exponential, whose true rate lies between two of the grid's.
    points = Points.of(curves, rows)
    values, stds = ((array * points.units[:, None])[:, None] for array in points[:2])
    exponents = RATES[:, None] * curves.factors
    half_step = np.log(prior.RATES[1] / prior.RATES[0]) / 2
    variances = stds**2 + np.exp(-2 * exponents) * (_KNOWN_VALUE_ERROR**2 + (half_step * exponents) ** 2)
    residuals = values - curves.known[rows, None, None] * np.exp(-exponents)
    deviance = (residuals**2 / variances + np.log(variances)).sum(axis=2) * visibility(curves)[rows, None]
    likelihoods = np.exp(np.maximum((deviance.min(axis=1, keepdims=True) - deviance) / 2, -80))
    return np.broadcast_to(
        likelihoods[:, None, None], (len(rows), len(AMPLITUDES), len(prior.BENDS), len(RATES))
    )


def visibility(curves: Curves) -> np.ndarray:
    """(N,) how far each term can show its decay. One of known value does so even if it has vanished."""
    if curves.known is None:
        return Points.of(curves).visibility()
    return curves.known**2 / (curves.known**2 + (3 * _KNOWN_VALUE_ERROR) ** 2)


class Linearised(NamedTuple):
    """N curves near a given decay, at the F measured factors and then at P further points."""

    decay: np.ndarray
    """(N, F + P) g."""
    slopes: np.ndarray
    """(N, F + P, 2) the derivatives of a·g by ln μ and by ln c."""
    covariance: np.ndarray
    """(N, F + P, F + P) of all that a·g leaves out, but for the errors of the points."""

    @classmethod
    def at(
        cls,
        factors: np.ndarray,
        points: np.ndarray,
        *,
        value: np.ndarray,
        rate: np.ndarray,
        bend: np.ndarray,
        amplitude: np.ndarray,
        rate_scatter: np.ndarray,
    ) -> Linearised:
        """The curves with these (N,) parameters."""
        k = np.append(factors, points)
        rate, bend = rate[:, None], bend[:, None]
        logs = log_decay(k, factors, rate, bend)
        step = 1e-4
        nudged = [
            log_decay(k, factors, rate * (1 + step), bend),
            log_decay(k, factors, rate, bend * (1 + step)),
        ]
        slopes = np.stack([value[:, None] * np.exp(logs) * (each - logs) / step for each in nudged], axis=2)
        own = slopes * np.column_stack([rate_scatter, np.full(len(value), prior.BEND_SCATTER)])[:, None]
        paths = path_covariance(k[:, None], k, factors, rate[..., None], bend[..., None])
        return cls(np.exp(logs), slopes, amplitude[:, None, None] ** 2 * paths + own @ own.mT)

    def precision(self, noise: np.ndarray) -> np.ndarray:
        """(N, F, F) the inverse covariance of the measured points, whose variances are `noise` (N, F)."""
        count = noise.shape[1]
        covariance = self.covariance[:, :count, :count]
        diagonal = noise + _JITTER * np.einsum("nff->nf", covariance) + 1e-100
        return np.linalg.inv(covariance + diagonal[:, None] * np.eye(count))
