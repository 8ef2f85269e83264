import itertools

import h5py
import numpy as np
import pytest
from flows import chi_squared_per_cell, counts_per_cell, poisson_bound, population_of, unit_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import DATA, by_id, simulate

import itompi

CELLS = (8, 6, 10)
DENSITY = np.random.default_rng(0).lognormal(size=CELLS)


@settings(max_examples=40)
@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.integers(1, 20000), st.integers(0, 99))
def test_each_cell_gets_its_share_of_the_mass_to_within_one_tracer(cells, count, seed):
    density = np.random.default_rng(seed).lognormal(size=cells)
    tracers = itompi.Tracers(unit_grid(cells), density, count=count, seed=seed)
    assert len(tracers) == count
    assert abs(counts_per_cell(tracers.positions, cells, cells) - count * density / density.sum()).max() < 1.0
    assert tracers.masses.sum() == pytest.approx(density.sum())


def test_uniform_gas_gets_shifted_lattices():
    offsets = itompi.Tracers(unit_grid(CELLS), np.full(CELLS, 0.3), per_cell=16).positions % 1.0
    families, sizes = np.unique(offsets.round(9), axis=0, return_counts=True)
    assert len(families) == 16
    assert np.all(sizes == np.prod(CELLS))


def test_uneven_gas_gets_tracers_everywhere_within_its_cells_and_no_two_alike():
    offsets = itompi.Tracers(unit_grid(CELLS), DENSITY, per_cell=16).positions % 1.0
    assert len(np.unique(offsets, axis=0)) == len(offsets)
    assert stats.chisquare(counts_per_cell(offsets, [4] * 3, [1] * 3).ravel()).pvalue > 1e-4


def test_seeding_by_volume_puts_the_density_into_the_masses():
    tracers = itompi.Tracers(unit_grid(CELLS), DENSITY, per_cell=3, weighting="volume")
    assert np.all(counts_per_cell(tracers.positions, CELLS, CELLS) == 3)
    np.testing.assert_allclose(tracers.masses, DENSITY[tuple(tracers.positions.astype(int).T)] / 3)


def test_a_density_threshold_selects_cells():
    counts = counts_per_cell(
        itompi.Tracers(unit_grid(CELLS), DENSITY, per_cell=50, min_density=2).positions, CELLS, CELLS
    )
    assert np.array_equal(counts > 0, DENSITY > 2)
    assert counts.sum() == 50 * (DENSITY > 2).sum()


@pytest.mark.parametrize(
    ("region", "low", "high"),
    [
        ({"shape": "box", "low": [1.25, 0, 3], "high": [4, 2.5, 3.1]}, [1.25, 0, 3], [4, 2.5, 3.1]),
        ({"shape": "sheet", "axis": "z", "position": 4.5}, [0, 0, 4], [8, 6, 5]),
        ({"shape": "sheet", "axis": "y", "position": 2, "thickness": 0.2}, [0, 1.9, 0], [8, 2.1, 10]),
    ],
)
def test_boxes_and_sheets_are_filled_evenly(region, low, high):
    tracers = itompi.Tracers(unit_grid(CELLS), np.ones(CELLS), count=20001, region=region)
    across = (tracers.positions - low) / np.subtract(high, low)
    assert np.all((across >= 0) & (across <= 1))
    assert stats.chisquare(counts_per_cell(across, [5] * 3, [1] * 3).ravel()).pvalue > 1e-4
    assert tracers.masses.sum() == pytest.approx(np.prod(np.subtract(high, low)))


@pytest.mark.parametrize("cells", [(8, 6), CELLS])
@pytest.mark.parametrize("radius", [2.7, 0.2])
def test_a_sphere_is_filled_evenly_round_a_periodic_box(cells, radius):
    d, centre = len(cells), np.array([0.1, 3.3, 9.0])[: len(cells)]
    region = {"shape": "sphere", "center": centre, "radius": radius}
    tracers = itompi.Tracers(unit_grid(cells), np.ones(cells), count=3000, region=region)
    half = np.array(cells) / 2
    enclosed = (np.linalg.norm((tracers.positions[:, :d] - centre + half) % cells - half, axis=1) / radius) ** d
    assert enclosed.max() <= 1.0
    assert stats.kstest(enclosed, "uniform").pvalue > 1e-4


def test_late_and_repeated_seeding_keep_ids_unique_and_leave_the_gas_alone():
    species = {"late": {"count": 70, "start_time": 0.07}, "again": {"count": 50, "repeat_interval": 0.06}}
    simulation = itompi.Simulation(itompi.Case.load("sod", {"grid.cells": [32], "tracers": species}))
    while not simulation.finished:
        simulation.step()
        assert len(simulation.tracers["late"]) == 70 * (simulation.time >= 0.07)
        assert np.array_equal(
            np.sort(simulation.tracers["again"].ids), np.arange(50 * (1 + int(simulation.time / 0.06)))
        )
    bare = simulate("sod", {"grid.cells": [32], "tracers": {}})
    assert np.array_equal(simulation.field("density"), bare.field("density"))


POINTS = np.array([[0.5, 1.25], [7.125, 0.001], [3.0, 5.5]])


def test_binary_files_of_positions_number_tracers_by_row(tmp_path):
    np.save(tmp_path / "p.npy", POINTS.astype(">f8"))
    with h5py.File(tmp_path / "table.h5", "w") as table, h5py.File(tmp_path / "columns.h5", "w") as columns:
        table["positions"], table["note"] = POINTS, [1]
        columns["gas/particle_position_x"], columns["gas/particle_position_y"] = POINTS.T
    for name in ("p.npy", "table.h5", "columns.h5"):
        tracers = itompi.Tracers(unit_grid((8, 6)), np.ones((8, 6)), positions=tmp_path / name)
        assert np.array_equal(by_id(tracers)[:, :2], POINTS)


def assert_no_stripes(counts, density):
    """Every kind of line and plane is as near its share as with random seeding, to four standard deviations."""
    expected = density.reshape(counts.shape) * counts.sum() / density.sum()
    for summed in (axes for n in (1, 2) for axes in itertools.combinations(range(counts.ndim), n) if n < counts.ndim):
        found, wanted = counts.sum(axis=summed), expected.sum(axis=summed)
        assert chi_squared_per_cell(found, wanted) < poisson_bound(found.shape)


@pytest.mark.parametrize("per_cell", [1, 4])
def test_a_shear_layer_is_seeded_without_stripes(per_cell):
    simulation = simulate(DATA / "inputs/stripes.toml", {"tracers.gas.per_cell": per_cell, "time.end": 0})
    counts = counts_per_cell(simulation.tracers["gas"].positions, (64, 64), (1, 1))
    assert counts.sum(axis=0).min() > 0
    assert_no_stripes(counts, simulation.field("density"))


@pytest.mark.parametrize("per_cell", [0.25, 0.5, 1, 2.5])
@pytest.mark.parametrize("layered_along", [None, 0, 1, 2])
def test_layered_or_uniform_gas_gets_no_stripes_and_each_cell_its_share(per_cell, layered_along):
    cells = (24, 16, 20)
    density = np.ones(cells) if layered_along is None else 1.0 + np.indices(cells)[layered_along] // 4 % 2
    counts = counts_per_cell(itompi.Tracers(unit_grid(cells), density, per_cell=per_cell).positions, cells, cells)
    assert abs(counts - per_cell * density / density.mean()).max() < 1.0
    assert_no_stripes(counts, density)


def test_every_release_is_made_when_several_fall_in_one_step():
    simulation = simulate(DATA / "inputs/releases.toml")
    assert simulation.steps < 101
    assert np.array_equal(np.sort(simulation.tracers["smoke"].ids), np.arange(1010))


def test_too_many_releases_are_refused_at_once_or_when_the_run_gets_there():
    overrides = {"tracers.smoke.repeat_interval": 1e-12}
    with pytest.raises(itompi.InputError, match=r"5e.11 releases by t = 0.5; the limit is 1,000,000"):
        itompi.Case.load(DATA / "inputs/releases.toml", overrides)
    with pytest.raises(itompi.RunError, match="the limit is 1,000,000"):
        simulate(DATA / "inputs/releases.toml", overrides | {"time.max_steps": 3})


def test_a_release_right_after_the_tracers_were_read_loses_none():
    population, density = population_of(unit_grid((2, 8, 8)), count=200), np.ones((2, 8, 8))
    for _ in range(3):
        population.seed_from(density)
        ids = np.concatenate([chunk["index"] for chunk in population.column_chunks()])
    assert np.array_equal(np.sort(ids), np.arange(600))
