"""The loaders of the public interface. None needs MPI or the compiler."""

from pathlib import Path

from itompi.errors import InputError
from itompi.io.reading.checks import PathLike
from itompi.io.reading.paths import Exits, Paths, read_exits, read_paths
from itompi.io.reading.results import Run
from itompi.io.reading.run import snapshot_files
from itompi.io.reading.snapshot import Snapshot, Species, read_snapshot

__all__ = ["Exits", "Paths", "Run", "Snapshot", "Species", "load", "load_exits", "load_paths", "load_run"]


def load(path: PathLike) -> Snapshot:
    """Open a snapshot, or the last one of a run's directory. Arrays are read when asked for."""
    path = Path(path).expanduser()
    if path.is_dir():
        files = snapshot_files(path)
        if not files:
            raise InputError(f"{path} holds no snapshot (snapshot_00000.h5, ...).")
        path = files[-1]
    return read_snapshot(path)


def load_run(path: PathLike) -> Run:
    """Open a run's directory: its snapshots and their times, its summary, diagnostics, paths and exits."""
    return Run(Path(path).expanduser())


def load_paths(path: PathLike) -> Paths:
    """Open a `paths_<species>.h5` file. Positions and fields are read when asked for."""
    return read_paths(Path(path).expanduser())


def load_exits(path: PathLike) -> Exits:
    """Read an `exits_<species>.h5` file: which tracers left the box, when and where."""
    return read_exits(Path(path).expanduser())
