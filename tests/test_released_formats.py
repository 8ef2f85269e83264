"""Files that a release wrote must open whole for ever."""

import shutil

import numpy as np
import pytest
from support import DATA, by_id, datasets, simulate

import itompi

OLD = DATA / "format_1"


def test_a_version_1_snapshot_opens_whole():
    snapshot, fresh = itompi.load(OLD / "snapshot_00001.h5"), simulate(OLD / "case.toml")
    assert (snapshot.step, snapshot.cells, snapshot.size) == (4, (4, 3, 2), (1.0, 0.9, 0.8))
    assert snapshot.time == pytest.approx(fresh.time, rel=1e-10)
    assert len(snapshot.gas) == 6
    for name in snapshot.gas:
        np.testing.assert_allclose(snapshot.gas[name], fresh.field(name), atol=1e-10)
    np.testing.assert_allclose(by_id(snapshot.species["smooth"]), by_id(fresh.tracers["smooth"]), atol=1e-10)
    assert snapshot.species["smooth"].field("peak_density").min() > 0
    assert snapshot.species["noisy"].masses.shape == snapshot.species["noisy"].ids.shape


def test_a_version_1_checkpoint_and_its_histories_go_on(tmp_path):
    shutil.copytree(OLD, tmp_path / "old")
    for name, resume in (("old", True), ("new", False)):
        case = itompi.Case.load(OLD / "case.toml", {"time.max_steps": 8, "output.directory": tmp_path / name})
        simulation = itompi.Simulation(case, resume=resume)
        assert simulation.steps == 4 * resume
        simulation.run(quiet=True)
    for name in ("paths_smooth.h5", "exits_smooth.h5"):
        resumed, unbroken = datasets(tmp_path / "old" / name), datasets(tmp_path / "new" / name)
        for key in unbroken:
            np.testing.assert_allclose(resumed[key], unbroken[key], atol=1e-9)
    resumed, unbroken = (itompi.load(tmp_path / name) for name in ("old", "new"))
    np.testing.assert_allclose(resumed.gas["pressure"], unbroken.gas["pressure"], rtol=1e-9)
    # Kicks are float32, whose last bits differ between processors.
    np.testing.assert_allclose(by_id(resumed.species["noisy"]), by_id(unbroken.species["noisy"]), atol=1e-4)


def test_version_1_paths_exits_and_saved_tracers_open():
    paths, exits = itompi.load_paths(OLD / "paths_smooth.h5"), itompi.load_exits(OLD / "exits_smooth.h5")
    assert (paths.positions.shape, paths.field("density").shape) == ((5, 5, 3), (5, 5))
    assert exits.positions.shape == (len(exits.ids), 3)
    assert len(exits.ids) > 0
    tracers = itompi.Tracers.restore(OLD / "tracers.h5")
    tracers.advance(np.ones(4), [np.full(5, 0.25)], 1.0)
    np.testing.assert_allclose(by_id(tracers)[:, 0], [0.35, 0.15])
