"""An adapter for each code. To add one, copy template.py and list it here."""

from pathlib import Path

from itompi.trace.sources.codes.amrex import Amrex
from itompi.trace.sources.codes.amrvac import Amrvac
from itompi.trace.sources.codes.athena_hdf5 import AthenaHdf5
from itompi.trace.sources.codes.athena_vtk import Athena4, AthenaVtk
from itompi.trace.sources.codes.athenak import AthenaK
from itompi.trace.sources.codes.cholla import Cholla
from itompi.trace.sources.codes.enzo import Enzo
from itompi.trace.sources.codes.flash import Flash
from itompi.trace.sources.codes.pluto import Pluto
from itompi.trace.sources.codes.pyro import Pyro
from itompi.trace.sources.codes.ramses import Ramses
from itompi.trace.sources.output import Output
from itompi.trace.sources.probe import Probe

READERS: list[type[Output]] = [
    AthenaHdf5, AthenaK, AthenaVtk, Athena4, Ramses, Enzo, Flash, Amrex, Amrvac, Pluto, Cholla, Pyro,
]  # fmt: skip


def own_reader(probe: Probe) -> tuple[type[Output], Path] | None:
    """The adapter for a file or folder, and the path that stands for its snapshot."""
    return next(((reader, path) for reader in READERS if (path := reader.find(probe))), None)
