"""The methods that the accuracy benchmark compares, each at 12,288 shots per basis."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import qiskit_ibm_runtime

import qiskit_gezne

from .accuracy_cases import SCHEDULED, Problem, device
from .scheduled_runs import runtime_seconds, server_for

TOTAL_SHOTS = 3 * 4096  # per basis: the default of both estimators
Record = dict[str, list]


def runtime(task: Problem, name: str, instance: int, seed: int) -> Record:
    """Unseeded: the service draws its twirls, and its local mode would use one seed at every factor."""
    backend, seconds = task.backend, np.nan
    if name in SCHEDULED:
        server = server_for(device(name), seed=instance)
        backend = server.backend()
    job = qiskit_ibm_runtime.EstimatorV2(backend, {"resilience_level": 2}).run(
        [(task.circuit, task.observables)]
    )
    data = job.result()[0].data
    if name in SCHEDULED:
        seconds = runtime_seconds(server, job)
    return {"evs": data.evs.tolist(), "stds": data.stds.tolist(), "seconds": [seconds]}


def ours(task: Problem, name: str, instance: int, seed: int, **options) -> Record:
    simulator = {"scheduled_device": {"enable": True, "seed": instance}} if name in SCHEDULED else {}
    estimator = qiskit_gezne.EstimatorV2(task.backend, {"seed": seed, "simulator": simulator, **options})
    pubs = [(task.circuit, task.observables)]
    plan, result = estimator.plan(pubs), estimator.run(pubs).result()[0]
    (pub,) = plan.pubs
    if (shots := sum(pub.shots) + pub.reference_shots / pub.bases) > TOTAL_SHOTS + 2:
        raise RuntimeError(f"Shots must not exceed Runtime's {TOTAL_SHOTS}, but were {shots}.")
    record = {
        "evs": result.data.evs.tolist(),
        "stds": result.data.stds.tolist(),
        "seconds": [plan.device_seconds],
    }
    if zne := result.metadata.get("resilience", {}).get("zne"):
        record["sound"] = (zne["diagnoses"] == "sound").tolist()
        if zne["noise_factors"] == [1, 3, 5] and not pub.reference_shots:
            record["curves"] = result.data.evs_noise_factors.tolist()
    return record if pub.expected_stds is None else record | {"forecast": pub.expected_stds.tolist()}


def _zne(**options) -> Callable[..., Record]:
    return partial(ours, resilience={"zne": options})


METHODS: dict[str, Callable[..., Record]] = {
    "default": ours,
    "runtime": runtime,
    "no_zne": partial(ours, resilience={"zne_mitigation": False}, default_shots=TOTAL_SHOTS),
    "bounded_exponential": _zne(
        noise_factors=(1, 3, 5), extrapolator=("exponential", "linear"), bounded=True
    ),
    "by_layer": _zne(amplifier="all_gate_folding"),
    "odd_by_period": _zne(noise_factors=(1, 3, 5)),
    "odd_by_layer": _zne(noise_factors=(1, 3, 5), amplifier="all_gate_folding"),
    "no_reference": _zne(reference=False),
    "decoupled": partial(ours, dynamical_decoupling={"enable": True}),
}


def mitiq_fits() -> dict[str, Callable[[np.ndarray], float]]:
    """Mitiq's fits at factors 1, 3 and 5, if it is installed. A fit that fails gives the first point."""
    if not find_spec("mitiq"):
        return {}
    from mitiq.zne import inference

    def guarded(fit: Callable[..., float], values: np.ndarray) -> float:
        try:
            return float(fit([1, 3, 5], values))
        except inference.ExtrapolationError:
            return values[0]

    fits = {
        "Linear": inference.LinearFactory.extrapolate,
        "Richardson": inference.RichardsonFactory.extrapolate,
        "Exp": partial(inference.ExpFactory.extrapolate, asymptote=0.0),
        "Exp, avoid_log": partial(inference.ExpFactory.extrapolate, asymptote=0.0, avoid_log=True),
        "PolyExp": partial(inference.PolyExpFactory.extrapolate, asymptote=0.0, order=2),
    }
    return {name: partial(guarded, fit) for name, fit in fits.items()}
