"""What can be wrong with an extrapolated value, and the warning that says what to change."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

SOUND = "sound"
SIGNAL_LOST = "signal_lost"
POOR_FIT = "poor_fit"
REFERENCE_MISSED = "reference_missed"
NOTHING_AMPLIFIED = "nothing_amplified"
UNEVEN_FOLDING = "uneven_folding"
UNAMPLIFIED_NOISE = "unamplified_noise"
UNTWIRLED_ROTATION = "untwirled_rotation"
#: The doubtful ones. An error bar that cannot be trusted is worse than one that is only wide.
FROM_WORST = (
    NOTHING_AMPLIFIED,
    POOR_FIT,
    REFERENCE_MISSED,
    UNAMPLIFIED_NOISE,
    UNTWIRLED_ROTATION,
    UNEVEN_FOLDING,
    SIGNAL_LOST,
)

_ADVICE = {
    SIGNAL_LOST: "too little signal is left to fix the value, so use more shots, lower noise factors "
    "or a shallower circuit",
    POOR_FIT: "the model does not follow the data, so use more twirls or another model, and look for "
    "drift between noise factors",
    REFERENCE_MISSED: "a reference circuit missed its known value, so folding does not scale all of this "
    "device's noise; try other qubits, or a longer rep_delay against preparation errors",
    NOTHING_AMPLIFIED: "the value is as measured, because there is no noisy gate to fold, where "
    "resilience_level=1 takes fewer shots, or because the backend compiled the folds away, which its own "
    "options may prevent",
    UNEVEN_FOLDING: "only one end of the circuit was folded, so its noise was not scaled as the factors say; "
    "use the default amplifier, or odd factors",
    UNAMPLIFIED_NOISE: "resets, measurements or branches in the middle of the circuit cannot be folded, so "
    "their noise and that of waiting for them stay in the value, and the error bar leaves them out",
    UNTWIRLED_ROTATION: "the value depends on rotations whose over-rotation is too large or was not "
    "measured, and no twirl or fold removes that; for rzz gates, correct it with estimator.learn_rzz",
}


class ExtrapolationWarning(UserWarning):
    """Some extrapolated values are doubtful; each value's diagnosis says which.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ExtrapolationWarning)  # refuse doubtful values
    """


def warn_if_doubtful(diagnoses: ArrayLike, *, stacklevel: int = 2) -> None:
    """Issue one :class:`ExtrapolationWarning` if any diagnosis is not ``"sound"``.

    >>> warn_if_doubtful(["sound", "sound"])
    """
    names = np.asarray(diagnoses, dtype=str)
    counts = {name: np.count_nonzero(names == name) for name in _ADVICE}
    findings = [f"{count} {name}: {_ADVICE[name]}." for name, count in counts.items() if count]
    if findings:
        message = f"{sum(counts.values())} of {names.size} extrapolated values are doubtful. "
        warnings.warn(message + " ".join(findings), ExtrapolationWarning, stacklevel=stacklevel + 1)
