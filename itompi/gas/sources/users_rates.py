"""Calling a source of the user's, and checking the rates that it returns."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from itompi.errors import RunError
from itompi.gas.slab import NEED_NEIGHBOURS, GasSlab
from itompi.gas.sources.fingerprint import name_of
from itompi.gas.unknown_fields import cure_for_unknown
from itompi.grid import AXES
from itompi.mesh import describe_cell
from itompi.spelling import choose

ACCELERATIONS, VELOCITIES = ([f"{vector}_{axis}" for axis in AXES] for vector in ("acceleration", "velocity"))


class GasView:
    """What a source of the user's sees: this rank's cells after the gas has moved, indexed [x, y, z]."""

    def __init__(self, gas: GasSlab, names: Sequence[str], time: float) -> None:
        self._gas, self._names, self.time = gas, names, time
        shape, absent = gas.field("density").shape, 3 - gas.slabs.grid.dimensions
        centres = [x.reshape(x.shape + (1,) * absent) for x in gas.slabs.centres()] + [np.array(0.5)] * absent
        self.x, self.y, self.z = (np.broadcast_to(x, shape) for x in centres)

    def __getitem__(self, name: str) -> np.ndarray:
        name = choose("a field", name, self._names)
        # Neighbours on other ranks are not yet known after the sweep.
        field = self._gas.field(name, before=name.startswith(NEED_NEIGHBOURS))
        return field.copy() if name == "density" else field


def rates_from(
    function: Callable[..., Any], gas: GasSlab, field_names: Sequence[str], time: float, dt: float
) -> dict[str, np.ndarray]:
    """Each is shaped like the slab. A fault on any rank is raised on all, before any cell has changed."""
    with gas.slabs.ranks.sharing_errors():
        return _checked(_call(function, GasView(gas, field_names, time), dt), name_of(function), gas, dt)


def _call(function: Callable[..., Any], view: GasView, dt: float) -> Any:
    try:
        return function(view, dt)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = "".join([f" at {f.filename}, line {f.lineno}" for f in frames if f.filename == frames[0].filename][-1:])
        raise RunError(f"the source {name_of(function)} failed{place}: {type(error).__name__}: {error}") from error


def _why_unknown(name: Any, known: Sequence[str]) -> str:
    if name in ("heating", "temperature"):
        return "isothermal gas cannot be heated"
    if name == "density":
        return "to add or remove gas, return mass, a rate per volume"
    return cure_for_unknown(name, known)


def _checked(given: Any, source: str, gas: GasSlab, dt: float) -> dict[str, np.ndarray]:
    of_new_gas = [*VELOCITIES, *["temperature"] * gas.is_ideal, *gas.scalars[gas.has_sgs :]]
    known = [*["heating"] * gas.is_ideal, *ACCELERATIONS, "mass", *of_new_gas, "longest_dt"]
    if not isinstance(given, Mapping):
        raise RunError(f"the source {source} must return a dict with any of the keys {', '.join(known)}")
    rates, density = {}, gas.field("density")
    for name, value in given.items():
        fault = f"the source {source} returned {name}"
        if name not in known:
            raise RunError(f"{fault}; {_why_unknown(name, known)}")
        if name in of_new_gas and "mass" not in given:
            raise RunError(f"{fault}, which describes added gas, but no mass")
        if hasattr(value, "units") or hasattr(value, "unit"):
            raise RunError(f"{fault} as a quantity; give plain numbers in code units")
        try:
            if np.ndim(value) not in (0, 3):
                raise ValueError
            rates[name] = rate = np.broadcast_to(np.asarray(value, np.float64), density.shape)
        except (TypeError, ValueError):
            raise RunError(f"{fault}, which must be a number or an array shaped like gas.x") from None
        if name == "longest_dt":
            _require(rate > 0.0, gas, f"{fault} that is not positive")
        else:
            _require(np.isfinite(rate), gas, f"{fault} that is NaN or infinite")
        if name == "temperature":
            _require(rate >= 0.0, gas, f"{fault} that is negative")
        if name == "heating" and rate.min() < 0.0:
            is_left = gas.field("pressure") + (gas.scheme.gamma - 1.0) * dt * rate > 0.0
            _require(is_left, gas, f"{fault} that takes more than all the heat in a step of {dt:.3g}")
        if name == "mass":
            cure = '. A sink with a time scale tau returns gas["density"] * np.expm1(-dt / tau) / dt'
            fault += f" that takes all the gas, or more, in a step of {dt:.3g}"
            _require(density + dt * rate > 0.0, gas, fault, cure)
    return rates


def _require(holds: np.ndarray, gas: GasSlab, fault: str, cure: str = "") -> None:
    if not holds.all():
        raise RunError(f"{fault} in {describe_cell(gas.slabs.grid, gas.mesh, int(holds.argmin()))}{cure}")
