"""Runtime's `simulator.layer_noise_model`: Pauli-Lindblad noise for boxes of gates or measurements.

A layer that has the gates of a box gets that box's noise. Layers here may be cut otherwise than Runtime's,
so each generator is shared among the gates that it touches, or among all if it touches none.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import PauliLindbladMap

from ...circuits.bindings import Bindings
from ...circuits.pauli_frames import anticommute
from ...circuits.tape import Op, Tape
from ...exceptions import InputError
from ...paths.transfer import ideal_transfer

Pair = frozenset[int]
Step = tuple[tuple[int, ...], np.ndarray]
#: A Pauli as the qubits on which it is not the identity, in order, each with its code.
SparsePauli = tuple[tuple[int, int], ...]

_CODES = {"X": 1, "Z": 2, "Y": 3}
_GATE_THAT_TURNS_INTO_Z = {1: "h", 2: "id", 3: "sx"}
_NO_BINDINGS = Bindings((), np.zeros((1, 0)))


class _Generator(NamedTuple):
    """One Pauli of a box's noise, its rate, and the gates of the box that share it."""

    pauli: SparsePauli
    rate: float
    gates: frozenset[Pair]


class _Box(NamedTuple):
    """A box of two-qubit gates. Runtime puts its noise after them, unless it is dressed on the right."""

    gates: frozenset[Pair]
    generators: list[_Generator]
    noise_comes_first: bool


class LayerNoise:
    """The noise of some boxes. `qubit_indices` gives the index of each `Qubit` that a box may be on."""

    def __init__(
        self, model: Iterable[tuple[CircuitInstruction, PauliLindbladMap]], qubit_indices: dict
    ) -> None:
        self._boxes: list[_Box] = []
        self._flip_rates: dict[int, float] = {}
        for box, noise in model:
            if not qubit_indices.keys() >= set(box.qubits):
                raise InputError(
                    "simulator.layer_noise_model has a box on qubits that are in none of the pubs' circuits. "
                    "Take its layers from estimator.find_unique_layers(pubs)."
                )
            if (np.asarray(noise.rates) < 0).any():
                raise InputError(
                    "The rates in simulator.layer_noise_model must not be negative, but some are."
                )
            self._add(box, noise, [qubit_indices[qubit] for qubit in box.qubits])

    def _add(self, box: CircuitInstruction, noise: PauliLindbladMap, qubits: list[int]) -> None:
        """The box's body numbers its qubits as `qubits` lists them, and its noise in ascending order."""
        ops = Tape.read(box.operation.body).distinct()
        gates = frozenset(frozenset(qubits[qubit] for qubit in op.qubits) for op in ops if _is_pair_gate(op))
        ascending = sorted(qubits)
        generators = []
        for letters, indices, rate in noise.to_sparse_list():
            codes = {ascending[index]: _CODES[letter] for letter, index in zip(letters, indices, strict=True)}
            touched = frozenset(pair for pair in gates if not pair.isdisjoint(codes))
            generators.append(_Generator(tuple(sorted(codes.items())), rate, touched or gates))
        if gates:
            dressings = (getattr(annotation, "dressing", None) for annotation in box.operation.annotations)
            is_dressed_right = any(dressing and dressing.value == "right" for dressing in dressings)
            self._boxes.append(_Box(gates, generators, is_dressed_right))
        for op in ops:
            if op.name == "measure":
                qubit = qubits[op.qubits[0]]
                flip_rate = sum(
                    rate for pauli, rate, _ in generators if dict(pauli).get(qubit, 0) & 1
                )  # X, Y
                self._flip_rates.setdefault(qubit, flip_rate)

    @property
    def has_gates(self) -> bool:
        """Whether any box holds gates."""
        return bool(self._boxes)

    def lacks(self, op: Op) -> bool:
        """Whether this is a two-qubit gate that is in no box."""
        return _is_pair_gate(op) and not any(frozenset(op.qubits) in box.gates for box in self._boxes)

    def flips(self, qubit: int) -> np.ndarray:
        """The chance of each bit (column) after a measurement box's noise, for each bit before (row)."""
        chance = -np.expm1(-2 * self._flip_rates.get(qubit, 0.0)) / 2
        return np.array([[1 - chance, chance], [chance, 1 - chance]])

    def steps(self, gates: frozenset[Pair], active: Collection[int]) -> tuple[list[Step], list[Step]]:
        """The noise on the active qubits before and after a layer of these gates.

        Boxes claim the layer's gates in turn, the one that has most of them first. A generator's rate is
        scaled by the share of its gates that its box claimed.
        """
        before: dict[SparsePauli, float] = defaultdict(float)
        after: dict[SparsePauli, float] = defaultdict(float)
        unclaimed = gates
        for box in sorted(self._boxes, key=lambda box: (-len(box.gates & gates), len(box.gates))):
            claimed = unclaimed & box.gates
            if not claimed:
                continue
            unclaimed -= claimed
            rates = before if box.noise_comes_first else after
            for generator in box.generators:
                active_part = tuple((qubit, code) for qubit, code in generator.pauli if qubit in active)
                if active_part:
                    rates[active_part] += (
                        generator.rate * len(generator.gates & claimed) / len(generator.gates)
                    )
        return _as_steps(before), _as_steps(after)


def _is_pair_gate(op: Op) -> bool:
    return op.is_gate and len(op.qubits) == 2


def _as_steps(rates: dict[SparsePauli, float]) -> list[Step]:
    """Pauli-Lindblad noise as steps: a generator damps what it anticommutes with by exp(-2·rate)."""
    decays: dict[tuple[int, ...], np.ndarray] = {}
    steps = []
    for pauli, rate in rates.items():
        if not rate:
            continue
        qubits, codes = zip(*pauli, strict=True)
        if len(qubits) > 2:
            steps += _wide_generator(qubits, codes, rate)
            continue
        joint_code = sum(code * 4**leg for leg, code in enumerate(codes))
        is_damped = anticommute(np.arange(4 ** len(qubits)), joint_code)
        decays[qubits] = decays.get(qubits, 0) + 2 * rate * is_damped
    return steps + [(qubits, np.diag(np.exp(-decay))[None]) for qubits, decay in decays.items()]


def _wide_generator(qubits: tuple[int, ...], codes: tuple[int, ...], rate: float) -> list[Step]:
    """A step has at most two qubits. So noiseless gates turn the Pauli into one Z, and back afterwards."""
    last = qubits[-1]
    gates = [Op(_GATE_THAT_TURNS_INTO_Z[code], (qubit,)) for qubit, code in zip(qubits, codes, strict=True)]
    gates += [Op("cx", (qubit, last)) for qubit in qubits[:-1]]
    forward = [(gate.qubits, ideal_transfer(gate, _NO_BINDINGS)) for gate in gates]
    back = [(gate_qubits, matrix.swapaxes(1, 2)) for gate_qubits, matrix in reversed(forward)]
    z_on_last = ((last, _CODES["Z"]),)
    return [*forward, *_as_steps({z_on_last: rate}), *back]
