"""Transpilation that keeps a circuit periodic under routing."""

from __future__ import annotations

from copy import deepcopy

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import SabreLayout

from ..circuits.tape import Op, OpTable, Tape
from ..periods.finding import find_periods
from .mark_periods import MarkPeriods
from .rewriting import check_target
from .route_periods import RoutePeriods, round_trip

_LAYOUT_TRIALS = 8


def transpile_periodic(
    circuit: QuantumCircuit,
    target: Target,
    *,
    optimization_level: int = 2,
    initial_layout: list[int] | None = None,
    count: int | None = None,
    seed: int | None = None,
) -> QuantumCircuit:
    """Transpile a periodic circuit so that it has the same periods on the device.

    Ordinary routing leaves the qubits somewhere new after each period, so no two are alike. Here swaps
    bring them home, and barriers keep the optimiser within each period. Both can cost gates.

    Args:
        circuit: A circuit whose periods are marked or can be detected.
        target: The device.
        optimization_level: As in `generate_preset_pass_manager`.
        initial_layout: The physical qubit for each of the circuit's. By default, the best of a few tried.
        count: The number of periods, if known.
        seed: Fixes layout and routing.

    Returns:
        The circuit in the Target's gates, with its layout and a labelled barrier round each period.

    Raises:
        TypeError: If `target` is not a Target.
        ValueError: If the circuit has fewer than two periods, or `initial_layout` does not fit it.

    >>> from qiskit_gezne.passes import fold
    >>> line = Target.from_configuration(["cz", "rz", "sx", "x"], coupling_map=CouplingMap.from_line(4))
    >>> step = QuantumCircuit(4)
    >>> _ = step.rzz(0.3, [0, 1, 2, 3], [1, 2, 3, 0]), step.rx(0.2, range(4))
    >>> isa = transpile_periodic(step.repeat(5), line, seed=1)
    >>> fold(isa, 3, line).metadata["zne_folding"]["periods"]
    5
    """
    check_target(target)
    if target is None:
        raise TypeError("transpile_periodic needs a Target, got None. Pass backend.target.")
    marker = MarkPeriods(target, count=count)
    marked = marker(circuit)
    periods = marker.property_set["periods"]
    if periods is None or periods.count < 2:
        raise ValueError(
            "transpile_periodic needs a circuit of two or more periods, but found none. Mark them with "
            "labelled barriers, give their count, or use the ordinary transpiler."
        )
    rng = np.random.default_rng(seed)
    seeds = rng.integers(2**31, size=_LAYOUT_TRIALS).tolist()
    # Above level 1, the first stage turns swap gates into a relabelling that differs for each period.
    opening = generate_preset_pass_manager(
        min(optimization_level, 1), target=target, seed_transpiler=seeds[0], qubits_initially_zero=False
    )
    logical = opening.init.run(marked) if opening.init else marked
    coupling, routing_seed = target.build_coupling_map(), seeds[0]
    if coupling is not None:
        coupling = deepcopy(coupling)  # the Target keeps the graph that it hands out
        coupling.make_symmetric()
        initial_layout, routing_seed = _cheapest_layout(logical, target, coupling, initial_layout, seeds)
    manager = generate_preset_pass_manager(
        optimization_level, target=target, initial_layout=initial_layout, seed_transpiler=seeds[0]
    )
    manager.init = None
    if coupling is not None:
        manager.routing = PassManager([RoutePeriods(target, coupling, routing_seed)])
    return manager.run(logical)


def _cheapest_layout(
    circuit: QuantumCircuit, target: Target, coupling: CouplingMap, given: list[int] | None, seeds: list[int]
) -> tuple[list[int], int]:
    """The layout and routing seed with which one period needs the fewest swaps."""
    tape = Tape.read(circuit)
    periods = find_periods(tape)
    assert periods is not None
    pairs = [op.qubits for i in tape.ops[periods.segments == 1] if _needs_coupler(op := tape.table[i])]

    def skeleton(size: int, places: list[int] | range, repeats: int = 1) -> QuantumCircuit:
        result = QuantumCircuit(size)
        for a, b in pairs * repeats:
            result.cz(places[a], places[b])
        return result

    def swaps(trial: tuple[list[int], int]) -> int:
        return len(round_trip(skeleton(coupling.size(), trial[0]), OpTable(), coupling, trial[1])) - len(
            pairs
        )

    width = circuit.num_qubits
    if given is not None:
        if len(given) != width or len(set(given).intersection(range(target.num_qubits))) != width:
            raise ValueError(
                f"initial_layout must list {width} different qubits of the Target's "
                f"{target.num_qubits}, got {given}."
            )
        return min(((list(given), seed) for seed in seeds), key=swaps)
    # The preset stage finds a layout that needs no swaps, on good qubits, if there is one.
    preset = generate_preset_pass_manager(2, target=target, seed_transpiler=seeds[0])
    trials = [(_places(preset.layout.run(circuit)), seeds[0])]
    if swaps(trials[0]):
        for turn, seed in enumerate(seeds):
            placer = SabreLayout(coupling, seed=seed, swap_trials=4, layout_trials=4)
            trials.append((_places(placer(skeleton(width, range(width), 1 + turn % 2))), seed))
    return min(trials, key=swaps)


def _needs_coupler(op: Op) -> bool:
    return len(op.qubits) == 2 and op.name != "barrier"


def _places(circuit: QuantumCircuit) -> list[int]:
    return circuit.layout.initial_index_layout(filter_ancillas=True)
