"""Our propagation kernel beside IBM's pauli-prop: python -m benchmarks.propagation_library [--every N]

Both carry the Z and ZZ terms of `benchmarks.propagation`'s circuits through folds of 1, 3 and 5, once, and
drop strings below the same threshold. The library gets its best case: bare rx and rzz rotations, only those
in the light cone, many terms in each call, and a layer's noise as one NumPy product between calls. Its own
noise, one Lindblad generator at a time, is slower still.
"""

import argparse
import time

import numpy as np
from pauli_prop import RotationGates, propagate_through_rotation_gates
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_gezne.circuits.tape import Op, Tape
from qiskit_gezne.paths.transfer import Bindings, ideal_transfer
from qiskit_gezne.simulation.propagation.blocks import Blocks
from qiskit_gezne.simulation.propagation.strings import Strings

from .propagation import CASES

FACTORS = (1, 3, 5)
FIDELITIES = np.append(1, np.random.default_rng(0).uniform(0.992, 0.996, 15))


def folded_layers(circuit, factor):
    """Layers of (name, angle, places), with each step folded. A step begins with its rx gates."""
    tape, layers, busy = Tape.read(circuit), [], set()
    for op in map(tape.table.__getitem__, tape.ops):
        if not layers or layers[-1][0] != op.name or not busy.isdisjoint(op.qubits):
            layers.append((op.name, op.params[0], []))
            busy = set()
        layers[-1][2].append(op.qubits)
        busy.update(op.qubits)
    starts = [place for place, layer in enumerate(layers) if layer[0] == "rx"]
    result = []
    for first, end in zip(starts, [*starts[1:], len(layers)], strict=True):
        step = layers[first:end]
        result += step + ([(name, -angle, places) for name, angle, places in step[::-1]] + step) * (
            factor // 2
        )
    return result


def as_blocks(layers, width):
    none, steps = Bindings((), np.zeros((1, 0))), []
    for name, angle, places in layers:
        matrix = ideal_transfer(Op(name, places[0], (angle,)), none)
        steps += [(qubits, FIDELITIES[:, None] * matrix if name == "rzz" else matrix) for qubits in places]
    return Blocks(iter(steps), range(width))


def by_kernel(blocks, codes, threshold):
    strings = Strings(codes)
    for block in blocks.closing:
        if found := strings.on(block.wires):
            strings.apply(block, *found, threshold)
    return strings.values()


def by_library(layers, codes, threshold):
    """Terms that share a call are told apart by Zs on extra qubits, which come first."""
    count, tags = len(codes), max(len(codes) - 1, 1).bit_length()
    wires = np.flatnonzero(codes.any(axis=0)).tolist()
    codes = np.hstack([2 * (np.arange(count)[:, None] >> np.arange(tags) & 1), codes[:, wires]]).astype(
        np.uint8
    )
    weights = np.ones(count)
    for number, (name, angle, places) in reversed(list(enumerate(layers))):
        used = codes[:, tags:].any(axis=0)
        turning = (codes[:, tags:] & (1 if name == "rzz" else 2)).any(axis=0)
        reached, turned = ({q for q, on in zip(wires, mask, strict=True) if on} for mask in (used, turning))
        places = [qubits for qubits in places if not reached.isdisjoint(qubits)]
        new = sorted({qubit for qubits in places for qubit in qubits} - reached)
        wires = [qubit for qubit in wires if qubit in reached] + new
        codes = np.pad(codes[:, np.append(np.ones(tags, bool), used)], ((0, 0), (0, len(new))))
        column, width = {qubit: tags + place for place, qubit in enumerate(wires)}, codes.shape[1]
        if number == 0:  # the first rx layer and |0...0> need no branching
            weights = weights * np.array([1, 0, np.cos(angle), -np.sin(angle)])[codes[:, tags:]].prod(axis=1)
            break
        if name == "rzz" and places:
            first, second = np.array([[column[q] for q in qubits] for qubits in places]).T
            weights = weights * FIDELITIES[codes[:, first] + 4 * codes[:, second]].prod(axis=1)
        acted = [[column[q] for q in qubits] for qubits in places if not turned.isdisjoint(qubits)]
        gates = np.zeros((len(acted), 2 * width), dtype=bool)
        for gate, columns in zip(gates, acted, strict=True):
            gate[np.add(columns, width * (name == "rzz"))] = True
        paulis = PauliList.from_symplectic(codes > 1, codes & 1 > 0)
        operator = SparsePauliOp(paulis, weights, ignore_pauli_phase=True, copy=False)
        rotations = RotationGates(list(gates), acted, [angle] * len(acted))
        most = min(64 * len(weights) + 1000, 4_000_000)
        operator = propagate_through_rotation_gates(operator, rotations, most, threshold, "h")[0]
        codes, weights = (
            operator.paulis.x.view(np.uint8) + 2 * operator.paulis.z.view(np.uint8),
            operator.coeffs.real,
        )
    return np.bincount((codes[:, :tags] > 0) @ (1 << np.arange(tags)), weights, count)


def main(every, threshold, names):
    backend = FakeFez()
    print(
        "| case | terms | kernel, seconds | pauli-prop, seconds | largest difference |\n" + "|---" * 5 + "|"
    )
    for name in names:
        circuit, terms = CASES[name](backend)
        codes = np.array([term.paulis.x[0] + 2 * term.paulis.z[0] for term in terms], dtype=np.uint8)
        codes = codes[np.argsort((codes > 0).argmax(axis=1), kind="stable")]
        groups = np.array_split(codes, -(-len(codes) // 8))[::every]
        seconds, values = [0.0, 0.0], ([], [])
        for factor in FACTORS:
            layers = folded_layers(circuit, factor)
            given = as_blocks(layers, circuit.num_qubits), layers
            for which, carry in enumerate((by_kernel, by_library)):
                start = time.process_time()
                values[which].extend(
                    value for group in groups for value in carry(given[which], group, threshold)
                )
                seconds[which] += time.process_time() - start
        difference = abs(np.subtract(*values)).max()
        print(
            f"| {name} | {sum(map(len, groups))} | {seconds[0]:.1f} | {seconds[1]:.1f} | {difference:.4f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["chain-100", "heavy-hex"])
    parser.add_argument("--every", type=int, default=1, help="take only every nth group of eight terms")
    parser.add_argument("--bits", type=int, default=13, help="the threshold is 2 to the minus this")
    options = parser.parse_args()
    main(options.every, 2.0**-options.bits, options.cases)
