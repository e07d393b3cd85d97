"""Choose the noise factors, and divide the shots between them, before anything has run."""

import math

import numpy as np

_USUAL_SHOTS = 12_288
# Up to each decay rate: the step between factors, and the three factors' shares of the shots. The last
# factor should take the signal down by about e^-1.4 more; the optimum is broad, so whole steps, which
# fold without drawing gates at random, are preferred. Slow decay needs few shots to measure.
_DESIGNS = (
    (0.15, 2.0, (16, 3, 5)),
    (0.35, 2.0, (13, 5, 6)),
    (1.1, 1.0, (12, 6, 6)),
    (math.inf, 0.5, (12, 6, 6)),
)
# Many terms measure their rates together, so the lowest factor, which carries the values, can have more.
_MANY_TERMS, _SHARED_PARTS = 40, (16, 3, 5)
# A guessed rate can be some three times off, so it is moved that far toward a middling one.
_GUESS_ERROR, _MIDDLING_RATE = 3.0, 0.5
_EXACT_COUNT = 5


def choose_noise_factors(
    rates: np.ndarray, *, shots: float, minimum_count: int, reported: bool
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Noise factors that start at 1, and each one's share of the shots.

    Args:
        rates: The terms' expected decay per unit noise factor.
        shots: The total for one basis; ``math.inf`` for exact values, which get odd factors.
        minimum_count: The factors that the model needs. Three are the fewest used, to notice a poor fit.
        reported: Whether the rates come from the device's reported errors, and not from generic ones.

    >>> choose_noise_factors(np.array([0.6, 0.8]), shots=12_288, minimum_count=2, reported=True)
    ((1.0, 2.0, 3.0), (0.5, 0.25, 0.25))
    """
    if math.isinf(shots):
        step, parts = 2.0, (1,) * max(minimum_count, _EXACT_COUNT)
    else:
        rate = float(np.median(rates)) if np.size(rates) else 0.0
        # With more shots the curve's shape limits accuracy, not its noise, and closer factors do better.
        rate *= (max(shots, 1) / _USUAL_SHOTS) ** 0.15
        if not reported:
            rate = float(np.clip(_MIDDLING_RATE, rate / _GUESS_ERROR, rate * _GUESS_ERROR))
        step, parts = next((step, parts) for fastest, step, parts in _DESIGNS if not rate > fastest)
        if np.size(rates) >= _MANY_TERMS:
            parts = _SHARED_PARTS
        if minimum_count > len(parts):
            parts = (2,) + (1,) * (minimum_count - 1)
    factors = tuple(1 + step * index for index in range(len(parts)))
    return factors, tuple(part / sum(parts) for part in parts)
