"""What a pub's result keeps in its metadata, so that it can be fitted again."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from ..records.curves import Curves
from ..records.formats import FORMAT, check_format, from_data, to_data
from ..records.settings import FitSettings
from ..records.terms import Labels


@dataclass(frozen=True, eq=False)
class StoredCurves:
    """A pub's curves, and how to fit them."""

    measured: Curves
    """The curves; or if there are several sources, their mean weighted by shots."""
    fit: FitSettings
    """It has no models if ZNE was off."""
    seed: int
    jobs: tuple[str, ...] = ()
    """A digest of each job's data, if several were pooled."""
    job_seeds: tuple[int, ...] = ()
    """The seed of each of those jobs."""
    sources: tuple[Curves, ...] = ()
    """The curves of each pooled job or each copy of the circuit, if there is more than one."""
    labels: Labels | None = None

    @property
    def points(self) -> tuple[float, ...]:
        """The noise factors at which the fitted curves are wanted."""
        return (0.0, *self.measured.noise_factors) if self.fit.points is None else self.fit.points

    def as_metadata(self) -> dict[str, Any]:
        """Plain data, for where `stored_data` finds it."""
        return _UnprintedDict(format=FORMAT, **to_data(self))

    @classmethod
    def read(cls, pub: PubResult, fitted: bool = True) -> StoredCurves:
        """What this result keeps, whichever release wrote it. With `fitted`, one without ZNE is refused."""
        zne = pub.metadata.get("resilience", {}).get("zne", {})
        if fitted and "stored" not in zne:
            raise ValueError(
                "Only a result of qiskit_gezne's estimator with ZNE on holds the curves to fit. For other "
                "data, pass the values at each noise factor to qiskit_gezne.extrapolate."
            )
        data = stored_data(pub)
        check_format(data["format"], "result")
        if data["format"] < 4:  # those kept how a pub was folded beside its curves
            sources = [source | {"folding": zne} for source in data.get("sources", ())]
            data = data | {"measured": data["measured"] | {"folding": zne}, "sources": sources}
        return from_data(cls, data, data["format"])


def stored_data(pub: PubResult) -> dict[str, Any]:
    """The plain data of a pub's `StoredCurves`. Empty if it has none, as without ZNE before format 4."""
    return pub.metadata.get("resilience", {}).get("zne", pub.metadata).get("stored", {})


class ShortReprDict(dict[str, Any]):
    """Prints only the ends of long arrays. It pickles as a plain dict, which opens without this package."""

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2):
            return super().__repr__()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> ShortReprDict:
        return type(self)(copy.deepcopy(dict(self), memo))


class _UnprintedDict(ShortReprDict):
    def __repr__(self) -> str:
        return "<for refit>"
