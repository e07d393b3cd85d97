"""The choice of how a pub is simulated, and the refusal of what would not fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...circuits.pauli_frames import frame_map
from ...circuits.tape import Op
from ...exceptions import InputError
from ...paths.transfer import Bindings, has_transfer_matrix
from ...planning.inputs.isa import with_nested
from .propagation_tasks import MAX_COVARIANCES, Propagation
from .settings import LocalSettings
from .simulated_pub import SimulatedPub

#: Our own methods. All others are Aer's.
DENSE, PROPAGATION = "dense", "pauli_propagation"
MAX_WIDTH = {"density_matrix": 13, "statevector": 28}
# Up to these widths a density matrix is quicker than Aer's trajectories, with and without noise.
_DENSE_IF_NOISY, _DENSE_IF_IDEAL = 10, 7
_DENSE_IF_OWN = 9  # with errors between all neighbours, which multiply its work
_CRAWL = 3e10  # updates of an amplitude, some half a minute's worth


def choose_method(pub: SimulatedPub, settings: LocalSettings, aer_options: dict[str, Any]) -> str:
    """DENSE, PROPAGATION or one of Aer's methods. `aer_options` hold the method asked for."""
    choice, asked = _Choice(pub, settings), aer_options["method"]
    if asked in ("unitary", "superop"):
        raise InputError(f"Aer's {asked} method cannot measure. Use method='automatic'.")
    if asked == PROPAGATION:
        return choice.propagation()
    if asked == "density_matrix":
        choice.check_width(asked)
    if pub.noise.waiting or pub.noise.layers:
        return choice.own(asked, "scheduled_device" if pub.noise.waiting else "layer_noise_model")
    if pub.plan.exact or settings.infinite_twirls:
        return choice.averaged(asked)
    return choice.sampled(asked, on_cpu=aer_options.get("device", "CPU") == "CPU")


class _Choice:
    def __init__(self, pub: SimulatedPub, settings: LocalSettings) -> None:
        self._pub, self._settings, self._width = pub, settings, len(pub.noise.qubits)
        ops = self._ops = [op for op in with_nested(pub.experiment.circuit.ops) if pub.noise.covers(op)]
        self._others = sorted({op.name for op in ops if not has_transfer_matrix(op)})
        for op in ops:
            if op.name == "delay":
                _check_delay(op, pub.experiment.bindings)
        # Folds, twirls and measurements add instructions.
        added = [Op(name, (qubit,)) for name in ("sx", "x") for qubit in pub.noise.qubits]
        added += filter(pub.noise.covers, pub.experiment.circuit.tape.table)
        self._channels = [each for op in ops + added if (each := pub.noise.channel(op))]
        waits = pub.decoupling is not None or any(op.name == "delay" for op in ops + added)
        self._relaxes = waits and not all(each.is_ideal for each in pub.noise.relaxations.values())
        self._noisy = bool(self._channels) or self._relaxes

    def propagation(self) -> str:
        """Pauli propagation, if it can be."""
        if self._others:
            raise InputError(
                "Pauli propagation takes gates on one or two qubits, delays, resets and measurements, but "
                f"this pub has {self._others}. Use another simulator.method."
            )
        if not self._pub.plan.exact and self._covariances > MAX_COVARIANCES:
            raise InputError(
                f"Pauli propagation keeps at most {MAX_COVARIANCES:,} covariances between terms read from "
                f"the same shots, but this pub has {self._covariances:,}. Split its observables or bindings "
                "over several jobs, or use precision=0."
            )
        return PROPAGATION

    def own(self, asked: str, option: str) -> str:
        """One of our own methods, for an option that Aer's know nothing of."""
        if self._others or asked not in ("automatic", "density_matrix"):
            raise InputError(
                f"simulator.{option} cannot be used with {self._others or f'the {asked} method'}. "
                "It runs on density matrices and Pauli propagation, which take no control flow."
            )
        return DENSE if asked == "density_matrix" or self._width <= _DENSE_IF_OWN else self.propagation()

    def averaged(self, asked: str) -> str:
        """A method that gives the limit of infinitely many twirls."""
        exact = self._pub.plan.exact
        what = "precision=0" if exact else "simulator.infinite_twirls"
        if self._others:
            raise InputError(f"{what} cannot be used with {self._others}. Run real shots instead.")
        if asked in ("matrix_product_state", "stabilizer", "extended_stabilizer", "tensor_network"):
            raise InputError(
                f"{what} needs a density matrix or Pauli propagation, but the method is {asked!r}. "
                "Leave it 'automatic'."
            )
        pure = exact and not self._noisy and all(op.is_gate or op.name == "delay" for op in self._ops)
        method = "statevector" if pure and self._width > _DENSE_IF_IDEAL else "density_matrix"
        if asked == "automatic" and self._width > MAX_WIDTH[method]:
            return self.propagation()
        self.check_width(method)
        return DENSE if method == "density_matrix" else method

    def sampled(self, asked: str, on_cpu: bool) -> str:
        """A method that draws shots."""
        widest = _DENSE_IF_NOISY if self._noisy else _DENSE_IF_IDEAL
        dense = asked == "density_matrix" or (asked == "automatic" and self._width <= widest)
        if dense and on_cpu and not self._others:
            return DENSE
        if asked in ("automatic", "stabilizer") and not (obstacle := self._obstacle_to_stabilisers()):
            return "stabilizer"
        if asked == "stabilizer":
            raise InputError(
                "The stabilizer method needs Clifford gates (rz angles in multiples of π/2) and Pauli noise, "
                f"but this pub has {obstacle}. Use another simulator.method."
            )
        if asked == "automatic":
            if not self._others and self._width > MAX_WIDTH["statevector"]:
                return self.propagation()
            if on_cpu and self._propagation_is_quicker():
                return PROPAGATION
            asked = "density_matrix" if self._width <= _DENSE_IF_IDEAL and self._noisy else "statevector"
        self.check_width(asked)
        return asked

    def check_width(self, method: str) -> None:
        """Refuse a pub that is too wide for a method."""
        if self._width > MAX_WIDTH.get(method, self._width):
            remedy = (
                f"Its {self._others} rule out Pauli propagation, so run real shots with simulator.method = "
                if self._others
                else "Set simulator.method = 'pauli_propagation', or run real shots with "
            )
            raise InputError(
                f"The {method} method simulates at most {MAX_WIDTH[method]} active qubits, but this pub has "
                f"{self._width}. {remedy}'matrix_product_state'."
            )

    @property
    def _covariances(self) -> int:
        plan = self._pub.plan
        return int((np.diff(plan.rows.starts) ** 2).sum()) * len(plan.noise_factors)

    def _propagation_is_quicker(self) -> bool:
        """Whether statevectors would crawl, and a trial of propagation goes well."""
        pub, experiment = self._pub, self._pub.experiment
        lengths = np.dot(list(map(len, experiment.draws.flips)), experiment.noise_factors)
        runs = len(experiment.rows) * (pub.shots if self._noisy else 1)
        work = float(lengths) * runs * len(experiment.circuit.tape.ops) * 2**self._width
        possible = not self._others and self._covariances <= MAX_COVARIANCES
        return possible and work > _CRAWL and Propagation(pub).converges()

    def _obstacle_to_stabilisers(self) -> str | None:
        if op := next((op for op in self._ops if not self._is_clifford(op)), None):
            return f"'{op.name}' on qubits {op.qubits}"
        if not all(channel.is_clifford for channel in self._channels):
            return "other noise"
        if self._relaxes:
            return (
                f"relaxation in {'the delays that decoupling adds' if self._pub.decoupling else 'its delays'}"
            )
        return None

    def _is_clifford(self, op: Op) -> bool:
        if op.name == "rz":
            turns = self._pub.experiment.bindings.evaluate(op.params[0]) / (np.pi / 2)
            return bool((turns.round(self._settings.angle_decimals) % 1 == 0).all())
        if op.is_gate:
            return not op.params and len(frame_map(op).allowed) == 4 ** len(op.qubits)
        return op.name in ("measure", "reset", "delay")


def _check_delay(op: Op, bindings: Bindings) -> None:
    if op.operation.unit == "expr":
        raise InputError("A simulated 'delay' needs a length, but this one has a stretch. Give it a number.")
    lengths = bindings.evaluate(op.params[0])
    if (wrong := (lengths < 0) | ((lengths % 1 != 0) & (op.operation.unit == "dt"))).any():
        raise InputError(
            "A delay's length must not be negative, and must be whole if it is in dt, but on qubit "
            f"{op.qubits[0]} the pub binds it to {lengths[wrong][0]:g} {op.operation.unit}."
        )
