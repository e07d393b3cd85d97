"""Results of the same pubs from several jobs, fitted as one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np
from qiskit.primitives import PrimitiveResult
from scipy.special import chdtrc

from ..exceptions import InputError, warn_user
from ..extrapolation import MODEL_NAMES, ExtrapolationWarning, Model, model_chain
from .kept import Kept
from .measured import Measured
from .results import extrapolated, warn_of_doubts

_DRIFT_CHANCE = 1e-3
_SHARED_NOISE = 0.1  # correlation of the errors of terms that come from the same shots and twirls


def pool(results: Iterable[PrimitiveResult], *, model: Model | None = None) -> PrimitiveResult:
    """Fit the results of several jobs that ran the same pubs as if they were one job.

    This is better than averaging their values, because the fit's small bias shrinks with the noise. Each
    job keeps its own readout calibration, and their noise factors and shots may differ.

    Args:
        results: From this package's estimator with ZNE on, fresh or loaded, or from `pool` itself.
        model: As for `refit`. By default, the models that the first result was made with.

    Returns:
        A new result, with the first one's settings and the shots of all.

    Raises:
        TypeError: If one of them is not a whole job's result.
        InputError: If their circuits, observables or parameter values differ, a job appears twice, or
            a result holds no sampled curves.

    Warns:
        ExtrapolationWarning: If the jobs' measured values differ by more than chance, as after drift.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2, pool
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> results = [EstimatorV2(AerSimulator(), {"seed": i}).run([(circuit, "Z")]).result() for i in (1, 2)]
    >>> pool(results)[0].metadata["shots"]
    8192
    """
    given = [results] if isinstance(results, PrimitiveResult) else list(results)
    for each in given:
        if not isinstance(each, PrimitiveResult):
            raise TypeError(f"pool takes a list of job.result()s, but got a {type(each).__name__} in it.")
    if len({len(each) for each in given}) != 1:
        raise InputError(
            f"Pooling needs results with the same pubs, but their numbers of pubs are {[*map(len, given)]}. "
            "Give one result or more, all of the same list of pubs."
        )
    try:
        by_pub = [[Kept.read(pub) for pub in pubs] for pubs in zip(*given, strict=True)]
    except ValueError as error:
        raise InputError(str(error)) from None
    for index, parts in enumerate(by_pub):
        _check_alike(index, [part.measured for part in parts])
    jobs = _distinct_jobs(list(zip(*by_pub, strict=True)))
    models = model_chain(_first_models(by_pub) if model is None else model)
    _warn_of_drift([[part.measured for part in parts] for parts in by_pub])

    metadata = [
        pubs[0].metadata | _totals([pub.metadata for pub in pubs]) for pubs in zip(*given, strict=True)
    ]
    kept = [replace(parts[0], measured=_merged([p.measured for p in parts]), jobs=jobs) for parts in by_pub]
    pooled = PrimitiveResult(
        extrapolated(kept, metadata, models), given[0].metadata | {"pooled_jobs": len(jobs)}
    )
    warn_of_doubts(pooled)
    return pooled


def _first_models(by_pub: Sequence[Sequence[Kept]]) -> Sequence[str]:
    names = by_pub[0][0].fit.models if by_pub else MODEL_NAMES[:1]
    if not set(names) <= set(MODEL_NAMES):
        raise InputError(f"A result cannot store the callable among its models {names}. Pass it as model=.")
    return names


def _totals(metadata: Sequence[dict]) -> dict[str, float]:
    totals = {key: sum(each[key] for each in metadata) for key in ("shots", "num_randomizations")}
    return totals | {"target_precision": sum(each["target_precision"] ** -2 for each in metadata) ** -0.5}


def _difference(first: Measured, second: Measured) -> str | None:
    """What keeps two pubs apart. Results of format 1 can be told apart by their sums alone."""
    ours, theirs = first.sums, second.sums
    traits, others = first.traits or {}, second.traits or {}
    agree = {key: np.array_equal(traits[key], others[key]) for key in traits.keys() & others.keys()}
    same = (
        ours.shape == theirs.shape
        and all(
            np.array_equal(getattr(ours, n), getattr(theirs, n)) for n in ("constants", "kinds", "bindings")
        )
        and not (ours.weights != theirs.weights).nnz
        and agree.get("paulis", True)
        and agree.get("qubits", True)
    )
    if not same:
        return "observables"
    return None if agree.get("circuit", True) else "circuit or parameter values"


def _check_alike(index: int, parts: Sequence[Measured]) -> None:
    for number, part in enumerate(parts):
        if len(part.values) and not any(part.shots):
            raise InputError(
                f"Only sampled results can be pooled, but pub {index} of result {number} is exact. "
                "Use it as it is."
            )
        if difference := _difference(parts[0], part):
            raise InputError(
                f"Pooled results must be of the same pubs, but pub {index} of result {number} differs from "
                f"the first result's in its {difference}. Run the same transpiled pubs, in the same order."
            )


def _distinct_jobs(by_result: Sequence[Sequence[Kept]]) -> tuple[str, ...]:
    """A digest of each job's data. Results that are pooled already bring theirs."""
    jobs: list[str] = []
    for number, pubs in enumerate(by_result):
        data = b"".join(np.int64(pub.seed).tobytes() + pub.measured.values.tobytes() for pub in pubs)
        own = pubs[0].jobs or (blake2b(data, digest_size=8).hexdigest(),)
        if set(own) & set(jobs):
            raise InputError(
                f"A job can be pooled only once, but result {number} holds the same data as an earlier one. "
                "Leave it out. On a simulator, give each job another seed."
            )
        jobs += own
    return tuple(jobs)


def _warn_of_drift(by_pub: Sequence[Sequence[Measured]]) -> None:
    drifted = [
        index for index, parts in enumerate(by_pub) if _drift_chance(parts) < _DRIFT_CHANCE / len(by_pub)
    ]
    if drifted:
        warn_user(
            f"The jobs' measured values differ by more than chance in pubs {drifted}, so the device may have "
            "drifted. Compare the jobs' own results, and pool only those that agree.",
            ExtrapolationWarning,
        )


def _drift_chance(parts: Sequence[Measured]) -> float:
    """The chance of such differences between jobs, in single terms or in the height of all together."""
    factors = np.concatenate([part.noise_factors for part in parts])
    values = np.hstack([part.values for part in parts])
    variances = np.hstack([part.stds**2 + _scale_variances(part) * part.values**2 for part in parts])
    complete = np.isfinite(values).all(axis=1)
    chances = [1.0]
    for factor in np.unique(factors) if complete.any() else ():
        heights, errors = (each[complete][:, factors == factor] for each in (values, variances + 1e-30))
        if (freedom := heights.shape[1] - 1) > 0:
            mean = np.average(heights, axis=1, weights=1 / errors, keepdims=True)
            chances.append(len(heights) * chdtrc(freedom, ((heights - mean) ** 2 / errors).sum(axis=1).max()))
            along = mean / errors.mean(axis=1, keepdims=True)
            spread = np.abs(along) * np.sqrt(errors)
            common = (1 - _SHARED_NOISE) * (spread**2).sum(0) + _SHARED_NOISE * spread.sum(0) ** 2 + 1e-30
            chances.append(chdtrc(freedom, ((along * (heights - mean)).sum(0) ** 2 / common).sum()))
    return min(chances) * len(chances)


def _scale_variances(part: Measured) -> np.ndarray:
    """(terms, 1) the relative variance from this job's readout calibration."""
    return (part.replicas.astype(float) ** 2).sum(axis=1, keepdims=True)[part.sums.kinds]


def _merged(parts: Sequence[Measured]) -> Measured:
    """One column for each noise factor: the mean of the jobs that have it, weighted by shots."""
    factors, columns = np.unique(np.concatenate([part.noise_factors for part in parts]), return_inverse=True)
    owners = np.repeat(np.arange(len(parts)), [len(part.noise_factors) for part in parts])
    shots = np.eye(len(factors))[columns] * np.concatenate([part.shots for part in parts])[:, None]
    shares = np.maximum(shots, 1e-9 * np.eye(len(factors))[columns])
    shares /= shares.sum(axis=0)

    # A term that one job lacks takes the others' values.
    values = np.hstack([part.values for part in parts])
    present = np.isfinite(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 1 / (present @ shares)
        values = np.where(present, values, 0) @ shares * scale

    def variances(name: str) -> np.ndarray:
        return np.nan_to_num(np.hstack([getattr(part, name) for part in parts])) ** 2 @ shares**2

    # A job's calibration scales the whole curve by its share of the lowest factor. Where its share of
    # another factor differs, the rest is that factor's own error.
    of_jobs = np.eye(len(parts))[owners].T @ shares
    uneven = np.hstack([_scale_variances(part) for part in parts]) @ (of_jobs - of_jobs[:, :1]) ** 2
    uneven *= np.nan_to_num(values) ** 2
    boost = np.nan_to_num(scale, posinf=1) ** 2
    own = variances("stds")
    extra = parts[0].sums.weights.power(2) @ (uneven + own * (boost - 1))

    alike = [part for part in parts if part.expected_rates is not None]
    return replace(
        next((part for part in parts if part.traits), parts[0]),
        noise_factors=tuple(factors.tolist()),
        shots=tuple(int(each) for each in shots.sum(axis=0)),
        values=values,
        stds=np.sqrt(own * boost + uneven),
        sum_stds=np.sqrt(variances("sum_stds") + extra),
        sum_shot_stds=np.sqrt(variances("sum_shot_stds")),
        replicas=np.hstack(
            [part.replicas * np.float32(share) for part, share in zip(parts, of_jobs[:, 0], strict=True)]
        ),
        expected_rates=np.mean([np.asarray(part.expected_rates) for part in alike], axis=0)
        if alike
        else None,
        reference=_merged_references([part.reference for part in parts if part.reference is not None]),
    )


def _merged_references(references: Sequence[Measured]) -> Measured | None:
    """Those that are like the one with the most shots."""
    if not references:
        return None
    largest = max(references, key=lambda each: sum(each.shots))
    return _merged([each for each in references if not _difference(largest, each)])
