"""Readout correction: each shot's value of a Pauli term, with the readout error taken out.

A shot's value of a term is the parity, +1 or −1, of the bits on the term's *support*: the qubits on which
it is not the identity. There are three ways to correct it, all of which follow `Correction`:

- `Uncorrected` only undoes the random bit flips that were applied before measuring.
- `Twirled` divides by what the same parity reads on |0...0>. This is twirled readout error extinction
  (TREX), and holds even if the errors of different qubits are correlated.
- `Inverted` inverts each qubit's confusion matrix, which assumes that they are not.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..records.plan import pack, unpack

_REPLICAS = 32
_BATCH = 4_000_000  # shots times terms held at once


class Recorded(NamedTuple):
    """The shots of several draws.

    Attributes:
        bits: `(draws, shots, bytes)` measured bits, packed.
        flips: `(draws, bytes)`, the qubits that each draw flipped before measuring, packed alike.
        draws: `(draws,)` their numbers in the plan.
    """

    bits: np.ndarray
    flips: np.ndarray
    draws: np.ndarray


def parities(bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """`(terms, shots)` signs from `(shots, bytes)` bits and `(terms, bytes)` supports, both packed.

    >>> parities(np.array([[0b01], [0b11]], np.uint8), np.array([[0b11]], np.uint8)).tolist()
    [[-1.0, 1.0]]
    """
    # XOR keeps the parity of the bits, so all bytes of a shot can be folded into one.
    folded = np.zeros((len(masks), len(bits)), dtype=np.uint8)
    for byte, shot_bytes in enumerate(np.ascontiguousarray(bits.T)):
        terms = np.flatnonzero(masks[:, byte])
        folded[terms] ^= masks[terms, byte, None] & shot_bytes
    return 1 - 2 * (np.bitwise_count(folded) & 1).astype(np.float32)


def batches(draws: int, shots: int, terms: int) -> list[tuple[slice, slice]]:
    """Ranges of draws and of shots that cover them all, each small enough to hold a value per term."""
    shots_per_batch = max(_BATCH // max(terms, 1), 1)
    draws_per_batch = max(shots_per_batch // shots, 1)
    return [
        (slice(draw, draw + draws_per_batch), slice(shot, shot + shots_per_batch))
        for draw in range(0, draws, draws_per_batch)
        for shot in range(0, shots, shots_per_batch)
    ]


class Correction(Protocol):
    """Corrects the distinct Paulis of one pub, its *kinds* of term.

    A term's corrected value is its scale times the mean of its `shot_values`.

    Attributes:
        scales: `(kinds,)`.
        replicas: `(kinds, replicas)` relative errors of the scales, such that `replicas @ replicas.T` is
            their covariance. Terms that share qubits share the calibration's error.
        offset_variances: `(qubits,)` the variance that the calibration adds whatever the value is.
    """

    scales: np.ndarray
    replicas: np.ndarray
    offset_variances: np.ndarray

    def shot_values(self, bits: np.ndarray, flips: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """`(len(kinds), draws * shots)` values, from `bits` and `flips` as in `Recorded`."""


class Uncorrected:
    """Only undoes the flips. `supports` is a `(kinds, qubits)` mask."""

    def __init__(self, supports: np.ndarray) -> None:
        self._masks = pack(supports)
        self.scales = np.ones(len(supports))
        self.replicas = np.zeros((len(supports), 0))
        self.offset_variances = np.zeros(supports.shape[1])

    def shot_values(self, bits: np.ndarray, flips: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """See `Correction`."""
        unflipped = bits ^ flips[:, None]
        return parities(unflipped.reshape(-1, bits.shape[-1]), self._masks[kinds])


class Twirled(Uncorrected):
    """Under random flips, any readout error only scales each term, by what it reads on |0...0>.

    The scales' errors come from the scatter between replicas, which are disjoint sets of the calibration's
    shots.

    Args:
        supports: `(kinds, qubits)` mask.
        calibration: The shots on |0...0>.
        block: The number of successive draws within which the flips are balanced.
    """

    def __init__(self, supports: np.ndarray, calibration: Recorded, block: int) -> None:
        super().__init__(supports)
        draws, shots, _ = calibration.bits.shape
        # A replica takes some shots from every draw of a block, so that its flips are balanced too.
        blocks, block_of_draw = np.unique(calibration.draws // block, return_inverse=True)
        replicas_per_block = min(math.ceil(_REPLICAS / len(blocks)), shots)
        replica_of_shot = block_of_draw[:, None] * replicas_per_block + np.arange(shots) % replicas_per_block
        replica_of_shot %= 2 * _REPLICAS  # many blocks share the replicas
        replica_shots = np.bincount(replica_of_shot.ravel())
        replica_count = len(replica_shots)

        kinds = np.arange(len(supports))
        one_hot = np.eye(replica_count, dtype=np.float32)
        totals = np.zeros((len(kinds), replica_count))
        for some_draws, some_shots in batches(draws, shots, max(len(kinds), replica_count)):
            bits = calibration.bits[some_draws, some_shots]
            values = self.shot_values(bits, calibration.flips[some_draws], kinds)
            totals += values @ one_hot[replica_of_shot[some_draws, some_shots].ravel()]

        total_shots = replica_shots.sum()
        means = totals.sum(axis=1) / total_shots
        # A readout that shows nothing gives a huge error bar, not a division by zero.
        shot_noise = total_shots**-0.5
        self.scales = 1 / np.where(abs(means) < shot_noise, shot_noise, means)
        deviations = (totals - means[:, None] * replica_shots) / total_shots
        bessel_correction = np.sqrt(replica_count / max(replica_count - 1, 1))
        self.replicas = deviations * self.scales[:, None] * bessel_correction


class Inverted:
    """Inverts the tensor product of each qubit's measured 2×2 confusion matrix.

    A qubit whose true Z is z reads offset + contrast · z on average. So each shot's sign has its qubit's
    offset taken off, and a term's scale is one over the product of its qubits' contrasts.

    Args:
        supports: `(kinds, qubits)` mask.
        calibration: Shots in which the flips prepare each qubit in |0> or |1>.
        places: `(qubits, calibrated qubits)` with a 1 where a qubit stands among all those of the job.
    """

    def __init__(self, supports: np.ndarray, calibration: Recorded, places: np.ndarray) -> None:
        self._supports = supports.astype(bool)
        width = supports.shape[1]
        shots = calibration.bits.shape[1]
        mean_signs = np.array([1 - 2 * unpack(bits, width).mean(axis=0) for bits in calibration.bits])
        is_one = unpack(calibration.flips, width)  # (draws, qubits), as is `mean_signs`

        # What each qubit reads when prepared in |0> and in |1>, as (2, qubits).
        is_prepared = np.array([1 - is_one, is_one])
        draw_counts = np.maximum(is_prepared.sum(axis=1), 1)
        readings = (mean_signs * is_prepared).sum(axis=1) / draw_counts
        reading_variances = (1 - readings**2) / (draw_counts * shots)

        self._offsets = (readings[0] + readings[1]) / 2
        contrasts = (readings[0] - readings[1]) / 2
        variances = reading_variances.sum(axis=0) / 4  # of an offset, and equally of a contrast
        # A readout that shows nothing gives a huge error bar, not a division by zero.
        contrasts = np.where(contrasts**2 <= variances, np.sqrt(variances) + 1e-3, contrasts)
        self.scales = np.where(self._supports, 1 / contrasts, 1).prod(axis=1)
        self.offset_variances = variances / contrasts**2
        self.replicas = self._supports * np.sqrt(self.offset_variances) @ places  # one for each qubit

    def shot_values(self, bits: np.ndarray, flips: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """See `Correction`."""
        supports = self._supports[kinds]
        width = len(self._offsets)
        signs = 1 - 2.0 * unpack(bits, width)  # (draws, shots, qubits)
        flip_signs = 1 - 2.0 * unpack(flips, width)
        corrected = ((signs - self._offsets) * flip_signs[:, None]).reshape(-1, width)
        values = np.ones((len(kinds), len(corrected)), dtype=np.float32)
        for qubit in range(width):
            values[supports[:, qubit]] *= corrected[:, qubit]
        return values
