"""Hand-made flows and plain NumPy statistics for the tracer tests."""

import numpy as np
from support import by_id

import itompi
from itompi.case.keys.species import Species
from itompi.parallel.ranks import Ranks
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.stopwatch import Stopwatch
from itompi.tracers.mover import Mover
from itompi.tracers.population import Population


def face_shape(cells, axis):
    return tuple(n + (d == axis) for d, n in enumerate(cells))


def uniform_fluxes(cells, courant):
    """Fluxes that move these shares of unit density per unit dt, on unit cells."""
    return [np.full(face_shape(cells, axis), float(c)) for axis, c in enumerate(courant)]


def random_fluxes(cells, rng, size):
    inner = [size * rng.uniform(-1, 1, cells) for _ in cells]
    return [np.concatenate([flux, flux.take([0], axis)], axis) for axis, flux in enumerate(inner)]


def density_after(density, fluxes):
    return density - sum(np.diff(flux, axis=axis) for axis, flux in enumerate(fluxes))


def unit_grid(cells, boundaries="periodic"):
    return itompi.Grid(cells, cells, boundaries)


def tracers_at(points, cells, method, boundaries="periodic", **options):
    points = np.atleast_2d(np.asarray(points, float))
    return itompi.Tracers(unit_grid(cells, boundaries), np.ones(cells), method, positions=points, **options)


def moves(tracers, *arguments, **keywords):
    before = by_id(tracers, "unwrapped_positions")
    tracers.advance(*arguments, **keywords)
    return by_id(tracers, "unwrapped_positions") - before


def counts_per_cell(positions, cells, size):
    edges = [np.linspace(0, length, n + 1) for n, length in zip(cells, size, strict=True)]
    return np.histogramdd(positions[:, : len(cells)], edges)[0]


def chi_squared_per_cell(counts, density):
    expected = density.reshape(counts.shape) * counts.sum() / density.sum()
    return ((counts - expected) ** 2 / expected).mean()


def poisson_bound(cells):
    """Four standard deviations above the χ²/cell of pure Poisson noise."""
    return 1.0 + 4.0 * np.sqrt(2.0 / np.prod(cells))


def assert_mean(samples, expected):
    """Within 4.5 standard errors, and the rounding of float32 coefficients."""
    assert abs(samples.mean() - expected) <= 4.5 * samples.std() / np.sqrt(len(samples)) + 1e-6


def population_of(grid, **options):
    """An unseeded species, for what `Tracers` does not offer."""
    ranks = Ranks()
    return Population("test", Species.checked(options), Slabs.even(grid, ranks), Mover(Team(), Stopwatch(ranks)), 1)


def columns_by_id(population):
    chunks = list(population.column_chunks())
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    return {name: column[np.argsort(columns["index"])] for name, column in columns.items()}


def positions_by_id(population):
    columns = columns_by_id(population)
    return np.column_stack([columns[f"position_{axis}"] for axis in "xyz"])


def follow_next(population, interval, backward=False):
    start = population.time - interval.duration * backward
    return population.follow(interval, start, start + interval.duration, backward)
