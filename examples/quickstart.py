"""A transverse-field Ising chain on a noisy fake backend, with and without mitigation."""

import numpy as np
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2

WIDTH, STEPS = 5, 10

circuit = QuantumCircuit(WIDTH)
for _ in range(STEPS):
    circuit.rx(0.2, range(WIDTH))
    for qubit in (0, 2, 1, 3):
        circuit.rzz(0.4, qubit, qubit + 1)


def average(label):
    places = range(WIDTH + 1 - len(label))
    terms = [(label, range(first, first + len(label)), 1 / len(places)) for first in places]
    return SparsePauliOp.from_sparse_list(terms, WIDTH)


observables = {f"mean {label}": average(label) for label in ("Z", "ZZ", "X")}
ideal = StatevectorEstimator().run([(circuit, list(observables.values()))]).result()[0].data.evs

backend = FakeManilaV2()
isa_circuit = generate_preset_pass_manager(1, backend, seed_transpiler=1).run(circuit)
pub = isa_circuit, [each.apply_layout(isa_circuit.layout) for each in observables.values()]

estimator = EstimatorV2(backend, {"seed": 1})
print(estimator.plan([pub]), end="\n\n")
mitigated = estimator.run([pub]).result()[0].data
# The same total shots, all spent on the unfolded circuit.
raw = (
    EstimatorV2(backend, {"seed": 1, "resilience_level": 0, "default_shots": 3 * 4096})
    .run([pub])
    .result()[0]
    .data
)

print(f"{'':8}{'ideal':>8}{'unmitigated':>18}{'mitigated':>18}")
for i, name in enumerate(observables):
    columns = (f"{data.evs[i]:.3f} ± {data.stds[i]:.3f}" for data in (raw, mitigated))
    print(f"{name:8}{ideal[i]:8.3f}" + "".join(f"{column:>18}" for column in columns))
print(f"{'mean error':16}" + "".join(f"{np.mean(abs(data.evs - ideal)):18.3f}" for data in (raw, mitigated)))
