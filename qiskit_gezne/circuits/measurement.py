"""The gates before each measurement: rz(a), sx, rz(b), sx.

The two angles choose the basis, and whether the bit is flipped. The pulses are the same for every
choice, and the readout calibration runs them too, so their noise is corrected with the readout's.
"""

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, SXGate

from .native import NativeGates

#: `(8, 2)` angles a and b. The row is the Pauli code of the basis, plus 4 to flip the bit.
ANGLES = (np.pi / 2) * np.array(
    [
        [0, 2],  # I, which is read as Z
        [0, 1],  # X
        [0, 2],  # Z
        [-1, 1],  # Y
        [0, 0],  # I, flipped
        [0, -1],  # X, flipped
        [0, 0],  # Z, flipped
        [-1, -1],  # Y, flipped
    ]
)


def measurement_gates(native: NativeGates, qubit: int, first: Parameter, second: Parameter) -> list[int]:
    """The native instructions that go before measuring `qubit`, with a and b as parameters."""
    gates = (RZGate(first), SXGate(), RZGate(second), SXGate())
    return [index for gate in gates for index in native.write(gate, (qubit,)).ops]
