"""What each of a species' tallies asks of the gas, on any mesh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from itompi.case.dimensions import code_unit
from itompi.case.expressions import Expression, Field, OverBox, parse_tally
from itompi.case.keys.species import Species
from itompi.tracers.columns import Column
from itompi.tracers.tallies.kinds import COLUMN, EVENT, EXTREME, INTEGRAL, NO_TALLIES
from itompi.units import Scales

_KINDS = {
    **{"time": (INTEGRAL, 1), "integral": (INTEGRAL, 1), "peak": (EXTREME, 1)},
    **{"max": (EXTREME, 1), "min": (EXTREME, -1), "last": (EVENT, 1), "first": (EVENT, -1)},
}
# How many numbers a cell keeps for each kind.
_SLOTS = {INTEGRAL: 1, EXTREME: 6, EVENT: 4}


class _Formula(NamedTuple):
    word: str
    expression: Expression


class Formulas:
    """`names` and the kernels' `table` have an entry for each tally, and `columns` for each number that it keeps."""

    def __init__(self, species: Species, scales: Scales | None = None) -> None:
        formulas = {f"peak_{name}": _Formula("peak", Expression(name, "peaks", scales)) for name in species.peaks}
        for name, text in (species.tallies or {}).items():
            formulas[f"tally_{name}"] = _Formula(*parse_tally(text, f"tallies.{name}", scales))
        self.names, self.slots, self._formulas = list(formulas), 0, list(formulas.values())
        self.columns: list[Column] = []
        rows = []
        for name, (word, expression) in formulas.items():
            kind, sign = _KINDS[word]
            rows.append([kind, sign, len(self.columns), word == "peak", self.slots])
            self.slots += _SLOTS[kind]
            unit = code_unit(expression.dimension, expression.names, scales, time=kind != EXTREME)
            self.columns.append(Column(name, unit, 0.0 if kind == INTEGRAL else -sign * np.inf))
            self.columns += [Column(f"{name}_time", "code_time", -np.inf)] * (word == "peak")
        self.table = np.array(rows, np.int64) if rows else NO_TALLIES.copy()
        self.table[:, COLUMN] -= len(self.columns)

    @property
    def integrals(self) -> list[str]:
        return [name for name, (word, _) in zip(self.names, self._formulas, strict=True) if _KINDS[word][0] == INTEGRAL]

    @property
    def inputs(self) -> list[str]:
        """The fields and coordinates that they read."""
        return list(dict.fromkeys(name for _, expression in self._formulas for name in expression.names))

    @property
    def use_box(self) -> bool:
        """Whether any takes a min, max or mean over the box."""
        return any(expression.uses_box for _, expression in self._formulas)

    def rates(self, values: np.ndarray, total: Callable[[np.ndarray], float]) -> dict[str, float]:
        """How fast each integral's size grows in all the gas. `total` sums over the cells by mass."""
        return {name: total(abs(values[self.names.index(name)])) for name in self.integrals}

    def evaluate(self, field: Field, over_box: OverBox, out: np.ndarray) -> np.ndarray:
        """Fill `out[tally]` and give it. A condition is 0 or 1."""
        for row, (_, expression) in zip(out, self._formulas, strict=True):
            row[:] = expression.evaluate(field, over_box)
        return out
