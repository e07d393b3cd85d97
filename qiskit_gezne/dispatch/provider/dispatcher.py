"""Dispatch to another provider's backend. Every draw of every row is a bound circuit of its own."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2

from ...circuits.native import NativeGates
from ...circuits.phased_pulses import without_rz
from ...circuits.tape import CircuitWriter, Tape
from ...exceptions import InputError
from ...planning.experiment import Work
from ...planning.inputs.pubs import Pub
from ...planning.planner import Planner
from ...planning.preview import JobPreview
from ...records.plan import ChunkIndex
from ...records.settings import Device
from ..decoupling import Decoupling
from ..items import ItemWriter
from ..local.execution import LocalExecution
from ..protocol import Execution
from .backend import as_given_options
from .execution import ProviderExecution

MAX_CIRCUITS = 200_000
_LARGEST_BATCH = 1000  # which bounds the memory, and what one failure costs


class ProviderDispatcher:
    """Sends work to `backend.run`, with the run options that are set on the backend."""

    def __init__(self, backend: BackendV2, device: Device, decoupling: Decoupling | None) -> None:
        self._backend = backend
        self._device = device
        self._decoupling = decoupling
        # Some simulators give every circuit of a batch the same random numbers, so each gets its own seed.
        self._is_seeded = getattr(backend.options, "seed_simulator", None) not in (None, -1)

    def plan(self, pubs: list[Pub], planner: Planner) -> Work:
        """See `Dispatcher`."""
        return planner.plan(pubs)

    def check(self, work: Work) -> list[JobPreview]:
        """See `Dispatcher`."""
        self._writers(work)
        sizes = map(len, self._batches(work))
        return [JobPreview(size, size, size * work.plan.shots, 0, math.nan) for size in sizes]

    def submit(self, work: Work) -> Execution:
        """See `Dispatcher`. Raises `Interrupted` if some batches went out and one did not."""
        writers = self._writers(work)
        batches = self._batches(work)
        backend = self._backend
        if not batches:  # only constants were asked for
            return LocalExecution(work.plan, [], backend)

        def send(part: int) -> Any:
            options = as_given_options(backend) | {"shots": work.plan.shots}
            if self._is_seeded:
                options["seed_simulator"] = int(np.random.default_rng([work.plan.seed, part]).integers(2**30))
            return backend.run(self._circuits(batches[part], work, writers), **options)

        return ProviderExecution(work.plan, backend, batches, send).submit_all()

    def _writers(self, work: Work) -> dict[int, ItemWriter]:
        if self._decoupling:
            self._decoupling.check(work)
        target = self._device.target
        return {
            copies[0].index: ItemWriter(copies, target, self._decoupling) for copies in work.side_by_side()
        }

    def _batches(self, work: Work) -> list[list[ChunkIndex]]:
        """The circuits of each batch. All noise factors and calibrations advance together, against drift."""
        experiments = [copies[0] for copies in work.side_by_side()]
        count = sum(int(each.draws.counts.sum()) * len(each.rows) for each in experiments)
        if count > MAX_CIRCUITS:
            raise InputError(
                f"A job on {self._device.name} may have {MAX_CIRCUITS:,} circuits, but this one has "
                f"{count:,}. Use fewer parameter values, or set twirling.num_randomizations lower."
            )
        timed = [
            ((draw + 0.5) / draws, ChunkIndex(each.index, factor, draw, row))
            for each in experiments
            for factor, draws in enumerate(each.draws.counts.tolist())
            for draw, row in itertools.product(range(draws), range(len(each.rows)))
        ]
        places = [place for _, place in sorted(timed)]
        largest = 1 if self._is_seeded else min(self._backend.max_circuits or _LARGEST_BATCH, _LARGEST_BATCH)
        parts = math.ceil(count / largest)
        return [places[count * part // parts : count * (part + 1) // parts] for part in range(parts)]

    def _circuits(
        self, places: Sequence[ChunkIndex], work: Work, writers: dict[int, ItemWriter]
    ) -> list[QuantumCircuit]:
        """The bound circuits at these places. Each has a name of its own, since results go by names."""
        variants = {each.index: each.variants for each in work.experiments}
        by_block: dict[tuple[int, int, int], set[ChunkIndex]] = {}
        for place in places:
            block = np.searchsorted(variants[place.pub][place.factor].bounds, place.draw, side="right") - 1
            by_block.setdefault((place.pub, place.factor, int(block)), set()).add(place)
        written = {
            place: circuit
            for (index, factor, block), wanted in by_block.items()
            for place, circuit in self._bound(writers[index], factor, block, wanted)
        }
        for number, place in enumerate(places):
            written[place].name = f"gezne_{number}"
        return [written[place] for place in places]

    def _bound(
        self, writer: ItemWriter, factor: int, block: int, wanted: set[ChunkIndex]
    ) -> Iterator[tuple[ChunkIndex, QuantumCircuit]]:
        rows = range(min(place.row for place in wanted), max(place.row for place in wanted) + 1)
        for first, circuit, arguments in writer.items(factor, block, slice(rows.start, rows.stop)):
            for draw, row in np.ndindex(arguments.shape[:2]):
                place = first._replace(draw=first.draw + draw, row=first.row + row)
                if place in wanted:
                    yield place, self._native(circuit.assign_parameters(arguments[draw, row]))

    def _native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if "rz" in self._device.target:
            return circuit
        tape = Tape.read(circuit)
        tape = without_rz(tape, NativeGates(tape.table, self._device.target), exact=False)
        return CircuitWriter(tape.table, circuit).write(tape.ops)
