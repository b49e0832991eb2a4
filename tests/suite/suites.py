"""What the tests of suites share."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import pmps

BOX = 100.0
SETTINGS = ("--nmesh", 8, "--boxsize", BOX)
SUITE = ("suite", "mocks/*/halos.npy", "--outdir", "out", *SETTINGS)


class Finished(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


def results(directory="out"):
    """Each result by the path of its mock."""
    spectra = map(pmps.load, sorted(Path(directory).glob("results/*.h5")))
    return {Path(spectrum.attrs["input"]): spectrum for spectrum in spectra}


def writes(directory="out"):
    """Changes whenever a result is written again."""
    return {file.name: (file.stat().st_ino, file.stat().st_mtime_ns) for file in Path(directory).glob("results/*.h5")}


def assert_measured(paths, directory="out", **options):
    """Exactly these mocks have results, and each is what the library gives for the mock's array."""
    from mpi4py import MPI

    found = results(directory)
    assert set(found) == set(paths)
    for path, spectrum in found.items():
        expected = pmps.power_spectrum(np.load(path), BOX, 8, comm=MPI.COMM_SELF, **options)
        np.testing.assert_allclose(spectrum.power, expected.power, rtol=0, atol=1e-10 * expected.shotnoise.max())
