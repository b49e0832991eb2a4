"""Windows, grid offsets and shot noise in closed form, with NumPy alone.

A spectrum painted by any code is corrected mode by mode as ``(V |δ(k)|² - S C(k)) / W(k)²``.
"""

from pmps.theory.grids import grid_offsets
from pmps.theory.shotnoise import isotropic_shotnoise_factor, shotnoise_factor
from pmps.theory.windows import window_function

__all__ = ["grid_offsets", "isotropic_shotnoise_factor", "shotnoise_factor", "window_function"]
