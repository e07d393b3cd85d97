"""Compare this package with Runtime's estimator at resilience level 2, on circuits of known answer.

    python examples/check_on_device.py           # simulates a fake backend, and needs no account
    python examples/check_on_device.py ibm_fez   # shows the price, and asks before it spends

Both estimators get the same circuits and shots. On a device, each job has a time limit, so that the two
together stay under a minute. The report names the device, the qubits and the software, and holds nothing
about your account. It is only written to a file: read it, and send it to us if you like.
"""

import argparse
import re
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_gezne as gezne

WIDTH = 4
BONDS = ([0, 2, 1], [1, 3, 2])
FIELDS = np.array([0.2, 0.5, 0.8])  # of the parameter sweep
TIME_LIMIT = 29  # seconds for each of the two jobs
# A job that reaches its limit is cancelled and still charged for, so its price must stay well below that.
HIGHEST_PRICE = 22
# Runtime has no plan(). With these options ours plans what Runtime's level 2 runs.
LIKE_RUNTIME = {
    "preparation_mitigation": False,
    "zne": {"amplifier": "gate_folding", "noise_factors": (1, 3, 5)},
}


def experiments():
    """By name, each circuit and the Paulis that are measured after it."""
    ghz = QuantumCircuit(WIDTH)
    ghz.h(0)
    ghz.cx([0, 1, 2], [1, 2, 3])

    ising = QuantumCircuit(WIDTH)
    for _ in range(10):
        ising.rx(0.25, range(WIDTH))
        ising.rzz(0.6, *BONDS)

    hopping = QuantumCircuit(WIDTH)
    hopping.x([0, 1])
    for _ in range(4):
        hopping.rxx(0.15, *BONDS)
        hopping.ryy(0.15, *BONDS)

    swept = QuantumCircuit(WIDTH)
    field = Parameter("field")
    for _ in range(2):
        swept.rx(field, range(WIDTH))
        swept.rzz(0.6, *BONDS)

    spins = ["IIIZ", "IIZI", "IZII", "ZIII"]
    return {
        "GHZ": (ghz, ["IIZZ", "ZIIZ", "XXXX"]),
        "Ising": (ising, [*spins, "IZZI", "ZZZZ"]),
        "XY chain": (hopping, [*spins, "ZIIZ"]),
        "sweep": (swept, ["IIZI"]),
    }


def pubs_for(backend):
    pass_manager = generate_preset_pass_manager(1, backend, seed_transpiler=1)
    pubs = []
    for circuit, labels in experiments().values():
        isa_circuit = pass_manager.run(circuit)
        isa_circuit.metadata = {"qubits": isa_circuit.layout.final_index_layout()}
        observables = [SparsePauliOp(label).apply_layout(isa_circuit.layout) for label in labels]
        pubs.append((isa_circuit, observables, FIELDS[:, None] if circuit.parameters else None))
    return pubs


def prices(backend, pubs, shots):
    """The device seconds of each estimator's job."""
    ours = gezne.EstimatorV2(backend, {"default_shots": shots})
    theirs = gezne.EstimatorV2(backend, {"default_shots": shots, "resilience": LIKE_RUNTIME})
    return {"gezne": ours.plan(pubs).device_seconds, "Runtime": theirs.plan(pubs).device_seconds}


def user_agrees():
    try:
        return input("Type yes to spend this device time: ").strip().lower() == "yes"
    except EOFError:
        return False


def submit(backend, shots, on_device):
    """Show the price and, if the user agrees, submit both jobs. Returns them by the estimator's name."""
    pubs = pubs_for(backend)
    seconds = prices(backend, pubs, shots)
    print(f"Price on {backend.name}: about {sum(seconds.values()):.1f} s of device time", end=" ")
    print(f"({seconds['gezne']:.1f} s for gezne, {seconds['Runtime']:.1f} s for Runtime).")
    if max(seconds.values()) > HIGHEST_PRICE:
        sys.exit(
            f"Each job may cost at most {HIGHEST_PRICE} s, so nothing was run. Use --shots below {shots}."
        )
    for pub in pubs:  # so that a later process finds the quote in the result
        pub[0].metadata["quoted_seconds"] = seconds
    if on_device and not user_agrees():
        sys.exit("Nothing was submitted.")

    options = {"resilience_level": 2, "default_shots": shots}
    if on_device:
        options["max_execution_time"] = TIME_LIMIT
    jobs = {}
    with runtime.Batch(backend) as batch:  # so that the device drifts little between the two
        for name, package in (("gezne", gezne), ("Runtime", runtime)):
            jobs[name] = package.EstimatorV2(batch, options).run(pubs)
            print(f"The job of {name} is {jobs[name].job_id()}.")
    if on_device:
        ids = " ".join(job.job_id() for job in jobs.values())
        print(f"You need not wait for the queue. To fetch the results later, run this with --jobs {ids}")
    return jobs


def collect(jobs):
    """Each job's result, and a line for the report on how the job ended."""
    results = {}
    outcomes = []
    for name, job in jobs.items():
        try:
            results[name] = job.result()
        except Exception as error:  # a failure is worth reporting too, but its text may name the account
            print(f"The job of {name} failed: {error}")
            codes = sorted(set(re.findall(r"Error code (\d+)", str(error))))
            code = f", IBM's error code {', '.join(codes)}" if codes else ""
            outcomes.append(f"- {name}: failed with {type(error).__name__}{code}")
        else:
            outcomes.append(f"- {name}: finished, {describe_charge(name, job, results[name])}")
    return results, outcomes


def describe_charge(name, job, result):
    """What a job was charged, beside our quote. The service gives 0 until it has worked that out."""
    metrics = job.metrics() if hasattr(job, "metrics") else {}
    is_pending = (metrics.get("usage") or {}).get("status") == "pending"
    charge = (
        "its charge is pending (fetch it later with --jobs)"
        if is_pending
        else f"charged {job.usage() or 0:.1f} s"
    )
    quoted = result[0].metadata.get("circuit_metadata", {}).get("quoted_seconds")
    return f"{charge}, quoted {quoted[name]:.1f} s" if quoted else charge


def describe_loops(result):
    """The shot loops into which the service cut each of our jobs: their bound circuits and seconds."""
    lines = []
    for number, part in enumerate(result.metadata.get("executor", ()), 1):
        loops = []
        for span in part["chunk_timing"]:
            lasted = datetime.fromisoformat(span["stop"]) - datetime.fromisoformat(span["start"])
            circuits = sum(size for _, size in span["parts"])
            loops.append(
                f"{circuits} circuits of {len(span['parts'])} items in {lasted.total_seconds():.2f} s"
            )
        lines.append(f"- shot loops of job {number}: {'; '.join(loops)}")
    return lines


def describe_run(result):
    """What ran, from chosen entries of our result's metadata."""
    metadata = result.metadata
    backend = metadata["backend"]
    lines = [
        f"- backend: {backend['name']}, {'simulated' if backend['simulated'] else 'a device'}, "
        f"calibrated {backend['calibration_date']}",
        "- software: " + ", ".join(f"{name} {version}" for name, version in metadata["software"].items()),
        f"- shots per basis, over all noise factors: {3 * metadata['shots']}",
    ]
    if preparation := metadata["preparation_error"]:
        lines.append(f"- preparation error: {preparation['mean']:.2%} ± {preparation['mean_std']:.2%}")
    for name, pub in zip(experiments(), result, strict=True):
        zne = pub.metadata["resilience"]["zne"]
        line = (
            f"- {name}: qubits {pub.metadata['circuit_metadata']['qubits']}, factors {zne['noise_factors']}"
        )
        if reference := zne["reference"]:
            line += f", reference missed by {reference['miss']:+.1%} ± {reference['miss_std']:.1%}"
        lines.append(line)
    return lines


def compare(results):
    """A table of all values, and each estimator's errors."""
    names = []
    ideal = []
    for name, (circuit, labels) in experiments().items():
        bound = {name: circuit}
        if circuit.parameters:
            bound = {f"{name} at {field}": circuit.assign_parameters([field]) for field in FIELDS}
        for title, each in bound.items():
            names += [f"{title} {label}" for label in labels]
            ideal += [Statevector(each).expectation_value(SparsePauliOp(label)).real for label in labels]
    columns = {"value": names, "ideal": [f"{value:.3f}" for value in ideal]}

    summary = []
    for name, result in results.items():
        values = np.concatenate([pub.data.evs for pub in result])
        stds = np.concatenate([pub.data.stds for pub in result])
        columns[name] = [f"{value:.3f} ± {std:.3f}" for value, std in zip(values, stds, strict=True)]
        errors = values - ideal
        summary.append(
            f"- {name}: RMS error {np.sqrt(np.mean(errors**2)):.4f}, "
            f"{np.sum(abs(errors) <= 2 * stds)} of {len(errors)} values within two error bars"
        )
    if ours := results.get("gezne"):
        at_factor_1 = np.concatenate([pub.data.evs_noise_factors[:, 0] for pub in ours])
        columns["gezne at factor 1"] = [f"{value:.3f}" for value in at_factor_1]
        columns["diagnosis"] = np.concatenate(
            [pub.metadata["resilience"]["zne"]["diagnoses"] for pub in ours]
        )

    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return [*("| " + " | ".join(row) + " |" for row in rows), "", *summary]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "device", nargs="?", help="the name of an IBM backend that your saved account can use"
    )
    source.add_argument(
        "--jobs", nargs=2, metavar=("GEZNE", "RUNTIME"), help="fetch the jobs of an earlier run"
    )
    parser.add_argument("--shots", type=int, default=2048, help="per basis and noise factor")
    parser.add_argument("--report", type=Path, default=Path("gezne_report.md"), help="the file to write")
    arguments = parser.parse_args()
    if arguments.shots < 64:
        parser.error(f"--shots must be at least 64, but is {arguments.shots}.")

    if arguments.jobs:
        service = runtime.QiskitRuntimeService()
        ours, theirs = arguments.jobs
        jobs = {"gezne": gezne.load_job(service, ours), "Runtime": service.job(theirs)}
    elif arguments.device:
        jobs = submit(
            runtime.QiskitRuntimeService().backend(arguments.device), arguments.shots, on_device=True
        )
    else:
        jobs = submit(FakeManilaV2(), arguments.shots, on_device=False)

    results, outcomes = collect(jobs)
    lines = ["# qiskit-gezne beside Runtime's level 2", "", *outcomes]
    if "gezne" in results:
        lines += describe_run(results["gezne"]) + describe_loops(results["gezne"])
    report = "\n".join([*lines, "", *compare(results), ""])
    print(f"\n{report}")
    arguments.report.write_text(report, encoding="utf-8")
    print(f"This report is in {arguments.report}.")


if __name__ == "__main__":
    main()
