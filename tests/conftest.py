import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support")
# The workers already fill the cores. A pytest that a test starts under mpiexec must not start workers of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTEST_ADDOPTS", None)

# The first example may compile a kernel.
settings.register_profile("itompi", deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
settings.load_profile("itompi")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since a worker often waits for a kernel that another is compiling."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores + 1, 6)


def pytest_collection_modifyitems(config, items):
    """Tests marked `mpi` are left out rather than skipped: test_launched_suite.py runs them under mpiexec."""
    if not config.getoption("--with-mpi"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("mpi")])
        items[:] = [item for item in items if not item.get_closest_marker("mpi")]
