"""Programs run on Aer with a device's reported noise, on only the qubits that can reach a measurement."""

import numpy as np
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample

_WIDEST_DENSITY_MATRIX = 10


class Simulator:
    """Samples programs for one device."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._simulators: dict[tuple[int, ...], AerSimulator] = {}

    def run(self, program, rng: np.random.Generator) -> list[dict[str, np.ndarray]]:
        """The arrays of each item, by register."""
        drawn = [draw_arguments(item, rng) for item in program.items]
        batches: dict[tuple[int, ...], list[int]] = {}
        for index, item in enumerate(program.items):
            batches.setdefault(_relevant_qubits(item.circuit), []).append(index)
        for qubits, indices in batches.items():
            circuits = [_cut(program.items[index].circuit, qubits) for index in indices]
            binds = [
                _binds(program.items[index].circuit, cut, drawn[index][0])
                for index, cut in zip(indices, circuits, strict=True)
            ]
            # Aer steps the seed from one bound circuit to the next.
            job = self._simulator(qubits).run(
                circuits,
                parameter_binds=binds,
                shots=program.shots,
                memory=True,
                seed_simulator=int(rng.integers(2**62)),
            )
            experiments = iter(job.result().results)
            for index in indices:
                item = program.items[index]
                words = [
                    [int(shot, 16) for shot in next(experiments).data.memory] for _ in range(item.size())
                ]
                drawn[index][1].update(_registers(item.circuit, np.reshape(words, (*item.shape, -1))))
        return [arrays for _, arrays in drawn]

    def _simulator(self, qubits: tuple[int, ...]) -> AerSimulator:
        if qubits not in self._simulators:
            self._simulators[qubits] = AerSimulator(
                noise_model=NoiseModel.from_backend(_Patch(self._target, qubits)),
                method="density_matrix" if len(qubits) <= _WIDEST_DENSITY_MATRIX else "statevector",
                max_parallel_threads=1,
            )
        return self._simulators[qubits]


def random_bits(program, rng: np.random.Generator) -> list[dict[str, np.ndarray]]:
    """What a dry run returns: the right shapes and nothing else."""
    return [
        draw_arguments(item, rng)[1]
        | {
            each.name: rng.random((*item.shape, program.shots, each.size)) < 0.5
            for each in item.circuit.cregs
        }
        for item in program.items
    ]


def draw_arguments(item, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The values of an item's parameters, and whatever else its samplex puts out."""
    if not hasattr(item, "samplex"):
        return item.circuit_arguments, {}
    item.samplex.finalize()
    outputs = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, rng)
    return outputs.pop("parameter_values"), outputs


def _binds(whole: QuantumCircuit, cut: QuantumCircuit, arguments: np.ndarray) -> dict:
    columns, kept = np.moveaxis(arguments, -1, 0), set(cut.parameters)
    pairs = zip(whole.parameters, columns, strict=True)
    return {parameter: column.ravel().tolist() for parameter, column in pairs if parameter in kept}


def _registers(circuit: QuantumCircuit, words: np.ndarray) -> dict[str, np.ndarray]:
    return {
        register.name: (words[..., None] >> [circuit.find_bit(bit).index for bit in register] & 1).astype(
            bool
        )
        for register in circuit.cregs
    }


def _relevant_qubits(circuit: QuantumCircuit) -> tuple[int, ...]:
    """The measured qubits, and those that gates join to them."""
    found = {each.qubits[0] for each in circuit.data if each.name == "measure"}
    links = {each.qubits for each in circuit.data if len(each.qubits) > 1 and each.name != "barrier"}
    while joined := {qubit for link in links if found.intersection(link) for qubit in link} - found:
        found |= joined
    return tuple(sorted(circuit.find_bit(qubit).index for qubit in found))


def _cut(circuit: QuantumCircuit, qubits: tuple[int, ...]) -> QuantumCircuit:
    cut = QuantumCircuit(QuantumRegister(len(qubits)), circuit.clbits, *circuit.cregs)
    kept = {circuit.qubits[old]: new for old, new in zip(qubits, cut.qubits, strict=True)}
    for each in circuit.data:
        if each.name != "barrier" and each.qubits[0] in kept:
            cut.append(each.replace(qubits=[kept[qubit] for qubit in each.qubits]), copy=False)
    return cut


class _Patch(BackendV2):
    """Some qubits of a device, renumbered from zero, for Aer to read the noise from."""

    def __init__(self, whole: Target, qubits: tuple[int, ...]) -> None:
        super().__init__()
        properties = [whole.qubit_properties[qubit] for qubit in qubits]
        self._patch = Target(num_qubits=len(qubits), dt=whole.dt, qubit_properties=properties)
        for name in whole.operation_names:
            inside = {
                tuple(map(qubits.index, place)): entry
                for place, entry in whole[name].items()
                if place and set(place) <= set(qubits)
            }
            if inside:
                self._patch.add_instruction(whole.operation_from_name(name), inside, name=name)

    @property
    def target(self) -> Target:
        return self._patch

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input, **options):
        raise NotImplementedError("A patch only describes noise.")
