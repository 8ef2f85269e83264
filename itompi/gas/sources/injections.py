"""Mass and heat that are put into a region, all at once at exact times or at a steady rate."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from itompi.case.keys.mass_sources import Injection
from itompi.case.keys.region import Region
from itompi.errors import InputError
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.cooling import Cooler
from itompi.gas.sources.exchange import Transfer
from itompi.gas.sources.parcels import Budget, add_gas, admit_dyes, heat_per_mass, read_cells, sums_over
from itompi.gas.state import DENSITY
from itompi.grid import Grid
from itompi.mesh import in_storage_order
from itompi.parallel.slabs import Slabs

if TYPE_CHECKING:
    from itompi.gas.solver import Gas

# A step that was cut to land on a time may end this far short of it, relative to that time.
_ROUNDING = 1e-13
# An explosion that radiates this share of its heat while sound crosses its region does too little work.
_OVERCOOLED = 0.1


def _radius(region: Region, grid: Grid) -> float:
    """Half of its least width, and at least a cell."""
    return max(min(0.5 * (ends[1] - ends[0]) for ends in region.bounds(grid) if ends), *grid.spacing)


class _Site:
    """An injection's cells in this slab, and its amounts per volume. Making one is collective."""

    def __init__(self, name: str, settings: Injection, slabs: Slabs) -> None:
        grid, self.name, self.settings = slabs.grid, name, settings
        self.cells = np.flatnonzero(settings.region.contains(grid, *slabs.centres()))
        volume = int(slabs.ranks.sum(len(self.cells))[0]) * grid.cell_volume
        if not volume:
            raise InputError(f"injections.{name}.region: no cell has its centre there; widen it, or use more cells")
        self.radius = _radius(settings.region, grid)
        self.density, self.heat = settings.mass / volume, settings.energy / volume
        self.velocity = np.array(in_storage_order(grid, settings.velocity or (0.0,), 0.0))[:, None]
        self.dyes = {f"scalar_{settings.scalar}": 1.0} if settings.scalar else {}
        self.times = sorted(settings.times or ())
        self.start, self.end = settings.start or 0.0, math.inf if settings.end is None else settings.end

    def is_flowing(self, time: float) -> bool:
        return not self.times and self.start <= time < self.end


class Injections(Source):
    name = "injections"

    def __init__(self, tables: Mapping[str, Injection], slabs: Slabs, cooler: Cooler | None) -> None:
        self._tables, self._cooler, self._budget = tables, cooler, Budget(self.name)
        self._sites = [_Site(name, settings, slabs) for name, settings in tables.items()]
        self._times_done = dict.fromkeys(tables, 0)
        self.exchange_names = [name for name, settings in tables.items() if settings.mass]

    def lay_out(self, gas: GasSlab) -> None:
        self._sites = [_Site(name, settings, gas.slabs) for name, settings in self._tables.items()]

    def _next_time(self, site: _Site) -> float:
        done = self._times_done[site.name]
        return site.times[done] if done < len(site.times) else math.inf

    def next_event(self, time: float) -> float:
        switches = [t for site in self._sites for t in (site.start, site.end) if t > time]
        return min(switches + [self._next_time(site) for site in self._sites])

    def prepare(self, gas: "Gas", time: float, dt: float) -> float:
        """Quiet gas allows long steps, in which a steady source would pile up what should have flowed away."""
        flowing = [site for site in self._sites if site.is_flowing(time)]
        if not flowing:
            return dt
        thinnest = [read_cells(gas, site.cells)[DENSITY].min(initial=np.inf) for site in flowing]
        per_h, gamma, cfl = np.array(gas.mesh.inverse_spacing), gas.scheme.gamma, gas.settings.cfl
        for site, density in zip(flowing, (-gas.slabs.ranks.max(np.negative(thinnest))).tolist(), strict=True):
            if site.density:
                dt = min(dt, density / site.density)
                # The cells gain this much of Σ|u|/h in unit time.
                if push := float((abs(site.velocity[:, 0]) * per_h).sum()) * site.density / density:
                    dt = min(dt, math.sqrt(cfl / push))
            if site.heat:
                rise_of_sound_squared = gamma * (gamma - 1.0) * site.heat / density
                dt = min(dt, math.cbrt((cfl / float(per_h.sum())) ** 2 / rise_of_sound_squared))
        return dt

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        flowing = [site for site in self._sites if site.is_flowing(time)]
        for site in flowing:
            heat: Any = site.heat * dt
            if self._cooler and site.heat:
                # New gas comes in no hotter than the cell, and the rest of the heat is radiated as it arrives.
                heat = np.minimum(heat, site.density * dt * heat_per_mass(gas, read_cells(gas, site.cells)))
                self._cooler.heat_steadily(site.cells, site.heat * dt - heat)
                self._budget.add(gas, site.cells, 0.0, site.heat * dt - heat)
            self._add(gas, site, site.density * dt, heat)
        return bool(flowing)

    def finish(self, gas: "Gas", time: float, dt: float) -> bool:
        has_fired = False
        for site in self._sites:
            while self._next_time(site) <= (time + dt) * (1.0 + _ROUNDING):
                self._add(gas, site, site.density, site.heat)
                self._times_done[site.name] += 1
                has_fired = True
                self._warn_of_overcooling(gas, site, time + dt)
            if any(transfer.name == site.name for transfer in self.transfers):
                admit_dyes(gas, site.dyes)
        return has_fired

    def _warn_of_overcooling(self, gas: GasSlab, site: _Site, time: float) -> None:
        if not (self._cooler and site.heat):
            return
        stored, gamma = read_cells(gas, site.cells), gas.scheme.gamma
        density, theta = stored[DENSITY], (gamma - 1.0) * heat_per_mass(gas, stored)
        count, mass, pressure = sums_over(gas, site.cells, 1.0, density, density * theta)
        # Cell by cell, since a cold clump in the region would hide the rest in a mean.
        left = self._cooler.cooled(theta, density, site.radius / math.sqrt(gamma * pressure / mass), gas.team)
        (lost,) = sums_over(gas, site.cells, density * (theta - left) / (gamma - 1.0))
        if lost > _OVERCOOLED * site.heat * count:
            gas.warn(
                f"injections.{site.name}",
                f"At t = {time:.4g} the heat of injections.{site.name} began to radiate away before its region could "
                "expand, so it drives too weak a blast. Use a smaller region, and more cells if need be.",
            )

    def _add(self, gas: GasSlab, site: _Site, density: float, heat: Any) -> None:
        self._budget.add(gas, site.cells, density, add_gas(gas, site.cells, density, site.velocity, heat, site.dyes))
        if density:
            self.transfers = [*self.transfers, Transfer(site.name, "added", site.cells, density)]

    def totals(self) -> dict[str, float]:
        return self._budget.totals()

    def state(self) -> dict[str, Any]:
        return self._budget.state() | {"times_done": dict(self._times_done)}

    def restore(self, state: dict[str, Any]) -> None:
        self._budget.restore(state)
        self._times_done = dict(state["times_done"])
