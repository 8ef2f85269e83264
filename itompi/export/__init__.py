"""Recorded paths in the formats of other programs. It needs neither MPI nor the compiler."""

import inspect
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from itompi.errors import option
from itompi.export import netcdf, networks, text, vtk
from itompi.export.choices import chosen_paths, words
from itompi.io.reading import Paths
from itompi.io.reading.checks import PathLike
from itompi.spelling import choose

__all__ = ["export"]

_WRITERS = {
    "netcdf": netcdf.write,
    "vtk": vtk.write,
    "text": text.write,
    "winnet": networks.write_winnet,
    "xnet": networks.write_xnet,
}


def export(
    source: PathLike | Paths, output: PathLike, format: str, *, species: str | None = None,
    ids: str | Iterable[int | str] | None = None, columns: str | Iterable[str] | None = None, overwrite: bool = False,
) -> Path:  # fmt: skip
    """Write the paths of a run's directory, of a paths file or from `load_paths` to `output`, and give that path.

    "netcdf" and "vtk" make one file. "text", "winnet" and "xnet" make a directory with a file for each tracer.
    `columns` are names, or NAME=FIELD and NAME=NUMBER to say where a column comes from.
    """
    write = _WRITERS[choose(option("--format"), format, _WRITERS)]
    target = Path(output).expanduser()
    write(chosen_paths(source, species, ids), target, words(columns), overwrite)
    return target


class _CallablePackage(ModuleType):
    """So that `itompi.export` is the function too."""

    __call__ = staticmethod(export)
    __signature__ = inspect.signature(export)


sys.modules[__name__].__class__ = _CallablePackage
