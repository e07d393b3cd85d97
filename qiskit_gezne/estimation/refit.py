"""Fitting a finished result again, without device time."""

from collections.abc import Sequence
from dataclasses import replace

from qiskit.primitives import PrimitiveResult, PubResult
from qiskit_ibm_runtime.results import EstimatorPubResult

from ..extrapolation import Model, SingleModel, model_chain
from .results import extrapolated, warn_of_doubts
from .stored_curves import StoredCurves


def refit(result: PrimitiveResult, model: Model) -> PrimitiveResult:
    """Extrapolate a result's measured curves with another model.

    The pubs are fitted together, as they were at first.

    Args:
        result: From this package's estimator with ZNE on, fresh or loaded from pickle or JSON.
        model: A model's name, a callable, or several to try in order.

    Returns:
        A new result. The old one is unchanged.

    Raises:
        TypeError: If `result` is not a whole job's result.
        ValueError: If it holds no curves, or too few noise factors for the model.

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
    stored = [StoredCurves.read(pub) for pub in result]
    pubs = extrapolated(stored, [pub.metadata for pub in result], model_chain(model))
    refitted = PrimitiveResult(pubs, metadata=dict(result.metadata))
    warn_of_doubts(refitted)
    return refitted


def refit_pub(pub: PubResult, models: Sequence[SingleModel], points: Sequence[float]) -> EstimatorPubResult:
    """One pub's result when it is fitted alone, with the models' curves at `points`."""
    stored = StoredCurves.read(pub)
    stored = replace(stored, fit=replace(stored.fit, points=tuple(points)))
    return extrapolated([stored], [pub.metadata], models)[0]
