"""Files that a release wrote must open whole for ever."""

import shutil

import numpy as np
import pytest
from support import DATA, by_id, datasets

import itompi

OLD = DATA / "format_1"
pytestmark = pytest.mark.filterwarnings("ignore:With this scheme")
RUNS = [OLD, OLD / "plain", OLD / "driven", OLD / "sgs"]


def resumed(run, directory, steps):
    """From the run's own case file, which names no scheme."""
    shutil.copytree(run, directory)
    case = itompi.Case.load(run / "case.toml", {"time.max_steps": steps, "output.directory": directory})
    simulation = itompi.Simulation(case, resume=True)
    assert simulation.steps == itompi.load(run).step > 0
    simulation.run(quiet=True)
    gas = simulation.case.gas
    assert (simulation.steps, gas.reconstruction, gas.riemann, gas.dual_energy) == (steps, "moncen", "hllc", False)
    return itompi.load(directory)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
def test_version_1_snapshots_open_whole(run):
    for path in run.glob("snapshot_*.h5"):
        snapshot = itompi.load(path)
        found = {f"grid/{name}": snapshot.gas[name] for name in snapshot.gas}
        for name, species in snapshot.species.items():
            columns = {"index": species.ids, "mass": species.masses, **{f: species.field(f) for f in species.fields}}
            columns |= {f"position_{axis}": x for axis, x in zip("xyz", species.positions.T, strict=True)}
            found |= {f"{name}/particle_{column}": values for column, values in columns.items()}
        np.testing.assert_equal(found, datasets(path))


@pytest.mark.parametrize("name", ["plain", "sgs"])
def test_a_version_1_checkpoint_goes_on_as_its_release_did(name, tmp_path):
    ours, theirs = resumed(OLD / name, tmp_path / name, 12), itompi.load(OLD / name / "expected_at_step_12.h5")
    assert ours.time == pytest.approx(theirs.time, rel=1e-12)
    for field in theirs.gas:
        np.testing.assert_allclose(ours.gas[field], theirs.gas[field], rtol=1e-9, atol=1e-10)
    for species in theirs.species.values():
        # Kicks are float32, whose last bits differ between processors.
        tolerance = 1e-9 if species.method == "flux" else 1e-4
        np.testing.assert_allclose(by_id(ours.species[species.name]), by_id(species), atol=tolerance)


def test_version_1_histories_go_on_with_no_gap(tmp_path):
    end = resumed(OLD, tmp_path / "run", 8)
    for name in ("paths_smooth.h5", "exits_smooth.h5"):
        old, new = datasets(OLD / name), datasets(tmp_path / "run" / name)
        np.testing.assert_equal({key: new[key][: len(old[key])] for key in old}, old)
    paths, exits = (
        itompi.load_paths(tmp_path / "run/paths_smooth.h5"),
        itompi.load_exits(tmp_path / "run/exits_smooth.h5"),
    )
    assert paths.step.tolist() == list(range(9))
    every_id = np.sort(np.concatenate([exits.ids, end.species["smooth"].ids]))
    assert np.array_equal(every_id, np.arange(len(every_id)))


def test_a_driven_version_1_checkpoint_goes_on(tmp_path):
    assert resumed(OLD / "driven", tmp_path / "run", 12).gas["density"].mean() == pytest.approx(1.0, rel=1e-14)


def test_version_1_paths_exits_and_saved_tracers_open():
    paths, exits = itompi.load_paths(OLD / "paths_smooth.h5"), itompi.load_exits(OLD / "exits_smooth.h5")
    assert (paths.positions.shape, paths.field("density").shape) == ((5, 5, 3), (5, 5))
    assert exits.positions.shape == (len(exits.ids), 3)
    assert len(exits.ids) > 0
    tracers = itompi.Tracers.restore(OLD / "tracers.h5")
    tracers.advance(np.ones(4), [np.full(5, 0.25)], 1.0)
    np.testing.assert_allclose(by_id(tracers)[:, 0], [0.35, 0.15])
