"""What each term's company says about it, by expectation propagation.

Each term sends a message about the field, its pub's shape and scatter, and its family's sizes. A term's
prior is the product of the messages of all the others, so no measurement counts twice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, softmax

from ..records import Curves
from . import cells, field, prior
from .families import family_levels, family_numbers
from .references import reference_likelihood
from .stacks import matvec, vecmat

_ROUNDS, _DAMPING = 12, 0.7
_SIZE_ROUNDS = 4
_MOST_STUDIED = 1600  # terms that messages are taken from


@dataclass(frozen=True)
class Beliefs:
    """The prior of each of N terms, as its company has it."""

    centres: np.ndarray
    variances: np.ndarray
    """The field's mean and variance."""
    scatters: np.ndarray
    sizes: np.ndarray
    shapes: np.ndarray
    """(N, levels) chances."""

    def __getitem__(self, terms: slice | np.ndarray) -> "Beliefs":
        return Beliefs(*(each[terms] for each in vars(self).values()))

    def rate_laws(self) -> tuple[np.ndarray, np.ndarray]:
        """For each level of scatter: the chances (N, levels, rates) of μ, and the variance of ln μ."""
        logs = np.log(prior.RATES)
        steps = np.gradient(logs)
        variances = self.variances[:, None] + prior.SCATTERS**2
        variances = np.maximum(variances, np.interp(self.centres, logs, steps / 2)[:, None] ** 2)
        exponents = (logs - self.centres[:, None])[:, None] ** 2 / (2 * variances[:, :, None])
        laws = steps * np.exp(-np.minimum(exponents - exponents.min(2, keepdims=True), 30))
        return laws / laws.sum(2, keepdims=True), variances


def learn(groups: Sequence[Curves], design: field.Design) -> tuple[Beliefs, field.Effects]:
    """The priors of the terms of all ``groups``, and the field's effects."""
    counts = [len(curves.values) for curves in groups]
    starts, pubs = np.cumsum([0, *counts]), np.repeat(np.arange(len(groups)), counts)
    families = np.concatenate(
        [start + family_numbers(each) for start, each in zip(starts, groups, strict=False)]
    )
    chosen = [_studied(curves, _MOST_STUDIED / starts[-1]) for curves in groups]
    studied = np.concatenate([start + each for start, each in zip(starts, chosen, strict=False)])
    table = np.concatenate([_evidence(*each) for each in zip(groups, chosen, strict=True)])
    visible = np.concatenate([_visible(curves) for curves in groups])
    centres, loadings = design.centres[studied], design.loadings[studied].toarray()

    shape_law, shape_chances = _shape_law()
    scatter_law = _neighbours(len(prior.SCATTERS), prior.STRAY)
    size_law = _neighbours(len(prior.SIZE_CHANCES), prior.SIZE_STRAY)
    shape_votes, scatter_votes, size_votes = (
        np.zeros((starts[-1], len(each))) for each in (shape_law, scatter_law, prior.SIZE_CHANCES)
    )
    precisions, pulls = np.zeros((2, starts[-1]))
    voices = np.zeros(starts[-1])
    voices[studied] = visible[studied]
    variances = field.starting_variances(design.parts)

    def beliefs_of(terms: np.ndarray, rows: csr_array | np.ndarray, effects: field.Effects) -> Beliefs:
        mean, variance = rows @ effects.mean, field.quadratic_form(rows, effects.covariance)
        left = np.maximum(1 - variance * precisions[terms], 1e-6)  # takes the term's own message out
        return Beliefs(
            design.centres[terms] + (mean - variance * pulls[terms]) / left,
            variance / left,
            _others(scatter_votes, voices, pubs, prior.SCATTER_CHANCES)[terms] @ scatter_law,
            _sizes(size_votes, pubs, families)[terms] @ size_law,
            _others(shape_votes, voices, pubs, shape_chances)[terms] @ shape_law,
        )

    effects = field.solve(loadings, variances, precisions[studied], pulls[studied])
    for step in [1.0] + [_DAMPING] * (_ROUNDS - 1) if starts[-1] > 1 else []:
        beliefs = beliefs_of(studied, loadings, effects)
        laws, widths = beliefs.rate_laws()
        rates = vecmat(beliefs.scatters, laws).astype(np.float32)
        by_class = matvec(table, rates).reshape(len(table), len(prior.SIZE_CHANCES), -1).astype(float)
        by_size = matvec(by_class, beliefs.shapes) @ size_law.T
        for _ in range(_SIZE_ROUNDS):
            joint = by_size * _sizes(size_votes, pubs, families)[studied]
            size_votes[studied] = joint / joint.sum(1, keepdims=True)
        sizes = _sizes(size_votes, pubs, families)[studied] @ size_law
        classes = (sizes[:, :, None] * beliefs.shapes[:, None]).astype(np.float32)
        by_rate = vecmat(classes.reshape(len(table), -1), table).astype(float)

        precision, pull = _field_message(beliefs, laws, widths, by_rate, centres)
        weight = visible[studied]
        for old, new in (
            (precisions, weight * precision),
            (pulls, weight * pull),
            (scatter_votes, weight[:, None] * np.log(matvec(laws, by_rate) @ scatter_law.T)),
            (shape_votes, weight[:, None] * np.log(vecmat(sizes, by_class) @ shape_law.T)),
        ):
            old[studied] += step * (new - old[studied])
        effects = field.solve(loadings, variances, precisions[studied], pulls[studied])
        variances = field.learnt_variances(design.parts, effects, variances)
    beliefs = beliefs_of(np.arange(starts[-1]), design.loadings, effects)
    sizes = (1 - prior.SIZE_FLOOR) * beliefs.sizes + prior.SIZE_FLOOR * prior.SIZE_CHANCES
    return replace(beliefs, sizes=sizes), effects


def _studied(curves: Curves, share: float) -> np.ndarray:
    """This share of the terms, evenly spaced by height so that their order does not matter."""
    count = len(curves.values)
    order = np.lexsort((*curves.stds.T, *np.abs(curves.values).T[::-1]))
    return order[np.linspace(0, count - 1, min(count, max(int(share * count), 32))).round().astype(int)]


def _evidence(curves: Curves, terms: np.ndarray) -> np.ndarray:
    """(terms, sizes × shapes, rates)."""
    shape = (len(terms), len(prior.SIZE_CHANCES) * len(cells.shapes().mixes), len(prior.RATES))
    if curves.known is not None:
        return np.broadcast_to(reference_likelihood(curves, terms)[:, None].astype(np.float32), shape)
    table, levels = np.empty(shape, dtype=np.float32), family_levels(curves)
    for some in cells.chunks(len(terms)):
        rows = terms[some]
        solved = cells.solve(curves.noise_factors, curves.values[rows], curves.stds[rows], levels[rows])
        table[some] = cells.evidence(solved).reshape(-1, *shape[1:])
    return table


def _visible(curves: Curves) -> np.ndarray:
    """(N,) from 0 for a curve of pure noise, which any rate fits, to 1."""
    if curves.known is not None:
        return np.ones(len(curves.values))
    count = len(curves.noise_factors)
    chi_squared = (curves.values**2 / (curves.stds**2 + 1e-26)).sum(1)
    return expit(2 * ((chi_squared - count) / np.sqrt(2 * count) - prior.VISIBLE))


def _field_message(
    beliefs: Beliefs, laws: np.ndarray, widths: np.ndarray, by_rate: np.ndarray, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal likelihood of Φθ that gives the field the same mean and variance as the term's own does."""
    powers = np.log(prior.RATES)[:, None] ** np.arange(3)
    before, after = laws @ powers, (laws * by_rate[:, None]) @ powers
    chances = beliefs.scatters * after[..., 0]
    chances /= chances.sum(1, keepdims=True)
    after /= after[..., :1]
    slopes = (after[..., 1] - before[..., 1]) / widths
    bends = (before[..., 2] - before[..., 1] ** 2 - after[..., 2] + after[..., 1] ** 2) / widths**2
    slope = np.vecdot(chances, slopes)
    bend = np.vecdot(chances, bends - slopes**2) + slope**2
    # A term in the tail has a negative bend. Giving it a small positive one keeps the field proper.
    bend = np.minimum(np.maximum(bend, np.abs(slope) / 2), 0.999 / beliefs.variances)
    left = 1 - bend * beliefs.variances
    return bend / left, (slope + bend * (beliefs.centres - centres)) / left


def _neighbours(count: int, stray: float) -> np.ndarray:
    """The chance of a term's level (column) given its pub's (row)."""
    near = stray ** np.abs(np.arange(count)[:, None] - np.arange(count))
    return near / near.sum(1, keepdims=True)


def _shape_law() -> tuple[np.ndarray, np.ndarray]:
    """The chance of a term's shape (column) given its pub's (row), and the chance of that."""
    smooth = np.kron(_neighbours(len(prior.SPREADS), prior.STRAY), _neighbours(len(prior.MIXES), prior.STRAY))
    chances = np.r_[np.kron(prior.SPREAD_CHANCES, prior.MIX_CHANCES), prior.ROUGH_CHANCES]
    law = np.eye(len(chances))
    law[: len(smooth), : len(smooth)] = smooth
    law[:, len(smooth) :] += prior.ROUGH_CHANCES
    law[len(smooth) :] += chances
    return law / law.sum(1, keepdims=True), chances


def _totals(votes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each term, the sum over its group."""
    return np.transpose([np.bincount(groups, column) for column in votes.T])[groups]


def _others(votes: np.ndarray, voices: np.ndarray, pubs: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """(N, levels) the chance of each level of a pub, going by all terms but one."""
    in_pub, count = _totals(votes, pubs), _totals(voices[:, None], pubs)
    near = (in_pub - votes) / (1 + count / prior.INDEPENDENT_TERMS)
    far = (votes.sum(0) - in_pub) / (1 + (voices.sum() - count) / prior.OTHER_PUBS_TERMS)
    return softmax(np.log(chances) + near + far, axis=1)


def _sizes(votes: np.ndarray, pubs: np.ndarray, families: np.ndarray) -> np.ndarray:
    """(N, sizes) the smoothed histogram of the others in a term's family, which leans on its pub's."""
    start = prior.SIZE_CHANCES / prior.SIZE_CHANCES.sum()
    in_family = _totals(votes, families)
    chances = start
    for counts in (_totals(votes, pubs) - in_family, in_family - votes):
        chances = np.maximum(counts, 0) + prior.SIZE_WEIGHT * chances
        chances /= chances.sum(1, keepdims=True)
    return chances
