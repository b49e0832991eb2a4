import pytest

from tests.catalogs.writers import make_sample


@pytest.fixture(scope="session")
def sample():
    return make_sample()
