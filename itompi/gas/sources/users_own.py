"""The user's own source terms: functions of the gas and the step that return rates."""

import inspect
import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from itompi.errors import InputError, RunError
from itompi.gas.heat import WIDTH, add_pressure, cell_index, load
from itompi.gas.slab import GasSlab
from itompi.gas.sources.base import Source
from itompi.gas.sources.fingerprint import fingerprint, name_of
from itompi.gas.sources.kicks import kick, start_tally
from itompi.gas.sources.planes import over_planes, sum_in_order, sum_of_lanes, zeros
from itompi.gas.state import Scheme
from itompi.grid import AXES
from itompi.mesh import Mesh, describe_cell, storage_order
from itompi.parallel.ranks import Ranks
from itompi.simd.jit import kernel
from itompi.simd.lanes import first_lanes, where
from itompi.simd.memory import aligned_zeros
from itompi.spelling import choose, suggestion

_ACCELERATIONS = [f"acceleration_{axis}" for axis in AXES]
# Neighbours on other ranks are not yet known after the sweep.
_FROM_NEIGHBOURS = ("divergence", "vorticity")


class GasView:
    """What a source of the user's sees: this rank's cells after the gas has moved, indexed [x, y, z]."""

    def __init__(self, gas: GasSlab, names: Sequence[str], time: float) -> None:
        self._gas, self._names, self.time = gas, names, time
        grid, shape = gas.slabs.grid, gas.field("density").shape
        cells = np.ix_(np.arange(gas.slabs.start, gas.slabs.stop), *map(np.arange, shape[1:]))
        along = zip((*grid.origin, 0.0, 0.0), cells, (*grid.spacing, 1.0, 1.0), strict=False)
        self.x, self.y, self.z = (np.broadcast_to(corner + (i + 0.5) * h, shape) for corner, i, h in along)

    def __getitem__(self, name: str) -> np.ndarray:
        name = choose("a field", name, self._names)
        field = self._gas.field(name, before=name.startswith(_FROM_NEIGHBOURS))
        return field.copy() if name == "density" else field


@kernel
def _add(
    padded: np.ndarray, mesh: Mesh, scheme: Scheme, is_ideal: bool, gains: np.ndarray,
    first: int, last: int, rows: np.ndarray,
) -> None:  # fmt: skip
    """`gains` is [velocity along each kernel axis and then heat, plane, cell]. Sum the energy."""
    _, planes, cells = gains.shape
    for i in range(first, last):
        tally, heated = start_tally(padded), zeros(padded)
        for k in range(0, cells, WIDTH):
            at, given, step = cell_index(padded, i, 0, 0) + k, i * cells + k, planes * cells
            velocity = load(gains, given), load(gains, given + step), load(gains, given + 2 * step)
            tally = kick(padded, mesh, at, cells - k, velocity, is_ideal, tally)
            if is_ideal:
                heat = load(gains, given + 3 * step)
                add_pressure(padded, at, cells - k, heat * (scheme.gamma - 1.0), scheme)
                heated += where(first_lanes(heat, cells - k), heat, 0.0)
        rows[i, 0] = sum_of_lanes(tally[0] + heated)


class UsersSources(Source):
    """Every run has one of these, so that a resume notices functions that have come or gone."""

    name = "user"

    def __init__(self, functions: Sequence[Callable[..., Any]], field_names: Sequence[str], ranks: Ranks) -> None:
        for function in functions:
            try:
                with suppress(ValueError):  # some callables do not tell their arguments
                    inspect.signature(function).bind("gas", "dt")
            except TypeError:
                raise InputError(f"sources must be functions of (gas, dt), not {function!r}") from None
        self._functions, self._field_names = functions, field_names
        known = [{"name": name_of(function), **fingerprint(function)} for function in functions]
        self._known = ranks.roots(known)
        self._energy, self._longest_dt, self._doubt = 0.0, math.inf, ""

    def start(self, gas: GasSlab, time: float) -> None:
        if self._doubt:
            gas.warn("sources", self._doubt)

    def longest_dt(self, gas: GasSlab, time: float) -> float:
        return self._longest_dt

    def apply(self, gas: GasSlab, time: float, dt: float) -> bool:
        limits = [self._apply_one(function, gas, time, dt) for function in self._functions]
        if limits:
            self._longest_dt = -float(gas.slabs.ranks.max(-min(limits))[0])
        return bool(limits)

    def _apply_one(self, function: Callable[..., Any], gas: GasSlab, time: float, dt: float) -> float:
        with gas.slabs.ranks.together():
            rates = _checked(_call(function, GasView(gas, self._field_names, time), dt), name_of(function), gas, dt)
        gains = aligned_zeros((4, gas.mesh.planes, gas.mesh.cells[1] * gas.mesh.cells[2]))
        names = [*(_ACCELERATIONS[axis] for axis in storage_order(gas.slabs.grid)), "heating"]
        for gain, name in zip(gains, names, strict=True):
            if name in rates:
                np.multiply(rates[name], dt, out=gain.reshape(rates[name].shape))
        rows = over_planes(gas, 1, lambda *share: _add(gas.padded, gas.mesh, gas.scheme, gas.is_ideal, gains, *share))
        self._energy += sum_in_order(rows)[0] * gas.slabs.grid.cell_volume
        return float(rates["longest_dt"].min()) if "longest_dt" in rates else math.inf

    def totals(self) -> dict[str, float]:
        return {"energy_user": self._energy} if self._functions else {}

    def state(self) -> dict[str, Any]:
        longest_dt = self._longest_dt if self._longest_dt < math.inf else None
        return {"functions": self._known, "energy": self._energy, "longest_dt": longest_dt}

    def restore(self, state: dict[str, Any] | None) -> None:
        state = state or {"functions": [], "energy": 0.0, "longest_dt": None}
        earlier = state["functions"]
        if len(earlier) != len(self._known):
            was, now = (", ".join(f["name"] for f in functions) or "none" for functions in (earlier, self._known))
            raise InputError(f"cannot go on with other sources= of Simulation: the run had {was}, and now has {now}")
        for old, new in zip(earlier, self._known, strict=True):
            if old["python"] != new["python"]:
                self._doubt = (
                    f"The run began under another Python, so a change to the source {new['name']} would go unseen."
                )
            elif old["code"] != new["code"]:
                raise InputError(f"sources: {new['name']}, or a value that it uses, has changed since the run began")
            elif old["data"] != new["data"]:
                self._doubt = (
                    f"A list, dict, array or object that the source {new['name']} uses had changed at a resume."
                )
        self._energy, self._longest_dt = state["energy"], state["longest_dt"] or math.inf


def _call(function: Callable[..., Any], view: GasView, dt: float) -> Any:
    try:
        return function(view, dt)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = "".join([f" at {f.filename}, line {f.lineno}" for f in frames if f.filename == frames[0].filename][-1:])
        raise RunError(f"the source {name_of(function)} failed{place}: {type(error).__name__}: {error}") from error


def _checked(given: Any, source: str, gas: GasSlab, dt: float) -> dict[str, np.ndarray]:
    known = [*["heating"] * gas.is_ideal, *_ACCELERATIONS, "longest_dt"]
    if not isinstance(given, Mapping):
        raise RunError(f"the source {source} must return a dict with any of the keys {', '.join(known)}")
    rates, shape = {}, gas.field("density").shape
    for name, value in given.items():
        fault = f"the source {source} returned {name}"
        if name in ("density", "mass"):
            raise RunError(f"{fault}, but sources cannot add mass: tracers follow only what crosses faces")
        if name not in known:
            reason = "isothermal gas cannot be heated" if name == "heating" else suggestion(name, known)
            raise RunError(f"{fault}; {reason}")
        if hasattr(value, "units") or hasattr(value, "unit"):
            raise RunError(f"{fault} as a quantity; give plain numbers in code units")
        try:
            if np.ndim(value) not in (0, 3):
                raise ValueError
            rates[name] = rate = np.broadcast_to(np.asarray(value, np.float64), shape)
        except (TypeError, ValueError):
            raise RunError(f"{fault}, which must be a number or an array shaped like gas.x") from None
        if name == "longest_dt":
            _require(rate > 0.0, gas, f"{fault} that is not positive")
        else:
            _require(np.isfinite(rate), gas, f"{fault} that is NaN or infinite")
        if name == "heating" and rate.min() < 0.0:
            is_left = gas.field("pressure") + (gas.scheme.gamma - 1.0) * dt * rate > 0.0
            _require(is_left, gas, f"{fault} that takes more than all the heat in a step of {dt:.3g}")
    return rates


def _require(holds: np.ndarray, gas: GasSlab, fault: str) -> None:
    if not holds.all():
        raise RunError(f"{fault} in {describe_cell(gas.slabs.grid, gas.mesh, int(holds.argmin()))}")
