"""The magnetisation of an Ising chain over time. Saves a plot: ising_dynamics.py [FILE]"""

import sys

from matplotlib import pyplot
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2
from qiskit_gezne.plotting import plot_extrapolation

WIDTH, STEPS = 5, range(1, 15)

step = QuantumCircuit(WIDTH)
step.rx(0.5, range(WIDTH))
for qubit in (0, 2, 1, 3):
    step.rzz(0.2, qubit, qubit + 1)
circuits = [step.repeat(count).decompose() for count in STEPS]
magnetisation = SparsePauliOp.from_sparse_list([("Z", [qubit], 1 / WIDTH) for qubit in range(WIDTH)], WIDTH)
ideal = [Statevector(circuit).expectation_value(magnetisation).real for circuit in circuits]

backend = FakeManilaV2()
isa_circuits = generate_preset_pass_manager(1, backend, seed_transpiler=1).run(circuits, num_processes=1)
pubs = [(circuit, magnetisation.apply_layout(circuit.layout)) for circuit in isa_circuits]
mitigated = EstimatorV2(backend, {"seed": 1}).run(pubs).result()
raw = EstimatorV2(backend, {"seed": 1, "resilience_level": 0, "default_shots": 3 * 4096}).run(pubs).result()

figure, (over_time, last) = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
over_time.plot(STEPS, ideal, color="grey", linestyle="--", label="ideal")
for result, label, colour in ((raw, "unmitigated", "C3"), (mitigated, "mitigated", "C0")):
    values, stds = zip(*((float(pub.data.evs), float(pub.data.stds)) for pub in result), strict=True)
    over_time.errorbar(STEPS, values, stds, fmt="o", markersize=4, capsize=2, color=colour, label=label)
    print(
        f"{label}: mean error {sum(abs(a - b) for a, b in zip(values, ideal, strict=True)) / len(ideal):.3f}"
    )
over_time.set(xlabel="Trotter steps", ylabel="Magnetisation", title="5-qubit Ising chain on FakeManilaV2")
over_time.legend(loc="upper center", ncols=3)
over_time.margins(y=0.2)
plot_extrapolation(mitigated[5], ideal=ideal[5], title=f"After {STEPS[5]} steps", ax=last)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "ising_dynamics.png", dpi=100)
