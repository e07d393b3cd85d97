"""The posterior of each term, with what the terms of a circuit have in common integrated out."""

from dataclasses import dataclass, fields

import numpy as np

from . import priors
from .decay import INTERFERENCE, RATES, ROUGHNESS, SPREADS, likelihood

_TEACHERS = 256  # terms that the circuit's character and rate law are learnt from
_CHUNK = 16  # terms whose cells fit in the processor's cache together
_INDEPENDENT_TERMS = 70  # terms share gates and shots, so however many there are, they count as no more
_OFFSET_STEP = 0.05
_DRAWS = 24  # of the shared parameters, to carry their uncertainty into sums
_SOFTNESS = 2.5  # 2/π would give the median; more leans toward the mean where the posterior is one lump

_CLASS_SHAPE = (*priors.SIZE_INTERFERENCE.shape, len(SPREADS))
_CLASS_TRAITS = np.array(
    [
        np.broadcast_to(trait, _CLASS_SHAPE).ravel()
        for trait in (SPREADS, INTERFERENCE[priors.SIZE_INTERFERENCE][:, :, None], ROUGHNESS)
    ]
).T


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """Arrays over N terms."""

    value: np.ndarray
    variance: np.ndarray
    """The expected squared error of ``value``."""
    shared: np.ndarray
    """(N, draws) the part of the error that terms share: its covariance is ``shared @ shared.T``."""
    blur: np.ndarray
    """The variance, up to 1, that the data alone would leave if the rate were known."""
    rate: np.ndarray
    spread: np.ndarray
    interference: np.ndarray
    roughness: np.ndarray


@dataclass(frozen=True)
class _Cells:
    """Per (term, class, rate): the evidence, the ideal value's mean and variance, and the data's blur."""

    evidence: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    blur: np.ndarray


def infer(
    factors: np.ndarray,
    values: np.ndarray,
    stds: np.ndarray,
    offsets: np.ndarray,
    log_prior: np.ndarray,
    *,
    pool: bool = True,
) -> Posterior:
    """Posteriors of terms whose log rates are expected at ``offsets`` from their circuit's centre.

    Without ``pool``, each term is treated as if it had been measured alone.
    """
    steps, law_of = np.unique(np.round(offsets / _OFFSET_STEP), return_inverse=True)
    laws = priors.rate_laws(steps * _OFFSET_STEP)
    characters = priors.CELLS_BY_CHARACTER

    # An exactly zero curve has every rate, and would only vote for whichever cells predict least.
    informative = np.flatnonzero(np.abs(values).max(1) + stds.max(1) > 1e-10)
    teachers = np.sort(np.random.default_rng(0).permutation(informative)[: _TEACHERS if pool else 0])
    pupils = np.setdiff1d(np.arange(len(values)), teachers)
    power = np.float32(1 / (1 + (len(teachers) - 1) / _INDEPENDENT_TERMS))

    lessons, log_belief = [], log_prior.copy()
    for terms in _chunks(teachers):
        cells = _cells(factors, values[terms], stds[terms])
        votes = power * np.log(characters @ cells.evidence @ laws[law_of[terms]].transpose(0, 2, 1))
        log_belief += votes.sum(0)
        lessons.append((terms, cells, votes))
    log_belief = np.maximum(log_belief - log_belief.max(), -35).astype(np.float32)
    belief = np.exp(log_belief)
    character, law = _draw(belief)
    drawn = characters[character], laws[:, law]

    parts = []
    for terms, cells, votes in lessons:
        # A term's prior is what the others say: its own vote is taken out again.
        prior = characters.T @ (np.exp(log_belief - votes) @ laws[law_of[terms]])
        parts.append(_summarise(cells, prior, drawn[0], drawn[1][law_of[terms]]))
    predicted = characters.T @ belief @ laws if len(pupils) else np.empty(0)
    for terms in _chunks(pupils):
        cells = _cells(factors, values[terms], stds[terms])
        parts.append(_summarise(cells, predicted[law_of[terms]], drawn[0], drawn[1][law_of[terms]]))

    order = np.argsort(np.concatenate([teachers, pupils]))
    return Posterior(
        **{
            field.name: np.concatenate([getattr(part, field.name) for part in parts], dtype=float)[order]
            for field in fields(Posterior)
        }
    )


def _chunks(terms: np.ndarray) -> list[np.ndarray]:
    return [terms[first : first + _CHUNK] for first in range(0, len(terms), _CHUNK)]


def _draw(belief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Characters and rate laws at evenly spaced quantiles of the belief, in order of rate."""
    cumulative = np.cumsum(belief.T, dtype=float)
    picks = np.searchsorted(cumulative, (np.arange(_DRAWS) + 0.5) / _DRAWS * cumulative[-1])
    return picks % len(belief), picks // len(belief)


def _cells(factors: np.ndarray, values: np.ndarray, stds: np.ndarray) -> _Cells:
    """Multiply each cell's Gaussian likelihood by each size class's pair of Gaussians.

    Single precision halves the time. The exponents are clipped to keep clear of slow subnormal numbers.
    """
    fit = likelihood(factors, values, stds)
    height, peak, blur = (
        each.astype(np.float32)[:, priors.SIZE_INTERFERENCE]
        for each in (np.maximum(fit.log_height, -1e30), fit.peak.clip(-1e6, 1e6), fit.variance)
    )
    centre, width = (
        each.astype(np.float32)[:, None, None, None] for each in (priors.SIZE_CENTRES, priors.SIZE_WIDTHS)
    )
    size, precision = np.abs(peak), 1 / (blur + width**2)
    log_evidence = height + 0.5 * (np.log(precision) - (size - centre) ** 2 * precision)
    log_evidence -= log_evidence.max((1, 2, 3, 4), keepdims=True)
    opposite = np.exp(np.maximum(-2 * centre * size * precision, -30))  # odds of the other sign
    pull, sign = blur * precision, (1 - opposite) / (1 + opposite)
    evidence = np.exp(np.maximum(log_evidence, -45)) * (1 + opposite)
    mean = np.copysign(np.minimum(size + pull * (centre * sign - size), 1), peak)
    variance = pull * width**2 + (pull * centre) ** 2 * (1 - sign**2)
    shape = (len(values), -1, len(RATES))
    return _Cells(*(each.reshape(shape) for each in (evidence, mean, variance, np.minimum(blur, 1))))


def _summarise(cells: _Cells, prior: np.ndarray, characters: np.ndarray, laws: np.ndarray) -> Posterior:
    """Reduce the cells to a point estimate and its errors, given draws of characters and rate laws."""
    weight = prior / prior.max((1, 2), keepdims=True) * np.float32(1e15) * cells.evidence
    weight /= weight.sum((1, 2), keepdims=True)
    np.maximum(weight, 1e-20, out=weight)

    def total(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))

    # The posterior has a long tail toward fast decay and large values, which drags its mean. Weiszfeld's
    # iteration moves toward the median, which has the least absolute error.
    value, softening = total(weight, cells.mean), _SOFTNESS * cells.variance + 1e-8
    for _ in range(3):
        near = weight / np.sqrt((cells.mean - value[:, None, None]) ** 2 + softening)
        near /= near.sum((1, 2), keepdims=True)
        value = total(near, cells.mean)
    deviation = cells.mean - value[:, None, None]

    by_draw = np.vecdot(characters @ (cells.evidence * deviation), laws) / np.vecdot(
        characters @ cells.evidence, laws
    )
    spread, interference, roughness = (near.sum(2) @ _CLASS_TRAITS).T
    return Posterior(
        value=value,
        variance=total(weight, cells.variance + deviation**2),
        shared=(by_draw - by_draw.mean(1, keepdims=True)) / np.sqrt(_DRAWS),
        blur=total(weight, cells.blur),
        rate=near.sum(1) @ RATES,
        spread=spread,
        interference=interference,
        roughness=roughness,
    )
