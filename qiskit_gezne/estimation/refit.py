"""Fitting a finished result again, without device time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from qiskit.primitives import PrimitiveResult, PubResult
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..extrapolation import Model, SingleModel, model_chain
from ..planning.settings import FitSettings
from ..planning.stored import check_format, from_data
from .measured import Measured
from .results import extrapolated, warn_of_doubts


def refit(result: PrimitiveResult, model: Model) -> PrimitiveResult:
    """Extrapolate a result's measured curves with another model.

    Args:
        result: From this package's estimator with ZNE on, fresh or loaded from pickle or JSON.
        model: A model's name, a callable, or several to try in order.

    Returns:
        A new result. The old one is unchanged.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2, refit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.x(0)
    >>> result = EstimatorV2(AerSimulator()).run([(circuit, "Z")], precision=0).result()
    >>> round(float(refit(result, "linear")[0].data.evs), 6)
    -1.0
    """
    if not isinstance(result, PrimitiveResult):
        raise TypeError(f"refit takes the PrimitiveResult of job.result(), but got {type(result).__name__}.")
    models = model_chain(model)
    refitted = PrimitiveResult([refit_pub(pub, models) for pub in result], metadata=dict(result.metadata))
    warn_of_doubts(refitted)
    return refitted


def refit_pub(
    pub: PubResult, models: Sequence[SingleModel], points: Sequence[float] | None = None
) -> EstimatorPubResult:
    """One pub's result under other models, with their curves at `points` if given."""
    zne = pub.metadata.get("resilience", {}).get("zne", {})
    if "stored" not in zne:
        raise ValueError(
            "Only a result of qiskit_gezne's estimator with ZNE on holds the curves to fit. For other data, "
            "pass the values at each noise factor to qiskit_gezne.extrapolate."
        )
    stored = zne["stored"]
    check_format(stored["format"], "result")
    settings = from_data(FitSettings, stored["fit"], stored["format"])
    if points is not None:
        settings = replace(settings, points=tuple(points))
    metadata = pub.metadata | {"resilience": {"zne": dict(zne)}}
    return extrapolated(
        from_data(Measured, stored["measured"], stored["format"]), metadata, settings, models, stored["seed"]
    )
