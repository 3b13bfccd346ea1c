import os
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and real files, which the repository does not hold."""
    folder = os.environ.get("GOCE_DASK_TEST_DATA")
    if not folder:
        pytest.skip("GOCE_DASK_TEST_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed while a graph was being built")

    return lambda: dask.config.set(scheduler=refuse)
