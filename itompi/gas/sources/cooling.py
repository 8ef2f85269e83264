"""Optically thin cooling and uniform heating, integrated exactly over each step."""

import hashlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from itompi.case.keys.sources import Cooling
from itompi.errors import InputError
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.cooling_curves import Curve
from itompi.gas.sources.parcels import add_heat, heat_per_mass, plane_size, read_cells
from itompi.gas.sources.planes import Greatest, Plane, Sum, over_planes, plane_kernel, sum_in_order
from itompi.gas.sources.power_laws import Segments, cooled, heated_and_cooled, make_segments, single_stride
from itompi.gas.state import DENSITY
from itompi.gas.tile import WIDTH, vectors
from itompi.parallel.threads import Team
from itompi.simd.arrays import Array, Column, scratch
from itompi.simd.control import Variable, either, loop, stage
from itompi.simd.entry import vector_kernel
from itompi.simd.memory import aligned_zeros
from itompi.simd.shuffles import gather_rows
from itompi.simd.values import FLOAT64, INT64, Scalar, lanes_between, lanes_of, minimum, where
from itompi.units import PROTON_MASS, Scales

# Past its end a curve rises as free-free emission does, for this factor in temperature.
_EXTENSION = 1e12
# Cooling is one long chain, so two vectors go through it side by side.
_WIDE = 2 * WIDTH
_BATCH = 512


class _Batch(NamedTuple):
    """Some cells of a plane, as wide vectors."""

    size: Scalar
    density: Column
    theta: Column  # P/ρ
    rise: Column  # of θ


@stage
def _cool(batch: _Batch, curve: Segments, dt: Scalar) -> None:
    for k in vectors(batch.size, width=_WIDE):
        batch.rise[k] = cooled(batch.theta[k], batch.density[k] * dt, curve) - batch.theta[k]


@stage
def _heat_and_cool(batch: _Batch, curve: Segments, heating: Scalar, dt: Scalar) -> None:
    """Most gas can take the whole step in one stride. The other cells are listed, and take theirs together."""
    holds, hard, listed = Column(scratch(INT64, _BATCH), 0), Column(scratch(INT64, _BATCH), 0), Variable(0)
    for k in vectors(batch.size, width=_WIDE):
        batch.rise[k], holds.wide(_WIDE)[k] = single_stride(batch.theta[k], batch.density[k], heating, dt, curve)
    for k in loop(0, batch.size):
        hard[listed.value] = k
        listed.value += 1 - holds[k]
    for first in vectors(listed.value, width=_WIDE):
        cells = [hard[minimum(first + lane, listed.value - 1)] for lane in range(_WIDE)]
        (theta,), (density,) = (gather_rows(column.start, cells, 1) for column in (batch.theta, batch.density))
        rises = heated_and_cooled(theta, density, heating, dt, curve) - theta
        for k, rise in zip(cells, lanes_of(rises), strict=True):
            batch.rise.scalars[k] = rise


@plane_kernel
def _radiate(plane: Plane, curve: Segments, heating: Scalar, dt: Scalar) -> list[Sum]:
    """Sum the gain in pressure and the density, and find the highest P/ρ."""
    totals, columns = [Sum(), Sum(), Greatest()], [Column(scratch(FLOAT64, _BATCH), _WIDE) for _ in range(3)]
    densities, thetas, rises = (column.wide(WIDTH) for column in columns)
    for start in loop(0, plane.size, _BATCH):
        count = minimum(plane.size - start, _BATCH)
        # Lanes past the end hold no gas, and are too cold to reach the curve.
        for k in vectors(count + -count % _WIDE):
            density, _, pressure, _ = plane.state(plane.cells(0, start + where(k < count, k, 0)))
            inside = lanes_between(0, count - k, WIDTH)
            densities[k], thetas[k] = where(inside, density, 0.0), where(inside, pressure / density, -heating * dt)
        batch = _Batch(count, *columns)
        either(heating > 0.0, partial(_heat_and_cool, batch, curve, heating, dt), partial(_cool, batch, curve, dt))
        for k in vectors(count):
            gain = densities[k] * rises[k]
            plane.add_pressure(plane.cells(0, start + k), gain, count - k)
            for total, values in zip(totals, (gain, densities[k], thetas[k]), strict=True):
                total.take(values, count - k)
    return totals


@vector_kernel
def _heat_and_cool_each(parcels: Array, curve: Segments, dt: Scalar, first: Scalar, last: Scalar) -> None:
    """`parcels` holds rows of θ, ρ and the heating, in whole wide vectors. Each θ becomes that after `dt`."""
    theta, density, heating = (parcels.part(row).flat(_WIDE) for row in range(3))
    for k in vectors(last * _WIDE, first * _WIDE, _WIDE):
        theta[k] = heated_and_cooled(theta[k], density[k], heating[k], dt, curve)


class Cooler(Source):
    name = "cooling"

    def __init__(self, settings: Cooling, curve: Curve, gamma: float, scales: Scales) -> None:
        temperatures, efficiencies, convention = curve
        self._settings, self._kelvin, self._highest = settings, scales.temperature, float(temperatures[-1])
        if settings.floor >= self._highest:
            raise InputError(f"cooling.floor: {settings.floor:g} K is not below the curve's end, {self._highest:g} K")
        # Rounded, since another processor may raise 10 to a power a little differently.
        listed = " ".join(f"{value:.9e}" for value in (*temperatures, *efficiencies)) if settings.table else ""
        self._fingerprint = hashlib.sha256(listed.encode()).hexdigest()

        floor = max(settings.floor, temperatures[0])
        at_floor = np.exp(np.interp(np.log(floor), np.log(temperatures), np.log(efficiencies)))
        kept = temperatures > floor * (1.0 + 1e-12)
        temperatures = np.array([floor, *temperatures[kept], self._highest * _EXTENSION])
        efficiencies = np.array([at_floor, *efficiencies[kept], efficiencies[-1] * _EXTENSION**0.5])

        x = settings.hydrogen_fraction
        per_proton_mass = {"n": 1.0 / scales.mean_molecular_weight, "nH": x, "ne": (1 + x) / 2, "ni": (1 + 3 * x) / 4}
        first, second = (settings.convention or convention).split("-")
        targets, partners = per_proton_mass[first] / PROTON_MASS, per_proton_mass[second] / PROTON_MASS
        to_code = (gamma - 1.0) / scales.unit(length=2, time=-3)
        losses = efficiencies * targets * partners * scales.unit(length=-3, mass=1) * to_code
        self._segments = make_segments(temperatures / self._kelvin, losses)
        self._heating = settings.heating * per_proton_mass["n" if first == "n" else "nH"] / PROTON_MASS * to_code
        self._totals = {"energy_cooling": 0.0, "energy_heating": 0.0}
        self._steady_heat: list[tuple[np.ndarray, np.ndarray]] = []

    def heat_steadily(self, cells: np.ndarray, heat: np.ndarray) -> None:
        """Have another source's heat, per volume, arrive in some cells evenly while they cool in the coming `apply`.

        That source counts the heat in its own budget. Every rank makes this call.
        """
        self._steady_heat.append((cells, heat))

    def cooled(self, theta: np.ndarray, density: np.ndarray, dt: float, team: Team) -> np.ndarray:
        """P/ρ of some parcels after `dt`."""
        return self._after(theta, density, self._heating or 1e-200, dt, team)  # the kernel divides by the heating

    def _after(self, theta: np.ndarray, density: np.ndarray, heating: Any, dt: float, team: Team) -> np.ndarray:
        count = -(-len(theta) // _WIDE)
        parcels = aligned_zeros((3, count * _WIDE))
        parcels[:] = np.take(np.broadcast_arrays(theta, density, heating), np.arange(count * _WIDE), 1, mode="clip")
        team.run(lambda member: _heat_and_cool_each(parcels, self._segments, dt, *team.share(member, 0, count)))
        return parcels[0, : len(theta)]

    def _radiate(self, gas: GasSlab, dt: float) -> np.ndarray:
        return over_planes(gas, 3, _radiate, self._segments, self._heating, dt)

    def _radiate_with_steady_heat(self, gas: GasSlab, dt: float) -> np.ndarray:
        """Cool all the gas, and then put the heated cells where heating and cooling together take them."""
        listed, heats = map(np.concatenate, zip(*self._steady_heat, strict=True))
        self._steady_heat = []
        cells, places = np.unique(listed[heats > 0.0], return_inverse=True)
        heat, gamma = np.bincount(places, heats[heats > 0.0], len(cells)), gas.scheme.gamma
        before = read_cells(gas, cells)
        density = before[DENSITY]
        heating = self._heating + (gamma - 1.0) * heat / (density * dt)
        theta = self._after((gamma - 1.0) * heat_per_mass(gas, before), density, heating, dt, gas.team)
        rows = self._radiate(gas, dt)
        gain = density * (theta / (gamma - 1.0) - heat_per_mass(gas, read_cells(gas, cells)))
        add_heat(gas, cells, gain)
        by_plane = np.bincount(cells // plane_size(gas), (gamma - 1.0) * (gain - heat), gas.mesh.planes)
        rows[:, 0] += gas.slabs.all_planes(by_plane.astype(float))
        return rows

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        rows = self._radiate_with_steady_heat(gas, dt) if self._steady_heat else self._radiate(gas, dt)
        gained, mass, _ = sum_in_order(rows)
        to_energy = gas.slabs.grid.cell_volume / (gas.scheme.gamma - 1.0)
        heated = self._heating * dt * mass
        self._totals["energy_heating"] += heated * to_energy
        self._totals["energy_cooling"] += (gained - heated) * to_energy
        if (hottest := rows[:, 2].max() * self._kelvin) > self._highest * (1.0 + 1e-6):
            gas.warn(
                "cooling",
                f"At t = {time + dt:.4g} gas reached {hottest:.3g} K, past the end of the cooling curve at "
                f"{self._highest:.3g} K. There Λ is taken to rise as √T.",
            )
        return True

    def totals(self) -> dict[str, float]:
        return dict(self._totals)

    def state(self) -> dict[str, Any]:
        return {"totals": self.totals(), "table": self._fingerprint}

    def restore(self, state: dict[str, Any]) -> None:
        if state["table"] != self._fingerprint:
            raise InputError(f"cooling.table: the values in {self._settings.table} have changed since the run began")
        self._totals = {name: state["totals"][name] for name in self._totals}
