"""`itompi check`: whether an installation is fit for a run."""

import shutil
import socket
import tempfile
from pathlib import Path

import numba
import numpy as np

from itompi.case.case import Case
from itompi.errors import RunError
from itompi.io.joint_file import has_parallel_hdf5, library_versions
from itompi.io.reading import load
from itompi.parallel import launch
from itompi.parallel.files import refuse_unshared
from itompi.parallel.ranks import Ranks
from itompi.simd.cache import cache_root
from itompi.simd.jit import cpu_features, cpu_name
from itompi.simulation import Simulation
from itompi.tracers.methods import METHODS
from itompi.version import VERSION

_VECTOR_SETS = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sse2": "SSE2", "neon": "NEON"}
_CASES = ("turbulence", "driven-turbulence")


def check_installation(threads: int | None) -> None:
    ranks = Ranks.world()

    def say(topic: str, finding: str) -> None:
        if ranks.is_root:
            print(f"{topic:10}{finding}", flush=True)

    vectors = next((name for feature, name in _VECTOR_SETS.items() if feature in cpu_features()), "none")
    hosts, cpus = (set(values) for values in zip(*ranks.allgather((socket.gethostname(), cpu_name())), strict=True))
    say("itompi", f"{VERSION}, numpy {np.__version__}, numba {numba.__version__}")
    say("MPI", launch.library_name() if launch.mpi() else "no library found, so only one process can run")
    say("Ranks", f"{ranks.size} on {len(hosts)} node(s), started by {launch.launched()[2]}")
    route = "parallel (mpio driver)" if has_parallel_hdf5() else "serial (ranks write with MPI-IO)"
    say("HDF5", f"{library_versions()}, {route}")
    say(
        "Vectors",
        f"{vectors} on {', '.join(sorted(cpus))}" + "; mixed CPUs can change the last bits" * (len(cpus) > 1),
    )
    say("Cache", str(cache_root() or "no writable directory, so every run compiles; set ITOMPI_CACHE_DIR"))
    _try_a_run(ranks, threads)
    say("Test run", "ranks exchange gas and tracers, write one file here, and match a single process bit for bit")
    with ranks.sharing_errors():
        _compile_kernels()
    say("Kernels", f"compiled for every tracer method, and for the gas of {' and '.join(_CASES)}")


def _alone(case: Case) -> Simulation:
    simulation = Simulation(case, launch.mpi() and launch.mpi().COMM_SELF, threads=1)
    while not simulation.finished:
        simulation.step()
    return simulation


def _compile_kernels() -> None:
    """Every rank steps tiny cases, so each node that has a cache of its own fills it."""
    tiny = {"grid.cells": [12] * 3, "time.max_steps": 2}
    for name in _CASES:
        _alone(Case.load(name, tiny))
    for method in METHODS:
        species = {"method": method, "per_cell": 1, "peaks": ["density"]}
        _alone(Case.load("turbulence", {**tiny, "tracers.gas": species}))


def _make_folder() -> Path:
    # In the working directory, because nodes do not share their /tmp.
    try:
        return Path(tempfile.mkdtemp(prefix="itompi-check-", dir=Path.cwd()))
    except OSError as error:
        raise RunError(f"cannot write here: {error.strerror}; check where you mean to run") from None


def _try_a_run(ranks: Ranks, threads: int | None) -> None:
    directory = ranks.on_root(_make_folder)
    try:
        refuse_unshared(directory, ranks)
        small = {"grid.cells": [max(2 * ranks.size, 8), 6, 5], "time.max_steps": 3, "tracers.gas.per_cell": 4}
        case = Case.load("turbulence", {**small, "output.directory": directory})
        Simulation(case, threads=threads).run(quiet=True)
        ranks.on_root(lambda: _compare_with_one_process(case, directory))
    finally:
        if ranks.is_root:
            shutil.rmtree(directory, ignore_errors=True)


def _compare_with_one_process(case: Case, directory: Path) -> None:
    alone, snapshot = _alone(case), load(directory)
    pairs = (
        (snapshot.gas["density"], alone.field("density")),
        (snapshot.species["gas"].positions, alone.tracers["gas"].positions),
    )
    if not all(np.array_equal(written, expected) for written, expected in pairs):
        raise RunError("the ranks' results differ from a single process's; the nodes' CPUs or the MPI-IO are at fault")
