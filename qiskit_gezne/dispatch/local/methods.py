"""The choice of how a pub is simulated, and the refusal of what would not fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...circuits.bindings import Bindings
from ...circuits.pauli_frames import frame_map
from ...circuits.tape import Op
from ...exceptions import InputError
from ...paths.transfer import has_transfer_matrix
from ...planning.inputs.isa import with_nested
from .settings import LocalSettings
from .simulated_pub import SimulatedPub
from .tasks.propagation import MAX_COVARIANCES, Propagation

#: Our own two methods. All others are Aer's, and go by its names.
DENSE = "dense"
PROPAGATION = "pauli_propagation"
MAX_WIDTH = {"density_matrix": 13, "statevector": 28}

# The values of `simulator.method` that a refusal may advise.
_ADVISABLE = (PROPAGATION, "density_matrix", "stabilizer", "statevector", "matrix_product_state")
_SHOTS_ONLY = ("matrix_product_state", "stabilizer", "extended_stabilizer", "tensor_network")

# Up to these widths our density matrix is the quickest method.
_DENSE_IF_NOISY = 10
_DENSE_IF_IDEAL = 7
_DENSE_IF_CROSSTALK = 9  # errors between all neighbours multiply its work
# Statevectors are too slow from this many updates of an amplitude on: some half a minute's worth.
_SLOW_STATEVECTOR_UPDATES = 3e10


class _Unsuited(Exception):
    """A method cannot simulate a pub. The message says why, and names no other method."""


def choose_methods(
    pubs: Sequence[SimulatedPub], settings: LocalSettings, aer_options: dict[str, Any]
) -> list[str]:
    """For each pub of a job: DENSE, PROPAGATION or one of Aer's methods.

    `aer_options["method"]` is the method that the user asked for, or "automatic".

    Raises:
        InputError: If that method cannot take a pub. The error advises those that take every pub.
    """
    on_cpu = aer_options.get("device", "CPU") == "CPU"
    choosers = [_MethodChooser(pub, settings, on_cpu) for pub in pubs]
    try:
        return [chooser.choose(aer_options["method"]) for chooser in choosers]
    except _Unsuited as reason:
        suited = [
            repr(method) for method in _ADVISABLE if all(chooser.allows(method) for chooser in choosers)
        ]
        advice = f"Set simulator.method to {' or '.join(suited)}." if suited else "No method takes this job."
        raise InputError(f"{reason} {advice}") from None


class _MethodChooser:
    """What matters about one pub for the choice of its method."""

    def __init__(self, pub: SimulatedPub, settings: LocalSettings, on_cpu: bool) -> None:
        noise = pub.noise
        circuit = pub.experiment.circuit
        self._pub = pub
        self._settings = settings
        self._on_cpu = on_cpu
        self._width = len(noise.qubits)
        self._ops = [op for op in with_nested(circuit.ops) if noise.covers(op)]
        for op in self._ops:
            if op.name == "delay":
                _check_delay(op, pub.experiment.bindings)
        #: The names of control flow and of gates on over two qubits, which only Aer can run.
        self._aer_only = sorted({op.name for op in self._ops if not has_transfer_matrix(op)})

        # Folds, twirls and measurements add instructions, which may have errors too.
        all_ops = self._ops + [Op(name, (qubit,)) for name in ("sx", "x") for qubit in noise.qubits]
        all_ops += filter(noise.covers, circuit.tape.table)
        self._channels = [channel for op in all_ops if (channel := noise.channel(op))]
        has_delays = pub.decoupling is not None or any(op.name == "delay" for op in all_ops)
        self._relaxes = has_delays and not all(qubit.is_ideal for qubit in noise.relaxations.values())
        self._noisy = bool(self._channels) or self._relaxes

    def allows(self, method: str) -> bool:
        """Whether the user could ask for this method."""
        try:
            self.choose(method)
        except _Unsuited:
            return False
        return True

    def choose(self, asked: str) -> str:
        """The method that runs when the user asks for this one."""
        if asked in ("unitary", "superop"):
            raise _Unsuited(f"Aer's {asked} method cannot measure.")
        if asked == PROPAGATION:
            return self._propagation()
        if asked == "density_matrix":
            self._check_width(asked)
        if self._pub.noise.waiting:
            return self._for_our_noise(asked, "scheduled_device")
        if self._pub.noise.layers:
            return self._for_our_noise(asked, "layer_noise_model")
        if self._pub.plan.exact or self._settings.infinite_twirls:
            return self._for_infinite_twirls(asked)
        if asked == "automatic":
            return self._quickest_for_shots()
        return self._asked_for_shots(asked)

    def _propagation(self) -> str:
        if self._aer_only:
            raise _Unsuited(
                "Pauli propagation takes gates on one or two qubits, delays, resets and measurements, but "
                f"this pub has {self._aer_only}."
            )
        if not self._pub.plan.exact and self._covariances > MAX_COVARIANCES:
            raise _Unsuited(
                f"Pauli propagation keeps at most {MAX_COVARIANCES:,} covariances between terms read from "
                f"the same shots, but this pub has {self._covariances:,}. It would take them split over "
                "several jobs, or with precision=0."
            )
        return PROPAGATION

    def _for_our_noise(self, asked: str, option: str) -> str:
        """One of our own methods, for a `simulator` option that Aer's know nothing of."""
        if self._aer_only:
            raise _Unsuited(
                f"simulator.{option} cannot be used with {self._aer_only}: it takes no control flow, and no "
                "gate on over two qubits. Turn it off to run this circuit."
            )
        if asked not in ("automatic", "density_matrix"):
            raise _Unsuited(f"simulator.{option} cannot be used with the {asked} method.")
        if asked == "density_matrix" or self._width <= _DENSE_IF_CROSSTALK:
            return DENSE
        return self._propagation()

    def _for_infinite_twirls(self, asked: str) -> str:
        """A method that gives the limit of infinitely many twirls."""
        exact = self._pub.plan.exact
        option = "precision=0" if exact else "simulator.infinite_twirls"
        if self._aer_only:
            raise _Unsuited(f"{option} cannot be used with {self._aer_only}. Run real shots instead.")
        if asked in _SHOTS_ONLY:
            raise _Unsuited(f"{option} cannot be used with the {asked} method, which only draws shots.")
        is_unitary = all(op.is_gate or op.name == "delay" for op in self._ops)
        stays_pure = exact and is_unitary and not self._noisy
        method = "statevector" if stays_pure and self._width > _DENSE_IF_IDEAL else "density_matrix"
        if asked == "automatic" and self._width > MAX_WIDTH[method]:
            return self._propagation()
        self._check_width(method)
        return DENSE if method == "density_matrix" else method

    def _asked_for_shots(self, asked: str) -> str:
        if asked == "density_matrix" and self._on_cpu and not self._aer_only:
            return DENSE
        if asked == "stabilizer" and (obstacle := self._obstacle_to_stabilisers()):
            raise _Unsuited(
                "The stabilizer method needs Clifford gates (rz angles in multiples of π/2) and Pauli noise, "
                f"but this pub has {obstacle}."
            )
        self._check_width(asked)
        return asked

    def _quickest_for_shots(self) -> str:
        ours_can_run = self._on_cpu and not self._aer_only
        if ours_can_run and self._width <= (_DENSE_IF_NOISY if self._noisy else _DENSE_IF_IDEAL):
            return DENSE
        can_propagate = ours_can_run and self._covariances <= MAX_COVARIANCES
        # A reference circuit is Clifford, so each of its few terms stays one Pauli string. Propagating
        # them costs far less than Aer takes to run every twirl.
        is_reference = self._pub.experiment.host is not None
        if self._obstacle_to_stabilisers() is None:
            return PROPAGATION if is_reference and can_propagate else "stabilizer"
        if not self._aer_only and self._width > MAX_WIDTH["statevector"]:
            return self._propagation()
        worth_a_trial = is_reference or self._statevector_updates > _SLOW_STATEVECTOR_UPDATES
        if can_propagate and worth_a_trial and Propagation(self._pub).converges():
            return PROPAGATION
        method = "density_matrix" if self._noisy and self._width <= _DENSE_IF_IDEAL else "statevector"
        self._check_width(method)
        return method

    def _check_width(self, method: str) -> None:
        if method in MAX_WIDTH and self._width > MAX_WIDTH[method]:
            raise _Unsuited(
                f"The {method} method simulates at most {MAX_WIDTH[method]} active qubits, but this pub has "
                f"{self._width}."
            )

    @property
    def _covariances(self) -> int:
        """How many covariances Pauli propagation would keep."""
        plan = self._pub.plan
        terms_per_row = np.diff(plan.rows.starts)
        return int((terms_per_row**2).sum()) * len(plan.noise_factors)

    @property
    def _statevector_updates(self) -> float:
        """How often Aer would update an amplitude. With noise it simulates every shot anew."""
        experiment = self._pub.experiment
        draws = [len(flips) for flips in experiment.draws.flips]
        instructions = float(np.dot(draws, experiment.noise_factors)) * len(experiment.circuit.tape.ops)
        runs = len(experiment.rows) * (self._pub.shots if self._noisy else 1)
        return instructions * runs * 2**self._width

    def _obstacle_to_stabilisers(self) -> str | None:
        for op in self._ops:
            if not self._is_clifford(op):
                return f"'{op.name}' on qubits {op.qubits}"
        if not all(channel.is_clifford for channel in self._channels):
            return "other noise"
        if self._relaxes:
            delays = "the delays that decoupling adds" if self._pub.decoupling else "its delays"
            return f"relaxation in {delays}"
        return None

    def _is_clifford(self, op: Op) -> bool:
        if op.name == "rz":
            quarter_turns = self._pub.experiment.bindings.evaluate(op.params[0]) / (np.pi / 2)
            return bool((quarter_turns.round(self._settings.angle_decimals) % 1 == 0).all())
        if op.is_gate:  # it is Clifford if it maps every Pauli to a Pauli
            return not op.params and len(frame_map(op).allowed) == 4 ** len(op.qubits)
        return op.name in ("measure", "reset", "delay")


def _check_delay(op: Op, bindings: Bindings) -> None:
    unit = op.operation.unit
    if unit == "expr":
        raise InputError("A simulated 'delay' needs a length, but this one has a stretch. Give it a number.")
    lengths = bindings.evaluate(op.params[0])
    is_wrong = lengths < 0
    if unit == "dt":
        is_wrong |= lengths % 1 != 0
    if is_wrong.any():
        raise InputError(
            "A delay's length must not be negative, and must be whole if it is in dt, but on qubit "
            f"{op.qubits[0]} the pub binds it to {lengths[is_wrong][0]:g} {unit}."
        )
