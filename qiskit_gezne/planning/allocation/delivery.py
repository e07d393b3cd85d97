"""How many twirls a pub can afford to send, and in how many circuits.

Twirls are sent in one of two ways. A circuit for each twirl averages best. If that would take too
long to write, several twirls share one circuit: they have their x pulses in the same places, and
differ in a row of angles. Only more circuits average over those places, so there are as many as
the time allows.

Time, and the memory that goes with it, is allowed for the whole job. Twirls also share circuits where
a job's items would otherwise be too small for the service's shot loops. The choice rests on the pubs and
their shots alone, so a simulator rehearses what a device gets.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...circuits.tape import is_unbound
from ..prepared import PreparedCircuit
from . import budget

# Seconds that writing and encoding take, as measured by benchmarks/speed.py.
_PER_BOUND_INSTRUCTION = 7e-6
_PER_PARAMETRIC_INSTRUCTION = 13e-6
_PER_ANGLE = 0.6e-6
_COST_WITH_RX_PULSES = 4  # times as much, since every gap gets an rx and an rz, each with a parameter
# The seconds allowed for one pub at default shots. They grow as these powers of the shots and of the pubs.
_ALLOWED_SECONDS = 3.0
_DEFAULT_SHOTS = 4096
_GROWTH = 0.3
_GROWTH_WITH_PUBS = 0.25
#: A shared circuit runs this many times the least that a shot loop needs, so that the loops come out even.
_UNITS_PER_CIRCUIT = 4
#: Beyond this, more twirls in the same circuits gain little.
_USEFUL_TWIRLS_PER_CIRCUIT = 64
# What one row of a shared circuit may run over all its draws, so that a job can always be split to fit.
_MOST_EXECUTIONS = 1_000_000
_MOST_INSTRUCTIONS = 3_000_000


class Delivery:
    """Weighs the time that it takes to send one pub's twirls.

    Args:
        circuit: The circuit, with its gates twirled.
        rows: The pub's bindings times bases. Each has its own angles in a shared circuit.
        copies: How many run side by side.
        shots: Per basis and noise factor, over all copies.
        load: The sum of the noise factors, each weighted by its multiple of the twirls per factor.
    """

    def __init__(self, circuit: PreparedCircuit, rows: int, copies: int, shots: int, load: float) -> None:
        layered = circuit.layered
        pulse_counts = np.array([len(op.qubits) * (op.is_pulse and op.name != "cz") for op in layered.table])
        pulse_counts[[op.name == "rzz" for op in layered.table]] = 3  # its angle, and rx gates in the gaps
        # A twirl gives about half of the fenced qubits an x in stages where they have no pulse.
        angles = pulse_counts[layered.ops].sum() + sum(len(layer.opening) for layer in layered.layers) / 4

        self._circuit = circuit
        self._rows = rows
        self._fewest_twirls = 0.0  # that a circuit needs, for the shot loop
        self._size = len(layered.ops) * copies
        self._shots_per_copy = math.ceil(shots / copies)
        self._allowed_alone = _ALLOWED_SECONDS * max(shots / _DEFAULT_SHOTS, 1) ** _GROWTH
        self._allowed = self._allowed_alone
        # The seconds for one twirl per noise factor, or for one shared circuit per noise factor.
        self._own_circuit = _PER_BOUND_INSTRUCTION * self._size * load
        self._shared_circuit = _PER_PARAMETRIC_INSTRUCTION * self._size * load
        if circuit.twirls_by_rx:
            self._shared_circuit *= _COST_WITH_RX_PULSES
        self._angles = _PER_ANGLE * angles * copies * rows * load

    @staticmethod
    def share_time(deliveries: Sequence[Delivery]) -> None:
        """Divide a job's time between its pubs, in proportion to what separate circuits would take."""
        if not deliveries:
            return
        allowed = max(each._allowed_alone for each in deliveries) * len(deliveries) ** _GROWTH_WITH_PUBS
        wanted = [budget.wanted_twirls(each._shots_per_copy) * each._own_circuit for each in deliveries]
        for each, seconds in zip(deliveries, wanted, strict=True):
            each._allowed = min(allowed * seconds / max(sum(wanted), 1e-9), each._allowed_alone)

    def affordable_twirls(self) -> int:
        """The twirls per copy and factor that the shots call for, halved until they are quick to send."""
        twirls = budget.wanted_twirls(self._shots_per_copy)
        affordable = self._allowed / max(self._own_circuit, 1e-9)
        if twirls > affordable and self._can_share():
            # Angles take little memory, so a pub has as many in company as alone.
            each = min(self._own_circuit, self._angles + self._shared_circuit / _USEFUL_TWIRLS_PER_CIRCUIT)
            affordable = self._allowed_alone / max(each, 1e-9)
        while twirls > max(budget.RUNTIME_TWIRLS, affordable):
            twirls //= 2
        return twirls

    def twirls_per_circuit(self, twirls: int, draws: int, unit: float) -> float | None:
        """How many twirls should share a circuit, or None if each should have its own.

        Args:
            twirls: Per copy and noise factor.
            draws: Likewise. A twirl that is repeated needs its angles each time.
            unit: The fewest bound circuits that an item needs, for the whole job to fit its shot loop.
        """
        repeats = draws / twirls
        own_seconds = twirls * self._own_circuit
        too_small = budget.like_sized_rows(self._rows) * repeats < unit
        if not ((too_small or own_seconds > self._allowed) and self._can_share()):
            return None
        angle_seconds = draws * self._angles
        # Where the angles alone take too long, a third more for circuits is hardly felt.
        circuit_seconds = max(self._allowed - angle_seconds, angle_seconds / 3, self._shared_circuit, 1e-9)
        if angle_seconds + circuit_seconds >= own_seconds and not too_small:
            return None
        self._fewest_twirls = unit / (self._rows * repeats) if unit > 1 else 0
        return max(
            twirls * self._shared_circuit / circuit_seconds, _UNITS_PER_CIRCUIT * self._fewest_twirls, 1
        )

    def circuits(
        self, twirls_per_circuit: float, twirls: int, shots: int, noise_factor: float, is_highest: bool
    ) -> int:
        """How many circuits the `twirls` of one noise factor share, which run `shots` shots in all.

        Circuits come in pairs with their x pulses in opposite places. The highest factor, whose
        circuits are the longest, makes do with one if it is odd and has few twirls. The others then run
        on both sides of it, so that drift cancels. So does any odd factor whose pair would be too small for
        the shot loop.
        """
        needed = max(shots / _MOST_EXECUTIONS, twirls * noise_factor * self._size / _MOST_INSTRUCTIONS)
        affordable = twirls / twirls_per_circuit
        too_small_in_pairs = twirls / 2 < self._fewest_twirls
        if max(affordable, needed) <= 1 and (is_highest or too_small_in_pairs) and noise_factor % 2 == 1:
            return 1
        pairs = max(round(affordable / 2), math.ceil(needed / 2), 1)
        return 2 * pairs

    def _can_share(self) -> bool:
        circuit = self._circuit
        other_gates = (op for op in circuit.ops if op.name not in ("rz", "rx", "rzz"))
        if any(is_unbound(value) for op in other_gates for value in op.params):
            return False
        return circuit.twirler.can_share_pulses(circuit.layered)
