"""Transpilation that keeps a circuit periodic under routing."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import SabreLayout

from ..circuits.tape import OpTable, Tape
from ..periods.finding import find_periods
from .mark_periods import MarkPeriods
from .rewriting import check_target
from .route_periods import RoutePeriods, route_and_return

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
    put them back, and barriers keep the optimiser within each period. Both can cost gates.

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
    seeds = np.random.default_rng(seed).integers(2**31, size=_LAYOUT_TRIALS).tolist()

    # Above level 1, the init stage turns swap gates into a relabelling that differs for each period.
    init_stage = generate_preset_pass_manager(
        min(optimization_level, 1), target=target, seed_transpiler=seeds[0], qubits_initially_zero=False
    ).init
    logical = init_stage.run(marked) if init_stage else marked

    routing_stage = None
    coupling = deepcopy(target.build_coupling_map())  # the Target keeps the graph that it hands out
    if coupling is not None:
        coupling.make_symmetric()
        initial_layout, routing_seed = _cheapest_layout(logical, target, coupling, initial_layout, seeds)
        routing_stage = PassManager([RoutePeriods(target, coupling, routing_seed)])

    manager = generate_preset_pass_manager(
        optimization_level, target=target, initial_layout=initial_layout, seed_transpiler=seeds[0]
    )
    manager.init = None
    if routing_stage is not None:
        manager.routing = routing_stage
    return manager.run(logical)


def _cheapest_layout(
    circuit: QuantumCircuit, target: Target, coupling: CouplingMap, given: list[int] | None, seeds: list[int]
) -> tuple[list[int], int]:
    """The layout and routing seed with which the first period needs the fewest swaps.

    If a layout is `given`, only the seed is chosen.
    """
    tape = Tape.read(circuit)
    periods = find_periods(tape)
    assert periods is not None
    first_period = [tape.table[index] for index in tape.ops[periods.segments == 1]]
    pairs = [op.qubits for op in first_period if len(op.qubits) == 2 and op.name != "barrier"]

    def count_swaps(trial: tuple[list[int], int]) -> int:
        layout, seed = trial
        routed = route_and_return(_cz_circuit(pairs, layout, coupling.size()), OpTable(), coupling, seed)
        return len(routed) - len(pairs)

    width = circuit.num_qubits
    if given is not None:
        valid_qubits = set(given).intersection(range(target.num_qubits))
        if len(given) != width or len(valid_qubits) != width:
            raise ValueError(
                f"initial_layout must list {width} different qubits of the Target's "
                f"{target.num_qubits}, got {given}."
            )
        return min([(list(given), seed) for seed in seeds], key=count_swaps)

    # The preset stage finds a layout that needs no swaps, on good qubits, if there is one.
    preset = generate_preset_pass_manager(2, target=target, seed_transpiler=seeds[0])
    trials = [(_physical_qubits(preset.layout.run(circuit)), seeds[0])]
    if count_swaps(trials[0]) == 0:
        return trials[0]
    for number, seed in enumerate(seeds):
        # Every other trial shows Sabre two periods, which favours layouts that a period ends near.
        shown = _cz_circuit(pairs * (1 + number % 2), range(width), width)
        sabre = SabreLayout(coupling, seed=seed, swap_trials=4, layout_trials=4)
        trials.append((_physical_qubits(sabre(shown)), seed))
    return min(trials, key=count_swaps)


def _cz_circuit(pairs: list[tuple[int, ...]], layout: Sequence[int], width: int) -> QuantumCircuit:
    """A cz on each pair of qubits, placed by `layout`. Routing needs to know no more of a circuit."""
    circuit = QuantumCircuit(width)
    for first, second in pairs:
        circuit.cz(layout[first], layout[second])
    return circuit


def _physical_qubits(circuit: QuantumCircuit) -> list[int]:
    return circuit.layout.initial_index_layout(filter_ancillas=True)
