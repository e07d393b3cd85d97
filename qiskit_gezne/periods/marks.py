"""Turns boxes, loops and repeated instructions into plain instructions between labelled barriers.

Each box, turn of a loop or composite instruction is a *block*. If blocks repeat, they are the user's own
statement of the periods. A barrier labelled `PERIOD_MARK` then goes before each period and one labelled
`END_MARK` after the last, so that the periods are still known once the blocks are unrolled.
"""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from itertools import pairwise

from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    CircuitInstruction,
    ForLoopOp,
    Gate,
    IfElseOp,
    Instruction,
    Parameter,
    PowerModifier,
    QuantumCircuit,
    SwitchCaseOp,
)
from qiskit.circuit.library import PauliEvolutionGate

from ..circuits.shadowed_names import STANDARD_GATES, with_trusted_names
from .repeats import runs_through

PERIOD_MARK = "period"
END_MARK = "end of periods"

_NEVER_BLOCKS = frozenset(STANDARD_GATES) | {"barrier"}


@dataclass(frozen=True)
class _Block:
    """One box, turn of a loop or composite instruction.

    Attributes:
        instruction: The instruction that it comes from, which gives its wires.
        body: What it unrolls to, or None if it stays in one piece.
        explicit: Whether it is a box or the turn of a loop, which counts as a mark however narrow it is.
    """

    instruction: CircuitInstruction
    body: QuantumCircuit | None
    explicit: bool

    def key(self) -> Hashable:
        """Equal for blocks that hold the same gates on the same qubits, at any angles and in any order."""
        if self.body is None:
            return self.instruction.name, self.instruction.qubits
        outer_qubit = dict(zip(self.body.qubits, self.instruction.qubits, strict=True))
        gates = Counter((inner.name, *map(outer_qubit.get, inner.qubits)) for inner in self.body.data)
        return frozenset(gates.items())


type _Item = CircuitInstruction | _Block


def unroll_marks(circuit: QuantumCircuit, *, keep: Collection[str] = (), mark: bool = True) -> QuantumCircuit:
    """Unroll boxes, `for_loop`s and composite instructions, and mark their repeats with labelled barriers.

    A circuit with nothing to unroll is returned as it is. One with labelled barriers of its own gets
    no more, nor does any if `mark` is false. Composite instructions named in `keep`, such as a Target's
    own, stay whole, but not a user's gate that only shares the name of a standard one.

    >>> circuit = QuantumCircuit(2)
    >>> with circuit.for_loop(range(2)):
    ...     _ = circuit.cx(0, 1)
    >>> [gate.label or gate.name for gate in unroll_marks(circuit).data]
    ['period', 'cx', 'period', 'cx', 'end of periods']
    """
    circuit = with_trusted_names(circuit)
    keep = _NEVER_BLOCKS | (set(keep) - {"box", "for_loop"})
    if keep.issuperset(circuit.count_ops()):
        return circuit
    return _unroll(circuit, keep, mark)


def _unroll(circuit: QuantumCircuit, keep: frozenset[str], mark: bool) -> QuantumCircuit:
    items = [item for instruction in circuit.data for item in _split(instruction, keep)]
    blocks = {place: item for place, item in enumerate(items) if isinstance(item, _Block)}
    body_sizes = {place: len(block.body) for place, block in blocks.items() if block.body is not None}

    boundaries: list[int] = []
    marked_inside = None
    has_own_marks = any(instruction.name == "barrier" and instruction.label for instruction in circuit.data)
    if mark and not has_own_marks:
        explicit = {place: block for place, block in blocks.items() if block.explicit}
        wide = _wide_blocks(circuit, blocks)
        boundaries = _period_boundaries(items, explicit) or _period_boundaries(items, wide)
        if not boundaries and body_sizes:
            # With no repeats at this level, a block that holds most of the circuit may have some inside.
            largest = max(body_sizes, key=body_sizes.__getitem__)
            if largest in wide and 2 * body_sizes[largest] > sum(body_sizes.values()):
                marked_inside = largest
    if not boundaries and not body_sizes:
        return circuit

    marks = _marks(circuit, items, boundaries)
    unrolled = circuit.copy_empty_like()
    for place, item in enumerate(items):
        if place in marks:
            unrolled.append(marks[place])
        instruction = _instruction(item)
        if isinstance(item, _Block) and item.body is not None:
            body = item.body
            if not keep.issuperset(body.count_ops()):
                body = _unroll(body, keep, mark=place == marked_inside)
            unrolled.compose(
                body, instruction.qubits, instruction.clbits, inplace=True, inline_captures=True, copy=False
            )
        else:
            unrolled.append(instruction, copy=False)
    if len(items) in marks:
        unrolled.append(marks[len(items)])
    return unrolled


def _instruction(item: _Item) -> CircuitInstruction:
    return item.instruction if isinstance(item, _Block) else item


def _wide_blocks(circuit: QuantumCircuit, blocks: dict[int, _Block]) -> dict[int, _Block]:
    """The blocks on more than half of the qubits in use. A narrower one is a gate, not a period."""
    gates = [instruction for instruction in circuit.data if instruction.name not in ("barrier", "delay")]
    width = len({qubit for gate in gates for qubit in gate.qubits})
    return {place: block for place, block in blocks.items() if 2 * len(block.instruction.qubits) > width}


def _marks(
    circuit: QuantumCircuit, items: list[_Item], boundaries: list[int]
) -> dict[int, CircuitInstruction]:
    """For each boundary, a labelled barrier across the qubits that the periods use."""
    if not boundaries:
        return {}
    end = boundaries[-1]
    used = {qubit for item in items[boundaries[0] : end] for qubit in _instruction(item).qubits}
    qubits = [qubit for qubit in circuit.qubits if qubit in used]
    return {
        place: CircuitInstruction(Barrier(len(qubits), END_MARK if place == end else PERIOD_MARK), qubits)
        for place in boundaries
    }


def _split(instruction: CircuitInstruction, keep: frozenset[str]) -> list[_Item]:
    """The blocks that an instruction stands for, or else the instruction."""
    if instruction.name in keep:
        return [instruction]
    operation = instruction.operation
    bodies = _bodies(operation)
    if bodies is not None:
        explicit = isinstance(operation, BoxOp | ForLoopOp)
        parts = [part for body in bodies for part in _innermost_repeats(body, keep)]
        return [_Block(instruction, part, explicit) for part in parts]
    if isinstance(operation, Gate | AnnotatedOperation) and operation.num_qubits > 2:
        return [_Block(instruction, None, explicit=False)]  # such as a Grover operator
    return [instruction]


def _innermost_repeats(body: QuantumCircuit, keep: frozenset[str]) -> list[QuantumCircuit]:
    """A body that only repeats one block, as `repeat` makes them, split into those blocks."""
    if body.global_phase != 0 or body.num_vars or any(inner.name in keep for inner in body.data):
        return [body]
    items = [item for inner in body.data for item in _split(inner, keep)]
    blocks = [item for item in items if isinstance(item, _Block) and item.body is not None]
    if len(blocks) != len(items) or len({block.key() for block in blocks}) != 1:
        return [body]
    return [
        body.copy_empty_like().compose(block.body, block.instruction.qubits, block.instruction.clbits)
        for block in blocks
    ]


def _bodies(operation: Instruction) -> list[QuantumCircuit] | None:
    """The circuits that an operation runs in turn, if it is only a container."""
    if isinstance(operation, BoxOp | ForLoopOp):
        body = operation.blocks[0]
        has_own_scope = body.num_declared_vars or body.num_input_vars or body.num_declared_stretches
        if has_own_scope or _can_jump(body):
            return None
        return [body] if isinstance(operation, BoxOp) else _turns(operation)
    if isinstance(operation, AnnotatedOperation) and len(operation.modifiers) == 1:
        (modifier,) = operation.modifiers
        if isinstance(modifier, PowerModifier) and modifier.power >= 1 and modifier.power % 1 == 0:
            body = QuantumCircuit(operation.num_qubits)
            body.append(operation.base_op, body.qubits)
            return [body] * int(modifier.power)
    if type(operation) in (Gate, Instruction, PauliEvolutionGate) and operation.definition is not None:
        return [operation.definition]
    return None


def _turns(loop: ForLoopOp) -> list[QuantumCircuit] | None:
    """The body of each turn of a loop, or None if they are known only when the circuit runs."""
    indices, variable, body = loop.params
    if not isinstance(indices, range | tuple | list) or not isinstance(variable, Parameter | None):
        return None
    if not indices:
        return [QuantumCircuit(body.qubits, body.clbits)]
    if variable is None or variable not in body.parameters:
        return [body] * len(indices)
    return [body.assign_parameters({variable: index}) for index in indices]


def _can_jump(body: QuantumCircuit) -> bool:
    """Whether the body can leave its loop early. A jump in an inner loop leaves only that one."""
    for instruction in body.data:
        if instruction.name in ("break_loop", "continue_loop"):
            return True
        if instruction.is_control_flow():
            operation = instruction.operation
            if isinstance(operation, IfElseOp | SwitchCaseOp | BoxOp) and any(
                map(_can_jump, operation.blocks)
            ):
                return True
    return False


def _period_boundaries(items: list[_Item], blocks: dict[int, _Block]) -> list[int]:
    """The places in `items` at which a period starts, and then the place after the last period.

    The periods are the best run among `blocks` that covers most of them, so A B A B is two periods. Failing
    that, each box or turn of a loop is a period of its own. The list is empty if there are no periods.
    """
    if len(blocks) < 2:
        return []
    places = list(blocks)
    keys = [block.key() for block in blocks.values()]
    runs = [run for run in runs_through(keys, len(keys) // 2) if 2 * run.repeats * run.period > len(keys)]
    if runs:
        blocks_per_period = runs[0].period
        places = places[runs[0].start :][: runs[0].repeats * blocks_per_period]
    elif all(block.explicit for block in blocks.values()):
        blocks_per_period = 1
    else:
        return []
    starts = places[::blocks_per_period]
    end = places[-1] + 1

    def gates_between(start: int, stop: int) -> list[Hashable]:
        instructions = map(_instruction, items[max(start, 0) : stop])
        return [(instruction.name, instruction.qubits) for instruction in instructions]

    # Loose gates between two periods close the earlier one if they also follow the last period, and
    # open the later one if they also precede the first.
    loose = gates_between(places[-blocks_per_period - 1] + 1, starts[-1])
    closing = len(loose)
    while gates_between(end, end + closing) != loose[:closing]:
        closing -= 1
    opening = len(loose) - closing
    evenly_spaced = len({later - earlier for earlier, later in pairwise(starts)}) == 1
    if evenly_spaced and gates_between(starts[0] - opening, starts[0]) == loose[closing:]:
        starts = [start - opening for start in starts]
    return [*starts, end + closing]
