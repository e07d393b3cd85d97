"""Add rounds of shots inside a Session until an energy is known well enough.

    python examples/session_top_up.py                        # simulates a fake backend
    python examples/session_top_up.py ibm_fez --error 0.03   # spends device time on your saved account

Each round is a job of its own, with a fresh readout calibration. `pool` fits all rounds as one.
"""

import argparse

from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import QiskitRuntimeService, Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_gezne import EstimatorV2, pool

ENERGY = SparsePauliOp(["ZZI", "IZZ", "XII", "IXI", "IIX"], [-1, -1, -0.5, -0.5, -0.5])
FIRST_SHOTS, MOST_ROUNDS = 512, 5


def ansatz():
    circuit = QuantumCircuit(3)
    for angle in (0.3, 0.2):
        circuit.ry(angle, range(3))
        circuit.cz([0, 1], [1, 2])
    return circuit


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("device", nargs="?", help="an IBM backend's name")
    parser.add_argument("--error", type=float, default=0.03, help="the error bar to reach")
    arguments = parser.parse_args()

    backend = QiskitRuntimeService().backend(arguments.device) if arguments.device else FakeManilaV2()
    circuit = generate_preset_pass_manager(1, backend, seed_transpiler=1).run(ansatz())
    pubs = [(circuit, ENERGY.apply_layout(circuit.layout))]

    results, shots, spent = [], FIRST_SHOTS, 0
    with Session(backend):
        for number in range(1, MOST_ROUNDS + 1):
            estimator = EstimatorV2(options={"seed": number, "default_shots": shots})
            results.append(estimator.run(pubs).result())
            data, spent = pool(results)[0].data, spent + shots
            print(f"round {number}: {spent} shots, {data.evs:.3f} ± {data.stds:.3f}")
            if data.stds <= arguments.error:
                break
            # Errors fall as the root of the shots at best. Part of one does not fall at all, so the
            # rounds are few, and none is more than three times all before it.
            shots = int(spent * min(max(1.2 * (data.stds / arguments.error) ** 2 - 1, 0.5), 3))
        else:
            print(f"An error of {arguments.error} was not reached in {MOST_ROUNDS} rounds.")
    print(f"mitigated    {data.evs:.3f} ± {data.stds:.3f}")
    print(f"exact        {Statevector(ansatz()).expectation_value(ENERGY).real:.3f}")


if __name__ == "__main__":
    main()
