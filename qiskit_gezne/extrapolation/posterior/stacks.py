"""Products over stacks of matrices and vectors, which NumPy names only from version 2.2."""

import numpy as np


def matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def vecmat(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Each vector times its matrix."""
    return (vectors[..., None, :] @ matrices)[..., 0, :]
