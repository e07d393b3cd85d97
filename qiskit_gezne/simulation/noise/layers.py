"""Runtime's `simulator.layer_noise_model`: Pauli-Lindblad noise for boxes of gates or measurements.

A layer that has the gates of a box gets that box's noise. Layers here may be cut otherwise than Runtime's,
so each generator is shared among the gates that it touches, or among all if it touches none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import PauliLindbladMap

from ...circuits.pauli_frames import anticommute
from ...circuits.tape import Op, Tape
from ...exceptions import InputError
from ...paths.transfer import Bindings, ideal_transfer

Pair = frozenset[int]
Step = tuple[tuple[int, ...], np.ndarray]
_CODES = {"X": 1, "Z": 2, "Y": 3}
_TO_Z = {1: "h", 2: "id", 3: "sx"}


class _Generator(NamedTuple):
    letters: tuple[tuple[int, int], ...]  # qubits and their codes
    rate: float
    owners: frozenset[Pair]


class _Box(NamedTuple):
    gates: frozenset[Pair]
    generators: list[_Generator]
    comes_first: bool


class LayerNoise:
    """The boxes' noise. `numbers` gives the number of each qubit that a box may be on."""

    def __init__(self, model: Iterable[tuple[CircuitInstruction, PauliLindbladMap]], numbers: dict) -> None:
        self._boxes: list[_Box] = []
        self._flip_rates: dict[int, float] = {}
        for box, noise in model:
            if not numbers.keys() >= set(box.qubits):
                raise InputError(
                    "simulator.layer_noise_model has a box on qubits that are in none of the pubs' circuits. "
                    "Take its layers from estimator.find_unique_layers(pubs)."
                )
            if (np.asarray(noise.rates) < 0).any():
                raise InputError(
                    "The rates in simulator.layer_noise_model must not be negative, but some are."
                )
            self._add(box, noise, [numbers[qubit] for qubit in box.qubits])

    def _add(self, box: CircuitInstruction, noise: PauliLindbladMap, qubits: list[int]) -> None:
        ops, ascending = Tape.read(box.operation.body).distinct(), sorted(qubits)
        gates = frozenset(frozenset(qubits[q] for q in op.qubits) for op in ops if _entangles(op))
        generators = []
        for label, places, rate in noise.to_sparse_list():
            letters = tuple(
                sorted((ascending[p], _CODES[each]) for each, p in zip(label, places, strict=True))
            )
            touched = frozenset(pair for pair in gates if any(qubit in pair for qubit, _ in letters))
            generators.append(_Generator(letters, rate, touched or gates))
        if gates:
            dressings = (getattr(each, "dressing", None) for each in box.operation.annotations)
            self._boxes.append(
                _Box(gates, generators, any(each and each.value == "right" for each in dressings))
            )
        for qubit in (qubits[op.qubits[0]] for op in ops if op.name == "measure"):
            flips = (each.rate for each in generators if dict(each.letters).get(qubit, 0) & 1)
            self._flip_rates.setdefault(qubit, sum(flips))

    @property
    def has_gates(self) -> bool:
        """Whether any box holds gates."""
        return bool(self._boxes)

    def lacks(self, op: Op) -> bool:
        """Whether this is a two-qubit gate that is in no box."""
        return _entangles(op) and not any(frozenset(op.qubits) in box.gates for box in self._boxes)

    def flips(self, qubit: int) -> np.ndarray:
        """The chance of each bit (column) after a measurement box's noise, for each bit before (row)."""
        chance = -np.expm1(-2 * self._flip_rates.get(qubit, 0.0)) / 2
        return np.array([[1 - chance, chance], [chance, 1 - chance]])

    def steps(self, gates: frozenset[Pair], active: Collection[int]) -> tuple[list[Step], list[Step]]:
        """The noise on the active qubits before and after a layer of these gates."""
        rates: tuple[dict, dict] = defaultdict(float), defaultdict(float)
        for box in sorted(self._boxes, key=lambda box: (-len(box.gates & gates), len(box.gates))):
            taken, gates = gates & box.gates, gates - box.gates
            for letters, rate, owners in box.generators if taken else ():
                if seen := tuple(each for each in letters if each[0] in active):
                    rates[not box.comes_first][seen] += rate * len(owners & taken) / len(owners)
        return _as_steps(rates[0]), _as_steps(rates[1])


def _entangles(op: Op) -> bool:
    return op.is_gate and len(op.qubits) == 2


def _as_steps(rates: dict[tuple[tuple[int, int], ...], float]) -> list[Step]:
    decays: dict[tuple[int, ...], np.ndarray] = {}
    steps = []
    for letters, rate in rates.items():
        qubits, codes = zip(*letters, strict=True)
        if len(qubits) > 2:
            steps += _wide_generator(qubits, codes, rate) if rate else []
        elif rate:
            flipped = anticommute(np.arange(4 ** len(qubits)), int(np.dot(codes, (1, 4)[: len(codes)])))
            decays[qubits] = decays.get(qubits, 0) + 2 * rate * flipped
    return steps + [(qubits, np.diag(np.exp(-decay))[None]) for qubits, decay in decays.items()]


def _wide_generator(qubits: tuple[int, ...], codes: tuple[int, ...], rate: float) -> list[Step]:
    """Noiseless gates gather it into a Z on its last qubit, and spread it again."""
    ops = [Op(_TO_Z[code], (qubit,)) for qubit, code in zip(qubits, codes, strict=True)]
    ops += [Op("cx", (qubit, qubits[-1])) for qubit in qubits[:-1]]
    gather = [(op.qubits, ideal_transfer(op, Bindings((), np.zeros((1, 0))))) for op in ops]
    spread = [(on, matrix.swapaxes(1, 2)) for on, matrix in reversed(gather)]
    return [*gather, *_as_steps({((qubits[-1], 2),): rate}), *spread]
