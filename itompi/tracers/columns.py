"""The values that a tracer carries after its position and id."""

from typing import NamedTuple

import numpy as np

from itompi.case.keys.species import Species
from itompi.tracers.tallies import Tallies


class Column(NamedTuple):
    name: str
    first: float  # what a new tracer has
    dtype: type = np.float64  # as users see it; the store holds float64

    def shown(self, values: np.ndarray) -> np.ndarray:
        """A tally that has met nothing is infinite in the store, where that saves a branch, and NaN for users."""
        if self.name.startswith("tally_") and np.isinf(self.first):
            return np.where(values == self.first, np.nan, values)
        return values.astype(self.dtype, copy=False)


MASS = Column("mass", np.nan)
SOURCE = Column("source", -1, np.int64)  # which of the species' sources bore it
ENTRY_FACE = Column("entry_face", -1, np.int64)  # that it came in by: twice the user's axis, and 1 more if the high one


def declare_columns(species: Species, tallies: Tallies, has_sources: bool, has_entry_faces: bool) -> list[Column]:
    """Tallies come last, since kernels count their columns from the end."""
    has_own_masses = bool(species.positions or species.repeat_interval or species.weighting != "mass")
    own = [MASS] * has_own_masses + [SOURCE] * has_sources + [ENTRY_FACE] * has_entry_faces
    return own + [Column(*column) for column in tallies.columns]
