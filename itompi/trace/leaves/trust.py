"""How far a trace on leaves can be trusted."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from itompi.errors import option
from itompi.io.reading import load
from itompi.parallel.ranks import Ranks
from itompi.trace.between import notes
from itompi.trace.between.dye_check import DyeCheck
from itompi.trace.between.on_leaves import LeafCells
from itompi.trace.between.shear import shear_warning
from itompi.trace.between.speeds import speed_warning
from itompi.trace.leaves.closing import TOLERANCE
from itompi.trace.leaves.motion import Balance
from itompi.trace.settings import SPECIES
from itompi.trace.sources.base import Source
from itompi.trace.trust import mass_warning

_MOST_CLOSING_ERROR, _MOST_STRAYS = 0.01, 1e-3


def check_dyes(
    ends: tuple[Path, Path], is_backward: bool, count: int, has_sources: bool
) -> tuple[dict[str, Any], list[str]]:
    """The summary and the warnings, from the snapshots at the start and the end of a trace. One rank does it alone."""
    check = DyeCheck(Ranks(), is_backward, count, has_sources)
    for snapshot in map(load, ends):
        gas = snapshot.leaves
        assert gas is not None
        chunks = ((chunk.ids, gas.cells.locate(chunk.positions)) for chunk in snapshot.species[SPECIES].chunks())
        check.observe(chunks, LeafCells(gas.cells), gas)
    return check.summary(), check.warnings()


class LeafTrust:
    def __init__(self, source: Source, between: str) -> None:
        self._source, self._between = source, between
        self.notes: list[notes.Note] = []
        self.balances: list[Balance] = []
        self.dye_check: tuple[dict[str, Any], list[str]] = {"dye_check": {}}, []

    def state(self) -> dict[str, Any]:
        return {"notes": [note._asdict() for note in self.notes], "balances": self.balances}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.notes = [notes.Note(**note) for note in state["notes"]]
        self.balances = [Balance(*balance) for balance in state["balances"]]

    def _mass_change(self) -> float:
        changes = [balance.mass_change for balance in self.balances]
        return max([*changes, math.fsum(changes) * self._source.domain.is_closed], key=abs)

    def summary(self) -> dict[str, Any]:
        return {
            "flux_correction": max((balance.correction for balance in self.balances), default=0.0),
            "path_doubt": max((balance.doubt for balance in self.balances), default=0.0),
            "mass_change": self._mass_change(),
            **notes.summary(self._between, self.notes),
            **self.dye_check[0],
        }

    def warnings(self, counters: Mapping[str, int], tracers: int) -> list[str]:
        source, found = self._source, [*notes.warnings(self._between, self.notes), *self.dye_check[1]]
        if not self.balances:
            return found
        found += speed_warning([balance.speed_factor for balance in self.balances])
        if not self.dye_check[0]["dye_check"]:
            ends = [self.balances[end].spreading_rates for end in (0, -1)]
            found += shear_warning(ends, sum(note.end - note.start for note in self.notes), source.domain.axes)
        worst = max(self.balances, key=lambda balance: abs(balance.mass_change))
        place = f"({', '.join(f'{x:.3g}' for x in worst.place)})"
        found += mass_warning(self._mass_change(), source.domain.is_closed, place, source, True)
        if (error := TOLERANCE * max(balance.closing_error for balance in self.balances)) > _MOST_CLOSING_ERROR:
            found.append(
                f"The fluxes could not be made to obey continuity: some leaf ends with a mass that is {error:.0%} off, "
                f"and so does its number of tracers. {option('--level')} avoids this solve."
            )
        if counters.get("stuck"):
            found.append(f"{counters['stuck']:,} moves were cut short, after over 100,000 crossings each.")
        if counters.get("strayed", 0) > _MOST_STRAYS * tracers * len(self.balances):
            found.append(
                f"Tracers went further than the snapshots' velocities allow ({counters['strayed']:,} times), into "
                "leaves that had been merged to save time. Paths there are coarse; when all the gas is traced, no leaf "
                "is merged."
            )
        return found
