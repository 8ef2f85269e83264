"""The door through which any finite-volume solver drives tracers."""

import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from itompi.case.keys.species import Species
from itompi.case.keys.values import Settings, Whole
from itompi.errors import InputError
from itompi.grid import AXES, Grid
from itompi.mesh import slab_shape
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.stopwatch import Stopwatch
from itompi.tracers import continuity
from itompi.tracers.exchanges import given_exchanges, with_gain
from itompi.tracers.flow import Extremes, Flow, Step, as_field, check_density, density_after, explain_fault, make_flow
from itompi.tracers.mover import Mover
from itompi.tracers.output import Exits
from itompi.tracers.population import Population

_SIMULATION_ONLY = ("paths", "peaks", "tallies", "start_time", "repeat_interval")
_AN_ARRAY = "(an array)"


class _Identity(Settings):
    seed: Whole
    name: str


class Tracers:
    """One species of tracer on a grid.

    `density` is the gas that they are seeded in. If it is a slab of the grid along x, every rank of
    `comm` (by default all) makes the same calls with its own slab, in rank order. `options` are the
    keys of a species in a case file, and `positions` may also be an array. `seed` and `name`
    together choose the random stream.
    """

    _population: Population
    _expected_density: np.ndarray | None = None
    _checks_continuity = True

    def __init__(
        self,
        grid: Grid,
        density: Any,
        method: str = "ito3",
        *,
        seed: int = 1,
        name: str = "tracers",
        comm: Any = None,
        threads: int = 1,
        **options: Any,
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError(f"grid must be an itompi.Grid, not {type(grid).__name__}")
        slabs = _slabs_for(grid, len(np.atleast_1d(density)), comm)
        positions = options.get("positions")
        is_array = positions is not None and not isinstance(positions, str | os.PathLike)
        with slabs.ranks.sharing_errors():
            for key in set(_SIMULATION_ONLY) & set(options):
                raise InputError(f"{key} is an option of a case's species only")
            species = Species.checked({"method": method, **options, **({"positions": _AN_ARRAY} if is_array else {})})
            species.check_fits(grid)
            identity = _Identity.checked({"seed": seed, "name": name})
            field = as_field("density", density, grid, slab_shape(slabs.mesh))
            check_density(field, grid, slabs.mesh)
            self._population = Population(
                identity.name, species, slabs, Mover(Team(threads), Stopwatch(slabs.ranks)), identity.seed
            )
        blocks = [np.asarray(positions)] if is_array else _read(species.positions, grid) if species.positions else None
        count = self._population.seed_from(field, blocks)
        if count == 0 and (species.region or species.min_density):
            raise InputError("region and min_density leave no gas to seed")

    def advance(
        self,
        density: Any,
        mass_flux: Any = None,
        dt: Any = None,
        *,
        velocity: Any = None,
        diffusivity: Any = None,
        mass_source: Any = None,
    ) -> Exits:
        """Follow the gas through one step, and give this rank's tracers that left the box or were absorbed.

        `density` is that before the step. `mass_flux` holds ρu on the faces along each axis,
        averaged over the step. The classical and sgs-ito methods need the cell-centred `velocity`
        along each axis, and sgs-ito a `diffusivity`. `mass_source` is the mass added per volume
        and time, negative where it is removed. Bad input raises `InputError` on every rank and
        moves nothing. With `every`, tracers move only at some calls; see `flush`.
        """
        population = self._population
        slabs = population.slabs
        given = {"mass_flux": mass_flux, "velocity": velocity, "diffusivity": diffusivity}
        failure, local = None, np.ones(len(Extremes._fields))
        mismatch, exchanges = 0.0, None
        try:
            for need in (*population.method.needs, *["mass_flux"] * population.has_inflow):
                if given[need] is None:
                    raise InputError(f"these {population.species.method} tracers need {need}= in advance")
            flow = make_flow(slabs.grid, slabs.mesh, density, mass_flux, dt, velocity, diffusivity)
            local = population.mover.space.survey(flow, slabs.mesh)
            if Extremes(*local).faults:
                explain_fault(flow, slabs.grid, slabs.mesh)
            if mass_source is not None:
                exchanges = given_exchanges(mass_source, flow, slabs)
            if self._expected_density is not None:
                mismatch = continuity.mismatch(flow.density, self._expected_density).max()
        except InputError as error:
            failure, local = error, np.ones(len(Extremes._fields))
        *largest, mismatch, has_source = slabs.ranks.max([*local, mismatch, bool(exchanges)]).tolist()
        extremes = Extremes(*largest)
        if extremes.faults:
            with slabs.ranks.sharing_errors():
                if failure:
                    raise failure
        # A rank with no source in its slab may leave it out.
        step = Step(flow, exchanges or given_exchanges(0.0, flow, slabs)) if has_source else Step(flow)
        self._check_continuity(with_gain(flow, step.exchanges, slabs.mesh), mismatch)
        return self._warn_if_capped(lambda: population.advance(step, extremes))

    def flush(self) -> Exits:
        """Make the move that `every` has put off, and give the tracers that left. The next stride starts here."""
        return self._warn_if_capped(self._population.flush)

    def _check_continuity(self, flow: Flow, mismatch: float) -> None:
        slabs, expected = self._population.slabs, self._expected_density
        self._checks_continuity &= mismatch <= continuity.TOLERANCE
        follows_fluxes = self._checks_continuity and "mass_flux" in self._population.method.needs
        self._expected_density = density_after(flow, slabs.mesh) if follows_fluxes else None
        if expected is not None and not self._checks_continuity:
            self._warn(continuity.describe_mismatch(flow.density, expected, slabs))

    def _warn_if_capped(self, move: Callable[[], Exits]) -> Exits:
        counters = self._population.counters
        was_capped, exits = counters["capped_kicks"], move()
        if counters["capped_kicks"] and not was_capped:
            self._warn(self._population.doubts.capped_kicks)
        return exits

    def _warn(self, message: str) -> None:
        if self._population.slabs.ranks.is_root:
            warnings.warn(message, RuntimeWarning, stacklevel=4)

    def _shown(self) -> Population:
        return self._population

    def _columns(self, *names: str) -> np.ndarray:
        out = np.empty((len(self), len(names)), np.int64 if names in (("index",), ("source",)) else np.float64)
        done = 0
        for chunk in self._shown().column_chunks():
            count = len(chunk["index"])
            out[done : done + count] = np.transpose([chunk[name] for name in names])
            done += count
        return out

    def __len__(self) -> int:
        """The number of tracers on this rank."""
        return len(self._shown().store)

    @property
    def ids(self) -> np.ndarray:
        """This rank's ids, in the order of the other arrays. That order changes at every move."""
        return self._columns("index")[:, 0]

    @property
    def positions(self) -> np.ndarray:
        """A copy of this rank's (n, 3) positions, inside the box. An absent axis reads 0.5."""
        return self._columns(*(f"position_{axis}" for axis in AXES))

    @property
    def unwrapped_positions(self) -> np.ndarray:
        """Positions that go on past periodic faces."""
        store = self._shown().store
        return self._population.lengths(store.rows(store.queue()))

    @property
    def masses(self) -> np.ndarray:
        """The mass of gas that each tracer stands for."""
        return self._columns("mass")[:, 0]

    @property
    def sources(self) -> np.ndarray:
        """The number of the source that bore each tracer, which is 0 for `mass_source`; -1 for all others."""
        return self._columns("source")[:, 0] if self._shown().sources else np.full(len(self), -1)

    @property
    def time(self) -> float:
        """The sum of all steps so far."""
        return self._population.time

    @property
    def pending_steps(self) -> int:
        """How many of those steps the positions have yet to follow."""
        return self._shown().stride.steps

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write, from all ranks, one file from which `restore` goes on bit for bit."""
        from itompi.io.checkpoint import write_checkpoint

        population = self._population
        grid = population.slabs.grid
        header = {
            "grid": [grid.cells, grid.size, grid.boundaries, grid.origin],
            "seed": population.seed,
            "name": population.name,
            "options": population.species.model_dump(mode="json", exclude_none=True),
        }
        write_checkpoint(Path(path), "tracers", header, population.slabs, {}, [population])

    @classmethod
    def restore(
        cls, path: str | os.PathLike[str], *, planes: int | None = None, comm: Any = None, threads: int = 1
    ) -> Self:
        """Read a file from `save`, on any number of ranks.

        `planes` is this rank's number of x-planes. Without it, they are shared evenly over `comm`,
        or all are this process's if there is no `comm` either.
        """
        from itompi.io.checkpoint import read_header, read_state

        header = read_header(Path(path), "tracers")
        grid = Grid(*header["grid"])
        slabs = Slabs.even(grid, Ranks(comm)) if planes is None else _slabs_for(grid, planes, comm)
        species = Species.checked(header["options"])
        population = Population(
            header["name"], species, slabs, Mover(Team(threads), Stopwatch(slabs.ranks)), header["seed"]
        )
        read_state(Path(path), header, slabs, {}, [population])
        tracers = cls.__new__(cls)
        tracers._population = population
        return tracers


class TracersOfRun(Tracers):
    """A species of a simulation. Its attributes show the tracers in the present gas, also within a stride."""

    def __init__(self, population: Population, shown: Callable[[], Population], flush: Callable[[], Exits]) -> None:
        self._population, self._up_to_date, self._flush = population, shown, flush

    def _shown(self) -> Population:
        return self._up_to_date()

    def flush(self) -> Exits:
        return self._flush()


def _read(path: str, grid: Grid) -> Iterator[np.ndarray]:
    from itompi.io.positions import read_positions  # h5py is slow to import

    yield from read_positions(Path(path), grid.dimensions)


def _slabs_for(grid: Grid, planes: int, comm: Any) -> Slabs:
    ranks = Ranks.world() if comm is None and planes != grid.cells[0] else Ranks(comm)
    thickness = ranks.allgather(planes)
    if sum(thickness) != grid.cells[0] or min(thickness) < 1:
        held = " + ".join(map(str, thickness))
        raise InputError(
            f"density has the wrong shape: {held} planes along x, where the grid has {grid.cells[0]}"
            + (" and every rank needs at least one" if ranks.size > 1 else "")
        )
    return Slabs(grid, ranks, np.cumsum([0, *thickness]))
