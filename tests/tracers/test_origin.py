"""Positions, in and out, count from the same zero as the grid's origin."""

import numpy as np
import pytest
from flows import uniform_fluxes
from support import by_id

import itompi
from itompi.case.keys.region import Region

CELLS, SIZE, ORIGIN = (5, 8), (2.5, 2.0), np.array([-500.0, 3.25])
SHIFT = (*ORIGIN, 0.0)


def placed(corner):
    return [
        {"positions": corner + np.array([[0.0, 0.0], [2.4, 1.9], [1.0, 0.3]])},
        {"count": 90, "region": {"shape": "sphere", "center": corner + np.array([2.0, 0.125]), "radius": 0.5}},
        {"count": 90, "region": {"shape": "box", "low": corner + 0.25, "high": corner + np.array([2.25, 1.0])}},
        {"count": 90, "region": {"shape": "sheet", "axis": "x", "position": corner[0] + 2.125}},
    ]


@pytest.mark.parametrize("way", range(4))
def test_an_origin_shifts_every_position_and_nothing_else(way, tmp_path):
    results = []
    for corner in (0 * ORIGIN, ORIGIN):
        grid = itompi.Grid(CELLS, SIZE, [["inflow", "diode"], "periodic"], corner)
        itompi.Tracers(grid, np.ones(CELLS), "flux", **placed(corner)[way]).save(tmp_path / "saved.h5")
        tracers = itompi.Tracers.restore(tmp_path / "saved.h5")
        exits = tracers.advance(np.ones(CELLS), uniform_fluxes(CELLS, [0.4, -0.7]), 1.0)
        assert len(exits.ids) and len(tracers)
        results.append([by_id(tracers), by_id(tracers, "unwrapped_positions"), exits.positions[np.argsort(exits.ids)]])
    for plain, shifted in zip(*results, strict=True):
        np.testing.assert_allclose(shifted - SHIFT, plain, atol=1e-12)


def test_a_position_outside_the_box_is_told_where_the_box_is():
    with pytest.raises(itompi.InputError, match=r"x = 1.0, outside the box of -500.0 to -497.5"):
        itompi.Tracers(itompi.Grid(CELLS, SIZE, origin=ORIGIN), np.ones(CELLS), positions=[[1.0, 4.0]])


@pytest.mark.parametrize("way", [1, 2, 3])
def test_a_region_contains_what_is_seeded_in_it_and_no_more(way):
    grid, options = itompi.Grid(CELLS, SIZE, origin=ORIGIN), placed(ORIGIN)[way]
    region, seeded = Region.checked(options["region"]), itompi.Tracers(grid, np.ones(CELLS), **options)
    assert region.contains(grid, *seeded.positions.T).all()
    points = ORIGIN + SIZE * np.random.default_rng(0).random((40_000, 2))
    share = seeded.masses.sum() / np.prod(SIZE)
    assert abs(region.contains(grid, *points.T).mean() - share) < 4.5 * np.sqrt(share * (1 - share) / len(points))


def test_paths_of_an_array_of_ids_start_where_the_snapshot_has_them_and_record_a_dye(tmp_path):
    species = {"method": "flux", "count": 50, "paths": {"ids": np.array([7, 31]), "fields": ["scalar_Ink"]}}
    tables = {
        "grid": {"cells": CELLS, "size": SIZE, "origin": ORIGIN.tolist()},
        "initial": {"problem": "uniform"},
        "scalars": {"Ink": {"region": {"shape": "box", "low": [-500, 0], "high": [-499, 9]}}},
        "tracers": {"gas": species | {"peaks": ["scalar_Ink"]}},
    }
    itompi.Simulation(itompi.Case.load(tables, {"time.max_steps": 1, "output.directory": tmp_path})).run(quiet=True)
    paths, tracers = itompi.load_paths(tmp_path / "paths_gas.h5"), itompi.load(tmp_path).species["gas"]
    np.testing.assert_allclose(paths.positions[0], by_id(tracers)[[7, 31]], atol=1e-12)
    assert paths.field("scalar_Ink")[0].tolist() == [1.0, 0.0]
    assert np.array_equal(tracers.field("peak_scalar_Ink"), tracers.positions[:, 0] < -499)
    for field, advice in (("scalar_ink2", "'scalar_Ink'"), ("magnetic", "gas.magnetic"), ("sgs_energy", "gas.sgs")):
        with pytest.raises(itompi.InputError, match=f"tracers.gas.peaks: .*{advice}"):
            itompi.Case.load(tables, {"tracers.gas.peaks": [field]})
