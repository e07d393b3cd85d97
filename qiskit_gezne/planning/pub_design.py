"""What can be decided about a pub on its own: its rows, copies, noise factors and number of twirls.

The last two steps wait for what the job's other pubs have to say: whether it is part of a time sweep, and
its share of the time for sending twirls.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..circuits.tape import Indices
from ..exceptions import InputError, warn_user
from ..records.settings import Device, Settings
from .allocation import amplification, budget
from .allocation.bases import choose_rows
from .allocation.delivery import Delivery
from .allocation.expected_decay import ExpectedDecay, expected_decay
from .allocation.factor_design import choose_noise_factors
from .copies import Layout, place_copies
from .inputs.isa import check_measurable, check_rzz_angles
from .inputs.pubs import Pub
from .inputs.terms import split_into_terms
from .prepared import CircuitCache, PreparedCircuit
from .rotations.sites import Rotations, find_rotations
from .sweeps import Place


class Copy(NamedTuple):
    """The circuit at one place on the chip.

    Attributes:
        layout: The qubit that takes the place of each of the user's.
        circuit: On those qubits.
        measured: The qubits that stand for the user's measured ones, in the same order.
        decay: How fast its terms are expected to decay, if anything needs to know.
        rotations: Its gates whose over-rotation the job should check.
    """

    layout: Layout
    circuit: PreparedCircuit
    measured: Indices
    decay: ExpectedDecay | None
    rotations: Rotations


def moved(qubits: Sequence[int] | Indices, layout: Layout) -> Indices:
    """The qubits that take the place of these in a copy."""
    return np.array([layout[qubit] for qubit in qubits], dtype=np.intp)


class PubDesign:
    """Checks one pub, and designs its experiment.

    Attributes:
        shots: The samples asked for per basis and noise factor. Zero for exact values.
        paulis: `(kinds, measured qubits)` the distinct terms.
        sums: The observables, as weighted sums of terms.
        rows: The bindings and bases that cover the terms.
        copies: The user's own first. Usually there is no other.
        no_copies_reason: Why "auto" found no other, if so.
        automatic: Whether the noise factors are chosen here, and not by the user.
        place: Its place in a time sweep, if it has one.
        factors: The noise factors that are wanted.
        shares: Their shares of the shots.
        multiple: A row's shots over all noise factors, as a multiple of `shots`.
        delivery: Weighs how to send the twirls. None if there is no choice.
        request: The twirls and shots that each copy asks for. None for exact values.
    """

    def __init__(self, pub: Pub, settings: Settings, device: Device, cache: CircuitCache) -> None:
        self.pub = pub
        self.settings = settings
        self.device = device
        self.target = device.target
        self.shots = _shots_per_factor(pub, settings, device)

        measured, self.paulis, self.sums = split_into_terms(pub)
        circuit = cache.prepare(pub.coerced.circuit, device, settings.zne, settings.twirling)
        check_measurable(measured, device)
        if device.limits_rzz:
            check_rzz_angles(circuit.ops, pub.bindings)
        amplification.warn_if_uneven(circuit)
        self.rows = choose_rows(self.paulis, self.sums)

        layouts, self.no_copies_reason = place_copies(
            circuit, measured.tolist(), settings.copies, self.shots, device, cache
        )
        if self.no_copies_reason:
            warn_user(f"copies='auto' runs one copy, because {self.no_copies_reason}.")
        self.copies = []
        for layout in layouts:
            placed = circuit.on_qubits(layout, self.target.num_qubits) if len(layouts) > 1 else circuit
            self.copies.append(self._copy(layout, placed, moved(measured, layout)))

        self.automatic = settings.zne is not None and not settings.zne.noise_factors
        self.place: Place | None = None
        self.delivery: Delivery | None = None
        self.request: budget.Request | None = None

    def choose_factors(self, place: Place | None) -> None:
        """Set `place`, the noise factors with their shares, and `delivery`."""
        self.place = place
        self.factors, self.shares = self._factors_and_shares()
        self.multiple = budget.AUTO_MULTIPLE if self.automatic else len(self.factors)
        if self.shots and self.settings.twirling and len(self.rows) and not self.device.is_provider:
            load = self.multiple * float(np.average(self.factors, weights=self.shares))
            self.delivery = Delivery(self.circuit, len(self.rows), len(self.copies), self.shots, load)

    def request_twirls(self) -> None:
        """Set `request`, once `delivery` has its share of the job's time."""
        if not self.shots:
            return
        settings = self.settings
        twirls = budget.RUNTIME_TWIRLS
        if self.device.is_provider:
            twirls = budget.PROVIDER_TWIRLS
        elif self.delivery:
            twirls = self.delivery.affordable_twirls()
        elif settings.preparation and not settings.zne:  # at one factor, those are too few to spare probes
            twirls = budget.wanted_twirls(self.shots)
        # Every draw broadcasts its conditions anew, and fewer twirls cost less than more jobs.
        broadcasts = self.circuit.broadcasts * len(self.copies) * self.multiple * len(self.rows)
        while twirls > budget.RUNTIME_TWIRLS and twirls * broadcasts > settings.job_broadcasts:
            twirls //= 2
        self.request = budget.request(self.shots, twirls, len(self.copies), settings)

    @property
    def circuit(self) -> PreparedCircuit:
        """That of the user's own copy."""
        return self.copies[0].circuit

    @property
    def is_sampled(self) -> bool:
        """Whether the pub measures any bits."""
        return self.request is not None and len(self.rows) > 0

    def _copy(self, layout: Layout, circuit: PreparedCircuit, measured: Indices) -> Copy:
        decay = None
        if (self.settings.zne or self.settings.preparation) and len(self.rows):
            decay = expected_decay(circuit, self.target, self.pub.bindings, measured, self.paulis, self.sums)
        rotations = Rotations({}, Counter())
        if self.settings.zne and self.shots and len(self.rows):
            rotations = find_rotations(circuit, self.pub.bindings)
        return Copy(layout, circuit, measured, decay, rotations)

    def _factors_and_shares(self) -> tuple[Sequence[float], Sequence[float]]:
        zne = self.settings.zne
        if zne and zne.noise_factors:
            return zne.noise_factors, (1.0,) * len(zne.noise_factors)
        decays = [copy.decay for copy in self.copies if copy.decay]
        if not (zne and decays and self.circuit.amplifies):
            return (1.0,), (1.0,)
        factors, shares = choose_noise_factors(
            float(np.median(np.mean([decay.typical for decay in decays], axis=0))),
            self.sums.weights,
            budget.AUTO_MULTIPLE * self.shots,
            company=int(np.bincount(self.sums.bindings).max()),
            minimum_count=zne.factors_needed,
            reported=decays[0].reported,
            in_sweep=self.place is not None,
        )
        return amplification.reachable_factors(self.circuit, factors, zne), shares


def _shots_per_factor(pub: Pub, settings: Settings, device: Device) -> int:
    precision = pub.coerced.precision
    if precision == 0 and not device.is_simulator:
        raise InputError(f"precision=0 needs a simulator, but {device.name} is a device. Give a precision.")
    if precision == 0:
        return 0
    if settings.randomizations and settings.shots_per_randomization:
        return settings.randomizations * settings.shots_per_randomization
    return settings.default_shots if precision is None else budget.shots_for(precision)
