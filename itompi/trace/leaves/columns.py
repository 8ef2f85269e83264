"""What each tracer carries after its position and id: its mass or source if they differ, peaks and tallies."""

from typing import NamedTuple

import numpy as np

from itompi.case.expressions import Condition, Expression, parse_tally
from itompi.case.keys.species import Species
from itompi.geometry.fields import Fields
from itompi.trace.leaves.moves.table import FIRST, GREATEST, INTEGRAL, LAST, LEAST, OWN, PEAK, Tallies
from itompi.units import Scales

_KINDS = {"time": INTEGRAL, "integral": INTEGRAL, "first": FIRST, "last": LAST, "min": LEAST, "max": GREATEST}


class _Tally(NamedTuple):
    column: str
    kind: int
    formula: Condition | Expression


class Columns:
    def __init__(
        self, species: Species, scales: Scales | None, sources: tuple[str, ...], has_entry_faces: bool
    ) -> None:
        self.sources = sources
        self.tallies = [_Tally(f"peak_{name}", PEAK, Expression(name, "peaks", scales)) for name in species.peaks]
        for name, text in (species.tallies or {}).items():
            word, formula = parse_tally(text, f"tallies.{name}", scales)
            self.tallies.append(_Tally(f"tally_{name}", _KINDS[word], formula))
        self.names = ["mass"] * bool(species.positions or species.weighting != "mass") + ["source"] * bool(sources)
        self.names += ["entry_face"] * has_entry_faces
        for column, kind, _ in self.tallies:
            self.names += [column, f"{column}_time"] if kind == PEAK else [column]
        self.width = OWN + len(self.names)

    def __getitem__(self, name: str) -> int:
        return OWN + self.names.index(name)

    def values(self, gas: Fields) -> np.ndarray:
        """What each tally asks of each leaf, indexed [leaf, tally]."""
        values = np.empty((len(gas.leaves), len(self.tallies)))
        for number, tally in enumerate(self.tallies):
            values[:, number] = tally.formula.evaluate(gas, gas.over_box)
        return values

    def table(self, earlier: np.ndarray, later: np.ndarray) -> Tallies:
        kinds, columns = ([tally.kind for tally in self.tallies], [self[tally.column] for tally in self.tallies])
        return Tallies(np.stack([earlier, later], axis=-1), np.array(kinds, np.int64), np.array(columns, np.int64))

    def new_rows(self, count: int) -> np.ndarray:
        rows = np.zeros((count, self.width))
        rows[:, OWN:] = -np.inf
        for name in {"source", "entry_face"} & set(self.names):
            rows[:, self[name]] = -1
        for column, kind, _ in self.tallies:
            rows[:, self[column]] = {INTEGRAL: 0.0, PEAK: -np.inf}.get(kind, np.nan)
        return rows

    def begin(self, rows: np.ndarray, values: np.ndarray, time: float) -> None:
        """Show seeded tracers the `values` of their leaves."""
        for (column, kind, _), value in zip(self.tallies, values.T, strict=True):
            if kind != INTEGRAL:
                rows[:, self[column]] = np.where(value, time, np.nan) if kind in (FIRST, LAST) else value
            if kind == PEAK:
                rows[:, self[column] + 1] = time
