"""Exact values of wide circuits without noise."""

from __future__ import annotations

from concurrent.futures import CancelledError
from dataclasses import dataclass
from threading import Event

import numpy as np
from qiskit.quantum_info import Pauli, Statevector
from qiskit_aer import AerSimulator

from ...circuits.tape import CircuitWriter
from ...planning.experiment import Experiment
from ...planning.plan import Chunk, Place, PubPlan
from ...simulation.narrowing import narrowed


@dataclass(frozen=True, eq=False)
class StatevectorTask:
    """Exact values of a circuit without noise, which folding and twirling leave as they are."""

    experiment: Experiment
    plan: PubPlan

    def __call__(self, stop: Event | None = None) -> list[Chunk]:
        experiment, sums, prepared = self.experiment, self.plan.sums, self.experiment.circuit
        measured = experiment.draws.qubits.tolist()
        qubits = experiment.active_qubits
        circuit = narrowed(
            CircuitWriter(prepared.tape.table, prepared.template).write(prepared.tape.ops), qubits
        )
        values, places = np.zeros(len(sums.kinds)), [qubits.index(qubit) for qubit in measured]
        for binding in np.unique(sums.bindings):
            if stop and stop.is_set():
                raise CancelledError
            named = dict(
                zip(experiment.bindings.parameters, experiment.bindings.values[binding], strict=True)
            )
            bound = circuit.assign_parameters(named, strict=False)
            bound.save_statevector()
            state: Statevector = (
                AerSimulator(method="statevector").run(bound, shots=1).result().get_statevector()
            )
            for term in np.flatnonzero(sums.bindings == binding):
                codes = self.plan.paulis[sums.kinds[term]]
                values[term] = state.expectation_value(Pauli((codes >> 1, codes & 1)), places).real
        readings = values[experiment.rows.terms]
        return [
            Chunk(Place(experiment.index, factor, 0, 0), readings)
            for factor in range(len(experiment.noise_factors))
        ]
