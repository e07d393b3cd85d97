"""Decoupling on tapes gives the circuits that Runtime's own passes give."""

import pytest
from qiskit import transpile
from qiskit.circuit.random import random_circuit
from qiskit_ibm_runtime.executor.dynamical_decoupling import generate_dd_pass_manager
from qiskit_ibm_runtime.options_models import DynamicalDecouplingOptions

from qiskit_gezne.circuits.tape import CircuitWriter, Tape
from qiskit_gezne.dispatch.backends import describe
from qiskit_gezne.dispatch.decoupling import Decoupling, Padder


@pytest.mark.parametrize("sequence", ["XX", "XpXm", "XY4"])
@pytest.mark.parametrize("slack", ["middle", "edges"])
@pytest.mark.parametrize("method", ["alap", "asap"])
@pytest.mark.parametrize("skip", [False, True])
def test_padding_is_runtimes(manila, sequence, slack, method, skip):
    circuit = random_circuit(4, 4, max_operands=2, seed=len(sequence + slack))
    circuit.barrier(0, 1)
    circuit.reset(1)
    circuit.delay(1600, 2)
    circuit.cx(1, 2)
    circuit.measure_all()
    circuit = transpile(circuit, manila, optimization_level=1, seed_transpiler=1)
    options = DynamicalDecouplingOptions(
        sequence_type=sequence,
        extra_slack_distribution=slack,
        scheduling_method=method,
        skip_reset_qubits=skip,
    )
    tape = Tape.read(circuit)
    padded = Padder(Decoupling(describe(manila), options), tape.table, circuit.num_qubits).pad(tape.ops)
    assert CircuitWriter(tape.table, circuit).write(*padded) == generate_dd_pass_manager(manila, options).run(
        circuit
    )
