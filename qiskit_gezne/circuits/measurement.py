"""The gates before each measurement, whose two angles choose the basis and the flip.

The readout calibration runs the same gates, so their noise is corrected with the readout's.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, SXGate

from .native import NativeGates

#: The two angles for each setting: a basis code (X, Z, Y are 1, 2, 3), plus 4 to flip.
ANGLES = np.pi / 2 * np.array([[0, 2], [0, 1], [0, 2], [-1, 1], [0, 0], [0, -1], [0, 0], [-1, -1]])


def measurement_gates(native: NativeGates, qubit: int, first: Parameter, second: Parameter) -> list[int]:
    """The native instructions that go before measuring `qubit`."""
    gates = (RZGate(first), SXGate(), RZGate(second), SXGate())
    return [index for gate in gates for index in native.write(gate, (qubit,)).ops]
