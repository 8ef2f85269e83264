"""The quantities along paths under plain names and in cgs units, as other programs want them."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.grid import AXES
from itompi.io.reading.field_units import unit_of
from itompi.units import Scales
from itompi.version import VERSION

if TYPE_CHECKING:
    from itompi.io.reading.paths import Paths

# Each code unit in cgs, as UDUNITS spells it, and its powers of length, time and mass.
_CGS = {
    "code_length": ("cm", 1, 0, 0),
    "code_time": ("s", 0, 1, 0),
    "code_mass": ("g", 0, 0, 1),
    "1/code_time": ("s-1", 0, -1, 0),
    "code_length/code_time": ("cm s-1", 1, -1, 0),
    "code_length**2/code_time**2": ("cm2 s-2", 2, -2, 0),
    "code_mass/code_length**3": ("g cm-3", -3, 0, 1),
    "code_mass/(code_length*code_time**2)": ("g cm-1 s-2", -1, -2, 1),
    "K": ("K", 0, 0, 0),
    "dimensionless": ("1", 0, 0, 0),
}
_PROPER = {
    "density": ("proper ", -3),
    "pressure": ("proper ", -3),
    "velocity": ("peculiar ", 1),
    "magnetic": ("proper ", -1.5),
}
TRACER, TIME = "trajectory", "time"
ESTIMATED = "values between snapshots are estimates"


class Unit(NamedTuple):
    symbol: str | None  # None if it is not known
    factor: float = 1.0  # from the file's numbers

    @classmethod
    def of(cls, quantity: str, scales: Scales | None) -> "Unit":
        """In cgs if the run has units."""
        unit = unit_of(quantity, scales)
        if unit is None or scales is None:
            return cls(unit and "1")
        if unit == "code_magnetic":
            return cls("gauss", scales.magnetic)
        symbol, *powers = _CGS[unit]
        return cls(symbol, scales.unit(*powers))

    def convert(self, values: np.ndarray) -> np.ndarray:
        return values if self.factor == 1.0 else values * self.factor


class Part:
    """Some paths, whose positions are read once for all their columns."""

    def __init__(self, paths: "Paths") -> None:
        self.paths = paths
        self._positions: dict[bool, np.ndarray] = {}

    def positions(self, is_cartesian: bool) -> np.ndarray:
        if not self._positions:
            self._positions[False] = self.paths.positions
        if is_cartesian and True not in self._positions:
            domain, own = self.paths.domain, self._positions[False]
            self._positions[True] = own if domain.axes == tuple(AXES) else domain.to_cartesian(own)
        return self._positions[is_cartesian]


class Column(NamedTuple):
    unit: Unit
    read: Callable[[Part], np.ndarray]  # of shape (t, p), in the file's numbers
    meaning: str
    expansion: float = 0  # the power of the scale factor that turns a comoving value into a proper one

    def values(self, part: Part) -> np.ndarray:
        """Of shape (p, t), in its unit."""
        values, redshift = self.unit.convert(self.read(part)).T, part.paths.redshift
        return values * (1 + redshift) ** -self.expansion if self.expansion and redshift is not None else values

    @property
    def attributes(self) -> dict[str, str]:
        return {"long_name": self.meaning} | ({"units": self.unit.symbol} if self.unit.symbol else {})


def position_columns(paths: "Paths") -> dict[str, Column]:
    """x, y and z, and the mesh's own coordinates if it is curved."""
    length = Unit.of("position", paths.units)

    def column(name: str, axis: int, is_cartesian: bool) -> Column:
        unit = Unit("radian") if name in ("theta", "phi") else length
        meaning = f"{'comoving ' * (paths.redshift is not None)}{name} coordinate"
        return Column(unit, lambda part: part.positions(is_cartesian)[..., axis], meaning)

    own = {name: column(name, axis, False) for axis, name in enumerate(paths.domain.axes) if name not in AXES}
    return {name: column(name, axis, True) for axis, name in enumerate(AXES)} | own


def field_columns(paths: "Paths") -> dict[str, Column]:
    place = "at the tracer" if paths.interpolated else "in the tracer's cell"

    def column(name: str) -> Column:
        vector, _, axis = name.rpartition("_")
        is_component = vector in ("velocity", "magnetic", "vorticity") and axis in tuple(AXES)
        meaning = f"{vector} along {paths.domain.axes[AXES.index(axis)]}" if is_component else name
        word, power = _PROPER.get(vector if is_component else name, ("", 0)) if paths.redshift is not None else ("", 0)
        return Column(
            Unit.of(name, paths.units), lambda part: part.paths.field(name), f"{word}{meaning} {place}", power
        )

    return {name: column(name) for name in paths.fields}


def fixed_variables(paths: "Paths") -> dict[str, tuple[str, np.ndarray, dict[str, str]]]:
    """The dimension, values and attributes of what is the same for all tracers, or at all times."""
    clock = Unit.of("time", paths.units)
    # CF would count from a date, but xarray cannot open a file whose dates are millions of years apart.
    about_time = {"long_name": "time", "axis": "T", "units": str(clock.symbol)}
    expansion = (
        {} if paths.redshift is None else {"redshift": (TIME, paths.redshift, {"long_name": "redshift", "units": "1"})}
    )
    return expansion | {
        TRACER: (TRACER, paths.ids, {"long_name": "tracer id", "cf_role": "trajectory_id"}),
        TIME: (TIME, clock.convert(paths.time), about_time | ({"standard_name": "time"} if paths.units else {})),
        "step": (TIME, paths.step, {"long_name": "step of the gas", "units": "1"}),
    }


def remarks(paths: "Paths") -> str:
    """What a reader of an export must know, to follow other words."""
    comoving = "; x, y and z are comoving, velocity is peculiar, and all else is proper"
    return comoving * (paths.redshift is not None) + f"; {ESTIMATED}" * paths.estimated


def global_attributes(paths: "Paths") -> dict[str, str]:
    units = "cgs units" if paths.units else "code units, since the run has no others"
    return {
        "Conventions": "CF-1.11",
        "featureType": "trajectory",
        "title": f"Paths of the tracers {paths.species}",
        "source": f"itompi {VERSION}",
        "comment": f"Values are in {units}{remarks(paths)}.",
        "species": paths.species,
        "method": paths.method,
    }


def needed_library(name: str, purpose: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs {name}; install it with `pip install {name}`") from None


def as_dataset(paths: "Paths") -> Any:
    xarray, part = needed_library("xarray", "to_xarray"), Part(paths)

    def variables(columns: Mapping[str, Column]) -> dict[str, Any]:
        return {name: ((TRACER, TIME), column.values(part), column.attributes) for name, column in columns.items()}

    coordinates = fixed_variables(paths) | variables(position_columns(paths))
    return xarray.Dataset(variables(field_columns(paths)), coordinates, global_attributes(paths))
