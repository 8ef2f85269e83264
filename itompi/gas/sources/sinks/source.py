"""Self-gravity with sinks in it: one step of the sinks, between the gas's sweep and the new potential."""

import math
from typing import Any

import numpy as np

from itompi.case.keys.mass_sources import Sinks
from itompi.case.keys.sources import Gravity
from itompi.gas.slab import GasSlab
from itompi.gas.sources.exchange import Transfer
from itompi.gas.sources.fixed_potential import PotentialFunction
from itompi.gas.sources.gravity import Gravitation
from itompi.gas.sources.parcels import Budget, remove_gas
from itompi.gas.sources.sinks.accretion import shares_taken
from itompi.gas.sources.sinks.bondi import bondi_flow
from itompi.gas.sources.sinks.formation import form_sinks, make_rules
from itompi.gas.sources.sinks.particles import Particles
from itompi.gas.sources.sinks.surroundings import Clouds, Spheres
from itompi.gas.state import DENSITY
from itompi.parallel.slabs import Slabs

# In cells a step, summed over the axes.
_LONGEST_MOVE = 0.5


class GravitationWithSinks(Gravitation):
    """Sinks take a leapfrog step, in the same potential as the gas and with the same two half kicks."""

    exchange_names = ("sinks",)

    def __init__(
        self, settings: Gravity, slabs: Slabs, constant: float, function: PotentialFunction | None,
        sinks: Sinks, gamma: float,
    ) -> None:  # fmt: skip
        super().__init__(settings, slabs, constant, function)
        self.sinks, self._budget = Particles(slabs.grid, sinks.initial), Budget("sinks")
        self._rules = make_rules(sinks.density, sinks.radius_in_cells, slabs.grid.spacing, constant)
        self._flow = bondi_flow(gamma)
        # With Jeans's own threshold, `form_sinks` warns instead, and overlooks the gas that feeds a sink.
        self.jeans_cells = 2.0 if sinks.density else 0.0

    def _solve(self, gas: GasSlab) -> None:
        """Lend the sinks' mass to the gas for the solve, and find the pull on them."""
        self._clouds = clouds = Clouds(gas, self.sinks.places)
        density = gas.conserved[DENSITY].reshape(-1)
        own = density[clouds.in_slab]
        lent = clouds.weights * (self.sinks.masses[:, None] / gas.slabs.grid.cell_volume)
        np.add.at(density, clouds.in_slab, lent.reshape(-1)[clouds.mine])
        super()._solve(gas)
        density[clouds.in_slab] = own
        self._pull = clouds.means(clouds.pull(self._potential))

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        rate = float((abs(self.sinks.velocities) / self.sinks.spacing).sum(axis=0).max(initial=0.0))
        return min(super().longest_dt(gas, time), _LONGEST_MOVE / rate if rate else math.inf)

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        if self._first_energy is None:
            return super().apply(gas, time, dt)
        sinks, old_clouds, old_masses = self.sinks, self._clouds, self.sinks.masses
        sinks.velocities = sinks.velocities + 0.5 * dt * self._pull
        sinks.move(dt * sinks.velocities)
        sinks.merge(self._rules.radius, self._constant, time + dt)
        form_sinks(gas, sinks, self._rules, time + dt)
        if not len(sinks):
            return super().apply(gas, time, dt)
        spheres = Spheres(gas, sinks.places, self._rules.radius)
        taken = self._accrete(gas, spheres, dt)
        super().apply(gas, time, dt)
        sinks.velocities = sinks.velocities + 0.5 * dt * self._pull

        # The fall in the gas's potential energy is the work done on it, but for what was taken and the sinks' motion.
        old, new = self._spare, self._potential
        self._first_energy -= 0.5 * float(
            (taken * (spheres.potential(old) + spheres.potential(new))).sum()
            + (old_masses * self._own_potential(old_clouds, new)).sum()
            - (sinks.masses * self._own_potential(self._clouds, old)).sum()
        )
        # Thinner gas in the same field has faster waves.
        return gas.settings.magnetic

    def _own_potential(self, clouds: Clouds, potential: np.ndarray) -> np.ndarray:
        """At each sink, without any fixed part."""
        fixed = clouds.potential(self._fixed.values) if self._fixed else 0.0
        return clouds.means(clouds.potential(potential) - fixed)

    def _accrete(self, gas: GasSlab, spheres: Spheres, dt: float) -> np.ndarray:
        """Give the mass taken from each cell."""
        sinks, around = self.sinks, spheres.gas()
        # The sweep gave the gas the old pull for the whole step, while the sinks have had only half of it.
        velocity = around.velocity - 0.5 * dt * spheres.pull(self._potential)
        slip = velocity - sinks.velocities.take(spheres.sphere, axis=1)
        shares = shares_taken(sinks, spheres, around, slip, self._rules, self._flow, dt)
        lost = shares * around.density
        taken = lost * gas.slabs.grid.cell_volume
        sinks.absorb(spheres.sums(taken), spheres.sums(taken * spheres.offsets), spheres.sums(taken * slip))

        gives = shares[spheres.mine] > 0.0
        cells, share, density, sink = (
            values[gives] for values in (spheres.in_slab, *(v[spheres.mine] for v in (shares, lost, spheres.sphere)))
        )
        # At a fixed temperature the entropy of what is left would rise at every step, until it choked the flow.
        mass, energy = self._budget.add(gas, cells, -density, -remove_gas(gas, cells, share, keeps_entropy=True))
        gas.note_kick(energy, 0.0, 0.0, (-(lost * around.velocity).sum(axis=1)).tolist(), mass)
        self.transfers = [Transfer("sinks", "removed", cells, density, sinks.ids[sink])]
        return taken

    def totals(self) -> dict[str, float]:
        return super().totals() | self._budget.totals() | {"sinks": len(self.sinks)}

    def state(self) -> dict[str, Any]:
        return super().state() | {"sinks": self.sinks.state(), "accreted": self._budget.state()}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.sinks.restore(state["sinks"])
        self._budget.restore(state["accreted"])
