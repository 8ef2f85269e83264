"""What a history of the gas between two snapshots is made of. It reads the same in both directions."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from itompi.case.keys.species import Species
from itompi.trace.series import Frame
from itompi.tracers.flow import Flow, Step
from itompi.tracers.output import Exits
from itompi.tracers.population import Population
from itompi.tracers.stride import Interval


class Leg(NamedTuple):
    """One move of the tracers. The flux methods take an interval of any length, and the others one short step."""

    motion: Interval | Step | Flow
    start: float
    end: float
    step: int  # at its end


class Moment(NamedTuple):
    """The gas between two legs, with the fields that paths record."""

    time: float
    step: int
    fields: dict[str, np.ndarray]


class History(Protocol):
    def between(self, earlier: Frame, later: Frame) -> Iterator[Leg | Moment]:
        """A replay goes in order of time, an estimate in that of travel. Arrays last until the next item."""


def path_fields(species: Species) -> list[str]:
    """Interpolation weighs some fields by the density."""
    paths = species.paths
    return list(dict.fromkeys([*paths.fields, *["density"] * paths.interpolate])) if paths else []


def travel(population: Population, leg: Leg, backward: bool) -> Exits:
    motion = Step(leg.motion) if isinstance(leg.motion, Flow) else leg.motion
    return population.follow(motion, leg.start, leg.end, backward)
