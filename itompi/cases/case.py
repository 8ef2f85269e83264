"""A whole case: loading, overriding, saving and comparing."""

import copy
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, model_validator

from itompi.case.gas import Dye, GasSettings
from itompi.case.sections import (
    GridSettings,
    OutputSettings,
    ParallelSettings,
    TimeSettings,
)
from itompi.case.sources import Cooling, Driving, Gravity
from itompi.case.species import Species
from itompi.case.text import parse_toml, read_text
from itompi.case.values import Settings, Whole, listed
from itompi.errors import InputError
from itompi.problems import Problem, parse_problem, problem_class
from itompi.spelling import match, suggestion
from itompi.units import Scales

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
# Overriding one of these keys drops the others from the same table.
_ALTERNATIVES = ({"per_cell", "count", "positions", "ids"}, {"mach", "power"})
_FREE_TO_CHANGE = ("time", "output", "parallel")


def check_species_name(name: str) -> str:
    """A name becomes an HDF5 group and part of file names."""
    if name == "grid":
        raise ValueError("a species cannot be called grid, which is the gas's name in snapshots")
    if not name.strip(". ") or "/" in name or not name.isprintable() or len(name.encode()) > 100:
        raise ValueError("a species' name must be 1 to 100 printable characters, without a /")
    return name


class Case(Settings):
    """Every setting of a run. Make one with `Case.load`."""

    seed: Whole = 1
    """Chooses the random initial field, the driving and every species' random streams."""
    grid: GridSettings = Field(default_factory=GridSettings)
    gas: GasSettings = Field(default_factory=GasSettings)
    initial: Annotated[SerializeAsAny[Problem], BeforeValidator(parse_problem)] = Field({}, validate_default=True)
    scalars: dict[str, Dye] = Field(default_factory=dict)
    driving: Driving | None = None
    cooling: Cooling | None = None
    gravity: Gravity | None = None
    time: TimeSettings = Field(default_factory=TimeSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    parallel: ParallelSettings = Field(default_factory=ParallelSettings)
    tracers: dict[Annotated[str, AfterValidator(check_species_name)], Species] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        grid = self.grid.build()
        self.initial.check_fits(grid, self.gas)
        for source in filter(None, (self.driving, self.cooling, self.gravity)):
            source.check_fits(grid, self.gas, self.scales)
        for name, species in self.tracers.items():
            species.check_fits(grid, f"tracers.{name}.")
        return self

    @property
    def scales(self) -> Scales | None:
        """The code units in cgs, if the case has units."""
        return None

    @classmethod
    def load(
        cls, source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
    ) -> Self:
        """Read a TOML file, a built-in case's name or a nested dict.

        `overrides` maps dotted keys to values; None removes a key. Their paths are relative to the
        working directory, and a file's own paths to that file.
        """
        name, directory = "output", Path()
        if isinstance(source, Mapping):
            tables = copy.deepcopy(dict(source))
        else:
            path = _find(source)
            tables, name, directory = (
                parse_toml(read_text(path, "the case"), str(source)),
                path.stem,
                path.parent,
            )
            if not tables:
                raise InputError(f"{source} has no settings; `itompi cases turbulence` prints a case to start from")
        for key, value in (overrides or {}).items():
            _override(tables, key, _from_working_directory(key.rpartition(".")[2], copy.deepcopy(value)))
        if isinstance(tables.setdefault("output", {}), dict):
            tables["output"].setdefault("directory", os.path.abspath(name))
        return cls.checked(tables, directory)

    def to_toml(self) -> str:
        """Every setting, resolved."""
        return tomli_w.dumps(tables_of(self))


def tables_of(case: Case) -> dict[str, Any]:
    return case.model_dump(mode="json", exclude_none=True)


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if path.exists() and not path.is_dir():
        return path
    built_in = match(str(source), BUILT_IN)
    if built_in is None:
        raise InputError(f"{source} is neither a file nor a built-in case; {suggestion(source, BUILT_IN)}")
    return BUILT_IN[built_in]


def _from_working_directory(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {inner: _from_working_directory(inner, item) for inner, item in value.items()}
    if key in ("path", "positions", "directory") and isinstance(value, str | int | os.PathLike):
        return os.path.abspath(Path(str(value)).expanduser())
    return value


def _override(tables: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, key = dotted.split(".")
    table = tables
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"{dotted}: {parent} is not a table of keys")
    if value is None:
        table.pop(key, None)
        return
    for alternatives in _ALTERNATIVES:
        for other in alternatives if key in alternatives and parents != ["initial"] else ():
            table.pop(other, None)
    if dotted == "initial.problem" and not match(value, [str(table.get(key, "turbulence"))]):
        # The old problem's parameters mean nothing to the new one.
        for stale in set(table) - set(problem_class(value).model_fields):
            del table[stale]
    if dotted == "grid.cells" and isinstance(listed(value), list | tuple):
        for per_axis in ("size", "boundaries"):
            if isinstance(table.get(per_axis), list):
                table[per_axis] = table[per_axis][: len(listed(value))]
    table[key] = value


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            # A run and its input files may move together.
            yield prefix + key, Path(value).name if key in ("path", "positions") else value


def refuse_changed_physics(case: Case, earlier_toml: str) -> None:
    """Raise an error that names the first key of physics in which two cases differ."""
    earlier = Case.checked(parse_toml(earlier_toml, "the earlier case"))
    was, now = (dict(_flatten(tables_of(c))) for c in (earlier, case))
    for key in {**was, **now}:
        if key.partition(".")[0] not in _FREE_TO_CHANGE and was.get(key) != now.get(key):
            raise InputError(
                f"cannot resume with another {key}: it was {was.get(key, 'not set')} and is now "
                f"{now.get(key, 'not set')}. Only keys under {', '.join(_FREE_TO_CHANGE)} may change"
            )
