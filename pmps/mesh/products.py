"""Real quantities of each mode of a block, in float64, ready to be binned."""

import numpy as np

from pmps.mesh.jit import kernel


@kernel
def real_product(first: np.ndarray, second: np.ndarray, values: np.ndarray) -> None:
    """Re(first · second*)."""
    for i in range(len(first)):
        values[i] = np.float64(first[i].real) * second[i].real + np.float64(first[i].imag) * second[i].imag


@kernel
def imaginary_product(first: np.ndarray, second: np.ndarray, values: np.ndarray) -> None:
    """Im(first · second*)."""
    for i in range(len(first)):
        values[i] = np.float64(first[i].imag) * second[i].real - np.float64(first[i].real) * second[i].imag


@kernel
def separable_sum(along_x: np.ndarray, of_line: np.ndarray, reaches: np.ndarray, values: np.ndarray) -> None:
    """The sum over terms of ``along_x[term, index into Lines.kx] * of_line[line, term]``."""
    start, origin = 0, along_x.shape[1] // 2
    for line, reach in enumerate(reaches):
        on_line = values[start : start + 2 * reach + 1]
        start += len(on_line)
        for i in range(len(on_line)):
            on_line[i] = 0
        for term in range(len(along_x)):
            table = along_x[term, origin - reach :]
            for i in range(len(on_line)):
                on_line[i] += table[i] * of_line[line, term]
