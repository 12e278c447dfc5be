"""Small normal equations, solved in place."""

import numpy as np

from ...arrays import Floats
from .lanes import inner_kernel


@inner_kernel
def sweep(system: Floats) -> None:
    """Turn [A | b] into [A^-1 | A^-1 b], by Gauss-Jordan. A is positive definite, and given by its lower half."""
    rows, columns = np.uint64(system.shape[0]), np.uint64(system.shape[1])  # so no index is checked for its sign
    for row in range(rows):
        for column in range(row):
            system[column, row] = system[row, column]
    for pivot in range(rows):
        scale, system[pivot, pivot] = 1 / system[pivot, pivot], 1.0
        for column in range(columns):
            system[pivot, column] *= scale
        for row in range(rows):
            if row != pivot:
                factor, system[row, pivot] = system[row, pivot], 0.0
                for column in range(columns):
                    system[row, column] -= factor * system[pivot, column]
