"""Optically thin cooling and uniform heating, integrated exactly over each step."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from itompi.case.keys.sources import Cooling
from itompi.errors import InputError
from itompi.gas.cell_access import WIDTH, add_pressure, cell_index, density_and_pressure, load
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.parcels import add_heat, heat_per_mass, plane_size, read_cells
from itompi.gas.sources.planes import largest_lane, over_planes, sum_in_order, sum_of_lanes, zeros
from itompi.gas.sources.power_laws import Segments, cooled, heated_and_cooled, make_segments, single_stride
from itompi.gas.state import DENSITY, Scheme
from itompi.simd.jit import keep_registers, kernel, routine
from itompi.simd.lanes import filled, first_lanes, maximum, where
from itompi.simd.memory import aligned_zeros, loader, store
from itompi.units import PROTON_MASS, Scales

# Past its end a curve rises as free-free emission does, for this factor in temperature.
_EXTENSION = 1e12
# Cooling is one long chain, so two vectors go through it side by side.
_WIDE = 2 * WIDTH
_load_wide = loader(_WIDE)
# A batch of cells holds their ρ, θ = P/ρ and the rise of θ; then a list of those that need more strides; then a wide
# vector of their ρ and one of their θ.
_BATCH = 512
_THETA, _RISE, _LIST, _PICKED = range(_BATCH, 5 * _BATCH, _BATCH)


class Curve(NamedTuple):
    temperatures: np.ndarray  # in kelvin, rising
    efficiencies: np.ndarray  # Λ in erg cm³/s, positive
    convention: str


def _solar(t: np.ndarray) -> np.ndarray:
    x = np.log10(t)
    pieces = [-21.25 - 1.3 * (x - 5.25) ** 2, -22.8 + 0.7 * (x - 7.1) ** 2]
    return 10.0 ** np.select([x < 5.895, x < 7.395], pieces, 0.45 * x - 26.065)


def _koyama_inutsuka(t: np.ndarray) -> np.ndarray:
    return 2e-26 * (1e7 * np.exp(-1.184e5 / (t + 1000.0)) + 1.4e-2 * np.sqrt(t) * np.exp(-92.0 / t))


# The formula, the range of log₁₀ T, and the convention.
_BUILT_IN = {
    "solar": (_solar, 4.0, 10.0, "n-n"),
    "koyama-inutsuka": (_koyama_inutsuka, 1.0, 4.5, "n-n"),
    "bremsstrahlung": (lambda t: 1.68e-27 * np.sqrt(t), 4.0, 10.0, "ne-ni"),
}


def built_in_curve(name: str) -> Curve:
    formula, lowest, highest, convention = _BUILT_IN[name]
    temperatures = np.logspace(lowest, highest, round(100 * (highest - lowest)) + 1)
    return Curve(temperatures, formula(temperatures), convention)


@routine
def _cool_batch(batch: np.ndarray, count: int, curve: Segments, dt: float) -> None:
    keep_registers()
    for k in range(0, count, _WIDE):
        theta = _load_wide(batch, _THETA + k)
        store(batch, _RISE + k, cooled(theta, _load_wide(batch, k) * dt, curve) - theta)


@routine
def _stride_batch(batch: np.ndarray, count: int, curve: Segments, heating: float, dt: float) -> int:
    """Take the whole step in one stride, as most gas can. List the cells that cannot, and give their number."""
    keep_registers()
    for k in range(0, count, _WIDE):
        gain, holds = single_stride(_load_wide(batch, _THETA + k), _load_wide(batch, k), heating, dt, curve)
        store(batch, _RISE + k, where(holds, gain, 0.0))
        store(batch, _LIST + k, where(holds, filled(gain, 0.0), 1.0))
    listed = 0
    for k in range(count):
        needs_more = batch[_LIST + k] > 0.0
        batch[_LIST + listed] = k
        listed += needs_more
    return listed


@routine
def _heat_and_cool_listed(batch: np.ndarray, listed: int, curve: Segments, heating: float, dt: float) -> None:
    keep_registers()
    for first in range(0, listed, _WIDE):
        for lane in range(_WIDE):
            k = int(batch[_LIST + min(first + lane, listed - 1)])
            batch[_PICKED + lane], batch[_PICKED + _WIDE + lane] = batch[k], batch[_THETA + k]
        theta = _load_wide(batch, _PICKED + _WIDE)
        store(batch, _PICKED, heated_and_cooled(theta, _load_wide(batch, _PICKED), heating, dt, curve) - theta)
        for lane in range(min(_WIDE, listed - first)):
            batch[_RISE + int(batch[_LIST + first + lane])] = batch[_PICKED + lane]


@kernel
def _radiate(
    padded: np.ndarray, scheme: Scheme, cells: int, curve: Segments, heating: float, dt: float, batch: np.ndarray,
    first: int, last: int, rows: np.ndarray,
) -> None:  # fmt: skip
    """Sum the gain in pressure and the density, and find the highest P/ρ. A plane has `cells` cells."""
    for i in range(first, last):
        gained = mass = hottest = zeros(padded)
        for start in range(0, cells, _BATCH):
            at, count = cell_index(padded, i, 0, 0) + start, min(cells - start, _BATCH)
            # Lanes past the end hold no gas, and are too cold to reach the curve.
            for k in range(0, -(-count // _WIDE) * _WIDE, WIDTH):
                density, pressure = density_and_pressure(padded, at + k * (k < count), scheme)
                inside = first_lanes(density, count - k)
                store(batch, k, where(inside, density, 0.0))
                store(batch, _THETA + k, where(inside, pressure / density, -heating * dt))
            if heating > 0.0:
                _heat_and_cool_listed(batch, _stride_batch(batch, count, curve, heating, dt), curve, heating, dt)
            else:
                _cool_batch(batch, count, curve, dt)
            for k in range(0, count, WIDTH):
                density, theta, rise = load(batch, k), load(batch, _THETA + k), load(batch, _RISE + k)
                add_pressure(padded, at + k, count - k, density * rise, scheme)
                gained, mass, hottest = gained + density * rise, mass + density, maximum(hottest, theta)
        rows[i, 0], rows[i, 1], rows[i, 2] = sum_of_lanes(gained), sum_of_lanes(mass), largest_lane(hottest)


@kernel
def _heat_and_cool_each(cells: np.ndarray, curve: Segments, dt: float, first: int, last: int) -> None:
    """`cells` holds rows of θ, ρ and the heating, in whole wide vectors. Each θ becomes that after `dt`."""
    count = cells.shape[1]
    for k in range(first * _WIDE, last * _WIDE, _WIDE):
        theta, density, heating = _load_wide(cells, k), _load_wide(cells, count + k), _load_wide(cells, 2 * count + k)
        store(cells, k, heated_and_cooled(theta, density, heating, dt, curve))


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

    def cooled(self, theta: np.ndarray, density: np.ndarray, dt: float) -> np.ndarray:
        """P/ρ of some parcels after `dt`."""
        vectors = -(-len(theta) // _WIDE)
        work = aligned_zeros((3, vectors * _WIDE))
        work[:2], work[2] = 1.0, self._heating or 1e-200  # the kernel divides by the heating
        work[:2, : len(theta)] = theta, density
        _heat_and_cool_each(work, self._segments, dt, 0, vectors)
        return work[0, : len(theta)]

    def _radiate(self, gas: GasSlab, dt: float) -> np.ndarray:
        given = gas.padded, gas.scheme, gas.mesh.cells[1] * gas.mesh.cells[2], self._segments, self._heating, dt
        return over_planes(gas, 3, lambda *share: _radiate(*given, aligned_zeros(_PICKED + 2 * _WIDE), *share))

    def _radiate_with_steady_heat(self, gas: GasSlab, dt: float) -> np.ndarray:
        """Cool all the gas, and then put the heated cells where heating and cooling together take them."""
        listed, heats = map(np.concatenate, zip(*self._steady_heat, strict=True))
        self._steady_heat = []
        cells, places = np.unique(listed[heats > 0.0], return_inverse=True)
        heat, gamma = np.bincount(places, heats[heats > 0.0], len(cells)), gas.scheme.gamma
        before, vectors = read_cells(gas, cells), -(-len(cells) // _WIDE)
        density, work = before[DENSITY], aligned_zeros((3, vectors * _WIDE))
        heating = self._heating + (gamma - 1.0) * heat / (density * dt)
        work[:] = np.array([(gamma - 1.0) * heat_per_mass(gas, before), density, heating]).take(
            np.arange(work.shape[1]), axis=1, mode="clip"
        )
        gas.team.run(lambda m: _heat_and_cool_each(work, self._segments, dt, *gas.team.share(m, 0, vectors)))
        rows = self._radiate(gas, dt)
        gain = density * (work[0, : len(cells)] / (gamma - 1.0) - heat_per_mass(gas, read_cells(gas, cells)))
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
