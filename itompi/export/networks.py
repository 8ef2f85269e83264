"""Trajectories for the nuclear reaction networks WinNet and XNet."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from itompi.errors import InputError, option
from itompi.export.choices import chosen_columns, known_columns
from itompi.export.decimals import as_lines
from itompi.export.text import labels, write_files
from itompi.grid import AXES
from itompi.io.reading import Paths
from itompi.io.reading.columns import Column, Unit

_NEEDED = ("time", "temperature", "density")
_WINNET_NAMES = {"time": "time", "temperature": "temp", "density": "dens", "radius": "rad", "Ye": "ye"}
_FROM_CGS = {"K": ("GK", 1e-9), "cm": ("km", 1e-5)}
_WRITTEN_AS_ONE = 1 + 4e-13  # a dye can exceed 1 by round-off, which the text does not keep
_MOST_XNET_SAMPLES = 50_000  # its `nhmx`; it ignores any more


def write_winnet(paths: Paths, output: Path, names: Sequence[str], overwrite: bool) -> None:
    columns = _columns(paths, "WinNet", names, list(_WINNET_NAMES))
    if (paths.time[paths.spans[:, 1] - 1] < 0.0).any():
        raise InputError(f"WinNet refuses a trajectory that ends before t = 0, as some of {paths.path} do")
    # It has no use for coordinates beside a radius, and would count those of absent axes in one.
    axes = (
        [] if "radius" in columns else [*AXES[: paths.dimensionality if paths.domain.coordinates == "cartesian" else 3]]
    )
    given, cure = [axis for axis in axes if axis in columns], f"name radius in {option('--columns')}"
    if given and paths.redshift is not None:
        raise InputError(f"WinNet would take comoving coordinates for proper ones; {cure}")
    if given and given != axes:
        raise InputError(f"WinNet would get a wrong radius from {' and '.join(given)} alone; {cure}, or every axis")
    layout = " ".join(_WINNET_NAMES.get(name, name if name in axes else "skip") for name in columns)

    def heading(number: int, about: str, rows: np.ndarray) -> str:
        _check_values(number, columns, rows)
        return f'# {about}; trajectory_format = "{layout}"\n{labels(columns)}\n'

    write_files(paths, output, columns, heading, "dat", overwrite)


def write_xnet(paths: Paths, output: Path, names: Sequence[str], overwrite: bool) -> None:
    columns = _columns(paths, "XNet", names, [*_NEEDED, *["Ye"] * ("Ye" in known_columns(paths))])
    if list(columns) not in ([*_NEEDED], [*_NEEDED, "Ye"]):
        raise InputError(f"XNet reads {', '.join(_NEEDED)} and perhaps Ye, in that order, not {', '.join(columns)}")
    if (longest := np.diff(paths.spans).max()) > _MOST_XNET_SAMPLES:
        raise InputError(
            f"XNet reads {_MOST_XNET_SAMPLES:,} samples, and a path has {longest:,}. Raise paths.every, or in Python "
            f"export paths.subset(slice(None, None, {-(-longest // _MOST_XNET_SAMPLES)}))"
        )

    def heading(number: int, about: str, rows: np.ndarray) -> str:
        """A title; the times to start and stop at; and a first step of 0, which leaves that to XNet."""
        _check_values(number, columns, rows)
        return f"{about}\n{as_lines(np.array([[rows[0, 0]], [rows[-1, 0]], [0.0]])).decode()}"

    write_files(paths, output, columns, heading, "dat", overwrite)
    if "Ye" not in columns and not names:
        warnings.warn(
            f"{paths.path} has no Ye, so XNet will take it from your initial abundances. To give it here, use "
            f"{option('--columns')} Ye=FIELD or Ye=NUMBER",
            stacklevel=3,
        )


def _columns(paths: Paths, network: str, names: Sequence[str], default: Sequence[str]) -> dict[str, Column]:
    if paths.units is None:
        raise InputError(f"{network} needs seconds, kelvin and grams, and {paths.path} is of a run with no [units]")
    columns = chosen_columns(paths, names, default)
    if missing := [name for name in _NEEDED if name not in columns]:
        raise InputError(f"{network} needs {' and '.join(missing)}, which {option('--columns')} leaves out")
    # Thirteen digits must tell the times apart.
    if (np.diff(paths.time) <= 2e-12 * np.abs(paths.time[1:])).any():
        raise InputError(f"{network} needs rising times, and some samples of {paths.path} are too close to tell apart")
    for name, column in columns.items():
        if column.unit.symbol in _FROM_CGS:
            symbol, factor = _FROM_CGS[column.unit.symbol]
            columns[name] = column._replace(unit=Unit(symbol, factor * column.unit.factor))
    return columns


def _check_values(number: int, columns: Mapping[str, Column], rows: np.ndarray) -> None:
    for name, values in zip(columns, rows.T, strict=True):
        if name == "Ye" and (is_outside := ~((values >= 0.0) & (values < _WRITTEN_AS_ONE))).any():
            raise InputError(f"Ye must be from 0 to 1, and tracer {number} has {values[is_outside][0]:.13g}")
        if name in ("temperature", "density", "radius") and not (values > 0.0).all():
            raise InputError(f"the {name} must be positive, and tracer {number} has {values.min():g}")
