"""Files that a release wrote must open whole for ever."""

import shutil

import numpy as np
import pytest
from support import DATA, by_id, datasets

import itompi

OLD = DATA / "format_1"
WIND, FIELD, TRACE = (DATA / "format_2" / name for name in ("wind", "field", "trace"))
pytestmark = pytest.mark.filterwarnings("ignore:With this scheme")
RUNS = [OLD, OLD / "plain", OLD / "driven", OLD / "sgs"]


def reopened(run, directory, steps):
    shutil.copytree(run, directory)
    case = itompi.Case.load(run / "case.toml", {"time.max_steps": steps, "output.directory": directory})
    return itompi.Simulation(case, resume=True)


def resumed(run, directory, steps):
    """From the run's own case file, which names no scheme."""
    simulation = reopened(run, directory, steps)
    assert simulation.steps == itompi.load(run).step > 0
    simulation.run(quiet=True)
    gas = simulation.case.gas
    assert (simulation.steps, gas.reconstruction, gas.riemann, gas.dual_energy) == (steps, "moncen", "hllc", False)
    return itompi.load(directory)


@pytest.mark.parametrize("run", [*RUNS, WIND, FIELD, TRACE], ids=lambda run: run.name)
def test_snapshots_open_whole(run):
    for path in [*run.glob("snapshot_*.h5"), *run.glob("expected_*.h5")]:
        snapshot = itompi.load(path)
        found = {f"grid/{name}": snapshot.gas[name] for name in snapshot.gas}
        for name, species in snapshot.species.items():
            columns = {"index": species.ids, "mass": species.masses, **{f: species.field(f) for f in species.fields}}
            columns |= {f"position_{axis}": x for axis, x in zip("xyz", species.positions.T, strict=True)}
            found |= {f"{name}/particle_{column}": values for column, values in columns.items()}
        stored = {name: values for name, values in datasets(path).items() if not name.startswith("grid/replay_")}
        np.testing.assert_equal(found, stored)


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


@pytest.mark.parametrize("run", [WIND, FIELD, TRACE], ids=lambda run: run.name)
def test_version_2_paths_open_whole(run):
    (path,) = run.glob("paths_*.h5")
    paths = itompi.load_paths(path)
    found = {"time": paths.time, "step": paths.step, "particle_index": paths.ids, "position": paths.positions}
    np.testing.assert_equal(found | {name: paths.field(name) for name in paths.fields}, datasets(path))


@pytest.mark.parametrize("path", [WIND / "exits_strided.h5", TRACE / "exits_traced.h5"], ids=lambda path: path.stem)
def test_version_2_exits_open_whole(path):
    exits, stored = itompi.load_exits(path), datasets(path)
    found = {"time": exits.time, "particle_index": exits.ids, "position": exits.positions, "mass": exits.masses}
    found |= {name: exits.field(name) for name in stored if name.startswith("peak_")}
    np.testing.assert_equal(found | {"step": stored["step"]}, stored)


def test_version_2_files_know_their_box_and_units():
    run, trace = itompi.load_run(WIND), itompi.load_run(TRACE)
    files = itompi.load(WIND), itompi.load(TRACE), itompi.load_paths(WIND / "paths_strided.h5")
    for box in (*files, itompi.load_exits(WIND / "exits_strided.h5")):
        assert (box.origin[:2], box.size[:2]) == ((-300, -240), (900, 480))
        assert box.boundaries[:2] == (("inflow", "diode"), ("reflecting", "outflow"))
        assert box.units.length == pytest.approx(3.0857e18, rel=1e-4)
    assert itompi.load(WIND).gas["temperature"].max() == pytest.approx(1e6, rel=1e-9)
    assert (run.summary["status"], trace.summary["status"]) == ("stopped", "finished")
    assert itompi.load(TRACE).traced == "backward"


@pytest.fixture(scope="module")
def wind_at_step_14(tmp_path_factory):
    directory = tmp_path_factory.mktemp("released") / "wind"
    simulation = reopened(WIND, directory, 14)
    assert simulation.steps == 6
    simulation.run(quiet=True)
    return directory


def test_a_version_2_checkpoint_goes_on_as_its_release_did(wind_at_step_14):
    ours, theirs = itompi.load(wind_at_step_14), itompi.load(WIND / "expected_at_step_14.h5")
    assert ours.time == pytest.approx(theirs.time, rel=1e-12)
    for field in theirs.gas:
        expected = theirs.gas[field]
        np.testing.assert_allclose(ours.gas[field], expected, rtol=1e-9, atol=1e-10 * np.abs(expected).max())
    # The stride that was pending holds two of the steps that these tracers move by.
    np.testing.assert_allclose(by_id(ours.species["strided"]), by_id(theirs.species["strided"]), atol=1e-6)


@pytest.mark.parametrize("name", ["strided", "smooth"])
def test_version_2_tracers_are_all_accounted_for(wind_at_step_14, name):
    exits, inside = itompi.load_exits(wind_at_step_14 / f"exits_{name}.h5"), itompi.load(wind_at_step_14).species[name]
    every_id = np.sort(np.concatenate([exits.ids, inside.ids]))
    assert len(every_id) > 300
    assert np.array_equal(every_id, np.arange(len(every_id)))
    earlier = itompi.load_exits(WIND / f"exits_{name}.h5")
    assert np.array_equal(exits.positions[: len(earlier)], earlier.positions)


def test_version_2_peaks_and_paths_go_on(wind_at_step_14):
    start, end = (itompi.load(run).species["strided"] for run in (WIND, wind_at_step_14))
    _, before, after = np.intersect1d(start.ids, end.ids, return_indices=True)
    assert np.all(end.field("peak_temperature")[after] >= start.field("peak_temperature")[before])
    old, new = (itompi.load_paths(run / "paths_strided.h5") for run in (WIND, wind_at_step_14))
    assert new.step.tolist() == [0, 4, 8, 12, 14]
    columns = np.searchsorted(new.ids, old.ids)
    np.testing.assert_equal(new.positions[:2, columns], old.positions)
    np.testing.assert_equal(new.field("temperature")[:2, columns], old.field("temperature"))


def test_a_version_2_checkpoint_with_a_field_keeps_its_totals(tmp_path):
    """The default scheme may be corrected, so only what any scheme conserves is compared."""
    reopened(FIELD, tmp_path / "run", 14).run(quiet=True)
    ours, theirs = itompi.load(tmp_path / "run"), itompi.load(FIELD / "expected_at_step_14.h5")
    for field in ("density", "magnetic_x", "magnetic_y", "magnetic_z"):
        assert ours.gas[field].mean() == pytest.approx(theirs.gas[field].mean(), rel=1e-12)
    assert np.abs(ours.gas["divergence_b"]).max() < 1e-12
    assert np.array_equal(np.sort(ours.species["strided"].ids), np.arange(100))
    totals = itompi.load_run(tmp_path / "run").diagnostics
    assert totals["step"].tolist() == list(range(15))
    assert np.all(np.diff(totals["energy_cooling"]) < 0)
    np.testing.assert_allclose(totals["energy"] - totals["energy_cooling"], totals["energy"][0], rtol=1e-12)


def test_a_version_2_run_can_be_traced(tmp_path):
    shutil.copytree(WIND, tmp_path / "wind")
    shutil.copy(WIND / "expected_at_step_14.h5", tmp_path / "wind/snapshot_00001.h5")
    itompi.trace(
        tmp_path / "wind", output=tmp_path / "out", start="last", end="first", where="temperature < 3e5", count=80
    )
    ours, theirs = (itompi.load(run / "snapshot_00000.h5") for run in (tmp_path / "out", TRACE))
    np.testing.assert_allclose(ours.gas["density"], theirs.gas["density"], rtol=1e-12)
    assert len(ours.species["traced"]) + len(itompi.load_exits(tmp_path / "out/exits_traced.h5")) == 80
