"""The bias that exact shot-noise subtraction leaves: the clustering power of the surviving images."""

from collections.abc import Callable

import numpy as np

from pmps.theory.grids import surviving_images
from pmps.theory.windows import axis_window

# The nonlinear matter spectrum at z = 1 as a power law: its value in (Mpc/h)³ and slope at a pivot in h/Mpc.
MATTER_POWER, MATTER_SLOPE, MATTER_PIVOT = 100.0, -1.6, 1.05
_IMAGE_REACH = 4


def sphere_directions(count: int = 600) -> np.ndarray:
    """Unit vectors spread evenly over a hemisphere, which k → -k makes a whole shell."""
    height = (np.arange(count) + 0.5) / count
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])


def image_terms(k: float, cellsize: np.ndarray, order: int, grids: int, scheme: str) -> tuple[np.ndarray, np.ndarray]:
    """For each direction on the shell at `k` and each image: W²(image) / W²(k), and the image's |k|."""
    phase = k * cellsize * sphere_directions()[:, None]
    image_phase = phase + 2 * np.pi * surviving_images(grids, scheme, _IMAGE_REACH)
    leaks = (axis_window(image_phase, 1) / axis_window(phase, 1)).prod(axis=-1) ** (2 * order)
    return leaks, np.linalg.norm(image_phase / cellsize, axis=-1)


def aliasing_bias(
    k: float,
    cellsize: np.ndarray,
    order: int,
    grids: int,
    scheme: str,
    power: Callable[[np.ndarray], np.ndarray] = lambda k: k**MATTER_SLOPE,
) -> float:
    """The expected fractional excess of the monopole on the shell at `k`, for a true spectrum `power`."""
    leaks, image_k = image_terms(k, cellsize, order, grids, scheme)
    return float((leaks * power(image_k)).sum(axis=1).mean() / power(np.array(k)))


def roundoff_bias(k: float, cellsize: np.ndarray, order: int, dtype: str) -> float:
    """The mesh's round-off noise relative to the signal, once a small window is divided out."""
    smallest_window = abs(axis_window(np.array(k * cellsize.max()), order))
    return float((10 * np.finfo(dtype).eps / smallest_window) ** 2)
