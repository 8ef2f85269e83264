"""People's own arrays: a mapping from our names to values, for each snapshot."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError, option
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.grid import AXES, Grid
from itompi.trace.sources import axes as named_axes
from itompi.trace.sources.base import Sinks
from itompi.trace.sources.measures import in_common_units, number, numbers
from itompi.trace.sources.output import Blocks, Output
from itompi.trace.sources.variables import ROLES

_SINKS = ("sink_id", "sink_mass", "sink_position")
_ABOUT = ("time", "redshift", "gamma", "boundaries", "level", "index", *_SINKS, *named_axes.KEYS)


class Arrays(Output):
    """`load` gives the mapping whenever it is needed, so that a long run is never held whole."""

    code = "arrays"
    fractions = r"scalar_.+"

    def __init__(self, label: Path, load: Callable[[], Mapping[str, Any]], grid: Any) -> None:
        self.path, self._load = label, load
        item = load()
        if "time" not in item:
            raise InputError(f"{label} has no time, which tracing needs. It holds: {', '.join(map(str, item))}")
        self.time = number(item["time"], "time", label)
        self.redshift, self.gamma = (number(item[k], k, label) if k in item else None for k in ("redshift", "gamma"))
        self.variables = [name for name in item if isinstance(name, str) and name not in _ABOUT]
        if "density" not in item:
            raise InputError(f"{label} has no density, which tracing needs. It holds: {', '.join(map(str, item))}")
        self._is_listed = "level" in item or "index" in item
        self._set_mesh(item, grid)
        aliases = {f"velocity_{name}": f"velocity_{axis}" for name, axis in zip(self.axes or AXES, AXES, strict=True)}
        aliases |= {"velocity_r": aliases["velocity_R"]} if "velocity_R" in aliases else {}
        # In (R, z), velocity_z is the second component if the others are named after their axes too.
        is_by_name = any(name in item for name in aliases.keys() - set(ROLES))
        self.roles = {role: role for role in ROLES if not (is_by_name and role.startswith("velocity"))}
        self.roles |= aliases if is_by_name else {}
        self.is_refined = self._is_listed and bool(self._leaves(item).finest_level)
        self.has_sinks = any(key in item for key in _SINKS)
        lengths = [item[key] for key in named_axes.length_keys(item)] if grid is None else []
        self.scales, self._conversions, self.guesses = in_common_units(item, self.roles, lengths, label)
        for name in self.variables:
            if name in self.roles or name.startswith("scalar_"):
                self._shaped(item, name)
        if self.has_sinks:
            self._sinks_of(item)

    def _set_mesh(self, item: Mapping[str, Any], grid: Any) -> None:
        if grid is not None and not isinstance(grid, Grid | Domain):
            raise InputError(f"grid must be an itompi.Grid or an itompi.Domain, not a {type(grid).__name__}")
        if grid is not None:
            domain = Domain.of_grid(grid) if isinstance(grid, Grid) else grid
            self.faces = [(_plain_kind(low), _plain_kind(high)) for low, high in domain.boundaries]
        else:
            domain, self.warnings = named_axes.domain_of(item, self.path, self._is_listed)
            self.faces = domain.boundaries if "boundaries" in item else None
        self.cells, self.knots, self.coordinates, self.axes = (
            domain.cells,
            domain.knots,
            domain.coordinates,
            domain.axes,
        )

    def _leaves(self, item: Mapping[str, Any]) -> Leaves:
        if "level" not in item or "index" not in item:
            raise InputError(f"{self.path}: leaves need both level and index")
        index = np.asarray(item["index"])
        try:
            domain = Domain(self.cells, self.knots, "reflecting", self.coordinates, self.axes)
            leaves = Leaves(domain, item["level"], index[:, None] if index.ndim == 1 else index)
            assert leaves.slots.size
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        return leaves

    def _shaped(self, item: Mapping[str, Any], name: str) -> Any:
        """A number stands for that value everywhere. An array that is read when it is sliced is left so."""
        shape = (len(item["level"]),) if self._is_listed else tuple(self.cells)
        values = item[name]
        if getattr(values, "is_lazy", False) and values.shape == shape and values.dtype.kind in "fiub":
            return values
        values = numbers(values, name, self.path)
        if (values.ndim and (*values.shape, 1, 1)[:3] != (*shape, 1, 1)[:3]) or values.ndim > 3:
            wanted = "there is a level and an index for each of" if self._is_listed else "the grid has"
            hint = "; arrays are indexed [x, y, z], so transpose it" * (values.shape[::-1] == shape)
            raise InputError(f"{self.path}: {name} has the shape {values.shape}, but {wanted} {shape} cells{hint}")
        return values.reshape(shape) if values.ndim else np.broadcast_to(values, shape)

    @contextmanager
    def blocks(self) -> Iterator[list[Blocks]]:
        item = self._load()
        if self._is_listed:
            leaves = self._leaves(item)
            group = Blocks(
                leaves.level,
                leaves.index,
                (1,),
                lambda name, part, _: self._shaped(item, name)[part].reshape(-1, 1, 1, 1),
            )
        else:
            group = Blocks.patch(0, (0,), self.cells, lambda name: self._shaped(item, name))
        read, factors = group.read, self._conversions
        group.read = lambda name, *part: read(name, *part) * factors[name] if name in factors else read(name, *part)
        yield [group]

    def sinks(self) -> Sinks:
        return self._sinks_of(self._load()) if self.has_sinks else Sinks.of()

    def _sinks_of(self, item: Mapping[str, Any]) -> Sinks:
        ids, masses, positions = (np.atleast_1d(numbers(item.get(key, ()), key, self.path)) for key in _SINKS)
        count = len(ids)
        is_whole = masses.shape == (count,) and positions.size in (count * len(self.cells), count * 3)
        is_whole = is_whole and np.isfinite(masses).all() and np.isfinite(positions).all()
        if not is_whole or len(np.unique(ids)) < count or (ids != np.abs(np.rint(ids))).any():
            raise InputError(
                f"{self.path}: each sink needs a sink_id of its own from 0 up, a sink_mass and a row of sink_position"
            )
        return Sinks.of(ids, masses, positions)


def _plain_kind(kind: str) -> str:
    """To a trace, any face that gas crosses is the same."""
    return kind if kind in ("periodic", "reflecting") else "outflow"


def refuse_grid(grid: Any, code: str) -> None:
    if grid is not None:
        raise InputError(f"{option('--grid')} is for your own arrays; the files of {code} have their own grid")
