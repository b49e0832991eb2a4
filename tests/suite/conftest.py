import os

import numpy as np
import pytest

from pmps.cli.main import main
from tests.suite.suites import BOX, Finished


@pytest.fixture(autouse=True)
def no_array(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_ARRAY_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs pmps in this process, in an empty directory."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        try:
            status = main(list(map(str, args)))
        except SystemExit as stop:
            status = stop.code
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture
def mocks(tmp_path, rng):
    """Twelve Poisson mocks, all with the same file name."""
    paths = [tmp_path / "mocks" / str(number) / "halos.npy" for number in range(12)]
    for path in paths:
        path.parent.mkdir(parents=True)
        np.save(path, rng.uniform(0, BOX, (300, 3)))
    return paths
