"""The pubs of a time sweep, from a step that is transpiled once."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Number, Real
from typing import Any

import numpy as np
from qiskit.circuit import Barrier, QuantumCircuit
from qiskit.primitives.containers import BindingsArray
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit.transpiler import Target

from ..circuits.tape import CircuitWriter, Tape, final_measurements
from ..periods.finding import find_periods
from ..periods.marks import END_MARK, PERIOD_MARK
from .mark_periods import labelled_segments
from .periodic_transpile import transpile_periodic

MAX_INSTRUCTIONS = 50_000_000


def time_sweep(
    preparation: QuantumCircuit | None,
    step: QuantumCircuit,
    depths: Iterable[int],
    observables: Any,
    backend: Any,
    *,
    parameter_values: Any = None,
    optimization_level: int = 2,
    initial_layout: list[int] | None = None,
    seed: int | None = 0,
) -> list[tuple[Any, ...]]:
    """The pubs that run `preparation` and then `step` several times, once for each depth.

    The step is transpiled once, and any swaps that it needs are undone within it. So all depths have one
    layout, and their periods are exact copies.

    Args:
        preparation: Makes the initial state from ``|0...0>``. None leaves that as it is.
        step: One period, on as many qubits.
        depths: The numbers of steps.
        observables: As in a pub, on the qubits of `step`. They are laid out for you.
        backend: The device, or its Target.
        parameter_values: As in a pub, if the circuits have parameters.
        optimization_level: As in `generate_preset_pass_manager`.
        initial_layout: The device's qubit for each of the step's. By default the transpiler chooses.
        seed: Fixes layout and routing.

    Returns:
        One pub for each depth, in the order given. Its circuit has the depth in `metadata["depth"]`.

    Raises:
        TypeError: If a circuit, an observable or the backend is of another type.
        ValueError: If a depth is not a whole number from 0, the widths differ, or the step has no gates.

    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> step = QuantumCircuit(2)
    >>> _ = step.rx(0.3, [0, 1]), step.rzz(0.5, 0, 1)
    >>> pubs = time_sweep(None, step, [1, 2, 4], ["IZ", "ZZ"], FakeManilaV2())
    >>> [circuit.count_ops()["cx"] for circuit, _ in pubs]
    [2, 4, 8]
    """
    target = backend if isinstance(backend, Target) else getattr(backend, "target", None)
    if not isinstance(target, Target):
        raise TypeError(f"time_sweep needs a backend or a Target, but got a {type(backend).__name__}.")
    counts = _checked_depths(depths)
    isa = transpile_periodic(
        _two_steps(preparation, step),
        target,
        optimization_level=optimization_level,
        initial_layout=initial_layout,
        seed=seed,
    )
    tape = Tape.read(isa)
    periods = find_periods(tape)
    assert periods is not None
    (_, prologue), (_, period), *_, (_, epilogue) = labelled_segments(tape, periods)
    if len(period) * sum(counts) > MAX_INSTRUCTIONS:
        raise ValueError(f"A sweep may hold {MAX_INSTRUCTIONS:,} instructions, but this one has more.")
    qubits = tuple(sorted({qubit for op in tape.distinct() for qubit in op.qubits}))
    begin, end = (
        tape.table.add(Barrier(len(qubits), label=mark), qubits) for mark in (PERIOD_MARK, END_MARK)
    )
    laid_out = _laid_out(observables, isa, step.num_qubits)
    writer = CircuitWriter(tape.table, isa)

    pubs = []
    for depth in counts:
        ops = np.concatenate(
            [prologue, np.tile(np.append(begin, period), depth), [end] * bool(depth), epilogue]
        )
        circuit = writer.write(ops.astype(np.intp))
        circuit.name, circuit.metadata = f"depth {depth}", {"depth": depth}
        circuit.global_phase = 0  # that of two steps, which may have a parameter that this depth lacks
        values = _values_for(circuit, isa, parameter_values)
        pubs.append((circuit, laid_out) if values is None else (circuit, laid_out, values))
    return pubs


def _checked_depths(depths: Iterable[int]) -> list[int]:
    counts = list(depths) if isinstance(depths, Iterable) else []
    are_whole = all(isinstance(depth, Real) and float(depth).is_integer() for depth in counts)
    if not counts or not are_whole or min(counts) < 0:
        raise ValueError(
            f"depths must be whole numbers from 0, such as range(1, 11), but got {depths!r:.80}."
        )
    return [int(depth) for depth in counts]


def _two_steps(preparation: QuantumCircuit | None, step: QuantumCircuit) -> QuantumCircuit:
    """The preparation and two marked periods, which are the fewest that count as periodic."""
    if not isinstance(step, QuantumCircuit) or not isinstance(preparation, QuantumCircuit | None):
        raise TypeError("The step must be a QuantumCircuit, and the preparation one too or None.")
    if preparation is not None and preparation.num_qubits != step.num_qubits:
        raise ValueError(
            f"The preparation has {preparation.num_qubits} qubits, but the step has {step.num_qubits}."
        )
    if not step.size():
        raise ValueError("The step has no gates.")
    pieces = [step, step] if preparation is None else [preparation, step, step]
    if any(map(_ends_in_measurements, pieces[:-1])):
        warnings.warn(
            "The step or the preparation ends in measurements, which will run in the middle of each circuit "
            "and collapse its state. Unless you mean that, call remove_final_measurements() on it.",
            stacklevel=3,
        )
    circuit = QuantumCircuit(step.num_qubits, max(piece.num_clbits for piece in pieces))
    for number, piece in enumerate(pieces):
        if number >= len(pieces) - 2:
            circuit.barrier(label=PERIOD_MARK)
        unmarked = piece.copy_empty_like()
        for each in piece.data:  # the user's own labels would pass for marks
            unmarked.append(
                each.replace(operation=Barrier(len(each.qubits))) if each.name == "barrier" else each
            )
        circuit.compose(unmarked, inplace=True)
    circuit.barrier(label=END_MARK)
    return circuit


def _ends_in_measurements(circuit: QuantumCircuit) -> bool:
    tape = Tape.read(circuit)
    final = tape.ops[final_measurements(tape)]  # with any final barriers
    return any(tape.table[index].name == "measure" for index in final.tolist())


def _laid_out(observables: Any, isa: QuantumCircuit, width: int) -> Any:
    """The observables on the transpiled circuit's qubits, nested as they were."""
    if isinstance(observables, dict):
        if not all(isinstance(value, Number) for value in observables.values()):
            raise TypeError(
                "A dict is one observable, from Pauli labels to coefficients. For several observables, "
                "pass a list, such as list(observables.values())."
            )
        observables = SparseObservable.from_list(list(observables.items()))
    elif isinstance(observables, str):
        observables = SparseObservable(observables)
    if not isinstance(observables, SparseObservable | SparsePauliOp | Pauli):
        if not isinstance(observables, Iterable):
            raise TypeError(
                f"An observable must be an operator or a label, but one is a {type(observables).__name__}."
            )
        return [_laid_out(each, isa, width) for each in observables]
    if observables.num_qubits != width:
        raise ValueError(
            f"An observable must have the step's {width} qubits, but has {observables.num_qubits}."
        )
    return observables.apply_layout(isa.layout, isa.num_qubits)


def _values_for(circuit: QuantumCircuit, whole: QuantumCircuit, values: Any) -> Any:
    """The parameter values, less the step's for a circuit of depth 0. The pub keeps its shape."""
    if values is None or circuit.num_parameters == whole.num_parameters:
        return values
    array = BindingsArray.coerce(values if isinstance(values, Mapping) else {tuple(whole.parameters): values})
    columns = [list(whole.parameters).index(parameter) for parameter in circuit.parameters]
    return array.as_array(whole.parameters)[..., columns]
