"""The scheduled device: one that is worse than it reports, in ways that it does not report.

Its qubits relax, drift off resonance and couple to their neighbours for as long as they wait. That part
is `schedule`'s to apply. It is a model: there is no leakage, drift or crosstalk from drives.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple
from zlib import crc32

import numpy as np
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from scipy.linalg import expm

from ...circuits.pauli_frames import PAULIS, anticommute, transfer_matrix
from ...circuits.tape import Op
from ...circuits.timing import properties
from ...exceptions import InputError
from .channels import MatrixChannel, Relaxation, reported_relaxation

# Static ZZ in Hz where a backend reports none: the medians of FakeBoston and FakeSherbrooke.
_TUNABLE_COUPLER_ZZ = 4e3
_FIXED_COUPLER_ZZ = 59e3
# The share of a gate's error that stays its own where relaxation would explain it all.
_LEAST_OWN_ERROR = 0.2
# How much more the chances of one gate's Pauli errors scatter than whole gates do.
_UNEVENNESS = 3
# The codes of the Paulis about which a gate's fixed rotation turns. The first letter is the first qubit's.
_ONE_QUBIT_AXES = [1]  # X
_DIAGONAL_GATE_AXES = [10, 2, 8]  # ZZ, ZI, IZ
_RZZ_AXES = [2, 8]  # its turn about ZZ is the over-rotation
_CROSS_RESONANCE_AXES = [6, 10, 4, 2]  # ZX, ZZ, IX, ZI
_X_BITS = 0b0101


@dataclass(frozen=True)
class Flaws:
    """The fields are explained in `ScheduledDeviceOptions`."""

    seed: int = 0
    relaxation: bool = True
    detuning_hz: float = 4e3
    zz_hz: float | None = None
    preparation_error: float = 0.003
    staleness: float = 1.3
    scatter: float = 0.3
    coherent_share: float = 0.2
    dephasing_bias: float = 4.0
    crowding: float = 1.0
    rzz_offset: float = 0.02
    rzz_gain: float = 0.03
    rx_gain: float = 0.002


class Waiting(NamedTuple):
    """What time does to some qubits.

    Attributes:
        relaxations: Each qubit's T1 and T2, in seconds.
        rates: How fast one qubit turns about Z, or a pair about ZZ, in radians a second.
        preparation_error: The chance that a qubit starts in |1>.
    """

    relaxations: dict[int, Relaxation]
    rates: dict[tuple[int, ...], float]
    preparation_error: float


class _SeedKey(IntEnum):
    """The kinds of flaw, which are drawn independently."""

    COHERENCE = 0
    DETUNING = 1
    COUPLING = 2
    GATE = 3
    READOUT = 4
    ROTATION = 5


class ScheduledDevice:
    """One draw of a backend's flaws. Each qubit and gate has its own seed, so no circuit changes the draw.

    Args:
        crowded: Whether several copies of a circuit run side by side. The draw is the same, but the error
            of every gate is multiplied by `flaws.crowding`.
    """

    def __init__(self, backend: BackendV2, target: Target, flaws: Flaws, *, crowded: bool = False) -> None:
        pulses = [pulse for name in ("sx", "x") if name in target for pulse in target[name].values()]
        if not any(pulse and pulse.duration for pulse in pulses):
            raise InputError(
                f"simulator.scheduled_device needs the durations of gates, which {backend.name} does not "
                "report. Use a fake backend or a GenericBackendV2."
            )
        self._target = target
        self._flaws = flaws
        self._crowding = flaws.crowding if crowded else 1.0
        self._pairs = {tuple(sorted(qubits)) for qubits in target.qargs or () if qubits and len(qubits) == 2}
        self._properties = backend.properties() if hasattr(backend, "properties") else None
        general = getattr(self._properties, "general", ())
        self._reported_hertz = {entry.name: 1e9 * entry.value for entry in general if entry.unit == "GHz"}
        self._channels: dict[tuple[str, tuple[int, ...]], MatrixChannel | None] = {}

    def channel(self, op: Op) -> MatrixChannel | None:
        """A gate's own error, beside the relaxation that its duration brings."""
        key = (op.name, op.qubits)
        if key not in self._channels:
            is_driven = op.is_gate and len(op.qubits) <= 2 and op.name != "id"
            is_noisy = is_driven and properties(op, self._target).error
            self._channels[key] = MatrixChannel(self._gate_error(op)) if is_noisy else None
        return self._channels[key]

    def over_rotation(self, op: Op) -> tuple[float, float] | None:
        """The offset and the gain of a noisy rzz or rx, which turns by (1 + gain)·angle + offset."""
        flaws = self._flaws
        spreads = {"rzz": (flaws.rzz_offset, flaws.rzz_gain), "rx": (0.0, flaws.rx_gain)}.get(op.name, ())
        if not any(spreads) or self.channel(op) is None:
            return None
        offset, gain = self._rng(_SeedKey.ROTATION, len(op.qubits), *sorted(op.qubits)).normal(0, spreads)
        return offset, gain

    def confusion(self, qubit: int) -> np.ndarray:
        """The chance of each reading (column) for each true bit (row), as lopsided as reported."""
        reported_error = properties(Op("measure", (qubit,)), self._target).error or 0.0
        error = self._true_error(reported_error, self._rng(_SeedKey.READOUT, qubit))
        asymmetry = np.ones(2)
        if self._properties is not None:
            with suppress(KeyError):
                reported = self._properties.qubit_property(qubit)
                misreads = np.array([reported["prob_meas1_prep0"][0], reported["prob_meas0_prep1"][0]])
                if misreads.any():
                    asymmetry = misreads / misreads.mean()
        zero_as_one, one_as_zero = (error * asymmetry).clip(max=0.5)
        return np.array([[1 - zero_as_one, zero_as_one], [one_as_zero, 1 - one_as_zero]])

    def waiting(self, qubits: Iterable[int]) -> Waiting:
        """For these qubits. The others stay in |0>, where they only shift frequencies that are calibrated."""
        active = set(qubits)
        hertz: dict[tuple[int, ...], float] = {}
        for qubit in sorted(active):
            hertz[qubit,] = self._rng(_SeedKey.DETUNING, qubit).normal(0, self._flaws.detuning_hz)
        for pair in sorted(self._pairs):
            if active.issuperset(pair):
                # Exciting one qubit shifts the other's frequency by ZZ, half of it to each side.
                hertz[pair] = self._zz(*pair) / 2
        return Waiting(
            relaxations={qubit: self._relaxation(qubit) for qubit in active},
            rates={coupled: 2 * np.pi * frequency for coupled, frequency in hertz.items() if frequency},
            preparation_error=self._flaws.preparation_error,
        )

    def _rng(self, kind: _SeedKey, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._flaws.seed, spawn_key=(kind, *key)))

    def _true_error(self, reported_error: float, rng: np.random.Generator) -> float:
        return reported_error * self._flaws.staleness * rng.lognormal(0, self._flaws.scatter)

    def _relaxation(self, qubit: int) -> Relaxation:
        if not self._flaws.relaxation:
            return Relaxation()
        reported = reported_relaxation(self._target, qubit, "s")
        ratios = self._rng(_SeedKey.COHERENCE, qubit).lognormal(0, self._flaws.scatter, 2).tolist()
        t1 = reported.t1 * ratios[0]
        t2 = reported.t2 * ratios[1]
        return Relaxation(t1, min(t2, 2 * t1))

    def _zz(self, first: int, second: int) -> float:
        """A pair's static ZZ in Hz: as the user set it, or as reported, or else drawn."""
        if self._flaws.zz_hz is not None:
            return self._flaws.zz_hz
        for name in (f"zz_{first}{second}", f"zz_{second}{first}"):
            if self._reported_hertz.get(name):
                return self._reported_hertz[name]
        has_tunable_couplers = "cz" in self._target or "rzz" in self._target
        typical = _TUNABLE_COUPLER_ZZ if has_tunable_couplers else _FIXED_COUPLER_ZZ
        return typical * self._rng(_SeedKey.COUPLING, first, second).lognormal(0, self._flaws.scatter)

    def _gate_error(self, op: Op) -> np.ndarray:
        """The transfer matrix of a gate's own error: a small fixed rotation, and then random Paulis.

        Errors are counted as process infidelities, which add up. Relaxation during the gate explains a
        part of its true error. The rest is its own, and `coherent_share` of that goes to the rotation.
        """
        flaws = self._flaws
        reported = properties(op, self._target)
        width = len(op.qubits)
        dimension = 2**width
        rng = self._rng(_SeedKey.GATE, crc32(op.name.encode()), *sorted(op.qubits))

        total = self._true_error(reported.error * (dimension + 1) / dimension, rng) * self._crowding
        relaxations = map(self._relaxation, op.qubits)
        relaxation_rate = sum(1 / qubit.t1 / 4 + 1 / qubit.t2 / 2 for qubit in relaxations)
        own = max(total - (reported.duration or 0) * relaxation_rate, _LEAST_OWN_ERROR * total)
        own = min(own, 1 - dimension**-2)  # complete depolarisation

        if width == 1:
            axes = _ONE_QUBIT_AXES
        elif op.name in ("cz", "rzz"):
            axes = _DIAGONAL_GATE_AXES if op.name == "cz" else _RZZ_AXES
        else:
            axes = _CROSS_RESONANCE_AXES
        half_angles = rng.normal(size=len(axes))
        half_angles *= np.sqrt(own * flaws.coherent_share) / np.linalg.norm(half_angles)
        rotation = expm(-1j * np.tensordot(half_angles, PAULIS[width][axes], 1))

        codes = np.arange(dimension**2)
        chances = rng.lognormal(0, _UNEVENNESS * flaws.scatter, len(codes))
        chances[0] = 0  # the identity is no error
        if width == 2:
            chances[codes & _X_BITS == 0] *= flaws.dephasing_bias
        chances *= own * (1 - flaws.coherent_share) / chances.sum()
        fidelities = 1 - 2 * (anticommute(codes[:, None], codes) @ chances)
        return fidelities[:, None] * transfer_matrix(rotation[None])
