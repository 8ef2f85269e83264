"""The history of gas that is known only by its snapshots.

Momentum on the faces and density both go linearly from one snapshot to the next. The momentum of each is
corrected so that its divergence is the change of density, and then so is that of any blend of the two.
"""

import math
from collections.abc import Iterator

import numpy as np

from itompi.case.species import Species
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.trace.correction import Corrector, reachable
from itompi.trace.legs import Leg, takes_intervals
from itompi.trace.series import Frame
from itompi.trace.stencils import OnFaces, divergence, in_cells, largest, on_faces, total
from itompi.trace.trust import Trust
from itompi.tracers.flow import make_flow
from itompi.tracers.mixing import variance_between_snapshots
from itompi.tracers.stride import Interval

# How far the gas goes in one leg, in cells: on average for the flux methods, and at most for the others.
_MEAN_REACH, _LONGEST_STEP = 1.0, 0.5
_MOST_LEGS = 1000


def moved_at_the_rate_of(frame: Frame, duration: float, slabs: Slabs) -> OnFaces:
    momenta = (frame.stored["density"] * frame.stored[f"velocity_{axis}"] for axis in AXES[: slabs.grid.dimensions])
    return [duration * on_faces(momentum, slabs, axis, at_wall=-1) for axis, momentum in enumerate(momenta)]


def blend(first: OnFaces, second: OnFaces, share: float) -> OnFaces:
    return [a + share * (b - a) for a, b in zip(first, second, strict=True)]


class Estimate:
    def __init__(self, species: Species, slabs: Slabs, team: Team, trust: Trust) -> None:
        self._species, self._slabs, self._team, self._trust = species, slabs, team, trust
        self._corrector = Corrector(slabs)

    def between(self, earlier: Frame, later: Frame) -> Iterator[Leg]:
        slabs, duration, before = self._slabs, later.time - earlier.time, earlier.stored["density"]
        after = reachable(before, later.stored["density"], slabs)
        ends = [moved_at_the_rate_of(frame, duration, slabs) for frame in (earlier, later)]
        closings = [self._corrector.closing(before - after - divergence(end, slabs)) for end in ends]
        self._trust.note_estimate(earlier, later, ends, blend(closings[0], closings[1], 0.5))
        for end, closing in zip(ends, closings, strict=True):
            for part, more in zip(end, closing, strict=True):
                part += more
        del closings
        count = self._count_legs(earlier, later, 0.5 * (before + after), blend(ends[0], ends[1], 0.5))
        for leg in range(count):
            share, middle, dt = leg / count, (leg + 0.5) / count, duration / count
            density = (1.0 - share) * before + share * after
            flux = [part / duration for part in blend(ends[0], ends[1], middle)]
            velocity = blend(self._velocity(earlier), self._velocity(later), middle)
            flow = make_flow(slabs.grid, slabs.mesh, density, flux, dt, velocity, None)
            start = earlier.time + share * duration
            if takes_intervals(self._species):
                moved = tuple(part * dt for part in flow.mass_flux)
                variance = variance_between_snapshots(self._species, flow.density, moved, dt, slabs, self._team)
                yield Leg(Interval(flow.density, moved, variance, dt), start, start + dt, later.step)
            else:
                yield Leg(flow, start, start + dt, later.step)

    def _velocity(self, frame: Frame) -> list[np.ndarray]:
        return [frame.stored[f"velocity_{axis}"] for axis in AXES[: self._slabs.grid.dimensions]]

    def _count_legs(self, earlier: Frame, later: Frame, density: np.ndarray, moved: OnFaces) -> int:
        slabs = self._slabs
        if takes_intervals(self._species):
            passing = [total(abs(in_cells(moved[axis], axis)), slabs) / h for axis, h in enumerate(slabs.grid.spacing)]
            wanted = max(passing) / total(density, slabs) / _MEAN_REACH
        else:
            pairs = (
                pair
                for frame in (earlier, later)
                for pair in zip(self._velocity(frame), slabs.grid.spacing, strict=True)
            )
            wanted = max(largest(abs(u), slabs) / h for u, h in pairs) * (later.time - earlier.time) / _LONGEST_STEP
        return min(max(math.ceil(wanted), 1), _MOST_LEGS)
