"""A plain BackendV2 that runs on Aer, and holds its circuits to its Target and limits."""

import numpy as np
from qiskit import transpile
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobError, JobStatus, Options
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error


def target_of(names, width=4, errors=None):
    """A line of qubits. `errors` are reported by the number of a gate's qubits."""
    target = Target(num_qubits=width)
    places = {1: [(q,) for q in range(width)]}
    places[2] = [pair for q in range(width - 1) for pair in ((q, q + 1), (q + 1, q))]
    for name in names:
        gate = get_standard_gate_name_mapping()[name] if isinstance(name, str) else name
        reported = InstructionProperties(error=errors[gate.num_qubits]) if errors and name != "rz" else None
        target.add_instruction(gate, dict.fromkeys(places[gate.num_qubits], reported))
    target.add_instruction(Measure(), dict.fromkeys(places[1]))
    return target


class TurnsGate(Gate):
    """A turn by a fixed angle about an axis whose phase is counted in turns, as on trapped ions."""

    def __init__(self, name, angle, phase):
        super().__init__(name, 1, [phase])
        self.angle = angle

    def __array__(self, dtype=None, copy=None):
        axis = np.exp(2j * np.pi * float(self.params[0]))
        cos, sin = np.cos(self.angle / 2), np.sin(self.angle / 2)
        return np.array([[cos, -1j * sin / axis], [-1j * sin * axis, cos]])


ION_GATES = [TurnsGate("half", np.pi, Parameter("a")), TurnsGate("quarter", np.pi / 2, Parameter("a")), "rxx"]


class VendorJob:
    def __init__(self, number, result):
        self.number, self.outcome, self.state = number, result, JobStatus.DONE

    def job_id(self):
        return f"vendor-{self.number}"

    def status(self):
        return self.state

    def cancel(self):
        self.state = JobStatus.CANCELLED

    def result(self):
        if self.state is not JobStatus.DONE:
            raise JobError("the ions were lost")
        return self.outcome


class Vendor(BackendV2):
    """`states` gives some of its jobs, by number, another status, or an error that `run` raises."""

    max_shots = 200

    def __init__(self, gates=("r", "cz"), *, reports=False, recompiles=False, states=None, **options):
        super().__init__(name="vendor")
        self._options.update_options(**options)
        errors = {1: 0.001, 2: 0.015}
        self._target = target_of(gates, errors=errors if reports else None)
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(errors[2], 2), ["cz", "rxx", "rzz"])
        noise.add_all_qubit_quantum_error(depolarizing_error(errors[1], 1), ["r", "sx", "x", "rx"])
        noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
        self._simulator = AerSimulator(noise_model=noise, method="density_matrix")
        self._recompiles, self._states = recompiles, states or {}
        self.jobs, self.sent = [], []

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: 60)

    @classmethod
    def _default_options(cls):
        return Options(shots=100, seed_simulator=None)

    def run(self, circuits, **options):
        options = dict(self.options.items()) | options
        state = self._states.pop(len(self.jobs), JobStatus.DONE)
        if isinstance(state, Exception):
            raise state
        assert len(circuits) <= self.max_circuits
        assert options["shots"] <= self.max_shots
        for circuit in circuits:
            for each in RemoveBarriers()(circuit).data:
                qubits = tuple(circuit.find_bit(bit).index for bit in each.qubits)
                assert self.target.instruction_supported(each.name, qubits), each
        self.sent.append(circuits)
        if self._recompiles and options.get("optimization_level", 1):
            circuits = [self._recompiled(circuit) for circuit in circuits]
        job = self._simulator.run(circuits, shots=options["shots"], seed_simulator=options["seed_simulator"])
        self.jobs.append(VendorJob(len(self.jobs), job.result()))
        self.jobs[-1].state = state
        return self.jobs[-1]

    def _recompiled(self, circuit):
        gates = [name for name in self.target if name != "measure"]
        return transpile(RemoveBarriers()(circuit), basis_gates=gates, optimization_level=3)

    def retrieve_job(self, job_id):
        return next(job for job in self.jobs if job.job_id() == job_id)
