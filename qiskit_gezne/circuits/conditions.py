"""What a circuit's classical conditions ask of a device's controller."""

from collections.abc import Sized
from typing import Any

from qiskit.circuit import ControlFlowOp
from qiskit.circuit.classical import expr

# IBM's guide "Execute dynamic circuits" allows a job 2,400 broadcasts of one bit, or 300 of 60 bits.
_PER_FURTHER_BIT = (2400 / 300 - 1) / 59


def broadcasts(operation: Any) -> float:
    """How many one-bit broadcasts of measured bits an instruction counts as. Each condition is one anew."""
    if not isinstance(operation, ControlFlowOp):
        return 0.0
    nested = sum(broadcasts(inner.operation) for block in operation.blocks for inner in block.data)
    condition = getattr(operation, "condition", getattr(operation, "target", None))
    if condition is None:  # a for loop
        return nested * len(operation.params[0]) if operation.name == "for_loop" else nested
    if isinstance(condition, expr.Expr):
        operands = {variable.var for variable in expr.iter_vars(condition)}
    else:
        operands = {condition[0] if isinstance(condition, tuple) else condition}
    bits = sum(len(operand) if isinstance(operand, Sized) else 1 for operand in operands)
    return nested + 1 + _PER_FURTHER_BIT * max(bits - 1, 0)
