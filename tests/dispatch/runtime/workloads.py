"""Small jobs, and checks of what came back."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from qiskit_gezne import EstimatorV2
from tests.common import assert_within, laid_out

FACTORS = (1, 3, 5)
TWIRLS, SHOTS, CALIBRATIONS = 3, 256, 12
#: Room for one twirl of each factor in each of two bases, and for a third of the calibration.
PART_EXECUTIONS = (2 * len(FACTORS) + CALIBRATIONS // 3) * SHOTS
PER_FACTOR = ("evs_noise_factors", "stds_noise_factors", "ensemble_stds_noise_factors")


def steps(field=0.5, coupling=0.4, count=2):
    """Unequal qubits, so that a mix-up of them shows."""
    circuit = QuantumCircuit(2)
    for _ in range(count):
        circuit.rx(field, 0)
        circuit.ry(0.3, 1)
        circuit.rzz(coupling, 0, 1)
    return circuit


def small_pub(backend, circuit=None):
    return laid_out(circuit or steps(), ["IZ", "ZZ", "XY"], backend, initial_layout=[0, 1])


def swept_pub(backend, bindings=4):
    """The pub for the device, and the same before transpilation."""
    circuit, labels = steps(Parameter("field")), [["IZ"], ["ZZ"], ["IY"]]
    values = np.linspace(0.2, 1.4, bindings).reshape(1, bindings, 1)
    isa, observables = laid_out(circuit, np.ravel(labels), backend, initial_layout=[0, 1])
    return (isa, [[each] for each in observables], values), (circuit, labels, values)


def options(zne=None, resilience=None, **others):
    zne = {"noise_factors": FACTORS, "extrapolator": "linear"} | (zne or {})
    usual = {"zne": zne, "measure_noise_learning": {"num_randomizations": CALIBRATIONS}}
    return {"seed": 5, "twirling": twirls(TWIRLS, SHOTS), "resilience": usual | (resilience or {})} | others


def twirls(count, shots):
    return {"num_randomizations": count, "shots_per_randomization": shots}


def submit(mode, pub, **changes):
    return EstimatorV2(mode, options(**changes)).run([pub])


def assert_as_simulated(result, fake, pub, **changes):
    """The values at each factor, and at zero, are those of the exact twirled channel within their errors."""
    exact, data = EstimatorV2(fake, options(**changes)).run([pub], precision=0).result()[0].data, result.data
    assert_within(data.evs_noise_factors, data.stds_noise_factors, exact.evs_noise_factors)
    assert_within(data.evs, data.stds, exact.evs)
    assert data.stds_noise_factors.max() < 0.15


def assert_identical(first, second, fields=("evs", "stds", *PER_FACTOR)):
    for one, other in zip(first, second, strict=True):
        for name in fields:
            np.testing.assert_array_equal(one.data[name], other.data[name])


def stored(server, job):
    """The service's side of each part."""
    return [server.jobs[part.job_id()] for part in job.parts]


def places(stored_job):
    """The pub and the factor's index of each item, in running order."""
    return [tuple(item[:2]) for item in stored_job.program.passthrough_data["qiskit_gezne"]["items"]]
