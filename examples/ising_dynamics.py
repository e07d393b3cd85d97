"""A flipped spin spreads along an Ising chain. Saves a map of site against time: ising_dynamics.py [FILE]"""

import sys

import numpy as np
from matplotlib import pyplot
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2, time_sweep
from qiskit_gezne.plotting import plot_sweep_map

WIDTH, DEPTHS = 5, range(1, 13)

preparation = QuantumCircuit(WIDTH)
preparation.x(1)
step = QuantumCircuit(WIDTH)
step.rx(0.3, range(WIDTH))
step.rzz(0.8, [0, 2, 1, 3], [1, 3, 2, 4])
spins = [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], WIDTH) for qubit in range(WIDTH)]

backend = FakeManilaV2()
pubs = time_sweep(preparation, step, DEPTHS, spins, backend)
result = EstimatorV2(backend, {"seed": 1}).run(pubs).result()

states = [Statevector(preparation.compose(step.repeat(depth))) for depth in DEPTHS]
ideal = np.array([[state.expectation_value(spin).real for spin in spins] for state in states])
measured = np.array([pub.data.evs_noise_factors[:, 0] for pub in result])
mitigated = np.array([pub.data.evs for pub in result])
before, after = abs(measured - ideal).mean(), abs(mitigated - ideal).mean()
print(f"mean error: {before:.3f} as measured, {after:.3f} mitigated")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
plot_sweep_map(result, raw=True, title="Before extrapolation", ax=left)
plot_sweep_map(result, title="Mitigated", ax=right)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "ising_dynamics.png", dpi=100)
