"""What files hold of each tracer, and the values that it carries after its position and id."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.grid import AXES


class Column(NamedTuple):
    name: str
    unit: str  # in yt's notation
    first: float = np.nan  # what a new tracer has
    dtype: type = np.float64  # as users see it; tracers carry float64

    def shown(self, values: np.ndarray) -> np.ndarray:
        """A tally that has met nothing is infinite for kernels, where that saves a branch, and NaN for users."""
        if self.name.startswith("tally_") and np.isinf(self.first):
            return np.where(values == self.first, np.nan, values)
        return values.astype(self.dtype, copy=False)


def _whole(name: str) -> Column:
    """It is negative where it does not apply."""
    return Column(name, "dimensionless", -1, np.int64)


MASS = Column("mass", "code_mass")
SOURCE = _whole("source")  # which of the species' sources bore it
ENTRY_FACE = _whole("entry_face")  # that it came in by: twice the user's axis, and 1 more if the high one
SINK, TAKEN_BY = _whole("sink"), _whole("taken_by")  # of an exit that was absorbed


def declare_columns(species: Species, tallies: Sequence[Column], has_sources: bool, has_faces: bool) -> list[Column]:
    """Those that a tracer carries. Tallies come last, since kernels count their columns from the end."""
    has_own_masses = bool(species.positions or species.repeat_interval or species.weighting != "mass")
    return [*[MASS] * has_own_masses, *[SOURCE] * has_sources, *[ENTRY_FACE] * has_faces, *tallies]


def snapshot_columns(carried: Sequence[Column]) -> list[Column]:
    positions = [Column(f"position_{axis}", "code_length") for axis in AXES]
    return [_whole("index"), *positions, MASS, *(column for column in carried if column.name != MASS.name)]


def named(carried: Sequence[Column], values: np.ndarray) -> dict[str, np.ndarray]:
    """From a row of `values` for each column."""
    return {column.name: column.shown(row) for column, row in zip(carried, values, strict=True)}
