"""What mitigation gains on a plain BackendV2 of r and cz gates, and on one of sx and cz that is as noisy."""

import argparse
import warnings

import numpy as np

from qiskit_gezne import EstimatorV2
from tests.common import ideal, ising, laid_out, local_terms
from tests.dispatch.provider.vendor import Vendor

from .code_version import seed_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="each on a random Ising chain of six steps")
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    terms = local_terms(4, ["Z", "ZZ"])
    print("| gates | unmitigated error | mitigated | gain | RMS error / std |\n|---|---|---|---|---|")
    for gates in (("r", "cz"), ("rz", "sx", "x", "cz")):
        rows = []
        for run in range(runs):
            backend, seed = Vendor(gates, reports=True), seed_of(f"{gates} {run}")
            circuit = ising(4, 6, *np.random.default_rng(run).uniform(0.15, 0.6, 2))
            pubs = [laid_out(circuit, terms, backend)]
            raw, mitigated = (
                EstimatorV2(backend, {"seed": seed} | options).run(pubs).result()[0].data
                for options in ({"resilience_level": 0, "default_shots": 16_384}, {})
            )
            expected = ideal(circuit, terms)
            rows.append(
                [raw.evs - expected, mitigated.evs - expected, (mitigated.evs - expected) / mitigated.stds]
            )
        before, after, scores = np.abs(rows).transpose(1, 0, 2)
        cells = f"{before.mean():.3f} | {after.mean():.3f} | {before.mean() / after.mean():.1f}"
        print(f"| {', '.join(gates)} | {cells} | {np.sqrt(np.mean(scores**2)):.2f} |", flush=True)


if __name__ == "__main__":
    main()
