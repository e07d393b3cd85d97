"""Noisy expectation values by Qiskit's density matrices, one gate at a time."""

import numpy as np
from qiskit.circuit import Delay, QuantumCircuit
from qiskit.quantum_info import Chi, DensityMatrix, Kraus, SuperOp, pauli_basis
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import RelaxationNoisePass


def twirled(channel):
    """The Pauli channel with the same error probabilities."""
    chances = np.diag(Chi(channel).data).real.clip(0) / 2**channel.num_qubits
    paulis = pauli_basis(channel.num_qubits)
    return Kraus([np.sqrt(chance) * pauli.to_matrix() for chance, pauli in zip(chances, paulis, strict=True)])


def folded_values(circuit, observables, errors, factor):
    """Each gate followed by its twirled error, with every two-qubit gate run `factor` times."""
    channels = {name: twirled(SuperOp(error)) for name, error in errors.items()}
    state = DensityMatrix.from_int(0, 2**circuit.num_qubits)
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        for copy in range(factor if len(qubits) == 2 else 1):
            state = state.evolve(
                instruction.operation.inverse() if copy % 2 else instruction.operation, qubits
            )
            if instruction.name in channels:
                state = state.evolve(channels[instruction.name], qubits)
    return np.array([state.expectation_value(observable).real for observable in observables])


def scheduled_state(circuit, target, relaxation, zz_hz):
    """Aer's density matrix with explicit delays. Qiskit schedules, and each gate acts at its midpoint.

    The qubits relax from their first pulse on, and coupled pairs turn about ZZ outside their own gates.
    """
    timed = PassManager(ALAPScheduleAnalysis(target=target)).run(circuit)
    gates = []
    for instruction, start in zip(timed.data, timed.op_start_times, strict=True):
        qubits = tuple(timed.find_bit(qubit).index for qubit in instruction.qubits)
        if instruction.name not in ("barrier", "delay"):
            length = round(target[instruction.name][qubits].duration / target.dt)
            gates.append((2 * start + length, length, qubits, instruction.operation))
    pairs = {tuple(sorted(pair)) for pair in target.build_coupling_map() if max(pair) < circuit.num_qubits}
    end = (2 * circuit.estimate_duration(target, "dt"), 0, (), None)
    explicit, now, begun = QuantumCircuit(circuit.num_qubits), 0, set()
    for time, length, qubits, operation in [*sorted(gates, key=lambda gate: gate[0]), end]:  # in half dt
        for qubit in begun if relaxation else ():
            explicit.delay((time - now) * target.dt / 2, qubit, "s")
        for pair in pairs:
            own = [(mid - half, mid + half) for mid, half, on, _ in gates if set(on) == set(pair)]
            free = time - now - sum(max(min(time, last) - max(now, first), 0) for first, last in own)
            explicit.rzz(np.pi * zz_hz * free * target.dt / 2, *pair)
        if operation is not None:
            explicit.append(operation, qubits)
        now, begun = time, begun | set(qubits if length else ())
    t1s, t2s = zip(*((each.t1, min(each.t2, 2 * each.t1)) for each in target.qubit_properties), strict=True)
    explicit = RelaxationNoisePass(list(t1s), list(t2s), target.dt, op_types=Delay)(explicit)
    explicit.save_density_matrix()
    return AerSimulator(method="density_matrix").run(explicit).result().data()["density_matrix"]
