"""A methods paragraph for a paper, from what a result records."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..estimation.stored_curves import stored_data
from ..extrapolation import POSTERIOR, SOUND

_SOURCES = {
    "zne": "K. Temme, S. Bravyi and J. M. Gambetta, Phys. Rev. Lett. 119, 180509 (2017).",
    "folding": "T. Giurgica-Tiron, Y. Hindy, R. LaRose, A. Mari and W. J. Zeng, arXiv:2005.10921 (2020).",
    "model": "T. Wang and Y. Shang, arXiv:2605.29242 (2026).",
    "twirling": "J. J. Wallman and J. Emerson, Phys. Rev. A 94, 052325 (2016).",
    "readout": "E. van den Berg, Z. K. Minev and K. Temme, arXiv:2012.09738.",
    "preparation": "Yu and Wei, arXiv:2310.18881.",
}
_AMPLIFIED_BY = {
    "periods": "unitary folding <folding> of each period",
    "gates": "unitary folding <folding> of each layer",
    "two_qubit_gates": "unitary folding <folding> of the two-qubit gates",
    "circuit": "unitary folding <folding> of the whole circuit",
    "pea": "probabilistic error amplification",
    "none": "no folding, where a circuit had nothing to fold",
}
_DEFAULT_FIT = (
    "We extrapolated each Pauli term with the Gaussian-exponential model <model>, averaging over its decay "
    "in a Bayesian fit. The priors describe only the decay, which they centre on {errors} errors and "
    "share between terms. No prior was placed on the values, and none was smoothed over qubits or time."
)
_EARLIER_DEFAULT_FIT = (
    "We extrapolated with a Bayesian fit of the Gaussian-exponential model <model>, in a release that "
    "shrinks poorly determined values toward zero or toward those of similar terms."
)


def methods_paragraph(result: PrimitiveResult) -> str:
    """Describe how a result was measured and mitigated, as a draft for a paper's methods.

    Args:
        result: From this package's estimator, fresh, saved, refitted or pooled.

    Returns:
        One paragraph and its numbered sources. What a result of an earlier release did not record is
        left out.

    Raises:
        TypeError: If `result` is not the result of a whole job of this package.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer import AerSimulator
    >>> from qiskit_gezne import EstimatorV2, methods_paragraph
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.h(0), circuit.cx(0, 1)
    >>> methods_paragraph(EstimatorV2(AerSimulator()).run([(circuit, "XX")]).result())[:51]
    'We measured 1 expectation value on a simulation of '
    """
    if not isinstance(result, PrimitiveResult) or not _release(result):
        raise TypeError(
            "methods_paragraph takes job.result() of qiskit_gezne's estimator, with all its pubs."
        )
    pubs = [pub.metadata for pub in result]
    by_pub = [pub["resilience"]["zne"] for pub in pubs if "resilience" in pub]
    sentences = [*_setting(result), *_amplification(by_pub), *_sampling(result.metadata, pubs, by_pub)]
    if by_pub:
        sentences += _fit(result, by_pub)
    text = " ".join(sentences)
    cited = list(dict.fromkeys(re.findall(f"<({'|'.join(_SOURCES)})>", text)))
    for number, key in enumerate(cited, 1):
        text = text.replace(f"<{key}>", f"[{number}]")
    return "\n".join(
        [text, "", *(f"[{number}] {_SOURCES[key]}" for number, key in enumerate(cited, 1))]
    ).strip()


def _release(result: PrimitiveResult) -> str | None:
    """The release that ran the job. Only the first did not record that."""
    has_curves = len(result) > 0 and all(map(stored_data, result))
    return result.metadata.get("qiskit_gezne_version", "0.1.0" if has_curves else None)


def _setting(result: PrimitiveResult) -> Iterator[str]:
    metadata = result.metadata
    if metadata.get("dry_run"):
        yield "THIS WAS A DRY RUN, whose data are random."
    places = []
    for device in filter(None, metadata.get("pooled_backends", [metadata.get("backend")])):
        date = f" (calibration of {device['calibration_date'][:10]})" if device["calibration_date"] else ""
        places.append(f"{'a simulation of ' * device['simulated']}{device['name']}{date}")
    software = metadata.get("software", {"qiskit-gezne": _release(result)})
    versions = [f"{name} {software[name]}" for name in software if name.startswith("qiskit")]
    count = sum(np.size(pub.data.evs) for pub in result)
    where = f" on {_listed(places)}" if places else ""
    yield f"We measured {count:,} expectation value{'s' * (count != 1)}{where}, with {_listed(versions)}."
    if metadata.get("options", {}).get("simulator", {}).get("scheduled_device", {}).get("enable"):
        yield "The noise was that of the package's scheduled device, which adds errors to those reported."
    if metadata.get("pooled_jobs", 1) > 1:
        yield f"The data of {metadata['pooled_jobs']} jobs were fitted jointly."
    if metadata.get("missing_parts"):
        yield "Some parts of the job failed, and were left out."


def _amplification(by_pub: Sequence[dict[str, Any]]) -> Iterator[str]:
    if not by_pub:
        yield "The values were not extrapolated to zero noise."
        return
    methods = [_AMPLIFIED_BY[kind] for zne in by_pub for kind in zne["folding"].split(" and ")]
    factors = [", ".join(f"{factor:.3g}" for factor in zne["noise_factors"]) for zne in by_pub]
    listed = _listed((f"({each})" for each in factors), "or")
    if len(set(factors)) > 4:
        highest = max(max(zne["noise_factors"]) for zne in by_pub)
        listed = f"from 1 to at most {highest:.3g}, chosen for each circuit"
    amplifiers = _listed(methods, "or").replace(" or unitary folding <folding> of", " or of")
    yield f"For zero-noise extrapolation <zne>, noise was amplified by {amplifiers},"
    yield f"at the factors {listed}."
    if names := sorted({name for zne in by_pub for name in zne.get("unamplified", ())}):
        yield f"The noise of the instructions {_listed(names)} was not amplified."


def _sampling(
    job: dict[str, Any], pubs: Sequence[dict[str, Any]], by_pub: Sequence[dict[str, Any]]
) -> Iterator[str]:
    shots = [sum(zne["shots"]) for zne in by_pub] or [pub.get("shots") or 0 for pub in pubs]
    options = job.get("options", {})
    if not any(pub["target_precision"] for pub in pubs):
        yield "The simulation gave exact values, without shots or readout error."
        return
    if any(shots):
        yield f"Each measurement basis had {_span(shots)} shots{' over all factors' * bool(by_pub)}."
    twirlings = [pub["twirling"] for pub in pubs if (pub.get("twirling") or {}).get("sent_as")]
    if options.get("simulator", {}).get("infinite_twirls"):
        yield "The simulation averaged over all Pauli twirls <twirling>."
    elif twirlings:
        counts = [sum(each["twirls"]) for each in twirlings]
        yield f"They were divided among {_span(counts)} Pauli twirls <twirling>."
    elif options.get("twirling", {}).get("enable_gates"):
        yield "The gates were Pauli-twirled <twirling>."
    if copies := [pub["copies"]["count"] for pub in pubs if pub.get("copies", {}).get("count", 1) > 1]:
        yield f"These counts are summed over {_span(copies)} copies of a circuit, which ran side by side."
    if options.get("dynamical_decoupling", {}).get("enable"):
        yield f"Idle qubits had {options['dynamical_decoupling']['sequence_type']} dynamical decoupling."

    resilience = options.get("resilience", {})
    if resilience.get("measure_mitigation"):
        is_matrix = resilience.get("measure_method") == "matrix"
        method = (
            "inverting each qubit's confusion matrix"
            if is_matrix
            else "twirled readout error extinction <readout>"
        )
        yield f"Readout error was corrected by {method}, calibrated in the same job."
    if errors := list(filter(None, job.get("pooled_preparation_errors", [job.get("preparation_error")]))):
        mean = np.mean([each["mean"] for each in errors])
        std = np.mean([each["mean_std"] for each in errors])
        yield f"Preparation error, estimated <preparation> at {mean:.2%} ± {std:.2%} a qubit, was removed."
    if angles := job.get("rotation_errors"):
        if angles["learnt"]:
            yield f"The rzz gates of {job['corrected_couplers']} couplers had their angles corrected,"
            yield f"as measured on {angles['learnt'][:10]}."
        if angles["errors"]:
            yield "Over-rotations were measured in the same job, and are allowed for in the systematic error."
    if job.get("executions"):
        yield f"In all, {job['executions']:,} executions were spent."


def _fit(result: PrimitiveResult, by_pub: Sequence[dict[str, Any]]) -> Iterator[str]:
    models = by_pub[0]["extrapolators"]
    stored = stored_data(result[0])
    if models[0] != POSTERIOR:
        yield f"We extrapolated by least squares, with the model {', or else '.join(map(repr, models))}."
        yield "The model's own error is not in the error bars."
    elif stored["format"] < 4:
        yield _EARLIER_DEFAULT_FIT
    else:
        is_guessed = stored["measured"]["traits"]["rates_guessed"]
        yield _DEFAULT_FIT.format(errors="typical gate" if is_guessed else "the reported")
        if depths := [pub.metadata["sweep"]["depth"] for pub in result if "sweep" in pub.metadata]:
            yield f"The circuits of {_span(depths)} steps shared their decay, as a time sweep."
    if by_pub[0].get("fitted_by", _release(result)) != _release(result):
        yield f"The fit was that of qiskit-gezne {by_pub[0]['fitted_by']}."
    settings = stored["fit"]
    if settings["bias_factor"] != 1:
        yield f"The values were multiplied by a bias factor of {settings['bias_factor']:.4g}."
    if settings["bounded"] or (settings["bounded"] is None and models[0] == POSTERIOR):
        yield "Values were restricted to their observable's range."
    yield "Error bars are one standard deviation."
    if any(np.any(zne.get("systematic_stds", 0)) for zne in by_pub):
        yield "They add in quadrature a statistical part and an allowance for noise that was not amplified."
    if references := [zne["reference"] for zne in by_pub if zne.get("reference")]:
        worst = max(references, key=lambda each: abs(each["miss"]))
        miss = f"{worst['miss']:+.1%} ± {worst['miss_std']:.1%}{' at worst' * (len(references) > 1)}"
        yield "The amplification was checked with Clifford versions of the circuits."
        yield f"Their extrapolation missed the known values by {miss}."
    if len(references) < len(by_pub):
        yield f"No reference circuit checked the amplification{' of some circuits' * bool(references)}."
    if left_out := sum(len((zne.get("sources") or {}).get("outliers", ())) for zne in by_pub):
        yield f"Copies or jobs disagreed with the others in {left_out} cases."
    counts = Counter(name for zne in by_pub for name in np.ravel(zne["diagnoses"]).tolist() if name != SOUND)
    kinds = f" ({', '.join(f'{count} {name}' for name, count in counts.items())})" if counts else ""
    yield f"The diagnostics flagged {counts.total() or 'none'} of the values{kinds}."


def _listed(words: Iterable[str], conjunction: str = "and") -> str:
    """The distinct words, as in "a, b and c"."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def _span(numbers: Sequence[int]) -> str:
    return " to ".join(f"{number:,}" for number in dict.fromkeys((min(numbers), max(numbers))))
