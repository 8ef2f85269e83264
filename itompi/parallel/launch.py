"""Starting MPI, and noticing a launcher that does not belong to the MPI library."""

import os
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

from itompi.errors import InputError

# SLURM_NTASKS is left out: it is also set for a serial command inside a job. The first variable
# that is set counts, because mpiexec inside a job starts its own daemons as a SLURM step.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "Open MPI's mpirun"),
    ("PMI_SIZE", "PMI_RANK", "an MPICH-style launcher"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun"),
)
_CURE = (
    "Use the launcher of the library that mpi4py loads: its own mpiexec, `srun --mpi=pmi2` for MPICH, "
    "`srun --mpi=pmix` for Open MPI or `srun --mpi=cray_shasta` for Cray MPICH. Under srun, Intel MPI needs "
    "I_MPI_PMI_LIBRARY. To use a site's MPI, run `pip uninstall mpich` and load its module."
)


def launched(environment: Mapping[str, str] = os.environ) -> tuple[int, int, str]:
    """How many processes a launcher says it started, which of them this is, and the launcher's name."""
    for size, rank, name in _LAUNCHERS:
        if environment.get(size, "").isdigit() and not (name == "srun" and _is_in_a_shell(environment)):
            return int(environment[size]), int(environment.get(rank, 0)), name
    return 1, 0, "no launcher"


def _is_in_a_shell(environment: Mapping[str, str]) -> bool:
    """The shell that `srun --pty` gives is task 0 of its step, and commands typed there run alone.

    Steps that start from that shell inherit its SLURM_PTY_PORT, but their tasks have no terminal.
    """
    if "SLURM_PTY_PORT" not in environment or environment.get("SLURM_PROCID", "0") != "0":
        return False
    import psutil

    try:
        return psutil.Process(int(environment["SLURM_TASK_PID"])).terminal() is not None
    except (KeyError, ValueError, psutil.Error):  # a container hides the task
        return True


@cache
def mpi() -> Any:
    """mpi4py's MPI module, initialised, or None on a machine with no MPI library."""
    import mpi4py

    is_ours_to_start = "mpi4py.MPI" not in sys.modules
    if is_ours_to_start:
        if sys.platform == "darwin":
            # With its default provider there, MPICH can hang or abort as it ends (pmodels/mpich#6856).
            os.environ.setdefault("FI_PROVIDER", "tcp")
        # MPICH aborts while starting under Open MPI's launcher, so look at the library first.
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    if not MPI.Is_initialized():
        if "OMPI_COMM_WORLD_SIZE" in os.environ and MPI.get_vendor()[0] != "Open MPI":
            raise InputError(f"Open MPI's mpirun started this, but mpi4py loads {MPI.get_vendor()[0]}. {_CURE}")
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI


def library_name() -> str:
    if mpi() is None:
        return "none"
    name, version = mpi().get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def world() -> Any:
    """The communicator of all launched processes, or None if there is no MPI library."""
    expected, _, launcher = launched()
    if mpi() is None:
        if expected > 1:
            raise InputError(
                f"{launcher} started {expected} processes, but mpi4py finds no MPI library. "
                "Load the site's MPI module, or run `pip install mpich`."
            )
        return None
    if mpi().COMM_WORLD.size == 1 and expected > 1:
        raise InputError(
            f"{launcher} started {expected} processes, but {library_name()} sees each as a job of its own, "
            f"so they would overwrite each other's files. {_CURE}"
        )
    return mpi().COMM_WORLD


def default_threads() -> int:
    given = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(int(given), 1) if given.isdigit() else 1
