"""What the other terms of a job say about each term's decay. See docs/method.md, "What terms share".

ln μ and ln c each follow a mixed model of `effects.py`. A *sweep* is the pubs of one time sweep, or any other
pub alone, with their references. A *family* is the terms of one sweep and binding that have the same letters.
"""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...records.curves import Curves
from . import prior
from .effects import Cavity, Effects, MixedModel
from .likelihood import evidence, visibility

_ROUNDS = 10
_MIXTURE_STEPS = 10  # in each round
_DAMPING = 0.7
_MOST_SITES = 4000  # which keeps the cost linear in the terms
_SLOWEST_SHARE = 0.05  # of a pub's mean rate: a term that is reported as noiseless is seldom quite so
_CONE_FRINGE = 0.01  # of a light cone's largest share; leaving out what is below keeps the fit quick
_DEPTH_LENGTH = 1.2  # in ln(depth), over which an effect changes along a sweep


class DecayPrior(NamedTuple):
    """What N terms are fitted with."""

    rate: Cavity
    bend: Cavity
    amplitudes: np.ndarray
    """(N, amplitudes) probabilities."""
    scatters: np.ndarray
    """(N, scatters) likewise."""

    def of_rates(self) -> np.ndarray:
        """(N, scatters, rates) probabilities."""
        return self.scatters[..., None] * self.rate.probabilities

    def of_shapes(self) -> np.ndarray:
        """(N, amplitudes, bends) probabilities."""
        return self.amplitudes[..., None] * self.bend.probabilities


class SharedDecay:
    """Learns from all terms of some pubs and of their references. Terms are numbered pub after pub."""

    def __init__(self, pubs: Sequence[Curves]) -> None:
        groups = [*pubs, *(pub.reference for pub in pubs if pub.reference)]
        owners = [*range(len(pubs)), *(number for number, pub in enumerate(pubs) if pub.reference)]
        labels = _Labels(groups, pubs, owners)
        chosen = [_evenly_chosen(group, _MOST_SITES / labels.count) for group in groups]
        sites = np.concatenate([start + rows for start, rows in zip(labels.starts, chosen, strict=True)])
        self.rates, self.bends = _mixed_models(groups, labels, sites)
        kindred = 2 * labels.sweeps + labels.is_reference
        self._amplitudes = _Mixture(kindred, _amplitude_probabilities(groups, labels), sites)
        self._scatters = _Mixture(kindred, np.tile([*prior.RATE_SCATTERS.values()], (labels.count, 1)), sites)

        evidences = np.concatenate([evidence(*pair) for pair in zip(groups, chosen, strict=True)])
        evidences = evidences.reshape(len(sites), -1, len(prior.RATES))
        visible = np.concatenate([visibility(group) for group in groups])[sites]
        weights = visible / np.concatenate([_design_effects(group) for group in groups])[sites]
        # A bend can be told from a rate only by three factors that are what they claim.
        shows_bend = labels.by_term(
            [g.known is None and g.traits.amplifies_all_noise and len(g.factors) > 2 for g in groups]
        )[sites]

        for number in range(_ROUNDS):
            priors = DecayPrior(self.rates.cavity(), self.bends.cavity(), *self._classes(sites))
            of_rates, of_shapes = priors.of_rates(), priors.of_shapes()
            rates = _normalised(of_rates * (of_shapes.reshape(len(sites), 1, -1) @ evidences))
            shapes = _normalised(
                of_shapes * (evidences @ of_rates.sum(axis=1)[..., None]).reshape(of_shapes.shape)
            )
            step = _DAMPING if number else 1.0
            self.rates.update(priors.rate, of_rates, rates, weights, step)
            bends = shapes.sum(axis=1, keepdims=True)
            self.bends.update(priors.bend, priors.bend.probabilities, bends, weights * shows_bend, step)
            self._amplitudes.learn(shapes.sum(axis=2) / priors.amplitudes, visible)
            self._scatters.learn(rates.sum(axis=2) / priors.scatters, visible)

    def priors(self, rows: np.ndarray) -> DecayPrior:
        """The prior of each of these terms, from all terms but itself."""
        return DecayPrior(self.rates.cavity(rows), self.bends.cavity(rows), *self._classes(rows))

    def _classes(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._amplitudes.probabilities(rows), self._scatters.probabilities(rows)


class _Mixture:
    """How probable each class of amplitude or of scatter is within each group of terms.

    `unlearnt` (N, classes) are the probabilities before anything is measured.
    """

    def __init__(self, groups: np.ndarray, unlearnt: np.ndarray, sites: np.ndarray) -> None:
        self._groups = groups
        self._sites = sites
        self._members = csr_array(
            (np.ones(len(sites)), (groups[sites], sites)), shape=(groups.max() + 1, len(groups))
        )
        self._prior_counts = prior.PRIOR_WEIGHT * unlearnt
        self._counts = np.zeros(unlearnt.shape)

    def probabilities(self, rows: np.ndarray) -> np.ndarray:
        """(rows, classes) the mean of a Dirichlet posterior, from the other terms of each one's group."""
        others = (self._members @ self._counts)[self._groups[rows]] - self._counts[rows]
        counts = np.maximum(others, 0) + self._prior_counts[rows]
        return counts / counts.sum(axis=1, keepdims=True)

    def learn(self, likelihoods: np.ndarray, weights: np.ndarray) -> None:
        """Expectation-maximisation, for sites of these (sites, classes) likelihoods and these weights."""
        for _ in range(_MIXTURE_STEPS):
            posterior = likelihoods * self.probabilities(self._sites)
            self._counts[self._sites] = posterior * (weights / posterior.sum(axis=1))[:, None]


class _Labels:
    """What the terms of `groups` have in common, as (N,) arrays. `owners` says whose each group is."""

    def __init__(self, groups: Sequence[Curves], pubs: Sequence[Curves], owners: Sequence[int]) -> None:
        self._sizes = [len(group.values) for group in groups]
        self.starts = np.cumsum(self._sizes) - self._sizes
        self.count = sum(self._sizes)
        self.is_reference = self.by_term([number >= len(pubs) for number in range(len(groups))])
        self.pubs = self.by_term(owners)
        sweep_of_pub = [
            -1 - n if pub.traits.sweep is None else pub.traits.sweep for n, pub in enumerate(pubs)
        ]
        self.in_sweep = np.array(sweep_of_pub)[self.pubs] >= 0
        self.sweeps = _numbered(np.array(sweep_of_pub)[self.pubs])
        names, letters = (self.by_term(each) for each in zip(*map(_names_and_letters, groups), strict=True))
        bindings = self.by_term([group.sums.bindings for group in groups])
        self.families = _numbered(self.sweeps, bindings, np.where(self.is_reference, -1, letters))
        self.paulis = _numbered(np.where(self.in_sweep, self.sweeps, -1), names)

        # Effects along a sweep are a Gaussian process in ln(depth), in the basis of its main eigenvectors.
        depths = np.log([max(pub.traits.depth or 1, 1) for pub in pubs])[self.pubs]
        self.along_depth = np.zeros((self.count, 4 if self.in_sweep.any() else 1))
        self.along_depth[:, 0] = 1
        for sweep in np.unique(self.sweeps[self.in_sweep]):
            members = np.flatnonzero((self.sweeps == sweep) & ~self.is_reference)
            distinct, places = np.unique(depths[members], return_inverse=True)
            kernel = 1 + np.exp(-(((distinct[:, None] - distinct) / _DEPTH_LENGTH) ** 2) / 2)
            variances, vectors = np.linalg.eigh(kernel)
            basis = (vectors * np.sqrt(variances.clip(0)))[:, :-5:-1]
            self.along_depth[members, : basis.shape[1]] = basis[places]

    def by_term(self, by_group: Sequence) -> np.ndarray:
        """One array from a number, or an array of its terms, for each group."""
        return np.concatenate([np.broadcast_to(*pair) for pair in zip(by_group, self._sizes, strict=True)])


def _mixed_models(
    groups: Sequence[Curves], labels: _Labels, sites: np.ndarray
) -> tuple[MixedModel, MixedModel]:
    """Those of ln μ and of ln c."""
    predicted = labels.by_term([group.traits.expected_rates is not None for group in groups])
    reported = predicted & ~labels.by_term([group.traits.rates_guessed for group in groups])
    is_term = ~labels.is_reference  # a reference has other paths than its pub's Paulis, and no bend
    constant = np.ones((labels.count, 1))

    def effects(keys: np.ndarray, sizes: np.ndarray | float, basis: np.ndarray = constant) -> Effects:
        return Effects(keys, basis * np.reshape(sizes, (-1, 1)))

    size, unreported = prior.RATE_EFFECTS, prior.UNREPORTED_EFFECTS
    of_rates = [
        effects(_numbered(reported, predicted), np.where(reported, size["job"], unreported["job"])),
        effects(labels.sweeps, size["sweep"]),
        effects(labels.pubs, size["depth"] * labels.in_sweep),
        effects(
            labels.families, np.where(predicted, size["family"], unreported["family"]), labels.along_depth
        ),
        effects(labels.paulis, size["pauli"] * is_term * _repeated(labels.paulis), labels.along_depth),
    ]
    rates = MixedModel(
        np.log(prior.RATES),
        np.concatenate([_expected_log_rates(group) for group in groups]),
        np.array(list(prior.RATE_SCATTERS)),
        of_rates,
        sites,
        [size["qubit"] * _light_cones(groups)],
    )
    size = prior.BEND_EFFECTS
    of_bends = [
        effects(labels.sweeps, size["sweep"] * is_term),
        effects(labels.families, size["family"] * is_term),
        effects(labels.paulis, size["pauli"] * is_term * _repeated(labels.paulis)),
    ]
    expected = np.log(labels.by_term([_expected_bends(group) for group in groups]))
    return rates, MixedModel(np.log(prior.BENDS), expected, np.array([prior.BEND_SCATTER]), of_bends, sites)


def _amplitude_probabilities(groups: Sequence[Curves], labels: _Labels) -> np.ndarray:
    """(N, amplitudes). The large one is improbable where the sampled paths all decay alike."""
    spreads = labels.by_term(
        [np.inf if g.traits.path_spread is None else g.traits.path_spread for g in groups]
    )
    probabilities = np.tile([*prior.PATH_AMPLITUDES.values()], (labels.count, 1))
    probabilities[:, 1] *= np.clip(spreads / prior.SINGLE_PATH_SPREAD, 0.02, 1)
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def _expected_log_rates(curves: Curves) -> np.ndarray:
    rates = curves.traits.expected_rates
    if rates is None or not np.isfinite(rates).all():
        return np.full(len(curves.values), np.log(prior.TYPICAL_RATE))
    return np.log(prior.STALENESS * np.maximum(rates, _SLOWEST_SHARE * rates.mean() + prior.RATES[0]))


def _expected_bends(curves: Curves) -> np.ndarray | float:
    if curves.traits.path_spread is None:
        return prior.TYPICAL_BEND
    return prior.BENDS[0] + curves.traits.path_spread * (1 + np.exp(_expected_log_rates(curves)))


def _names_and_letters(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """(N,) numbers for each term's Pauli on the device's qubits, and for its letters on whatever qubits."""
    kinds = curves.sums.kinds
    if curves.paulis is None or curves.qubits is None:
        return kinds, np.zeros_like(kinds)
    placed = ((4 * curves.qubits.astype(np.int64) + codes)[codes > 0] for codes in curves.paulis)
    names = [int.from_bytes(blake2b(each.tobytes(), digest_size=7).digest()) for each in placed]
    letters = sum((curves.paulis == code).sum(axis=1) << 20 * (code - 1) for code in (1, 2, 3))
    return np.array(names)[kinds], np.asarray(letters)[kinds]


def _light_cones(groups: Sequence[Curves]) -> csr_array:
    """(N, qubits) each qubit's share of each term's expected decay; zeros where that is unknown."""
    all_qubits = [group.traits.cone_qubits for group in groups]
    width = 1 + max((int(qubits.max(initial=0)) for qubits in all_qubits if qubits is not None), default=0)
    blocks = []
    for group, qubits in zip(groups, all_qubits, strict=True):
        cones = group.traits.cones
        if cones is None or qubits is None or not cones.size:
            blocks.append(csr_array((len(group.values), width)))
            continue
        kept = cones * (cones > _CONE_FRINGE * cones.max(axis=1, keepdims=True))
        rows, columns = np.nonzero(kept)
        shares = kept[rows, columns] / kept.sum(axis=1)[rows]
        blocks.append(
            csr_array((shares, (rows, qubits[columns])), shape=(len(kept), width))[group.sums.kinds]
        )
    return csr_array(vstack(blocks))


def _design_effects(curves: Curves) -> np.ndarray:
    """(N,) how many terms count as one, because those of a binding come from the same shots (Kish, 1965)."""
    if curves.correlations is None:
        return np.ones(len(curves.values))
    heights = np.nan_to_num(curves.values[:, 0])
    by_binding = Effects(curves.sums.bindings, heights[:, None]).loadings().T
    together = ((by_binding @ curves.correlations[0].astype(float)) ** 2).sum(axis=1)
    return np.maximum(together / by_binding.power(2).sum(axis=1).clip(1e-300), 1)[
        _numbered(curves.sums.bindings)
    ]


def _evenly_chosen(curves: Curves, share: float) -> np.ndarray:
    """This share of the terms, and at least 32, evenly spaced by height so that their order is immaterial."""
    count = len(curves.values)
    order = np.lexsort((*curves.stds.T, *np.abs(curves.values).T[::-1]))
    taken = min(count, max(int(share * count), 32))
    return order[np.linspace(0, count - 1, taken).round().astype(int)]


def _numbered(*labels: np.ndarray) -> np.ndarray:
    """(N,) numbers from 0 that are equal where all the labels are."""
    numbers = np.zeros(len(labels[0]), dtype=np.int64)
    for label in labels:
        numbers = numbers * len(numbers) + np.unique(label, return_inverse=True)[1]
        numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers


def _repeated(numbers: np.ndarray) -> np.ndarray:
    return np.bincount(numbers)[numbers] > 1


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=(1, 2), keepdims=True)
