"""The error bars that the default model will probably report, before anything is measured."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from . import prior
from .likelihood import AMPLITUDES, Linearised

TYPICAL_VALUE = 0.45
"""The size of a term that forecasts assume. An error bar grows with the value, which is not known yet."""


class TermForecast(NamedTuple):
    """The expected errors of terms, as arrays of one shape."""

    own_variances: np.ndarray
    shared_stds: np.ndarray
    """From the decay that terms share. These add up linearly in a sum."""
    exposures: np.ndarray
    """The systematic error, if folding missed all of the decay."""


def forecast_terms(
    factors: np.ndarray, rates: np.ndarray, stds: np.ndarray, *, value: float, company: float
) -> TermForecast:
    """Generalised least squares on the model, linearised round a typical curve for each of N terms.

    Args:
        factors: (F,) the noise factors.
        rates: (N,) the terms' decay rates by the reported errors.
        stds: (N, F) the standard errors of the measurements.
        value: The size of the terms' ideal values. At zero only shot noise is left.
        company: How many terms like each one share its decay, itself included.
    """
    rates = (prior.STALENESS * rates).clip(prior.RATES[0], prior.RATES[-1])
    ones = np.ones(len(rates))
    model = Linearised.at(
        factors,
        np.zeros(0),
        value=value * ones,
        rate=rates,
        bend=prior.TYPICAL_BEND * ones,
        amplitude=np.sqrt(AMPLITUDES[0] * AMPLITUDES[1]) * ones,
        rate_scatter=np.sqrt(np.prod(list(prior.RATE_SCATTERS)[:2])) * ones,
    )
    precision = model.precision(stds**2)
    pulls = np.einsum("nfg,ng->nf", precision, model.decay)
    own_variances = 1 / (np.vecdot(pulls, model.decay) + 1)  # no error bar is wider than a term's range
    gains = pulls * own_variances[:, None]

    # What is left of a curve once its value is fitted informs the shared ln μ and ln c.
    residual_precision = precision - pulls[..., None] * gains[:, None]
    information = company * model.slopes.mT @ residual_precision @ model.slopes
    prior_variances = [
        sizes["sweep"] ** 2 + sizes["family"] ** 2 for sizes in (prior.RATE_EFFECTS, prior.BEND_EFFECTS)
    ]
    covariance = np.linalg.inv(information + np.diag(np.reciprocal(prior_variances)))
    responses = np.einsum("nf,nfe->ne", gains, model.slopes)
    shared_variances = np.einsum("ne,neg,ng->n", responses, covariance, responses)
    return TermForecast(own_variances, np.sqrt(shared_variances), value * (rates + prior.EDGE_RATE))


def forecast(
    weights: csr_array,
    factors: np.ndarray,
    rates: np.ndarray | None,
    stds: np.ndarray,
    *,
    value: float,
    missed_share: float,
    company: float | None = None,
) -> np.ndarray:
    """(M,) the error bars of the sums, with `weights` (M, N), of independently measured terms.

    `missed_share` is that of the systematic error. The rest is as for `forecast_terms`, where by default
    the rates are typical ones and the company is the N terms.
    """
    rates = np.full(len(stds), prior.TYPICAL_RATE / prior.STALENESS) if rates is None else rates
    terms = forecast_terms(factors, rates, stds, value=value, company=company or len(rates))
    common = (weights @ terms.shared_stds) ** 2 + (missed_share * (weights @ terms.exposures)) ** 2
    return np.sqrt(weights.power(2) @ terms.own_variances + common)
