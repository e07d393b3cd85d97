"""What is read of another provider's backend, and a sampler in the guise of one."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from ...exceptions import InputError

#: Run options by which providers are told to leave a circuit as it is.
_AS_GIVEN = {
    "optimization_level": 0,
    "optimisation_level": 0,
    "verbatim": True,
    "no_opt": True,
    "skip_transpilation": True,
}


class SamplerBackend(BackendV2):
    """Runs circuits through a sampler.

    Args:
        described_by: A backend or Target. By default, the sampler's own backend.
    """

    def __init__(self, sampler: BaseSamplerV2, described_by: BackendV2 | Target | None) -> None:
        if described_by is None:
            own = getattr(sampler, "backend", None)
            described_by = own() if callable(own) else own
        if not isinstance(described_by, BackendV2 | Target):
            raise InputError(
                f"A {type(sampler).__name__} needs the backend or Target that describes its gates: write "
                "EstimatorV2(sampler, target=backend)."
            )
        if isinstance(sampler, StatevectorSampler) and isinstance(sampler.seed, int):
            # An integer would give every circuit the same random numbers, which no error bar allows for.
            sampler = StatevectorSampler(seed=np.random.default_rng(sampler.seed))
        self.described_by = described_by if isinstance(described_by, BackendV2) else None
        name = type(sampler).__name__
        super().__init__(name=f"{name} for {self.described_by.name}" if self.described_by else name)
        self._sampler = sampler
        self._target = described_by if isinstance(described_by, Target) else described_by.target

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> int | None:
        return self.described_by.max_circuits if self.described_by else None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Sequence[QuantumCircuit], **options: Any) -> Any:
        """The sampler's job."""
        return self._sampler.run(run_input, shots=options["shots"])


def most_shots(backend: BackendV2) -> int | None:
    """The backend's limit on the shots of a circuit. Qiskit has no one place for it."""
    if isinstance(backend, SamplerBackend):
        return most_shots(backend.described_by) if backend.described_by else None
    configuration = getattr(backend, "configuration", None)
    allowed = backend.options.validator.get("shots")
    limits = [
        getattr(backend, "max_shots", None),
        getattr(configuration() if callable(configuration) else None, "max_shots", None),
        max(allowed) if isinstance(allowed, tuple | list) else None,
    ]
    return min((limit for limit in limits if isinstance(limit, int) and limit > 0), default=None)


def as_given_options(backend: BackendV2) -> dict[str, Any]:
    """The run options that keep this backend from compiling folds away, as far as it has any."""
    offered = {*backend.options, *inspect.signature(backend.run).parameters}
    return {name: value for name, value in _AS_GIVEN.items() if name in offered}


def find_job(backend: BackendV2, job_id: str) -> Any:
    """A job by its id, from the backend or its provider."""
    provider = getattr(backend, "provider", None)
    for owner in (backend, provider() if inspect.ismethod(provider) else provider):
        if callable(retrieve := getattr(owner, "retrieve_job", None)):
            return retrieve(job_id)
    raise InputError(
        f"Neither {backend.name} nor its provider has a retrieve_job method, so job {job_id} cannot be found "
        "again. Save a job on this backend after it has ended."
    )
