import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support")

# The first example may compile a kernel.
settings.register_profile("itompi", deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
settings.load_profile("itompi")


def pytest_collection_modifyitems(config, items):
    """Tests marked `mpi` are left out rather than skipped: test_launched_suite.py runs them under mpiexec."""
    if not config.getoption("--with-mpi"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("mpi")])
        items[:] = [item for item in items if not item.get_closest_marker("mpi")]
