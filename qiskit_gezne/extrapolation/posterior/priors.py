"""What is believed before the data, about one term and about what a circuit's terms have in common.

A term's cell is its size class, interference, shape and rate. Its circuit has a character (a mix of size
classes, a usual interference and a usual shape) and a rate law (a centre and a width, in log rate). The
numbers are rounded from a fit to simulated circuits; docs/method.md gives their reasons.
"""

import numpy as np

from .decay import RATES, ROUGHNESS

# A size class is a normal distribution of the ideal value round ±centre. The first and last are the
# values 0 and ±1 that symmetries and Clifford circuits give.
SIZE_CENTRES = np.array([0, 0, 0, 0, 0.5, 0.78, 0.94, 0.98, 1])
SIZE_WIDTHS = np.array([0.008, 0.09, 0.24, 0.31, 0.21, 0.09, 0.055, 0.016, 0.004])
SIZE_INTERFERENCE = np.array([0, 1, 1, 2, 2, 2, 2, 1, 1])[:, None] + np.arange(2)
"""The weaker and the stronger level of ``INTERFERENCE`` that go with each size class."""

# Each row: its chance; how much it favours each step up in interference, in spread and in the rate
# law's width; then its share of each size class.
_MIXES = np.array(
    [
        [0.01, 0.5, 1.0, 0.9, 0.46, 0.39, 0.13, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00],  # nearly all zero
        [0.10, 0.3, 0.4, 0.8, 0.25, 0.50, 0.19, 0.05, 0.00, 0.00, 0.00, 0.00, 0.00],  # scrambled, many qubits
        [0.46, 0.3, 0.5, 0.4, 0.02, 0.03, 0.82, 0.12, 0.00, 0.00, 0.00, 0.00, 0.00],  # scrambled, few qubits
        [0.25, 0.4, 1.4, 1.0, 0.04, 0.03, 0.14, 0.61, 0.17, 0.00, 0.00, 0.00, 0.00],  # local terms, far on
        [0.05, 1.5, 1.0, 1.4, 0.02, 0.02, 0.04, 0.36, 0.07, 0.07, 0.42, 0.00, 0.00],  # some nearly conserved
        [0.07, 0.4, 0.9, 1.0, 0.00, 0.00, 0.01, 0.14, 0.63, 0.19, 0.02, 0.00, 0.00],  # ordered
        [0.02, 0.4, 0.8, 1.0, 0.00, 0.00, 0.00, 0.00, 0.16, 0.48, 0.32, 0.00, 0.02],  # strongly ordered
        [0.01, 0.4, 0.8, 1.0, 0.00, 0.00, 0.00, 0.00, 0.00, 0.07, 0.57, 0.30, 0.05],  # nearly Clifford
        [0.06, 0.4, 0.8, 1.0, 0.10, 0.15, 0.15, 0.05, 0.02, 0.03, 0.15, 0.30, 0.05],  # near a product state
        [0.015, 0.4, 2.0, 2.0, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 1.00],  # stabilisers
        [0.015, 0.5, 0.8, 1.6, 0.56, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.00, 0.42],  # any Clifford terms
    ]
)
_STRAY_SIZE = 0.003  # the chance of a size class that a mix does not list
_STRAY_INTERFERENCE = 0.12

# Each row: its chance, then its share of each shape. The last is a device whose scatter exceeds its
# error bars.
_SHAPES = np.array(
    [
        [0.33, 0.83, 0.13, 0.03, 0.004, 0.004, 0.001],
        [0.38, 0.12, 0.74, 0.12, 0.015, 0.004, 0.001],
        [0.25, 0.03, 0.14, 0.74, 0.085, 0.004, 0.001],
        [0.03, 0.01, 0.03, 0.15, 0.805, 0.004, 0.001],
        [0.005, 0.05, 0.05, 0.03, 0.010, 0.800, 0.060],
    ]
)

_CENTRES = np.log(np.linspace(RATES[0] ** 0.25, RATES[-1] ** 0.25, 48) ** 4)
_WIDTHS = np.array([0.05, 0.17, 0.28])
_WIDTH_CHANCES = {False: np.array([0.9, 0.7, 1.6]), True: np.array([1.0, 1.0, 0.5])}
_TYPICAL_RATE, _TYPICAL_WIDTH = 0.63, 0.95  # of the centre, where no errors are reported
_SURPRISE = 0.007  # the density of a centre far from that, or from the next, over the peak density
_REPORTED_SCALE, _REPORTED_WIDTH = 1.05, 0.4  # of the centre, over what reported errors predict
_GUESS_TAIL, _GUESS_WIDTH = 0.25, 1.7  # a simulator's noise can be many times a generic device's


def _normalised(table: np.ndarray) -> np.ndarray:
    return table / table.sum(-1, keepdims=True)


CELLS_BY_CHARACTER = (
    np.einsum(
        "ma,ib,hs->mihabs",
        _normalised(_MIXES[:, 4:] + _STRAY_SIZE),
        _normalised(np.eye(2) + _STRAY_INTERFERENCE * (1 - np.eye(2))),
        _normalised(_SHAPES[:, 1:]),
    )
    .reshape(-1, SIZE_INTERFERENCE.size * len(ROUGHNESS))
    .astype(np.float32)
)
"""(characters, size classes × 2 interferences × shapes): the chance of a term's class."""


def rate_laws(offsets: np.ndarray) -> np.ndarray:
    """(offsets, laws, rates): the chance of a term's rate, given its log offset from the centre."""
    logs = np.log(RATES)
    # A law is never narrower than the gap to the next centre.
    widths = np.hypot(_WIDTHS, np.gradient(_CENTRES)[:, None] / 2).reshape(-1, 1).astype(np.float32)
    distances = (logs - _CENTRES.repeat(len(_WIDTHS))[:, None]).astype(np.float32)
    student = 1 + ((distances - offsets.astype(np.float32)[:, None, None]) / widths) ** 2 / 5
    return _normalised(np.gradient(logs).astype(np.float32) / (student * student * student))


def circuit_log_prior(expected_rate: float | None, guessed: bool = False) -> np.ndarray:
    """(characters, laws), given the typical rate that reported or generic errors predict, if any."""
    if expected_rate is None:
        centres = np.exp(-(((_CENTRES - np.log(_TYPICAL_RATE)) / _TYPICAL_WIDTH) ** 2) / 2) + _SURPRISE
    else:
        distance = (_CENTRES - np.log(_REPORTED_SCALE * expected_rate)) / _REPORTED_WIDTH
        # Noise far below the prediction is no rarity: a simulator may leave some or all of it out.
        centres = (1 + distance**2 / 4) ** -2.5 + _SURPRISE * (distance < 0)
        if guessed:
            centres += (
                _GUESS_TAIL * np.exp(-((distance * _REPORTED_WIDTH / _GUESS_WIDTH) ** 2) / 2) * (distance > 0)
            )
    chance, interference, spread, width = (column[:, None] for column in _MIXES[:, :4].T)
    table = np.einsum(
        "mi,mh,c,mw->mihcw",
        chance * _normalised(interference ** np.arange(2)),
        _normalised(_SHAPES[:, 0] * spread ** np.array([0, 1, 2, 3, 1])),
        centres * np.gradient(_CENTRES),
        _normalised(_WIDTH_CHANCES[expected_rate is not None] * width ** np.arange(len(_WIDTHS))),
    )
    return np.log(table).reshape(len(CELLS_BY_CHARACTER), -1)
