"""Tracer particles that follow the gas of a grid code."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from itompi.errors import InputError, RunError
from itompi.version import VERSION

if TYPE_CHECKING:
    from itompi.case.case import Case
    from itompi.coupling import Tracers
    from itompi.geometry.domain import Domain
    from itompi.grid import Grid
    from itompi.io.reading import load, load_exits, load_paths, load_run
    from itompi.simulation import Simulation

__version__ = VERSION
__all__ = [
    "Case",
    "Domain",
    "Grid",
    "InputError",
    "RunError",
    "Simulation",
    "Tracers",
    "export",
    "load",
    "load_exits",
    "load_paths",
    "load_run",
    "trace",
]

# Imported on first use, so that analysis starts neither MPI nor the compiler.
_HOMES = {
    "Case": "itompi.case.case",
    "Domain": "itompi.geometry.domain",
    "Grid": "itompi.grid",
    "Simulation": "itompi.simulation",
    "Tracers": "itompi.coupling",
    "load": "itompi.io.reading",
    "load_exits": "itompi.io.reading",
    "load_paths": "itompi.io.reading",
    "load_run": "itompi.io.reading",
}


def __getattr__(name: str) -> Any:
    if name in ("export", "trace"):  # the package is also the function
        return import_module(f"itompi.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'itompi' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
