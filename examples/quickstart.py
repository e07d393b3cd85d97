"""A time sweep of an Ising chain on a fake backend. With a FILE, it is drawn too: quickstart.py [FILE]"""

import sys

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2, time_sweep

WIDTH, DEPTHS = 5, range(1, 13)

step = QuantumCircuit(WIDTH)
step.rx(0.5, range(WIDTH))
step.rzz(0.2, [0, 2, 1, 3], [1, 3, 2, 4])
magnetisation = SparsePauliOp.from_sparse_list([("Z", [qubit], 1 / WIDTH) for qubit in range(WIDTH)], WIDTH)

backend = FakeManilaV2()
estimator = EstimatorV2(backend, {"seed": 1})
plan = estimator.plan(time_sweep(None, step, DEPTHS, magnetisation, backend), device_seconds=60)
print(plan, end="\n\n")
result = estimator.run(plan).result()

ideal = np.array([Statevector(step.repeat(depth)).expectation_value(magnetisation).real for depth in DEPTHS])
measured = np.array([pub.data.evs_noise_factors[0] for pub in result])
mitigated = np.array([pub.data.evs for pub in result])
print(f"{'steps':>5}{'ideal':>9}{'measured':>10}{'mitigated':>18}")
for depth, exact, raw, pub in zip(DEPTHS, ideal, measured, result, strict=True):
    print(f"{depth:5}{exact:9.3f}{raw:10.3f}{pub.data.evs:10.3f} ± {pub.data.stds:.3f}")
print(f"{'mean error':14}{abs(measured - ideal).mean():10.3f}{abs(mitigated - ideal).mean():10.3f}")

if len(sys.argv) > 1:  # this needs matplotlib
    from qiskit_gezne.plotting import plot_sweep

    plot_sweep(result, ideal=ideal, title="Magnetisation of five spins on FakeManilaV2").figure.savefig(
        sys.argv[1]
    )
