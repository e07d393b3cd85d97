"""A device that is worse than it reports, in ways that it does not report.

Its qubits relax, drift off resonance and couple to their neighbours for as long as they wait. That part
is `schedule`'s to apply. It is a model: there is no leakage, drift or crosstalk from drives.
"""

from __future__ import annotations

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
from .channel import MatrixChannel
from .relaxation import Relaxation, reported_relaxation

# Static ZZ in Hz where a backend reports none: the medians of FakeBoston and FakeSherbrooke.
_TUNABLE_COUPLER_ZZ, _FIXED_COUPLER_ZZ = 4e3, 59e3
# The share of a gate's error that stays its own where relaxation would explain it all.
_LEAST_OWN_ERROR = 0.2
# How much more the chances of one gate's Pauli errors scatter than whole gates do.
_UNEVENNESS = 3
# The Paulis about which a gate's fixed rotation turns: X; ZZ, Z and Z; or a cross-resonance gate's.
_PULSE_AXES, _DIAGONAL_AXES, _RESONANCE_AXES = (1,), (10, 2, 8), (6, 10, 4, 2)


@dataclass(frozen=True)
class Flaws:
    """See `options.simulator.ScheduledDeviceOptions`."""

    seed: int = 0
    relaxation: bool = True
    detuning_hz: float = 4e3
    zz_hz: float | None = None
    preparation_error: float = 0.003
    staleness: float = 1.3
    scatter: float = 0.3
    coherent_share: float = 0.2
    dephasing_bias: float = 4.0


class Waiting(NamedTuple):
    """What time does to some qubits. `rates` turn one qubit about Z, or two about ZZ, in radians a second."""

    relaxations: dict[int, Relaxation]
    rates: dict[tuple[int, ...], float]
    preparation_error: float


class _Stream(IntEnum):
    COHERENCE = 0
    DETUNING = 1
    COUPLING = 2
    GATE = 3
    READOUT = 4


class FlawedDevice:
    """One draw of a backend's flaws. Each qubit and gate has its own seed, so no circuit changes the draw."""

    def __init__(self, backend: BackendV2, target: Target, flaws: Flaws) -> None:
        self._target, self._flaws = target, flaws
        if not any(
            each and each.duration for name in ("sx", "x") if name in target for each in target[name].values()
        ):
            raise InputError(
                f"simulator.scheduled_device needs the durations of gates, which {backend.name} does not "
                "report. Use a fake backend or a GenericBackendV2."
            )
        self._pairs = {tuple(sorted(qubits)) for qubits in target.qargs or () if qubits and len(qubits) == 2}
        self._reported = backend.properties() if hasattr(backend, "properties") else None
        general = getattr(self._reported, "general", ())
        self._reported_zz = {each.name: 1e9 * each.value for each in general if each.unit == "GHz"}
        self._channels: dict[tuple[str, tuple[int, ...]], MatrixChannel | None] = {}

    def channel(self, op: Op) -> MatrixChannel | None:
        """A gate's own error, beside the relaxation that its duration brings."""
        if (key := (op.name, op.qubits)) not in self._channels:
            noisy = (
                op.is_gate and len(op.qubits) <= 2 and op.name != "id" and properties(op, self._target).error
            )
            self._channels[key] = MatrixChannel(self._gate_error(op)) if noisy else None
        return self._channels[key]

    def confusion(self, qubit: int) -> np.ndarray:
        """The chance of each reading (column) for each true bit (row)."""
        error = properties(Op("measure", (qubit,)), self._target).error or 0.0
        shares = np.ones(2)
        if self._reported is not None:
            with suppress(KeyError):
                known = self._reported.qubit_property(qubit)
                both = np.array([known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]])
                shares = both / both.mean() if both.any() else shares
        up, down = (self._stale(error, self._rng(_Stream.READOUT, qubit)) * shares).clip(max=0.5)
        return np.array([[1 - up, up], [down, 1 - down]])

    def waiting(self, qubits: Iterable[int]) -> Waiting:
        """For these qubits. The others stay in |0>, where they only shift frequencies that are calibrated."""
        active, flaws = set(qubits), self._flaws
        hertz: dict[tuple[int, ...], float] = {
            (q,): self._rng(_Stream.DETUNING, q).normal(0, flaws.detuning_hz) for q in sorted(active)
        }
        # Exciting one qubit shifts the other's frequency by ZZ, half of it to each side.
        hertz |= {pair: self._zz(*pair) / 2 for pair in sorted(self._pairs) if active.issuperset(pair)}
        return Waiting(
            {qubit: self._relaxation(qubit) for qubit in active},
            {place: 2 * np.pi * each for place, each in hertz.items() if each},
            flaws.preparation_error,
        )

    def _rng(self, stream: _Stream, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._flaws.seed, spawn_key=(stream, *key)))

    def _stale(self, error: float, rng: np.random.Generator) -> float:
        return error * self._flaws.staleness * rng.lognormal(0, self._flaws.scatter)

    def _relaxation(self, qubit: int) -> Relaxation:
        if not self._flaws.relaxation:
            return Relaxation()
        times = reported_relaxation(self._target, qubit, "s")[:2]
        t1, t2 = (times * self._rng(_Stream.COHERENCE, qubit).lognormal(0, self._flaws.scatter, 2)).tolist()
        return Relaxation(t1, min(t2, 2 * t1))

    def _zz(self, first: int, second: int) -> float:
        if self._flaws.zz_hz is not None:
            return self._flaws.zz_hz
        names = (f"zz_{first}{second}", f"zz_{second}{first}")
        if reported := next(filter(None, map(self._reported_zz.get, names)), None):
            return reported
        typical = _TUNABLE_COUPLER_ZZ if "cz" in self._target or "rzz" in self._target else _FIXED_COUPLER_ZZ
        return typical * self._rng(_Stream.COUPLING, first, second).lognormal(0, self._flaws.scatter)

    def _gate_error(self, op: Op) -> np.ndarray:
        reported, flaws, size = properties(op, self._target), self._flaws, 2 ** len(op.qubits)
        rng = self._rng(_Stream.GATE, crc32(op.name.encode()), *sorted(op.qubits))
        # Errors are counted as process infidelities, which add up.
        total = self._stale(reported.error * (size + 1) / size, rng)
        rates = (1 / each.t1 / 4 + 1 / each.t2 / 2 for each in map(self._relaxation, op.qubits))
        own = min(max(total - (reported.duration or 0) * sum(rates), _LEAST_OWN_ERROR * total), 1 - size**-2)

        axes = _PULSE_AXES if size == 2 else _DIAGONAL_AXES if op.name in ("cz", "rzz") else _RESONANCE_AXES
        angles = rng.normal(size=len(axes))
        angles *= np.sqrt(own * flaws.coherent_share) / np.linalg.norm(angles)
        rotation = expm(-1j * np.tensordot(angles, PAULIS[len(op.qubits)][list(axes)], 1))

        codes = np.arange(size**2)
        chances = rng.lognormal(0, _UNEVENNESS * flaws.scatter, size**2) * (codes > 0)
        chances[codes & 0b0101 == 0] *= flaws.dephasing_bias if size > 2 else 1
        chances *= own * (1 - flaws.coherent_share) / chances.sum()
        fidelities = 1 - 2 * (anticommute(codes[:, None], codes) @ chances)
        return fidelities[:, None] * transfer_matrix(rotation[None])
