"""The columns that tracers declare, as the rows of those on leaves hold them."""

import numpy as np

from itompi.case.keys.species import Species
from itompi.geometry.fields import Fields
from itompi.trace.leaves.moves.table import OWN, Tallies
from itompi.tracers.columns import declare_columns
from itompi.tracers.tallies.formulas import Formulas
from itompi.tracers.tallies.kinds import EVENT, EXTREME
from itompi.units import Scales


class Columns:
    def __init__(self, species: Species, scales: Scales | None, sources: tuple[str, ...], has_faces: bool) -> None:
        self.sources, self.tallies = sources, Formulas(species, scales)
        self.declared = declare_columns(species, self.tallies.columns, bool(sources), has_faces)
        self.names, self.width = [column.name for column in self.declared], OWN + len(self.declared)

    def __getitem__(self, name: str) -> int:
        return OWN + self.names.index(name)

    def values(self, gas: Fields) -> np.ndarray:
        """What each tally asks of each leaf, indexed [leaf, tally]."""
        return self.tallies.evaluate(gas, gas.over_box, np.empty((len(gas.leaves), len(self.tallies.names))).T).T

    def table(self, earlier: np.ndarray, later: np.ndarray) -> Tallies:
        return Tallies(np.stack([earlier, later], axis=-1), self.tallies.table)

    def new_rows(self, count: int) -> np.ndarray:
        rows = np.zeros((count, self.width))
        rows[:, OWN:] = [column.first for column in self.declared]
        return rows

    def begin(self, rows: np.ndarray, values: np.ndarray, time: float) -> None:
        """Show seeded tracers the `values` of their leaves."""
        for (kind, _, column, has_time, _), value in zip(self.tallies.table, values.T, strict=True):
            if kind == EVENT:
                rows[value > 0.0, column] = time
            elif kind == EXTREME:
                np.copyto(rows[:, column], value, where=~np.isnan(value))
            if has_time:
                rows[:, column + 1] = time
