"""What a pub's result keeps in its metadata, so that it can be fitted again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qiskit.primitives import PubResult

from ..planning.settings import FitSettings
from ..planning.stored import FORMAT, check_format, from_data, to_data
from .brief import Folded
from .measured import Measured


@dataclass(frozen=True, eq=False)
class Kept:
    """A pub's curves and how to fit them. `jobs` has a digest of each job's data if several were pooled."""

    measured: Measured
    fit: FitSettings
    seed: int
    jobs: tuple[str, ...] = ()

    @property
    def points(self) -> tuple[float, ...]:
        """The noise factors at which the fitted curves are wanted."""
        return (0.0, *self.measured.noise_factors) if self.fit.points is None else self.fit.points

    def as_metadata(self) -> dict[str, Any]:
        """Plain data, for `metadata["resilience"]["zne"]["stored"]`."""
        return Folded(format=FORMAT, **to_data(self))

    @classmethod
    def read(cls, pub: PubResult) -> Kept:
        """What this result keeps, whichever release wrote it."""
        zne = pub.metadata.get("resilience", {}).get("zne", {})
        if "stored" not in zne:
            raise ValueError(
                "Only a result of qiskit_gezne's estimator with ZNE on holds the curves to fit. For other "
                "data, pass the values at each noise factor to qiskit_gezne.extrapolate."
            )
        check_format(zne["stored"]["format"], "result")
        return from_data(cls, zne["stored"], zne["stored"]["format"])
