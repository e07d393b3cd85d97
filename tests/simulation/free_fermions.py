"""Exact values of a noisy Ising chain at any width.

With γ(2q) = X…X Z_q and γ(2q+1) = X…X Y_q, each rx and rzz rotates two Majorana operators into each
other, and a Pauli error only damps the products of two. So their values are all that need be followed.
"""

import numpy as np
from qiskit.quantum_info import Pauli, PauliList, pauli_basis


class Chain:
    """`pairs[a, b]` is the value of i γ(a) γ(b), starting from |0...0>."""

    def __init__(self, width):
        labels = ["I" * (width - 1 - q) + last + "X" * q for q in range(width) for last in "ZY"]
        self.width, self._majoranas = width, PauliList(labels)
        self.pairs = np.zeros((2 * width, 2 * width))
        for qubit in range(width - 1):
            a, b, sign = self._find("ZZ", qubit)
            self.pairs[a, b], self.pairs[b, a] = sign, -sign

    def _find(self, letters, first):
        """The a, b and sign for which these letters, from qubit `first` on, are sign · i γ(a) γ(b)."""
        wanted = Pauli("I" * (self.width - first - len(letters)) + letters[::-1] + "I" * first)
        last = first + len(letters) - 1
        for a in (2 * first, 2 * first + 1):
            for b in (2 * last, 2 * last + 1):
                product = 1j * self._majoranas[a].dot(self._majoranas[b])
                if product.equiv(wanted):
                    return a, b, 1 if product == wanted else -1
        raise ValueError(f"{letters} is no product of two Majorana operators")

    def value(self, letters, first):
        a, b, sign = self._find(letters, first)
        return sign * self.pairs[a, b]

    def rotate(self, letters, first, angle):
        """exp(-i angle P / 2), for the Pauli P with these letters."""
        a, b, sign = self._find(letters, first)
        cos, sin = np.cos(angle), sign * np.sin(angle)
        for view in (self.pairs, self.pairs.T):
            view[[a, b]] = np.array([[cos, sin], [-sin, cos]]) @ view[[a, b]]

    def damping(self, first, chances):
        """The factors on `pairs` of errors on qubits `first` and `first + 1`, in `pauli_basis` order."""
        on_bond = PauliList.from_symplectic(
            self._majoranas.z[:, first : first + 2], self._majoranas.x[:, first : first + 2]
        )
        signs = np.array([np.where(on_bond.commutes(error), 1.0, -1.0) for error in pauli_basis(2)])
        return signs.T @ (chances[:, None] * signs)
