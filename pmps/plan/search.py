"""For each window and number of grids, the smallest mesh that is accurate enough."""

import math
import os
import shlex
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from pmps import validation
from pmps.errors import PmpsError
from pmps.mesh.layout import Layout
from pmps.plan import cost
from pmps.plan.accuracy import bin_error, worst_error
from pmps.plan.spectra import resolve_power
from pmps.reach import check_reach
from pmps.settings import MAX_NMESH, Settings, resolve_settings
from pmps.theory.aliasing import Power
from pmps.theory.windows import WINDOW_ORDERS

GRID_COUNTS = (1, 2, 4, 8)  # by bisection: equal spacing never removes the images nearest after two grids
# Even, and with the small factors that FFTW is fastest for.
FAST_SIZES = sorted(
    size for a, b, c in product(range(1, 17), range(4), range(4)) if 8 <= (size := 2**a * 3**b * 5**c) <= MAX_NMESH
)


@dataclass(frozen=True)
class Plan:
    """One setting that meets the tolerance, and what is predicted for it.

    Attributes
    ----------
    nmesh, window, interlacing
    error : `bias` plus three times `scatter`
    bias, scatter : the mean and the standard deviation of the worst bin's error, as fractions of its power
    memory : bytes on each rank, for a catalogue streamed from a file
    cost : the time, relative to the cheapest plan's
    ranks
    options : keyword arguments for `power_spectrum` or `Estimator`
    """

    nmesh: int | tuple[int, ...]
    window: str
    interlacing: int
    error: float
    bias: float
    scatter: float
    memory: int
    cost: float
    ranks: int
    options: dict[str, Any] = field(repr=False)

    def command(self, catalog: str | os.PathLike[str] = "CATALOG") -> str:
        """The shell command that measures `catalog` in this way."""
        path = os.fspath(catalog)
        words = ["mpiexec", "-n", str(self.ranks)] if self.ranks > 1 else []
        words += ["pmps", "power", f"./{path}" if path.startswith("-") else path]
        for name, value in self.options.items():
            words += [f"--{name}", *(str(part).removesuffix(".0") for part in np.atleast_1d(value).tolist())]
        return shlex.join(words)


def plan_measurement(
    boxsize: Any,
    nparticles: int,
    kmax: float,
    tolerance: float = 1e-3,
    *,
    ranks: int = 1,
    power: Any = None,
    slope: float | None = None,
    dk: float | None = None,
    dtype: Any = "float64",
) -> list[Plan]:
    """The settings that keep every bin of the monopole up to `kmax` within `tolerance`, cheapest first.

    There is one for each window and number of grids that can. Not collective, and needs no MPI.

    Parameters
    ----------
    boxsize : one number or three
    nparticles : int
        On all ranks together. With weights, (Σw)² / Σw² gives the right error.
    kmax : float
    tolerance : float
        The difference allowed from an alias-free sum over the same particles, as a fraction of P.
    ranks : int
    power : a number or a pair of arrays (k, P)
        The true spectrum without shot noise: a power law's value at `kmax`, or a table. By default matter at
        z = 1, 100 (k / 1.05)^-1.6, which takes lengths to be in Mpc/h.
    slope : float, default -1.6
        The power law's exponent.
    dk, dtype
        As in `Estimator`. Wider bins have less scatter.

    Examples
    --------
    >>> best = plan_measurement(boxsize=600, nparticles=2_413_300, kmax=1.0, tolerance=1e-3)[0]
    >>> best.cost, best.error < 1e-3, list(best.options)
    (1.0, True, ['boxsize', 'nmesh', 'window', 'interlacing', 'kmax'])
    """
    nparticles = validation.whole("nparticles", nparticles, 1, 2**53)
    ranks = validation.whole("ranks", ranks)
    kmax = validation.number("kmax", kmax)
    if (tolerance := validation.number("tolerance", tolerance)) >= 1:
        raise PmpsError(f"tolerance is a fraction of P, so {tolerance:g} allows anything. For 1%, give 0.01.")
    spectrum = resolve_power(power, slope, kmax)
    fixed: dict[str, Any] = {"kmax": kmax} | ({} if dk is None else {"dk": validation.number("dk", dk)})
    checked = resolve_settings(boxsize, 1, dtype=dtype, **fixed)
    fixed |= {} if checked.dtype == "float64" else {"dtype": checked.dtype}

    found = []
    for window, grids in product(WINDOW_ORDERS, GRID_COUNTS):
        options = _smallest_mesh(
            checked.boxsize,
            {"window": window, "interlacing": grids} | fixed,
            lambda settings: _serves(settings, spectrum, nparticles, tolerance),
        )
        if options:
            layout = Layout(resolve_settings(**options), ranks)
            found.append((cost.seconds(layout, nparticles), layout, options))
    if not found:
        raise PmpsError(
            f"no mesh up to {MAX_NMESH} cells a side reaches a tolerance of {tolerance:g} at k = {kmax:g} in "
            f"{checked.dtype}. Loosen it, and check that the box, kmax and the spectrum share one unit of length."
        )
    found.sort(key=lambda candidate: candidate[0])
    return [_plan(layout, options, seconds / found[0][0], spectrum, nparticles) for seconds, layout, options in found]


def _smallest_mesh(
    box: tuple[float, float, float], others: dict[str, Any], serves: Callable[[Settings], bool]
) -> dict[str, Any] | None:
    def options(longest: int) -> dict[str, Any]:
        nmesh = tuple(FAST_SIZES[bisect_left(FAST_SIZES, math.ceil(longest * side / max(box) - 1e-9))] for side in box)
        cubic = len(set(box)) == 1
        return {"boxsize": box[0] if cubic else box, "nmesh": nmesh[0] if cubic else nmesh} | others

    first = bisect_left(FAST_SIZES, True, key=lambda size: serves(resolve_settings(**options(size))))
    return options(FAST_SIZES[first]) if first < len(FAST_SIZES) else None


def _serves(settings: Settings, power: Power, nparticles: int, tolerance: float) -> bool:
    """The tests come in order of their cost."""
    if not bin_error(settings, -1, power, nparticles).bound <= tolerance:
        return False
    try:
        warnings = check_reach(settings)
    except PmpsError:
        return False
    return not warnings and worst_error(settings, power, nparticles).bound <= tolerance


def _plan(layout: Layout, options: dict[str, Any], relative_cost: float, power: Power, nparticles: int) -> Plan:
    error = worst_error(layout.settings, power, nparticles)
    return Plan(
        nmesh=options["nmesh"],
        window=options["window"],
        interlacing=options["interlacing"],
        error=error.bound,
        bias=error.bias,
        scatter=error.scatter,
        memory=cost.memory(layout, nparticles),
        cost=relative_cost,
        ranks=layout.ranks,
        options=options,
    )
