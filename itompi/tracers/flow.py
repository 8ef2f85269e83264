"""What the gas did in one step, as the tracers see it, and the checks on it."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.mesh import Exchange, Mesh, describe_cell, face_shape, in_storage_order, slab_shape, storage_order

ABSENT = np.empty((0, 0, 0))
# What `Tallies.values` gave for the gas before and after some time.
Values = tuple[np.ndarray | None, np.ndarray | None]


class Flow(NamedTuple):
    """Arrays that a method does not need may be ABSENT."""

    density: np.ndarray  # before the step
    mass_flux: tuple[np.ndarray, np.ndarray, np.ndarray]
    dt: float
    velocity: tuple[np.ndarray, np.ndarray, np.ndarray] = (ABSENT, ABSENT, ABSENT)
    diffusivity: np.ndarray = ABSENT
    gain: np.ndarray = ABSENT  # the density that sources add meanwhile, less what they remove


class Step(NamedTuple):
    """A flow, and then what sources add and remove."""

    flow: Flow
    exchanges: Sequence[Exchange] = ()
    values: Values = (None, None)
    # The values after an event at its end. They say nothing of the step itself, so `values` are both those before it.
    sudden: np.ndarray | None = None

    @classmethod
    def of(cls, flow: Flow, exchanges: Sequence[Exchange], values: Values, ends_in_event: bool) -> "Step":
        before, after = values
        return cls(flow, exchanges, (before, before), after) if ends_in_event else cls(flow, exchanges, values)


class Extremes(NamedTuple):
    """The largest values over all cells."""

    outflow: float  # as a share of the mass before the step
    inflow: float  # as a share of the mass after it
    courant: float  # the mean jump along an axis, in cells
    density: float
    faults: float  # positive if some cell's numbers cannot be used


def as_field(name: str, given: Any, grid: Grid, shape: Sequence[int]) -> np.ndarray:
    """A user's array as contiguous float64 in the kernels' shape. It is copied only if it has to be."""
    array = np.asarray(given)
    expected = tuple(shape[axis] for axis in storage_order(grid))
    if array.ndim == 0 and name.startswith(("velocity", "diffusivity", "mass_source")):
        array = np.full(expected, array)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be an array of real numbers, not of {array.dtype}")
    if not grid.dimensions <= array.ndim <= 3 or array.shape != expected[: array.ndim]:
        raise InputError(f"{name} has shape {array.shape}, but this slab needs {expected[: grid.dimensions]}")
    is_ready = array.dtype == np.float64 and array.flags.carray
    return (array if is_ready else np.array(array, np.float64, order="C")).reshape(shape)


def _components(name: str, given: Any, grid: Grid, shapes: Sequence[Sequence[int]]) -> Any:
    if given is None:
        return (ABSENT,) * 3
    if grid.dimensions == 1 and not (hasattr(given, "__len__") and len(given) == 1):
        given = [given]
    if not hasattr(given, "__len__") or len(given) != grid.dimensions:
        raise InputError(f"{name} must hold one array for each of the grid's {grid.dimensions} axes")
    order = storage_order(grid)
    fields = [as_field(f"{name} along {AXES[d]}", part, grid, shapes[order[d]]) for d, part in enumerate(given)]
    return in_storage_order(grid, fields, ABSENT)


def make_flow(grid: Grid, mesh: Mesh, density: Any, mass_flux: Any, dt: Any, velocity: Any, diffusivity: Any) -> Flow:
    if not isinstance(dt, Real) or not 0.0 < float(dt) < np.inf:
        raise InputError(f"dt must be a positive finite number, not {dt!r}")
    cells = slab_shape(mesh)
    flow = Flow(
        as_field("density", density, grid, cells),
        _components("mass_flux", mass_flux, grid, [face_shape(mesh, axis) for axis in range(3)]),
        float(dt),
        _components("velocity", velocity, grid, [cells] * 3),
        ABSENT if diffusivity is None else as_field("diffusivity", diffusivity, grid, cells),
    )
    for component in flow.velocity:
        require(np.isfinite(component), "velocity is not finite", grid, mesh)
    is_usable = np.isfinite(flow.diffusivity) & (flow.diffusivity >= 0.0)
    require(is_usable, "diffusivity is negative or not finite", grid, mesh)
    return flow


def require(is_sound: np.ndarray, fault: str, grid: Grid, mesh: Mesh) -> None:
    if not is_sound.all():
        raise InputError(f"{fault} in {describe_cell(grid, mesh, int(is_sound.argmin()))}")


def check_density(density: np.ndarray, grid: Grid, mesh: Mesh) -> None:
    require(np.isfinite(density), "density is NaN or infinite", grid, mesh)
    require(density > 0.0, "density is not positive", grid, mesh)


def density_after(flow: Flow, mesh: Mesh) -> np.ndarray:
    after = flow.density + flow.gain if flow.gain.size else flow.density.copy()
    for axis, flux in enumerate(flow.mass_flux):
        if flux.size:
            after -= np.diff(flux, axis=axis) * (flow.dt * mesh.inverse_spacing[axis])
    return after


def reversed_flow(flow: Flow, mesh: Mesh) -> Flow:
    """The step that undoes this one. Round-off must not leave a drained cell with no mass."""
    after = np.maximum(density_after(flow, mesh), flow.density * 2.0**-52)
    (x, y, z), (u, v, w) = flow.mass_flux, flow.velocity
    return Flow(after, (-x, -y, -z), flow.dt, (-u, -v, -w), flow.diffusivity, -flow.gain)


def explain_fault(flow: Flow, grid: Grid, mesh: Mesh) -> None:
    """Raise the error for a slab in which the survey found a fault."""
    check_density(flow.density, grid, mesh)
    after = flow.density.copy()
    for axis, flux in enumerate(flow.mass_flux):
        if flux.size:
            with np.errstate(invalid="ignore", over="ignore"):
                after -= np.diff(flux, axis=axis) * (flow.dt * mesh.inverse_spacing[axis])
            name = AXES[storage_order(grid)[axis]]
            require(np.isfinite(after), f"mass_flux along {name} is NaN or infinite", grid, mesh)
    emptiest = int((after / flow.density).argmin())
    raise InputError(
        f"these mass fluxes would empty {describe_cell(grid, mesh, emptiest)}; "
        "pass the density from before the step and the fluxes and dt that the solver used"
    )
