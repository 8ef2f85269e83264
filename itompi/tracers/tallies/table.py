"""The table from which walkers take their tallies."""

from itompi.tracers.flow import density_after
from itompi.tracers.ghosts import fill_ghost_planes
from itompi.tracers.methods.base import Move
from itompi.tracers.stride import Interval
from itompi.tracers.table import own_cells, table_shape
from itompi.tracers.tallies import exposure
from itompi.tracers.tallies.on_slabs import Tallies
from itompi.tracers.tallies.visits import Exposure
from itompi.tracers.workspace import Workspace


def expose(tallies: Tallies, interval: Interval, move: Move, start: float, space: Workspace, reach: int) -> Exposure:
    """`move` has the flow forward in time from `start`, even if the tracers go backward."""
    mesh, sums, duration, (before, after) = tallies.slabs.mesh, interval.sums, interval.duration, interval.values
    if sums is None:
        assert before is not None and after is not None
        sums = exposure.start_sums(tallies, before, 0.0)
        exposure.add_step(tallies, move.flow, (before, after), (0.0, duration), space.team, sums)
    table = space.array("exposure", table_shape(mesh, reach, tallies.slots), float)
    mean_density = 0.5 * (move.flow.density + density_after(move.flow, mesh))
    exposure.tabulate(tallies, sums, mean_density, start, move.is_backward, own_cells(table, mesh))
    fill_ghost_planes(table, tallies.slabs)
    times = (start + duration, -duration) if move.is_backward else (start, duration)
    return Exposure(tallies.table, table, float(times[0]), float(times[1]))
