"""The keys of one species of tracer."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, TypeAdapter, model_serializer, model_validator

from itompi.case.gas import GAS_FIELDS
from itompi.case.region import Region
from itompi.case.values import (
    Count,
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
from itompi.spelling import match
from itompi.tracers.methods import METHODS

_METHOD_OPTIONS = {option for entry in METHODS.values() for option in entry.options}


def _field_names(given: Any) -> Any:
    if not isinstance(given, str | list | tuple):
        return given
    expanded = [[f"velocity_{a}" for a in AXES] if match(name, ["velocity"]) else [name] for name in listed(given)]
    return list(dict.fromkeys(match(name, GAS_FIELDS) or str(name) for names in expanded for name in names))


Fields = Annotated[tuple[Annotated[str, one_of(*GAS_FIELDS)], ...], BeforeValidator(_field_names)]


def _substeps(given: Any) -> int | str:
    if match(given, ["auto"]):
        return "auto"
    try:
        return TypeAdapter(Count).validate_python(given)
    except ValueError:
        raise ValueError(f'must be a whole number of at least 1 or "auto", not {given!r}') from None


class Paths(Settings):
    count: Count | None = None
    """How many tracers to follow, spread over the first seeding; 1000 if there are no `ids`."""
    ids: Annotated[tuple[Whole, ...], BeforeValidator(listed)] | None = None
    """The tracers to follow, in place of `count`."""
    every: Count = 1
    """Steps between samples. The first and last states are always sampled."""
    fields: Fields = ()
    """Gas values to record, from the cell that holds the tracer. `velocity` stands for all three."""

    @model_validator(mode="before")
    @classmethod
    def _count_or_ids(cls, given: Any) -> Any:
        if isinstance(given, list | tuple):
            return {"ids": given}
        if not isinstance(given, dict):
            return given
        if given.get("count") is not None and given.get("ids") is not None:
            raise ValueError("give count or ids, not both")
        return given if given.get("ids") is not None else {"count": 1000, **given}


class Species(Settings):
    method: Annotated[str, one_of(*METHODS)] = "ito3"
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
    min_density: Positive | None = None
    """Seed only cells that are denser than this."""
    start_time: NonNegative = 0.0
    """Seed after the first step that reaches this time."""
    repeat_interval: Positive | None = None
    """Seed as many again each time that this much time has passed."""
    inflow: bool | None = None
    """Whether gas that flows in brings tracers. It does if the species is seeded once, by mass, everywhere."""
    paths: Paths | None = None
    """Record some tracers' histories. A list of ids will do."""
    peaks: Fields = ()
    """Gas values whose highest so far, and its time, every tracer carries."""
    interpolation: Annotated[str, one_of("cic", "ngp")] = "cic"
    """Cloud-in-cell or nearest-grid-point coefficients."""
    kick: Annotated[str, one_of("uniform", "gaussian")] = "uniform"
    """The distribution of a symmetric kick."""
    covariance: Annotated[str, one_of("diagonal", "full")] = "diagonal"
    """Whether kicks along different axes are correlated as the jump's are."""
    drift_only: bool = False
    """Leave out the kick."""
    substeps: Annotated[Any, PlainValidator(_substeps)] = 1
    """Tracer steps per gas step, or "auto" for the paper's stay-local limits, which is the default of sgs-ito."""
    integrator: Annotated[str, one_of("euler", "midpoint")] = "euler"
    """Where along the move the velocity is sampled."""
    mass_weighted: bool = False
    """Divide interpolated momentum by interpolated density, rather than interpolate velocity."""
    velocity: Vector | None = None
    """The velocity; the gas's mean if left out."""
    diffusivity: NonNegative | None = None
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
        return {"substeps": "auto", **given} if match(given.get("method"), ["sgs-ito"]) else given

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        for option in sorted(self._foreign_options()):
            if getattr(self, option) != type(self).model_fields[option].default:
                users = ", ".join(name for name, entry in METHODS.items() if option in entry.options)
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
        return _METHOD_OPTIONS - set(METHODS[self.method].options)

    @property
    def follows_all_gas(self) -> bool:
        return self.weighting == "mass" and not (self.positions or self.region or self.min_density)

    def check_fits(self, grid: Grid, prefix: str = "") -> None:
        region = self.region
        vectors = {"velocity": self.velocity}
        if region:
            vectors |= {"region.low": region.low, "region.high": region.high, "region.center": region.center}
            if region.axis and region.axis not in AXES[: grid.dimensions]:
                raise InputError(f"{prefix}region.axis: the grid has no {region.axis} axis")
        for key, vector in vectors.items():
            if vector is not None and len(vector) != grid.dimensions:
                raise InputError(f"{prefix}{key}: needs one number for each of the grid's {grid.dimensions} axes")
