"""A pub's measured curves: the one record that estimation writes, a result stores and every fit reads."""

from dataclasses import dataclass, field

import numpy as np

from .terms import Sums

_FEW_TERMS = 128


@dataclass(frozen=True, eq=False, kw_only=True)
class Traits:
    """What planning knows about how a pub's terms should decay. None stands for what it does not know.

    Attributes:
        circuit: A digest of the circuit and its parameter values.
        expected_rates: `(terms,)` the decay per unit of noise factor, by the device's reported errors.
        path_spread: The variance of the rates of a typical term's Pauli paths, over their squared mean.
        rates_guessed: Whether those rest on typical errors, because the device reports none.
        cones: `(kinds, cone_qubits)` each qubit's part of a Pauli's decay, in 255ths of the largest.
        cone_qubits: The qubits that have such a part.
        unprobed_starts: `(kinds, 2)` on how many qubits a Pauli's paths start without a probe of
            preparation error seeing it: the mean over the paths, and its uncertainty.
        untwirled_qubits: Those of noisy two-qubit rotations, whose over-rotation is not measured.
        rotations: `(sites, 3)` for each rzz coupler or rx qubit whose over-rotation is: its qubit, the
            other one or -1, and how many such gates the circuit has there.
        amplifies_all_noise: False if only two-qubit gates were folded, or nothing is known of the folding.
        folds_one_end: Whether some factor folded only the first or the last gates.
        unamplified: Whether a reset, measurement or branch in the middle of the circuit ran only once.
        may_be_recompiled: Whether the backend might have compiled the folds away.
        sweep: If the pub is one depth of a time sweep, the number of that sweep within its job.
        depth: The pub's number of periods in that sweep.
    """

    circuit: np.ndarray | None = None
    expected_rates: np.ndarray | None = None
    path_spread: float | None = None
    rates_guessed: bool = False
    cones: np.ndarray | None = None
    cone_qubits: np.ndarray | None = None
    unprobed_starts: np.ndarray | None = None
    untwirled_qubits: np.ndarray | None = None
    rotations: np.ndarray | None = None
    amplifies_all_noise: bool = True
    folds_one_end: bool = False
    unamplified: bool = False
    may_be_recompiled: bool = False
    sweep: int | None = None
    depth: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Curves:
    """N Pauli terms measured at F noise factors, and the M weighted sums of them that are wanted.

    Attributes:
        noise_factors: `(F,)` as realised.
        shots: `(F,)` per measurement basis. Zeros for exact values.
        sums: The observables.
        values: `(N, F)` corrected for readout error. A point that was not measured is nan.
        stds: `(N, F)` their standard errors, from shots and twirls. Zeros for exact values.
        correlations: For each factor, `(N, columns)` rows of length 1, whose dot products are the
            correlations of those errors. None if they are not known.
        sum_stds: `(M, F)` the standard errors of the sums. They stand in for `correlations` that are not
            known.
        sum_shot_stds: `(M, F)` what the shots alone add to the errors of the sums.
        calibration_errors: `(kinds, columns)` relative errors of whole curves, from the readout
            calibration. A column is one independent cause, and the same one in all pubs of a job.
        preparation_errors: Likewise from preparation error, which all jobs on a device have in common.
        rotation_errors: `(kinds, columns)` absolute errors from the over-rotations that the job measured.
            The first column is for what all sites have in common, and column q + 1 for qubit q.
        rotation_risks: `(kinds, 1)` the errors if each significant over-rotation added up gate by gate.
        job: Tells apart the jobs of a pooled result.
        paulis: `(kinds, qubits)` codes of the distinct Paulis.
        qubits: The measured qubits.
        traits: What planning knew.
        known: `(N,)` the ideal values, if these are the curves of a reference circuit.
        reference: The curves of the reference circuit that ran beside these.
    """

    noise_factors: tuple[float, ...]
    shots: tuple[int, ...]
    sums: Sums
    values: np.ndarray
    stds: np.ndarray
    correlations: tuple[np.ndarray, ...] | None = None
    sum_stds: np.ndarray
    sum_shot_stds: np.ndarray
    calibration_errors: np.ndarray | None = None
    preparation_errors: np.ndarray | None = None
    rotation_errors: np.ndarray | None = None
    rotation_risks: np.ndarray | None = None
    job: int = 0
    paulis: np.ndarray | None = None
    qubits: np.ndarray | None = None
    traits: Traits = field(default_factory=Traits)
    known: np.ndarray | None = None
    reference: Curves | None = None

    @property
    def factors(self) -> np.ndarray:
        """`noise_factors` as an array."""
        return np.array(self.noise_factors, dtype=float)

    def complete_terms(self) -> np.ndarray:
        """`(N,)` which were measured at every noise factor."""
        return np.isfinite(self.values).all(axis=1)

    def calibration_variances(self) -> np.ndarray:
        """`(N,)` the relative variance that the readout calibration gives to each term's whole curve."""
        if self.calibration_errors is None:
            return np.zeros(len(self.values))
        return (self.calibration_errors.astype(float) ** 2).sum(axis=1)[self.sums.kinds]


def batch_count(terms: int) -> int:
    """Into how many batches a pub's shots are divided, whose scatter shows how its terms are correlated.

    B batches give the error bar of a sum to 1/√(2B) of itself. Few terms can have many, because a result
    never stores more columns than it has terms.
    """
    return 2048 if terms <= _FEW_TERMS else int(np.clip(2**17 // terms, 64, _FEW_TERMS))


def unit_rows(deviations: np.ndarray) -> np.ndarray:
    """An entry of `Curves.correlations`, from `(N, columns)` rows whose dot products are covariances."""
    if len(deviations) < deviations.shape[1]:
        deviations = np.transpose(np.linalg.qr(deviations.T, mode="r"))  # the same dot products in N columns
    lengths = np.linalg.norm(deviations, axis=1, keepdims=True)
    return (deviations / np.maximum(lengths, 1e-300)).astype(np.float16)
