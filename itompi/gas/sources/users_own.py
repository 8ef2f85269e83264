"""The user's own source terms: functions of the gas and the step that return rates."""

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from itompi.errors import InputError
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.cooling import Cooler
from itompi.gas.sources.exchange import Transfer
from itompi.gas.sources.fingerprint import doubt_about_change, fingerprint, name_of
from itompi.gas.sources.kicks import Kicks
from itompi.gas.sources.parcels import (
    Budget,
    add_gas,
    add_heat,
    admit_dyes,
    heat_per_mass,
    is_on_any_rank,
    read_cells,
    remove_gas,
)
from itompi.gas.sources.planes import Plane, Sum, over_planes, plane_kernel, sum_in_order
from itompi.gas.sources.users_rates import ACCELERATIONS, VELOCITIES, rates_from
from itompi.gas.state import DENSITY, ENERGY, MOMENTUM
from itompi.gas.tile import WIDTH
from itompi.mesh import storage_order
from itompi.parallel.ranks import Ranks
from itompi.simd.arrays import Array
from itompi.simd.memory import aligned_zeros

if TYPE_CHECKING:
    from itompi.gas.solver import Gas

# Heat of up to this share of a cell's own may as well arrive at the start of the step's cooling.
_GENTLE = 0.02
# As shares of a step: the instant in which a heating is asked for again, and the first step of a run with cooling.
_INSTANT, _FIRST_STEP = 1e-6, 2.0**-10


@plane_kernel
def _add(plane: Plane, gains: Array) -> list[Sum]:
    """`gains` is [velocity along each kernel axis and then heat, plane, cell]. Sum the work and the heat."""
    kicks, heated = Kicks(plane), Sum()
    for at, count in plane.vectors():
        *velocity, heat = (gains.part(row).part(plane.number).flat(WIDTH)[at] for row in range(4))
        kicks.give(plane.cells(0, at), velocity, count)
        if plane.scheme.has_energy:
            plane.add_pressure(plane.cells(0, at), heat * (plane.scheme.gamma - 1.0), count)
            heated.take(heat, count)
    return [kicks.columns[0], heated]


def _exchange_name(function: Callable[..., Any]) -> str:
    return name if (name := name_of(function)).isidentifier() else "user"


class UsersSources(Source):
    """Every run has one of these, so that a resume notices functions that have come or gone."""

    name = "user"

    def __init__(
        self, functions: Sequence[Callable[..., Any]], field_names: Sequence[str], ranks: Ranks,
        kelvin: float = 1.0, cooler: Cooler | None = None,
    ) -> None:  # fmt: skip
        for function in functions:
            try:
                with suppress(ValueError):  # some callables do not tell their arguments
                    inspect.signature(function).bind("gas", "dt")
            except TypeError:
                raise InputError(f"sources must be functions of (gas, dt), not {function!r}") from None
        self._functions, self._field_names, self._kelvin, self._cooler = functions, field_names, kelvin, cooler
        known = [{"name": name_of(function), **fingerprint(function)} for function in functions]
        self._known = ranks.broadcast(known)
        self.exchange_names = [_exchange_name(function) for function in functions]
        self._budget, self._longest_dt, self._doubt = Budget(self.name), math.inf, ""
        # Nothing tells how strong a heating is before it has acted, so the first steps are short, and double.
        self._step_share = _FIRST_STEP if functions and cooler else 1.0
        # What waits for the step's end: cells and their heat; a name, cells and their new gas.
        self._sudden_heat: list[tuple[np.ndarray, np.ndarray]] = []
        self._new_gas: list[tuple[str, np.ndarray, dict[str, np.ndarray]]] = []

    def start(self, gas: GasSlab, time: float) -> None:
        if self._doubt:
            gas.warn("sources", self._doubt)

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        return self._longest_dt

    def prepare(self, gas: "Gas", time: float, dt: float) -> float:
        if self._step_share < 1.0:
            dt = min(dt, self._step_share * gas.stable_dt(time))
            self._step_share *= 2.0
        return dt

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        self._sudden_heat, self._new_gas = [], []
        limits = [self._apply_one(function, gas, time, dt) for function in self._functions]
        if limits:
            self._longest_dt = -float(gas.slabs.ranks.max(-min(limits))[0])
        return bool(limits)

    def _apply_one(self, function: Callable[..., Any], gas: GasSlab, time: float, dt: float) -> float:
        rates = rates_from(function, gas, self._field_names, time, dt)
        gains = aligned_zeros((4, gas.mesh.planes, gas.mesh.cells[1] * gas.mesh.cells[2]))
        names = [*(ACCELERATIONS[axis] for axis in storage_order(gas.slabs.grid)), "heating"]
        for gain, name in zip(gains, names, strict=True):
            if name in rates:
                np.multiply(rates[name], dt, out=gain.reshape(rates[name].shape))
        self._set_strong_heat_aside(function, gas, time, dt, gains[3].reshape(-1))
        self._budget.energy += sum(sum_in_order(over_planes(gas, 2, _add, gains))) * gas.slabs.grid.cell_volume
        self._exchange_mass(_exchange_name(function), gas, rates, dt)
        return float(rates["longest_dt"].min()) if "longest_dt" in rates else math.inf

    def _set_strong_heat_aside(
        self, function: Callable[..., Any], gas: GasSlab, time: float, dt: float, heat: np.ndarray
    ) -> None:
        """Steady heat is radiated as it arrives, and sudden heat must not cool through the step that brings it.

        One step's rate cannot tell them apart. But a steady rate is the same when it is asked for over an instant,
        while an explosion's then vanishes, or grows as 1/dt.
        """
        if not self._cooler:
            return
        cells = np.flatnonzero(heat > 0.0)
        if len(cells):
            cells = cells[(gas.scheme.gamma - 1.0) * heat[cells] > _GENTLE * gas.sample("pressure")[cells]]
        if not is_on_any_rank(gas, cells):
            return
        again = rates_from(function, gas, self._field_names, time, _INSTANT * dt)
        whole, kept_up = heat[cells], again["heating"].flat[cells] * dt if "heating" in again else 0.0
        steady = np.where(kept_up <= 2.0 * whole, np.clip(kept_up, 0.0, whole), 0.0)
        self._cooler.heat_steadily(cells, steady)
        self._sudden_heat.append((cells, whole - steady))
        self._budget.add(gas, cells, 0.0, whole)
        heat[cells] = 0.0

    def _exchange_mass(self, name: str, gas: GasSlab, rates: dict[str, np.ndarray], dt: float) -> None:
        """Remove gas now, so that the next function sees what is left. New gas comes at the step's end."""
        gain = (rates["mass"] * dt).reshape(-1) if "mass" in rates else np.zeros(0)
        losing, gaining = np.flatnonzero(gain < 0.0), np.flatnonzero(gain > 0.0)
        loses, gains = gas.slabs.ranks.max([len(losing), len(gaining)])
        if loses:
            lost = -gain[losing]
            self._budget.add(gas, losing, -lost, -remove_gas(gas, losing, lost / read_cells(gas, losing)[DENSITY]))
            self.transfers = [*self.transfers, Transfer(name, "removed", losing, lost)]
        if gains:
            given = {key: rate.flat[gaining] for key, rate in rates.items()}
            self._new_gas.append((name, gaining, given | {"mass": gain[gaining]}))

    def finish(self, gas: "Gas", time: float, dt: float) -> bool:
        for cells, heat in self._sudden_heat:
            add_heat(gas, cells, heat)
        for name, cells, given in self._new_gas:
            old, density = read_cells(gas, cells), given["mass"]
            own = zip(storage_order(gas.slabs.grid), old[MOMENTUM:ENERGY] / old[DENSITY], strict=True)
            velocity = np.array([given.get(VELOCITIES[axis], u) for axis, u in own])
            per_mass = heat_per_mass(gas, old)
            if "temperature" in given:
                per_mass = given["temperature"] / (self._kelvin * (gas.scheme.gamma - 1.0))
            dyes = {dye: given.get(dye, np.zeros(len(cells))) for dye in gas.scalars[gas.has_sgs :]}
            self._budget.add(gas, cells, density, add_gas(gas, cells, density, velocity, density * per_mass, dyes))
            admit_dyes(gas, dyes)
            self.transfers = [*self.transfers, Transfer(name, "added", cells, density)]
        return bool(self._sudden_heat or self._new_gas)

    def totals(self) -> dict[str, float]:
        return self._budget.totals() if self._functions else {}

    def state(self) -> dict[str, Any]:
        longest_dt = self._longest_dt if self._longest_dt < math.inf else None
        steps = {"longest_dt": longest_dt, "step_share": self._step_share}
        return {"functions": self._known, **self._budget.state(), **steps}

    def restore(self, state: dict[str, Any] | None) -> None:
        state = state or {"functions": [], "energy": 0.0, "longest_dt": None}
        earlier = state["functions"]
        if len(earlier) != len(self._known):
            was, now = (", ".join(f["name"] for f in functions) or "none" for functions in (earlier, self._known))
            raise InputError(f"cannot go on with other sources= of Simulation: the run had {was}, and now has {now}")
        for old, new in zip(earlier, self._known, strict=True):
            self._doubt = doubt_about_change(old, new, "sources", "the source") or self._doubt
        self._budget.restore(state)
        self._longest_dt, self._step_share = state["longest_dt"] or math.inf, state.get("step_share", 1.0)
