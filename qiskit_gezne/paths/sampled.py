"""The distribution of ln W, the logarithm of the factor by which noise damps a Pauli path."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit.transpiler import Target
from scipy.special import ndtri

from ..circuits.bindings import Bindings
from ..circuits.tape import Tape
from .reported_noise import decay_rates
from .transfer import has_transfer_matrix
from .walk import noisy_gates, read_gates, walk_back, walk_back_uniformly

MIN_PATHS = 100
MAX_PATHS = 5_000_000
MAX_PATH_QUBITS = 500_000_000  # paths times qubits, a byte each
_QUANTILE_LEVELS = np.linspace(0.01, 0.99, 491)  # the paper's quantiles


@dataclass(frozen=True, kw_only=True, eq=False)
class PathStatistics:
    """How ln W is distributed at noise factor 1. At factor k it is k times as large.

    Attributes:
        mean: The mean of ln W.
        variance: Its variance, which gives the model its Gaussian term.
        correlation: Between the two sets of quantiles: 1 for a normal distribution, and also for
            paths that are all damped alike.
        normal_quantiles: The standard normal distribution's, from 0.01 to 0.99 in steps of 0.002.
        sample_quantiles: The weighted quantiles of ln W at the same levels.
        paths: How many sampled paths the statistics rest on.
        from_initial_state: True if these are the paths that begin in I and Z, which alone add to the
            expectation value. False if fewer than 100 did, so that all paths are used instead.

    >>> from qiskit_ibm_runtime.fake_provider import FakeLimaV2
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.cx(0, 1)
    >>> statistics = sample_paths(circuit, "ZI", FakeLimaV2().target, seed=1)
    >>> statistics.mean < 0, statistics.variance, statistics.from_initial_state
    (True, 0.0, True)
    """

    mean: float
    variance: float
    correlation: float
    normal_quantiles: np.ndarray = field(repr=False)
    sample_quantiles: np.ndarray = field(repr=False)
    paths: int
    from_initial_state: bool


def sample_paths(
    circuit: QuantumCircuit,
    observable: str | Pauli | SparsePauliOp | SparseObservable,
    target: Target,
    *,
    parameter_values: ArrayLike = (),
    paths: int = 20_000,
    weighting: Literal["coefficient", "uniform"] = "coefficient",
    seed: int | None = None,
) -> PathStatistics:
    """Sample an observable's Pauli paths through a circuit of any width. Nothing is run.

    Args:
        circuit: In the Target's gates.
        observable: Laid out on the circuit's qubits. Its identity term is left out.
        target: Its reported errors, durations and coherence times give the damping.
        parameter_values: One value for each of `circuit.parameters`.
        paths: From 100 to 5,000,000.
        weighting: "coefficient" weighs a path by its squared coefficient, which is how much it
            matters to the value. "uniform" counts every path once, as the paper's theorem does.
        seed: Fixes the sample.

    Returns:
        The distribution of ln W, where W is the factor by which noise damps a path.

    Raises:
        ValueError: If the circuit is not unitary or not in the Target's gates, or `paths` is out of range.

    >>> from qiskit import transpile
    >>> from qiskit.circuit.library import efficient_su2
    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> target = FakeManilaV2().target
    >>> circuit = transpile(efficient_su2(5, reps=12), target=target, seed_transpiler=1)
    >>> angles = np.random.default_rng(1).uniform(0, 6, circuit.num_parameters)
    >>> sample_paths(circuit, "IIZZI", target, parameter_values=angles, seed=1).correlation > 0.98
    True
    """
    tape = read_gates(circuit)
    _check_request(paths, circuit.num_qubits, weighting)
    rates = _reported_rates(tape, target)
    binding = _one_binding(circuit, parameter_values)
    gates, order = noisy_gates(tape, rates, binding)
    terms, squared_coefficients = _terms(observable, circuit.num_qubits)
    rng = np.random.default_rng(seed)
    if weighting == "uniform":
        ends = terms[:, rng.integers(terms.shape[1], size=paths)]
        starts, decay, weights = walk_back_uniformly(gates, order, ends, rng)
    else:
        chances = squared_coefficients / squared_coefficients.sum()
        ends = terms[:, rng.choice(terms.shape[1], paths, p=chances)]
        starts, decay = walk_back(gates, order, ends, np.zeros(paths, dtype=np.intp), rng)
        weights = np.ones(paths)

    # In |0...0>, only a Pauli without an X part has a value.
    has_value = ~(starts & 1).any(axis=0)
    if np.count_nonzero(has_value) >= MIN_PATHS:
        return _statistics(-decay[has_value], weights[has_value], from_initial_state=True)
    return _statistics(-decay, weights, from_initial_state=False)


def _statistics(log_damping: np.ndarray, weights: np.ndarray, from_initial_state: bool) -> PathStatistics:
    """The record for the `(paths,)` values of ln W."""
    mean = float(np.average(log_damping, weights=weights))
    normal_quantiles = ndtri(_QUANTILE_LEVELS)
    sample_quantiles = np.quantile(log_damping, _QUANTILE_LEVELS, weights=weights, method="inverted_cdf")

    # Paths that are all damped alike still differ by rounding, which is no distribution.
    rounding = 1e-9 * abs(mean)
    variance = 0.0
    if np.ptp(log_damping) > rounding:
        variance = float(np.average((log_damping - mean) ** 2, weights=weights))
    correlation = 1.0
    if np.ptp(sample_quantiles) > rounding:
        correlation = float(np.corrcoef(normal_quantiles, sample_quantiles)[0, 1])
    return PathStatistics(
        mean=mean,
        variance=variance,
        correlation=correlation,
        normal_quantiles=normal_quantiles,
        sample_quantiles=sample_quantiles,
        paths=len(log_damping),
        from_initial_state=from_initial_state,
    )


def _check_request(paths: int, width: int, weighting: str) -> None:
    most = min(MAX_PATHS, MAX_PATH_QUBITS // max(width, 1))
    if not isinstance(paths, Integral) or not MIN_PATHS <= paths <= most:
        raise ValueError(
            f"On {width} qubits, paths must be a whole number from {MIN_PATHS} to {most:,}, but got "
            f"{paths!r}. 20,000 are usually enough."
        )
    if weighting not in ("coefficient", "uniform"):
        raise ValueError(f"weighting must be 'coefficient' or 'uniform', but got {weighting!r}.")


def _reported_rates(tape: Tape, target: Target) -> dict[int, np.ndarray]:
    """The `decay_rates` of each instruction, by its index."""
    if not isinstance(target, Target):
        raise TypeError(f"target must be a Target, but got {type(target).__name__}. Pass backend.target.")
    for op in tape.distinct():
        if not has_transfer_matrix(op) or not target.instruction_supported(op.name, op.qubits):
            raise ValueError(
                f"Every gate must be one of the Target's, on one or two qubits, but '{op.name}' on qubits "
                f"{op.qubits} is not. Transpile the circuit for this Target."
            )
    rates = {index: decay_rates(tape.table[index], target) for index in np.unique(tape.ops).tolist()}
    if not any(gate_rates.any() for gate_rates in rates.values()):
        raise ValueError(
            "Paths are damped by the errors that the Target reports, but it has none for this circuit's "
            f"{len(tape.ops)} gates. Use the Target of a device or a fake backend."
        )
    return rates


def _one_binding(circuit: QuantumCircuit, parameter_values: ArrayLike) -> Bindings:
    values = np.atleast_1d(np.asarray(parameter_values, dtype=float))
    if values.shape != (circuit.num_parameters,) or not np.isfinite(values).all():
        raise ValueError(
            f"parameter_values must hold one finite value for each of the circuit's {circuit.num_parameters} "
            f"parameters, but got {values}. For a sweep, make one call per point."
        )
    return Bindings(list(circuit.parameters), values[None])


def _terms(
    observable: str | Pauli | SparsePauliOp | SparseObservable, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """`(qubits, terms)` Pauli codes of all terms but the identity, and their squared coefficients."""
    if isinstance(observable, SparseObservable):
        if (np.asarray(observable.bit_terms) > 3).any():
            raise ValueError(
                "The observable must be a sum of Paulis, but has projectors. Pass observable.as_paulis()."
            )
        observable = SparsePauliOp.from_sparse_observable(observable)
    terms = SparsePauliOp(observable).simplify(atol=0, rtol=0)
    if terms.num_qubits != width:
        raise ValueError(
            f"The observable must have the circuit's {width} qubits, but has {terms.num_qubits}. "
            "After transpiling, use observable.apply_layout(circuit.layout)."
        )
    codes = (terms.paulis.x + 2 * terms.paulis.z).astype(np.uint8)
    is_kept = codes.any(axis=1)
    if not is_kept.any():
        raise ValueError(f"The observable needs a term other than the identity, but is {terms.to_list()}.")
    return codes[is_kept].T, np.abs(terms.coeffs[is_kept]) ** 2
