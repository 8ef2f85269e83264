"""The user's function for the gas beyond inflow faces: loading it, and checking what it returns."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.case.quantities import dimension_of_field
from itompi.errors import InputError
from itompi.gas.sources.fingerprint import fingerprint
from itompi.gas.sources.varying_inflow import VaryingInflow
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.problems.base import FIELDS, cure_for_field
from itompi.problems.function import function_from, place_of

_MAGNETIC = [f"magnetic_{axis}" for axis in AXES]


def make_inflow(case: Case, slabs: Slabs) -> VaryingInflow:
    assert case.inflow
    path, name = case.inflow.path, case.inflow.name
    with slabs.ranks.sharing_errors(), function_from(path, name, "inflow") as function:
        count = _coordinates_taken(function, name, slabs.grid.dimensions)

    def on_face(points: list[np.ndarray], time: float) -> dict[str, np.ndarray]:
        shape = points[0].shape
        try:
            given = function(*(x.reshape(shape[:count]).copy() for x in points[:count]), time)
        except Exception as error:
            place = place_of(error, path)
            raise InputError(f"inflow: {place}, at t = {time:.6g}: {type(error).__name__}: {error}") from error
        try:
            return {key: field.reshape(shape) for key, field in _checked(given, shape[:count], case).items()}
        except ValueError as error:
            raise InputError(f"inflow: {name}, at t = {time:.6g}, {error}") from None

    known = slabs.ranks.broadcast({"name": name, **fingerprint(function)})
    return VaryingInflow(on_face, known, case.inflow.longest_dt, slabs.grid, slabs.ranks)


def _coordinates_taken(function: Callable[..., Any], name: str, dimensions: int) -> int:
    """They come before the argument called t or time, or else before the last that has no default."""
    parameters = list(inspect.signature(function).parameters.values())
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return 3
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in positional]
    count = next((n for n, given in enumerate(names) if given in ("t", "time")), None)
    if count is None:
        count = sum(p.default is p.empty for p in positional) - 1
    if not dimensions <= count <= 3 or names[count] in tuple(AXES):
        raise InputError(
            f"inflow: {name} takes ({', '.join(names)}), but this grid gives it ({', '.join(AXES[:dimensions])}, t)"
        )
    return count


def _checked(given: Any, shape: tuple[int, ...], case: Case) -> dict[str, np.ndarray]:
    """Every field of the gas, in code units. What is left out is 0, and `initial.magnetic` is added."""
    known = [*FIELDS, *_MAGNETIC * case.gas.magnetic, *(f"scalar_{dye}" for dye in case.scalars)]
    if not isinstance(given, Mapping):
        raise ValueError(f"returned no dict; it must give one with any of the keys {', '.join(known)}")
    for name in given:
        if name not in known:
            raise ValueError(f"returned the unknown field {name!r}; {cure_for_field(name, known, _MAGNETIC)}")
    fields = {}
    for name in known:
        is_positive = name == "density" or (name == "pressure" and case.gas.eos == "ideal")
        if is_positive and name not in given:
            raise ValueError(f"returned no {name}")
        try:
            value = dimension_of_field(name).in_code_units(given.get(name, 0.0), case.scales)
        except ValueError as error:
            raise ValueError(f"returned {name}, but {error}") from None
        try:
            fields[name] = field = np.broadcast_to(np.asarray(value, np.float64), shape)
        except (TypeError, ValueError):
            raise ValueError(f"returned {name}, which must be a number or an array shaped like x") from None
        if not np.isfinite(field).all():
            raise ValueError(f"returned {name} that is NaN or infinite")
        if is_positive and field.min() <= 0.0:
            raise ValueError(f"returned {name} that is not positive")
    for name, uniform in zip(_MAGNETIC * case.gas.magnetic, case.initial.magnetic or (), strict=False):
        fields[name] = fields[name] + uniform
    return fields
