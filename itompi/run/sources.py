"""The source terms that a case asks for, in the order in which they act, and the files that they read."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.case.keys.gas import field_names
from itompi.case.keys.sources import Cooling, Potential
from itompi.case.keys.values import Dimension
from itompi.errors import InputError
from itompi.gas.modes import Modes
from itompi.gas.sources.base import Source
from itompi.gas.sources.cooling import Cooler
from itompi.gas.sources.cooling_curves import Curve, built_in_curve
from itompi.gas.sources.density_floor import DensityFloor
from itompi.gas.sources.driving import Driver
from itompi.gas.sources.fixed_potential import PotentialFunction
from itompi.gas.sources.gravity import Gravitation
from itompi.gas.sources.injections import Injections
from itompi.gas.sources.sinks.source import GravitationWithSinks
from itompi.gas.sources.users_own import UsersSources
from itompi.io.cooling_table import read_cooling_table
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.problems.function import coordinates_taken, function_from
from itompi.run.inflow import make_inflow
from itompi.units import Scales


def make_sources(case: Case, slabs: Slabs, users_own: Sequence[Any] = ()) -> list[Source]:
    """Gravity completes the sweep's step, and cooling follows all steady heating. The floor has the last word."""
    ranks, scales = slabs.ranks, case.scales
    cooler = None
    if case.cooling and scales:
        cooler = Cooler(case.cooling, _load_curve(case.cooling, ranks), case.gas.gamma, scales)
    kelvin = scales.temperature if scales else 1.0
    sources = [
        make_inflow(case, slabs) if case.inflow else None,
        _make_gravity(case, slabs),
        Driver(case.driving, slabs.grid, case.seed) if case.driving else None,
        UsersSources(users_own, field_names(case.gas, case.scalars), ranks, kelvin, cooler),
        Injections(case.injections, slabs, cooler) if case.injections else None,
        cooler,
        DensityFloor(case.gas.density_floor) if case.gas.density_floor else None,
    ]
    return [source for source in sources if source]


def _make_gravity(case: Case, slabs: Slabs) -> Source | None:
    gravity = case.gravity
    if not (gravity and (gravity.self or gravity.acceleration or gravity.potential)):
        return None
    function = _load_potential(gravity.potential, case.scales) if gravity.potential else None
    if not case.sinks:
        return Gravitation(gravity, slabs, gravity.constant(case.scales), function)
    gamma = case.gas.gamma if case.gas.eos == "ideal" else 1.0
    return GravitationWithSinks(gravity, slabs, gravity.constant(case.scales), function, case.sinks, gamma)


def fed_dyes(case: Case, users_own: Sequence[Any]) -> list[str]:
    """The dyes that new gas may bring."""
    if users_own or case.inflow:
        return list(case.scalars)
    return [injection.scalar for injection in case.injections.values() if injection.scalar]


def idle_injections(case: Case, end: float) -> list[str]:
    """A warning for each injection whose time had not come by `end`, as when its unit is mistaken."""
    firsts = {name: min(each.times) if each.times else each.start or 0.0 for name, each in case.injections.items()}
    return [
        f"injections.{name} added nothing: it begins at t = {first:.6g}, and the run ended at {end:.6g}."
        for name, first in firsts.items()
        if first > end >= case.time.end
    ]


def check_new_run(case: Case) -> None:
    """Refuse what a checkpoint may go on with, but no run should begin with."""
    if case.driving:
        Modes(case.grid.build(), case.driving.k_min, case.driving.k_max, "driving").check_every_axis_varies()


def _load_curve(settings: Cooling, ranks: Ranks) -> Curve:
    if settings.curve:
        return built_in_curve(settings.curve)
    return Curve(*ranks.on_root(lambda: read_cooling_table(settings)), str(settings.convention))


def _load_potential(settings: Potential, scales: Scales | None) -> PotentialFunction:
    """The first call reads the file, so an edit during the run changes nothing when the slabs move."""
    function: Any = None

    def evaluate(centres: list[np.ndarray]) -> np.ndarray:
        nonlocal function
        loading = (
            nullcontext(function) if function else function_from(settings.path, settings.name, "gravity.potential")
        )
        with loading as function, np.errstate(all="ignore"):
            count = coordinates_taken(function, len(centres), "the potential")
            absent = [np.array([0.5])] * (count - len(centres))
            coordinates: Sequence[np.ndarray] = np.meshgrid(*centres, *absent, indexing="ij")
            given = function(*(x.copy() for x in coordinates))
        try:
            given = Dimension(length=2, time=-2).in_code_units(given, scales)
        except ValueError as error:
            raise InputError(f"gravity.potential: {error}") from None
        try:
            if given is None:
                raise TypeError
            values = np.broadcast_to(np.asarray(given, np.float64), coordinates[0].shape)
        except (TypeError, ValueError):
            raise InputError(f"gravity.potential: {settings.name} must return an array shaped like x") from None
        if not (is_finite := np.isfinite(values)).all():
            place = ", ".join(f"{x.flat[is_finite.argmin()]:g}" for x in coordinates[: len(centres)])
            raise InputError(
                f"gravity.potential: {settings.name} is NaN or infinite at ({place}). It must be finite at the centres "
                "of all cells, and of a few more beyond each face that is not periodic"
            )
        return values.reshape([len(along) for along in centres])

    return evaluate
