"""CPU seconds of a default job on the scheduled device: python -m benchmarks.scheduled_speed [--stand-in]

The circuits are 8 steps of an Ising chain. With --stand-in they go through IBM's client,
beside Runtime's level 2.
"""

import argparse
import logging
import time
import warnings

import qiskit_ibm_runtime as runtime
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke

from qiskit_gezne import EstimatorV2
from tests.common import ising, laid_out, local_terms
from tests.standin import StandIn


def seconds(estimator, pub):
    start = time.process_time()
    estimator.run([pub]).result()
    return f"{time.process_time() - start:.1f}"


def local(backend, pub):
    for scheduled in (False, True):
        for decoupled in (False, True):
            options = {
                "simulator": {"scheduled_device": scheduled},
                "dynamical_decoupling": {"enable": decoupled},
            }
            yield seconds(EstimatorV2(backend, options), pub)


def served(backend, pub):
    with StandIn(backend) as server:
        server.schedule()
        for kind in (EstimatorV2, runtime.EstimatorV2):
            yield seconds(kind(server.backend(), {"resilience_level": 2}), pub)


def main(stand_in):
    columns = ("ours", "Runtime's") if stand_in else ("Aer's noise", "decoupled", "scheduled", "both")
    print(f"| backend | qubits | {' | '.join(columns)} |\n" + "|---" * (2 + len(columns)) + "|")
    for backend in (FakeFez(), FakeSherbrooke()):
        for width in (5, 7):
            pub = laid_out(ising(width, 8), local_terms(width), backend)
            times = (served if stand_in else local)(backend, pub)
            print(f"| {backend.name} | {width} | {' | '.join(times)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stand-in", action="store_true")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main(parser.parse_args().stand_in)
