import os

import pytest

from tests.slurm.cluster import private_cluster


@pytest.fixture(scope="session")
def cluster():
    if os.environ.get("PMPS_TEST_SLURM") != "1":
        pytest.skip("PMPS_TEST_SLURM is not 1; 'make test-slurm' runs these")
    with private_cluster() as running:
        yield running


@pytest.fixture(scope="session")
def protocol(cluster):
    """What srun must speak to the MPI that mpi4py loads."""
    from mpi4py import MPI

    return "pmix" if MPI.get_vendor()[0] == "Open MPI" else "pmi2"
