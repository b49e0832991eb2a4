"""Two short cuts to the shot noise, against the exact C. They depend on no particles."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pmps
from benchmarks.validation import output
from benchmarks.validation.samples import BOXSIZE, NMESH, NYQUIST, WINDOWS

# The options that give each, and the grids that it stands in for. The first term of the two grids' C sums the
# images that are even along every axis, and those are all that 8 grids leave.
SHORT_CUTS: dict[str, tuple[dict[str, Any], int]] = {
    "isotropic, 1 grid": ({"interlacing": 1, "estimator": "isotropic"}, 1),
    "isotropic, 2 grids": ({"interlacing": 2, "estimator": "isotropic"}, 2),
    "first term alone, 2 grids": ({"interlacing": 8}, 2),
}


def measure() -> dict[str, Any]:
    positions = pmps.mock_positions(1000, BOXSIZE, kind="poisson")
    numbers: dict[str, Any] = {}
    for window, (name, (options, grids)) in product(WINDOWS, SHORT_CUTS.items()):
        exact = pmps.power_spectrum(positions, BOXSIZE, NMESH, window=window, interlacing=grids)
        approximate = pmps.power_spectrum(positions, BOXSIZE, NMESH, window=window, **options)
        numbers |= {"k": exact.k / NYQUIST, f"{window} {name}": approximate.shotnoise / exact.shotnoise - 1}
    return numbers


def draw(numbers: dict[str, Any]) -> dict[str, Figure]:
    figure = output.new_figure(10.5, 3)
    axes = figure.subplots(1, len(SHORT_CUTS))
    for panel, name in zip(axes, SHORT_CUTS, strict=True):
        panel.axhline(0, color="k", lw=0.5)
        for window, colour in zip(WINDOWS, (output.BLUE, output.ORANGE), strict=True):
            panel.plot(numbers["k"], 100 * np.array(numbers[f"{window} {name}"]), color=colour, label=window.upper())
        panel.set(title=name, xlabel=output.K_LABEL, xlim=(0, 1))
    axes[0].set_ylabel("error of the shot noise, %")
    axes[-1].legend(loc="lower left")
    return {"approximations": figure}


def tabulate(numbers: dict[str, Any]) -> str:
    rows = [[name, *(f"{100 * numbers[f'{window} {name}'][-1]:+.3g}" for window in WINDOWS)] for name in SHORT_CUTS]
    return output.markdown(["Error of the shot noise at k_N, %", *map(str.upper, WINDOWS)], rows)
