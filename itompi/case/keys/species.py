"""The keys of one species of tracer."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    AllowInfNan,
    BeforeValidator,
    PlainValidator,
    TypeAdapter,
    model_serializer,
    model_validator,
)

from itompi.case.expressions import parse_tally
from itompi.case.keys.gas import GAS_FIELDS
from itompi.case.keys.methods import METHOD_DEFAULTS, METHOD_OPTIONS, SGS_METHODS, methods_with
from itompi.case.keys.region import Region, check_vector
from itompi.case.keys.sections import TimeSettings
from itompi.case.keys.values import (
    DENSITY,
    SPEED,
    TIME,
    Count,
    Dimension,
    FilePath,
    NonNegative,
    Positive,
    Settings,
    Vector,
    Whole,
    listed,
    one_of,
)
from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.spelling import match, suggestion
from itompi.units import Scales

MOST_SUBSTEPS = 10_000
MOST_RELEASES = 1_000_000
_DIFFUSIVITY = Dimension(length=2, time=-1)
_SPELLED_FIELDS = (*GAS_FIELDS, "sgs_energy", "divergence_b", *(f"magnetic_{axis}" for axis in AXES))


def _field_names(given: Any) -> Any:
    """Spell names as the gas does. Only the whole case knows which of them its gas has."""
    if not isinstance(given, str | list | tuple):
        return given
    names = []
    for name in map(str, listed(given)):
        vector = match(name, ["velocity", "magnetic"])
        names += [f"{vector}_{axis}" for axis in AXES] if vector else [match(name, _SPELLED_FIELDS) or name]
    return list(dict.fromkeys(names))


Fields = Annotated[tuple[str, ...], BeforeValidator(_field_names)]


def _count_or(word: str, most: int) -> Callable[[Any], int | str]:
    def read(given: Any) -> int | str:
        if match(given, [word]):
            return word
        try:
            count = TypeAdapter(Count).validate_python(given)
        except ValueError:
            raise ValueError(f'must be a whole number of at least 1 or "{word}", not {given!r}') from None
        if count > most:
            raise ValueError(f"can be at most {most:,}, not {count:,}")
        return count

    return read


_MIXINGS = ("solver", "upwind", "sgs")


def _mixing(given: Any) -> str | float:
    try:
        diffusivity: TypeAdapter[float] = TypeAdapter(Annotated[NonNegative, AllowInfNan(False)])
        return match(given, _MIXINGS) or diffusivity.validate_python(given)
    except ValueError:
        raise ValueError(f'must be "solver", "upwind", "sgs" or a diffusivity of at least 0, not {given!r}') from None


def _tally_name(name: str) -> str:
    if not re.fullmatch(r"\w{1,60}", name, re.ASCII):
        raise ValueError("a tally's name must be 1 to 60 letters, digits and underscores")
    return name


class Paths(Settings):
    count: Annotated[Any, PlainValidator(_count_or("all", 2**53))] | None = None
    """How many of the first seeding to follow, or "all"; 1000 if there are no `ids`. Newcomers are sampled at the
    same rate."""
    ids: Annotated[tuple[Whole, ...], BeforeValidator(listed)] | None = None
    """The tracers to follow, in place of `count`."""
    every: Count = 1
    """Steps between samples, which wait for the tracers' next move. The first and last states are always sampled."""
    fields: Fields = ()
    """Gas values to record, from the cell that holds the tracer. `velocity` or `magnetic` means all three axes."""
    interpolate: bool = False
    """Interpolate the fields between the centres of cells, so that they vary smoothly along a path."""

    @model_validator(mode="before")
    @classmethod
    def _count_or_ids(cls, given: Any) -> Any:
        if isinstance(given, (list, tuple, range)) or getattr(given, "shape", None):
            return {"ids": given}
        if not isinstance(given, dict):
            return given
        if given.get("count") is not None and given.get("ids") is not None:
            raise ValueError("give count or ids, not both")
        return given if given.get("ids") is not None else {"count": 1000, **given}


class Species(Settings):
    method: Annotated[str, one_of(*METHOD_OPTIONS)] = "ito3"
    """How tracers move."""
    per_cell: NonNegative | None = None
    """Tracers per cell, as a mean over the box or over the part that is seeded; 16 if nothing else is given."""
    count: Whole | None = None
    """The number of tracers, in place of `per_cell`."""
    positions: FilePath | None = None
    """A file with one row of coordinates per tracer, in place of a number: CSV, text, `.npy` or HDF5."""
    weighting: Annotated[str, one_of("mass", "volume")] = "mass"
    """What tracers are placed in proportion to."""
    region: Region | None = None
    """Seed only here."""
    min_density: Annotated[Positive, DENSITY] | None = None
    """Seed only cells that are denser than this."""
    start_time: Annotated[NonNegative, TIME] = 0.0
    """Seed after the first step that reaches this time."""
    repeat_interval: Annotated[Positive, TIME] | None = None
    """Seed as many again each time that this much time has passed, up to a million times."""
    inflow: bool | None = None
    """Whether gas that flows in or is added brings tracers. It does for a species seeded once, by mass, everywhere."""
    paths: Paths | None = None
    """Record some tracers' histories. A list of ids will do."""
    peaks: Fields = ()
    """Gas values whose highest so far, and its time, every tracer carries."""
    tallies: dict[Annotated[str, AfterValidator(_tally_name)], str] | None = None
    """What every tracer keeps of its history, as the field `tally_NAME`. Each is `time(CONDITION)`, `first(CONDITION)`,
    `last(CONDITION)`, `integral(VALUE)`, `min(VALUE)` or `max(VALUE)`; see [tallies](tallies.md)."""
    mixing: Annotated[Any, PlainValidator(_mixing), _DIFFUSIVITY] = "solver"
    """How much tracers mix: as the second-order "solver" does, as "upwind" or "sgs" would, or by this diffusivity."""
    every: Annotated[Any, PlainValidator(_count_or("auto", MOST_SUBSTEPS))] = 1
    """Gas steps per tracer move, up to 10,000, or "auto" for as many as the gas takes to go 2.5 cells."""
    interpolation: Annotated[str, one_of("cic", "ngp")] = "cic"
    """Cloud-in-cell or nearest-grid-point coefficients."""
    kick: Annotated[str, one_of("uniform", "gaussian")] = "uniform"
    """The distribution of a symmetric kick."""
    covariance: Annotated[str, one_of("diagonal", "full")] = "diagonal"
    """Whether kicks along different axes are correlated as the jump's are."""
    drift_only: bool = False
    """Leave out the kick."""
    substeps: Annotated[Any, PlainValidator(_count_or("auto", MOST_SUBSTEPS))] = 1
    """Tracer steps per gas step, up to 10,000, or "auto" for the paper's stay-local limits (sgs-ito's default)."""
    integrator: Annotated[str, one_of("euler", "midpoint")] = "euler"
    """Where along the move the velocity is sampled."""
    mass_weighted: bool = False
    """Divide interpolated momentum by interpolated density, rather than interpolate velocity."""
    velocity: Annotated[Vector, SPEED] | None = None
    """The velocity; the gas's mean if left out."""
    diffusivity: Annotated[NonNegative, _DIFFUSIVITY] | None = None
    """The diffusivity; that of first-order upwinding at this velocity if left out."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        amounts = [key for key in ("per_cell", "count", "positions") if given.get(key) is not None]
        if len(amounts) > 1:
            raise ValueError(f"give only one of {' and '.join(amounts)}")
        given = given if amounts else {**given, "per_cell": 16}
        return METHOD_DEFAULTS.get(match(given.get("method"), METHOD_DEFAULTS) or "", {}) | given

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        for option in sorted(self._foreign_options()):
            if getattr(self, option) != type(self).model_fields[option].default:
                users = ", ".join(methods_with(option))
                raise ValueError(f"{option} is an option of {users}, not of {self.method}")
        if self.positions and (self.region or self.min_density or self.weighting != "mass"):
            raise ValueError("positions cannot be combined with region, min_density or weighting")
        if self.inflow and (self.positions or self.weighting != "mass"):
            raise ValueError("inflow needs tracers of equal mass, so they must be seeded by mass")
        return self

    @model_serializer(mode="wrap")
    def _own_options_only(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if key not in self._foreign_options()}

    def _foreign_options(self) -> set[str]:
        return set().union(*METHOD_OPTIONS.values()) - set(METHOD_OPTIONS[self.method])

    @property
    def follows_all_gas(self) -> bool:
        return self.weighting == "mass" and not (self.positions or self.region or self.min_density)

    @property
    def needs_sgs(self) -> bool:
        return self.method in SGS_METHODS or self.mixing == "sgs"

    @property
    def takes_intervals(self) -> bool:
        """Whether the method can follow any length of time in one move."""
        return "every" in METHOD_OPTIONS[self.method]

    @property
    def kick_mixing(self) -> str | float | None:
        """`mixing`, for a method that takes it."""
        return self.mixing if "mixing" in METHOD_OPTIONS[self.method] else None

    @property
    def sums_steps(self) -> bool:
        """Whether gas steps are added up before the tracers follow them."""
        return self.every != 1 or self.kick_mixing is not None

    def check_fits(self, grid: Grid, prefix: str = "") -> None:
        check_vector(self.velocity, grid, f"{prefix}velocity")
        if self.region:
            self.region.check_fits(grid, f"{prefix}region.")


def check_species(
    tracers: Mapping[str, Species], grid: Grid, fields: Iterable[str], time: TimeSettings, scales: Scales | None = None
) -> None:
    """Hold a case's species against its grid, the fields of its gas and its length."""
    known = [*fields, *["sgs_energy"] * any(species.needs_sgs for species in tracers.values())]
    for name, species in tracers.items():
        prefix = f"tracers.{name}."
        species.check_fits(grid, prefix)
        for key, named in (("peaks", species.peaks), ("paths.fields", species.paths.fields if species.paths else ())):
            for field in named:
                if field not in known:
                    raise InputError(f"{prefix}{key}: this gas has no field {field!r}; {_how_to_get(field, known)}")
        for key, text in (species.tallies or {}).items():
            parse_tally(text, f"{prefix}tallies.{key}", scales)[1].check_names([*known, *AXES[: grid.dimensions]])
        for field in species.peaks:
            if f"{field}_time" in species.peaks:
                raise InputError(f"{prefix}peaks: {field}_time has the name of the time of {field}'s peak; rename it")
        # With max_steps the end may be only nominal; the run itself then keeps to the limit.
        if species.repeat_interval and time.max_steps is None:
            check_releases(name, species, time.end)


def _how_to_get(field: str, known: list[str]) -> str:
    if field == "sgs_energy":
        return "set gas.sgs = true"
    if field in _SPELLED_FIELDS:
        return "set gas.magnetic = true"
    if field.startswith("scalar_") and not any(name.startswith("scalar_") for name in known):
        return f"add the dye as [scalars.{field.removeprefix('scalar_')}]"
    return suggestion(field, known)


def check_releases(name: str, species: Species, time: float) -> None:
    releases = (time - species.start_time) / (species.repeat_interval or float("inf"))
    if releases > MOST_RELEASES:
        raise InputError(
            f"tracers.{name}.repeat_interval: {species.repeat_interval:g} makes {releases:.3g} releases "
            f"by t = {time:g}; the limit is {MOST_RELEASES:,}"
        )
