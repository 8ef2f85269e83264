"""Running itompi as users do, and comparing what it writes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

import itompi

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
METHODS = ("classical", "monte-carlo", "ito2", "ito3", "sgs-ito", "constant", "flux", "flux-ito")
# Long enough to compile every kernel on a busy machine.
TIMEOUT = 600

# Tests start more ranks than there are cores, so waiting ranks must give way.
_CROWDED = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def environment(**extra):
    return {**os.environ, **_CROWDED, **extra}


def launcher(ranks):
    """The mpiexec beside this Python if there is one, as the mpich wheel's is."""
    if ranks == 1:
        return []
    found = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    assert found, "these tests need an mpiexec; install the mpich extra"
    return [found, "-n", str(ranks)]


def python(*arguments, ranks=1, cwd=None, status=0, timeout=TIMEOUT, **variables):
    """Run Python on some ranks, and check its exit status unless `status` is None."""
    command = [*launcher(ranks), sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=cwd, env=environment(**variables), text=True,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
    ) as process:  # fmt: skip
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # lets the launcher end its ranks
            try:
                process.wait(10)
            finally:
                process.kill()
            raise
    assert status is None or process.returncode == status, f"exit {process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def cli(*arguments, **options):
    return python("-m", "itompi", *arguments, **options)


def simulate(source, overrides=None, **options):
    """Step a case to its end in this process, writing nothing."""
    simulation = itompi.Simulation(itompi.Case.load(source, overrides), **options)
    while not simulation.finished:
        simulation.step()
    return simulation


def by_id(tracers, attribute="positions"):
    return getattr(tracers, attribute)[np.argsort(tracers.ids)]


def datasets(path):
    found = {}
    with h5py.File(path, "r") as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found


def assert_same_results(first, second):
    """Two runs' snapshots, paths, exits and diagnostics hold the same bits in the same order."""
    names = [sorted(p.name for p in run.glob("*.h5") if not p.name.startswith("checkpoint")) for run in (first, second)]
    assert names[0] == names[1] != []
    for name in names[0]:
        ours, theirs = datasets(first / name), datasets(second / name)
        assert ours.keys() == theirs.keys()
        for key in ours:
            assert ours[key].tobytes() == theirs[key].tobytes(), f"{name}: {key} differs"
    assert (first / "diagnostics.csv").read_text() == (second / "diagnostics.csv").read_text()
