"""One step of the gas, and what the tracers are told of it. A run and its replay both go through here."""

import math
from collections.abc import Collection
from typing import NamedTuple

from itompi.gas.solver import Gas
from itompi.grid import AXES
from itompi.tracers.flow import Flow, make_flow

# An event that is due at the start ends a step this much shorter than the others.
_INSTANT = 1e-9


class Stepped(NamedTuple):
    dt: float
    time: float  # after the step
    has_landed: bool  # exactly on the time that was due, or on a source's event
    is_event: bool


def take_step(gas: Gas, time: float, stable_dt: float, due: float, stretch: float = 0.0) -> Stepped:
    """Go no further than `due`, or a source's next event. To land on either, a step may grow by the share `stretch`."""
    event = min((source.next_event(time) for source in gas.sources), default=math.inf)
    if event <= time:
        event = max(time + _INSTANT * stable_dt, math.nextafter(time, math.inf))
    due = min(due, event)
    lands = time + stable_dt * (1.0 + stretch) >= due
    wanted = due - time if lands else stable_dt
    dt = gas.advance(time, wanted)
    has_landed = lands and dt == wanted
    return Stepped(dt, due if has_landed else time + dt, has_landed, has_landed and due == event)


def last_flow(gas: Gas, dt: float, needs: Collection[str], at_midpoint: bool) -> Flow:
    """With what a method `needs` besides density and fluxes. The velocity is at its start or its middle."""
    grid, velocity = gas.slabs.grid, None
    if "velocity" in needs:
        names = [f"velocity_{axis}" for axis in AXES[: grid.dimensions]]
        velocity = [gas.field(name, before=True) for name in names]
        if at_midpoint:
            velocity = [0.5 * (before + gas.field(name)) for before, name in zip(velocity, names, strict=True)]
    diffusivity = gas.sgs_diffusivity() if "diffusivity" in needs else None
    return make_flow(grid, gas.mesh, gas.field("density", before=True), gas.mass_flux(), dt, velocity, diffusivity)
