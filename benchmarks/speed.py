"""Time, payload and memory, beside those of Runtime's level 2.

Every measurement has a fresh process. Submissions go through IBM's client to a server on 127.0.0.1.
"""

import argparse
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from threading import Event, Thread
from typing import NamedTuple

import psutil
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_gezne import with_fractional_gates
from tests.standin import StandIn

from . import speed_cases as cases


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    growth_mb: float

    def __str__(self):
        times = f"{self.seconds:7.2f} s ({self.cpu_seconds:6.2f} s CPU)"
        return f"{times}, peak {self.peak_mb:5.0f} MB (+{self.growth_mb:.0f})"


def _measure(case, *arguments):
    warnings.simplefilter("ignore")
    work, process, done = case(*arguments), psutil.Process(), Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    Thread(target=watch, daemon=True).start()
    start, cpu_start = time.perf_counter(), time.process_time()
    work()
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    done.set()
    return Cost(seconds, cpu_seconds, max(sizes) / 1e6, (max(sizes) - sizes[0]) / 1e6)


def measure(label, case, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        cost = pool.submit(_measure, case, *arguments).result()
    print(f"  {label:28}{cost}", flush=True)
    return cost


def faster(theirs, ours):
    wall, cpu = theirs.seconds / ours.seconds, theirs.cpu_seconds / ours.cpu_seconds
    print(f"    {wall:.1f} times faster ({cpu:.1f} in CPU time)")


def submit(label, side, *arguments, case=cases.submission):
    with StandIn(with_fractional_gates(FakeFez()), hold=True) as server:
        server.limits.payload_bytes = 300_000_000  # the larger of IBM's two figures, which Runtime needs
        cost = measure(label, case, side, server.url, *arguments)
        sizes = [
            request.size for request in server.requests if (request.method, request.path) == ("POST", "/jobs")
        ]
    print(f"    payload {sum(sizes) / 1e6:.1f} MB in {len(sizes)} job(s)")
    return cost


def submission(quick):
    size = (10, 2) if quick else (100, 20)
    print(f"Submitting {size[0]} qubits x {size[1]} Ising steps, with a Z observable per qubit")
    theirs = submit("Runtime", "runtime", *size)
    faster(theirs, submit("default", "ours", *size))
    faster(theirs, submit("factors 1, 3, 5", "ours", *size, (1, 3, 5)))
    submit("default, with decoupling", "ours", *size, "auto", True)
    submit("default, in rzz gates", "ours", *size, "auto", False, None, True)
    many_shots = (*size, "auto", False, 100_000)
    faster(
        submit("Runtime, 100,000 shots", "runtime", *many_shots), submit("100,000 shots", "ours", *many_shots)
    )


def many_pubs(quick):
    depths, count = (2, 2) if quick else (24, 50)
    print(f"Submitting an 8-qubit Ising chain at 1 to {depths} steps, in two bases")
    faster(*(submit(side, side, depths, case=cases.time_sweep) for side in ("runtime", "ours")))
    print(f"Submitting {count} pubs of 5 qubits x 5 steps")
    theirs, ours = (submit(side, side, count, case=cases.small_pubs) for side in ("runtime", "ours"))
    faster(theirs, ours)
    print(f"    {ours.growth_mb / max(theirs.growth_mb, 1):.1f} times Runtime's added memory")


def twirls(quick):
    size = (8, 2, 1) if quick else (700, 12, 6)
    print("Submitting {} twirls x {} bindings of {} kicked Ising steps on all of FakeFez".format(*size))
    faster(*(submit(side, side, *size, case=cases.kicked_sweep) for side in ("runtime", "ours")))


def local(quick):
    steps = 1 if quick else 10
    print(f"A local job of 5 qubits x {steps} steps and 14 terms on FakeManilaV2")
    theirs = measure("Runtime", cases.local_job, "runtime", steps)
    faster(theirs, measure("default", cases.local_job, "ours", steps))
    faster(theirs, measure("infinite twirls", cases.local_job, "ours", steps, True))


def rehearsal(quick):
    print("A scheduled simulation of 5 qubits x 10 steps and 14 terms on FakeFez")
    few, many = (
        measure(f"{shots:,} shots", cases.rehearsal, "ours", shots)
        for shots in ((256, 1024) if quick else (4096, 2**20))
    )
    print(f"    {many.cpu_seconds / few.cpu_seconds:.1f} times the CPU time")


def loop(quick):
    calls = 1 if quick else 50
    print(f"{calls} calls on efficient_su2(4, reps=3) on FakeManilaV2")
    faster(*(measure(side, cases.optimiser_loop, side, calls) for side in ("runtime", "ours")))


def fit(quick):
    terms = 100 if quick else 10_000
    print(f"Extrapolating {terms:,} terms")
    faster(*(measure(side, cases.fit, side, terms) for side in ("runtime", "ours")))


def scaling(quick):
    print("Ten times the work")
    for what, size, run in (
        ("steps, submitted", 20, lambda label, steps: submit(label, "ours", 40, steps, (1, 2, 3))),
        ("steps, simulated", 10, lambda label, steps: measure(label, cases.local_job, "ours", steps)),
        ("terms", 1000, lambda label, terms: measure(label, cases.many_terms, "ours", terms)),
        ("bindings", 50, lambda label, bindings: measure(label, cases.sweep, "ours", bindings)),
    ):
        size = size // 10 if quick else size
        small, large = (run(f"{count:,} {what}", count) for count in (size, 10 * size))
        times, memory = large.seconds / small.seconds, large.growth_mb / max(small.growth_mb, 1)
        print(f"    {times:.1f} times the time, {memory:.1f} times the added memory")


PARTS = {
    part.__name__: part for part in (submission, many_pubs, twirls, local, rehearsal, loop, fit, scaling)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}")
    for name in options.parts or PARTS:
        PARTS[name](options.quick)
