"""Results of the same pubs from several jobs, fitted as one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from hashlib import blake2b
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult
from scipy.special import chdtrc

from ..exceptions import InputError, warn_user
from ..extrapolation import MODEL_NAMES, ExtrapolationWarning, Model, model_chain
from ..extrapolation.means import mean_by_shots
from ..records.curves import Curves
from .results import extrapolated, warn_of_doubts
from .stored_curves import StoredCurves

_DRIFT_P_VALUE = 1e-3
_TERM_CORRELATION = 0.1  # of the errors of terms that come from the same shots and twirls


def pool(results: Iterable[PrimitiveResult], *, model: Model | None = None) -> PrimitiveResult:
    """Fit the results of several jobs that ran the same pubs as if they were one job.

    This is better than averaging their values, because the fit's small bias shrinks with the noise. Each
    job keeps its own readout calibration and decay, and their noise factors and shots may differ.

    Args:
        results: From this package's estimator with ZNE on, fresh or loaded, or from `pool` itself.
        model: As for `refit`. By default, the models that the first result was made with.

    Returns:
        A new result, with the first one's settings and the shots of all.

    Raises:
        TypeError: If one of them is not a whole job's result.
        InputError: If their circuits, observables or parameter values differ, the same shots appear twice,
            or a result is a dry run's or holds no sampled curves.

    Warns:
        ExtrapolationWarning: If the jobs' measured values differ by more than chance, as after drift,
            or if jobs have the same seed.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2, pool
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(1.0, 0)
    >>> results = [EstimatorV2(AerSimulator(), {"seed": i}).run([(circuit, "Z")]).result() for i in (1, 2)]
    >>> pool(results)[0].metadata["shots"]
    8192
    """
    given = _checked_results(results)
    try:
        by_result = [[StoredCurves.read(pub) for pub in result] for result in given]
    except ValueError as error:
        raise InputError(str(error)) from None
    _check_runtime_jobs(given)
    by_pub = list(zip(*by_result, strict=True))
    for index, parts in enumerate(by_pub):
        _check_alike(index, [part.measured for part in parts])
    jobs, seeds = _distinct_jobs(by_result)
    models = model_chain(_first_models(by_pub) if model is None else model)
    _warn_of_drift([[part.measured for part in parts] for parts in by_pub])

    stored = []
    for parts in by_pub:
        firsts = np.cumsum([0, *(len(part.jobs) or 1 for part in parts)]).tolist()
        sources = tuple(
            replace(source, job=first + source.job)
            for part, first in zip(parts, firsts, strict=False)
            for source in part.sources or (part.measured,)
        )
        mean = mean_by_shots([replace(part.measured, job=number) for number, part in enumerate(parts)])
        pub = replace(parts[0], measured=mean, jobs=jobs, job_seeds=seeds)
        stored.append(replace(pub, sources=sources) if len(sources) > 1 else pub)
    metadata = [_pub_metadata([pub.metadata for pub in pubs]) for pubs in zip(*given, strict=True)]
    pooled = PrimitiveResult(extrapolated(stored, metadata, models), _job_metadata(given, len(jobs)))
    warn_of_doubts(pooled)
    return pooled


def _checked_results(results: Iterable[PrimitiveResult]) -> list[PrimitiveResult]:
    given = [results] if isinstance(results, PrimitiveResult) else list(results)
    for result in given:
        if not isinstance(result, PrimitiveResult):
            raise TypeError(f"pool takes a list of job.result()s, but got a {type(result).__name__} in it.")
    if len({len(result) for result in given}) != 1:
        raise InputError(
            f"Pooling needs results with the same pubs, but their numbers of pubs are {[*map(len, given)]}. "
            "Give one result or more, all of the same list of pubs."
        )
    return given


def _check_runtime_jobs(results: Sequence[PrimitiveResult]) -> None:
    """Refuse a dry run, and a Runtime job that is in two results, such as a partial and the whole one."""
    seen: set[str] = set()
    for number, result in enumerate(results):
        parts = result.metadata.get("executor", ())
        # Release 0.2.0 marked only the parts of a dry run.
        if any(entry.get("dry_run") for entry in (result.metadata, *parts)):
            raise InputError(
                f"Only measurements can be pooled, but result {number} is a dry run's random data. "
                "Leave it out."
            )
        job_ids = {part["job_id"] for part in parts}
        if repeated := job_ids & seen:
            raise InputError(
                f"Shots can be pooled only once, but result {number} and an earlier one both hold those of "
                f"job {min(repeated)}. Keep only the more complete of the two."
            )
        seen |= job_ids


def _first_models(by_pub: Sequence[Sequence[StoredCurves]]) -> Sequence[str]:
    names = by_pub[0][0].fit.models if by_pub else MODEL_NAMES[:1]
    if not set(names) <= set(MODEL_NAMES):
        raise InputError(f"A result cannot store the callable among its models {names}. Pass it as model=.")
    if by_pub and any(part.fit.models != names for part in by_pub[0]):
        warn_user(f"The results have different models. All get the first one's, {names}; or pass model=.")
    return names


def _pub_metadata(metadata: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The first job's, with the counts and the kinds of fold of all."""
    first = metadata[0]
    if len(metadata) == 1:
        return first
    by_job = [entry["resilience"]["zne"] for entry in metadata]
    kinds = {kind for zne in by_job for kind in zne["folding"].split(" and ")}
    folding = by_job[0] | {"folding": " and ".join(sorted(kinds))}
    if any(zne.get("one_end_only") for zne in by_job):
        folding["one_end_only"] = True
    return first | _totals(metadata) | {"resilience": first["resilience"] | {"zne": folding}}


def _totals(metadata: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The entries of a pub's metadata that add up over jobs."""
    totals: dict[str, Any] = _sums(metadata, ("shots", "num_randomizations", "preparation_shots"))
    precisions = [entry["target_precision"] for entry in metadata]
    totals["target_precision"] = sum(value**-2 for value in precisions) ** -0.5 if all(precisions) else 0.0
    twirlings = [entry["twirling"] for entry in metadata if entry.get("twirling")]
    if len(twirlings) < len(metadata):  # PEA and the earliest releases do not record it
        return totals | {"twirling": None}

    factors = np.concatenate([entry["resilience"]["zne"]["noise_factors"] for entry in metadata])
    columns = np.unique(factors, return_inverse=True)[1]
    totals["twirling"] = {}
    for key, first in twirlings[0].items():
        entries = [twirling[key] for twirling in twirlings]
        if key in ("twirls", "circuits"):
            totals["twirling"][key] = np.bincount(columns, np.concatenate(entries)).astype(int).tolist()
        else:
            totals["twirling"][key] = first if entries.count(first) == len(entries) else None
    return totals


def _sums(metadata: Sequence[dict[str, Any]], keys: Sequence[str]) -> dict[str, int | None]:
    """Each key's total, or None if some job does not record it, as with PEA and in early releases."""
    counts = {key: [entry.get(key) for entry in metadata] for key in keys}
    return {key: None if None in by_job else sum(filter(None, by_job)) for key, by_job in counts.items()}


def _job_metadata(results: Sequence[PrimitiveResult], job_count: int) -> dict[str, Any]:
    """The first result's, with the shots and parts of all, and each job's backend and preparation error."""
    totals = _sums([result.metadata for result in results], ("shots", "executions", "calibration_executions"))
    metadata = results[0].metadata | totals | {"pooled_jobs": job_count}
    metadata.pop("missing_parts", None)  # it numbers the parts of one job
    if parts := [part for result in results for part in result.metadata.get("executor", ())]:
        metadata["executor"] = parts
    for key in ("backend", "preparation_error"):
        metadata.pop(key, None)
        metadata[f"pooled_{key}s"] = [
            entry
            for result in results
            for entry in result.metadata.get(f"pooled_{key}s", [result.metadata.get(key)])
        ]
    return metadata


def _difference(first: Curves, second: Curves) -> str | None:
    """What keeps two pubs apart. Results of format 1 have no traits, so their sums alone are compared."""

    def same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
        return one is None or other is None or np.array_equal(one, other)

    same_sums = (
        first.sums.shape == second.sums.shape
        and np.array_equal(first.sums.constants, second.sums.constants)
        and np.array_equal(first.sums.kinds, second.sums.kinds)
        and np.array_equal(first.sums.bindings, second.sums.bindings)
        and not (first.sums.weights != second.sums.weights).nnz
    )
    if not (same_sums and same(first.paulis, second.paulis) and same(first.qubits, second.qubits)):
        return "observables"
    return None if same(first.traits.circuit, second.traits.circuit) else "circuit or parameter values"


def _check_alike(index: int, parts: Sequence[Curves]) -> None:
    for number, part in enumerate(parts):
        if len(part.values) and not any(part.shots) and part.complete_terms().all():
            raise InputError(
                f"Only sampled results can be pooled, but pub {index} of result {number} is exact. "
                "Use it as it is."
            )
        if difference := _difference(parts[0], part):
            raise InputError(
                f"Pooled results must be of the same pubs, but pub {index} of result {number} differs from "
                f"the first result's in its {difference}. Run the same transpiled pubs, in the same order."
            )


def _distinct_jobs(by_result: Sequence[Sequence[StoredCurves]]) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """A digest of each job's data, and each job's seed. Results that are pooled already bring theirs.

    Jobs of one seed draw the same twirls, and on a simulator the same shots, wherever they run the same
    circuits. That is refused where it shows as equal values, and warned of otherwise.
    """
    jobs: list[str] = []
    seeds: list[int] = []
    columns: set[tuple[int, int, float, bytes]] = set()
    for number, pubs in enumerate(by_result):
        data = b"".join(np.int64(pub.seed).tobytes() + pub.measured.values.tobytes() for pub in pubs)
        own_jobs = pubs[0].jobs or (blake2b(data, digest_size=8).hexdigest(),)
        own_seeds = pubs[0].job_seeds or (pubs[0].seed,)
        own_columns = {
            (seed, index, factor, column.tobytes())
            for seed in own_seeds
            for index, pub in enumerate(pubs)
            for source in pub.sources or (pub.measured,)
            for factor, column in zip(source.noise_factors, source.values.T, strict=True)
            if (np.abs(column) < 1).any()  # outcomes that never vary are equal in any job
        }
        if set(own_jobs) & set(jobs) or own_columns & columns:
            raise InputError(
                f"Shots can be pooled only once, but result {number} holds some of the same data as an "
                "earlier one. Leave it out. On a simulator, give each job another seed."
            )
        jobs += own_jobs
        seeds += own_seeds
        columns |= own_columns
    twirl_seeds = [seed for seed in seeds if seed]  # PEA has 0, since Runtime draws its twirls
    if len(set(twirl_seeds)) < len(twirl_seeds):
        warn_user(
            "Some of the pooled jobs have the same seed, so they share twirls, and on a simulator shots. The "
            "error bars take them as independent and may be too small. Give each job another seed.",
            ExtrapolationWarning,
        )
    return tuple(jobs), tuple(seeds)


def _warn_of_drift(by_pub: Sequence[Sequence[Curves]]) -> None:
    drifted = [
        index for index, parts in enumerate(by_pub) if _drift_p_value(parts) < _DRIFT_P_VALUE / len(by_pub)
    ]
    if drifted:
        warn_user(
            f"The jobs' measured values differ by more than chance in pubs {drifted}, so the device may have "
            "drifted. Each job is fitted with its own decay, but compare the jobs' own results.",
            ExtrapolationWarning,
        )


def _drift_p_value(parts: Sequence[Curves]) -> float:
    """The probability of such differences between jobs by chance, by χ² tests at each noise factor.

    One test takes the single terms, and one the height of all terms together. Bonferroni's rule joins them.
    """
    factors = np.concatenate([part.noise_factors for part in parts])
    all_values = np.hstack([part.values for part in parts])
    all_variances = np.hstack(
        [part.stds**2 + part.calibration_variances()[:, None] * part.values**2 for part in parts]
    )
    complete = np.isfinite(all_values).all(axis=1)
    p_values = [1.0]
    for factor in np.unique(factors):
        values = all_values[complete][:, factors == factor]  # (terms, jobs)
        variances = all_variances[complete][:, factors == factor] + 1e-30
        freedom = values.shape[1] - 1
        if not freedom or not len(values):
            continue
        means = np.average(values, axis=1, weights=1 / variances, keepdims=True)
        worst_term = ((values - means) ** 2 / variances).sum(axis=1).max()
        p_values.append(len(values) * chdtrc(freedom, worst_term))

        weights = means / variances.mean(axis=1, keepdims=True)
        heights = (weights * (values - means)).sum(axis=0)
        errors = np.abs(weights) * np.sqrt(variances)
        height_variances = (1 - _TERM_CORRELATION) * (errors**2).sum(axis=0)
        height_variances += _TERM_CORRELATION * errors.sum(axis=0) ** 2 + 1e-30
        p_values.append(chdtrc(freedom, (heights**2 / height_variances).sum()))
    return min(p_values) * len(p_values)
