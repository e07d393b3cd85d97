"""The result of a job, from the outcomes of its parts."""

from collections.abc import Sequence
from dataclasses import replace

from qiskit.primitives import PrimitiveResult

from ..exceptions import warn_user
from ..extrapolation import MODEL_NAMES, POSTERIOR, SingleModel
from ..records.curves import Curves
from ..records.formats import plain
from ..records.plan import Outcome, Plan
from ..records.rzz_errors import RzzErrors
from .preparation import estimate_errors, lacks_circuits, remove_errors
from .results import build_result
from .rotations import Turns, describe_turns, learnt_errors, measure_turns, with_rotation_errors
from .statistics import chunks_by_pub, measure


def assemble(outcomes: Sequence[Outcome], models: Sequence[SingleModel] | None) -> PrimitiveResult:
    """The result. `models=None` takes those that the plan names."""
    plan = outcomes[0].plan
    estimates = outcomes[0].estimates
    errors = None
    turns: Turns = {}
    if estimates is None:
        chunks = chunks_by_pub(chunk for outcome in outcomes for chunk in outcome.chunks)
        errors = estimate_errors(plan, chunks)
        with_probes = measure(plan, chunks)
        if lacks_circuits(plan, chunks, with_probes):
            warn_user(
                "Some circuits that measure preparation error are in parts that did not finish. The values "
                "may still hold that error, and their error bars leave it out. Call job.resubmit()."
            )
        measured = [remove_errors(*pair, plan, errors) for pair in zip(with_probes, plan.pubs, strict=True)]
        turns = measure_turns(plan, chunks)
        measured = [with_rotation_errors(curves, turns) for curves in measured]
    else:
        measured = estimates
    sources = _sources_by_pub(plan, measured)
    if plan.fit and models is None:
        models = [name if name in MODEL_NAMES else POSTERIOR for name in plan.fit.models]
        if tuple(models) != plan.fit.models:
            warn_user(
                f"A job cannot store the callable among its models {plan.fit.models}, so {POSTERIOR} "
                "stands in. Pass the callable to refit(result, model)."
            )
    try:
        result = build_result(plan, sources, models or ())
    except Exception as error:  # a mistake in the user's curve must not cost the measurements
        if not models or not any(map(callable, models)):
            raise
        warn_user(
            f"The extrapolator failed with {error!r}, so {POSTERIOR} stands in. Mend it, and pass it "
            "to refit(result, model)."
        )
        result = build_result(plan, sources, [POSTERIOR])
    result.metadata["preparation_error"] = errors.describe() if errors else None
    result.metadata["rotation_errors"] = describe_turns(plan, turns)
    if parts := [outcome.metadata for outcome in outcomes if outcome.metadata]:
        result.metadata["executor"] = plain(parts)
    return result


def assemble_rzz_errors(outcomes: Sequence[Outcome]) -> RzzErrors:
    """The result of a job of `learn_rzz`."""
    plan = outcomes[0].plan
    chunks = chunks_by_pub(chunk for outcome in outcomes for chunk in outcome.chunks)
    return learnt_errors(plan, measure_turns(plan, chunks))


def _sources_by_pub(plan: Plan, measured: Sequence[Curves]) -> list[list[Curves]]:
    """For each of the user's pubs, the curves of its copies, each with its reference."""
    described = list(measured)
    for index, pub in enumerate(plan.pubs):
        if pub.reference_of is not None:
            described[pub.reference_of] = replace(described[pub.reference_of], reference=described[index])
    return [
        [described[copy] for copy in plan.side_by_side(index)]
        for index, pub in enumerate(plan.pubs)
        if pub.reference_of is None and pub.copy_of is None
    ]
