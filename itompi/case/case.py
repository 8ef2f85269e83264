"""A whole case: loading, overriding, saving and comparing."""

import copy
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import tomli_w
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from itompi.case.inheriting import with_snapshots_defaults
from itompi.case.keys.gas import Dye, GasSettings, field_names
from itompi.case.keys.mass_sources import InflowFunction, Injection, Sinks, check_injection_name
from itompi.case.keys.sections import (
    GridSettings,
    OutputSettings,
    ParallelSettings,
    TimeSettings,
)
from itompi.case.keys.sources import Cooling, Driving, Gravity
from itompi.case.keys.species import Species, check_species
from itompi.case.keys.units import Units
from itompi.case.keys.values import Settings, Whole
from itompi.case.overrides import override
from itompi.case.resuming import Given, differences, flatten, merge, refuse_change
from itompi.case.text import check_nesting, parse_toml, read_text
from itompi.errors import InputError
from itompi.grid import Grid
from itompi.problems import Problem, parse_problem
from itompi.spelling import match, suggestion
from itompi.units import Scales

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}
MOST_SNAPSHOTS = 1_000_000


def check_species_name(name: str) -> str:
    """A name becomes an HDF5 group and part of file names."""
    if name == "grid":
        raise ValueError("a species cannot be called grid, which is the gas's name in snapshots")
    if not name.strip(". ") or "/" in name or not name.isprintable() or len(name.encode()) > 100:
        raise ValueError("a species' name must be 1 to 100 printable characters, without a /")
    return name


def _check_dye_name(name: str) -> str:
    """`scalar_NAME` is a dataset, a field in yt and ParaView, and a word in expressions."""
    if not re.fullmatch(r"\w{1,60}", name) or not f"scalar_{name}".isidentifier():
        raise ValueError("a dye's name must be 1 to 60 letters, digits and underscores")
    return name


def _share_scales(units: Units, info: ValidationInfo) -> Units:
    """Tables are checked in order, and the later ones need this to convert their quantities."""
    if info.context is not None:
        info.context["scales"] = units.scales
    return units


def _share_dimensions(grid: GridSettings, info: ValidationInfo) -> GridSettings:
    if info.context is not None:
        info.context["dimensions"] = len(grid.cells)
    return grid


class Case(Settings):
    """Every setting of a run. Make one with `Case.load`."""

    seed: Whole = 1
    """Chooses the random initial field, the driving and every species' random streams."""
    units: Annotated[Units, AfterValidator(_share_scales)] | None = None
    grid: Annotated[GridSettings, AfterValidator(_share_dimensions)] = Field(default_factory=GridSettings)
    gas: GasSettings = Field(default_factory=GasSettings)
    initial: Annotated[SerializeAsAny[Problem], BeforeValidator(parse_problem)] = Field({}, validate_default=True)
    scalars: dict[Annotated[str, AfterValidator(_check_dye_name)], Dye] = Field(default_factory=dict)
    driving: Driving | None = None
    cooling: Cooling | None = None
    gravity: Gravity | None = None
    sinks: Sinks | None = None
    injections: dict[Annotated[str, AfterValidator(check_injection_name)], Injection] = Field(default_factory=dict)
    inflow: InflowFunction | None = None
    time: TimeSettings = Field(default_factory=TimeSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    parallel: ParallelSettings = Field(default_factory=ParallelSettings)
    tracers: dict[Annotated[str, AfterValidator(check_species_name)], Species] = Field(default_factory=dict)
    _given: Given = PrivateAttr(default_factory=Given)

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        grid = self.grid.build()
        self.initial.check_fits(grid, self.gas)
        for source in filter(None, (self.driving, self.cooling, self.gravity)):
            source.check_fits(grid, self.gas, self.scales)
        self._check_species(grid)
        self._check_dyes(grid)
        self._check_mass_sources(grid)
        self._check_number_of_snapshots()
        return self

    def _check_species(self, grid: Grid) -> None:
        check_species(self.tracers, grid, field_names(self.gas, self.scalars), self.time, self.scales)

    def _check_dyes(self, grid: Grid) -> None:
        for name, dye in self.scalars.items():
            if dye.region:
                dye.region.check_fits(grid, f"scalars.{name}.region.")
            if (twin := match(name, self.scalars)) != name:
                raise InputError(f"scalars: {name} and {twin} differ only in case, accents or underscores; rename one")

    def _check_mass_sources(self, grid: Grid) -> None:
        if self.sinks:
            self.sinks.check_fits(grid, self.gravity)
        for name, injection in self.injections.items():
            injection.check_fits(name, grid, self.gas, self.scalars)
        if self.inflow:
            self.inflow.check_fits(grid)

    def _check_number_of_snapshots(self) -> None:
        count = self.time.end / self.output.interval if self.output.interval else 0
        if min(count, count if self.time.max_steps is None else self.time.max_steps) > MOST_SNAPSHOTS:
            raise InputError(
                f"output.interval: {self.output.interval:g} asks for {count:.3g} snapshots before time.end, "
                f"and the limit is {MOST_SNAPSHOTS:,}"
            )

    @property
    def scales(self) -> Scales | None:
        """The code units in cgs, if the case has units."""
        return self.units.scales if self.units else None

    @classmethod
    def load(
        cls, source: "str | os.PathLike[str] | Mapping[str, Any] | Case", overrides: Mapping[str, Any] | None = None
    ) -> Self:
        """Read a TOML file, a built-in case's name, a nested dict or another case.

        `overrides` maps dotted keys to values; None removes a key. Their paths are relative to the
        working directory, and a file's own paths to that file.
        """
        if not isinstance(overrides, Mapping | None) or not all(isinstance(key, str) for key in overrides or ()):
            raise InputError(f'overrides must be a dict such as {{"gas.cfl": 0.4}}, not {overrides!r}')
        tables, name, directory = _read(source)
        removed = set(source._given.removed) if isinstance(source, Case) else set()
        for key, value in (overrides or {}).items():
            override(tables, key, value)
            removed |= {tuple(key.split("."))} if value is None else set()
        if isinstance(tables.setdefault("output", {}), dict):
            tables["output"].setdefault("directory", os.path.abspath(name))
        case = cls.checked(with_snapshots_defaults(tables, directory), directory)
        case._given = Given(tables, frozenset(removed), directory.absolute())
        return case

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """What is put in counts as given."""
        case = super().model_copy(update=update, deep=deep)
        if update and self._given.tables is not None:
            changed = case.model_dump(mode="json", exclude_none=True, include=set(update))
            case._given = replace(self._given, tables=self._given.tables | dict.fromkeys(update) | changed)
        return case

    def to_toml(self) -> str:
        """Every setting, resolved."""
        return tomli_w.dumps(tables_of(self))


def tables_of(case: Case) -> dict[str, Any]:
    return case.model_dump(mode="json", exclude_none=True, exclude=None if case.injections else {"injections"})


def _read(source: Any) -> tuple[dict[str, Any], str, Path]:
    """The tables as they were written, a name for the results, and where their paths start."""
    if isinstance(source, Case):
        # Not the resolved tables, whose defaults would stay when an override changes what they depend on.
        return copy.deepcopy(source._given.tables or tables_of(source)), "output", source._given.directory
    if isinstance(source, Mapping):
        check_nesting(source, "the case")
        return copy.deepcopy(dict(source)), "output", Path()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a case comes from a file, a built-in name or a dict, not from a {type(source).__name__}")
    path = _find(source)
    tables = parse_toml(read_text(path, "the case"), str(source))
    if not tables:
        raise InputError(f"{source} has no settings; `itompi cases turbulence` prints a case to start from")
    return tables, path.stem, path.parent


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if path.exists() and not path.is_dir():
        return path
    built_in = match(str(source), BUILT_IN)
    if built_in is None:
        raise InputError(f"{source} is neither a file nor a built-in case; {suggestion(source, BUILT_IN)}")
    return BUILT_IN[built_in]


def recorded_case(text: str) -> Case:
    """The case that a checkpoint or a snapshot holds, as it was run. Its input files need not exist."""
    tables = parse_toml(text, "the earlier case")
    if isinstance(tables.setdefault("gas", {}), dict):
        tables["gas"].setdefault("dual_energy", False)  # runs of format version 1 had none
    return Case.checked(tables)


def resumed_case(case: Case, earlier_toml: str, time: float = 0.0) -> tuple[Case, list[str]]:
    """The case to go on with from `time`, and those of its settings that only the earlier run has."""
    earlier = recorded_case(earlier_toml)
    was, now = tables_of(earlier), tables_of(case)
    if case.scales and earlier.scales and case.scales.agrees_with(earlier.scales):
        now["units"] = was["units"]  # however they are spelled
    merged = merge(was, now, case._given, time)
    return Case.checked(merged), differences(merged, now)


def refuse_changed_physics(case: Case, earlier_toml: str) -> None:
    """Raise an error that names the first key of physics in which two whole cases differ."""
    was, now = (dict(flatten(tables_of(c))) for c in (recorded_case(earlier_toml), case))
    for key in {**was, **now}:
        refuse_change(key, was.get(key), now.get(key))
