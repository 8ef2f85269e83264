"""Tracing our own runs."""

import json
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest
from support import DATA, assert_same_results, cli
from tracing_aids import assert_tracers_follow_the_gas, by_id, cells_of, fingerprint, mass_weighted, run, trace

import itompi
from itompi import InputError

BACKWARD = {"start": "last", "end": "first"}
STIRRED = {
    "grid": {"cells": [16, 12, 10], "size": [1.6, 1.0, 0.9], "origin": [-0.8, 3.0, 0.1]},
    "initial": {"problem": "turbulence", "mach": 5.0, "k_max": 2},
    "scalars": {"left": {"region": {"shape": "box", "low": [-0.8, 3.0, 0.1], "high": [0.0, 4.0, 1.0]}}},
    "time": {"end": 0.12},
    "output": {"interval": 0.04},
}
WIND = {
    "grid": {"cells": [12, 20], "size": [1.0, 2.0], "boundaries": ["reflecting", ["inflow", "outflow"]]},
    "time": {"end": 0.3},
    "output": {"interval": 0.1},
}
OLD = DATA / "format_1"


def wind(x, y, z):
    cloud = np.exp(-((x - 0.4) ** 2 + (y - 0.8) ** 2) / 0.05)
    return {"density": 1.0 + x + 9.0 * cloud, "pressure": 1.0, "velocity_y": 3.0 * (1.0 - cloud)}


@pytest.fixture(scope="module")
def stirred(tmp_path_factory):
    return run(tmp_path_factory.mktemp("stirred"), STIRRED)


@pytest.fixture(scope="module")
def windy(tmp_path_factory):
    return run(tmp_path_factory.mktemp("windy"), WIND, initial=wind)


def assert_replayed_to_round_off(source, output, **options):
    summary, snapshots = trace(source, output, **{"count": 50, **BACKWARD, **options})
    assert summary["trace"]["flux_correction"] < 1e-9
    assert summary["warnings"] == []
    return snapshots


def apart(first, second, snapshot):
    """In cells, the shortest way."""
    shift, size = first - second, np.array(snapshot.size)
    return abs(shift - size * np.rint(shift / size) * snapshot.periodic) / size * snapshot.cells


def there_and_back(source, folder, **keys):
    _, there = trace(source, folder / "there", count=3000, set={"method": "flux", "inflow": False, **keys})
    np.save(folder / "ends.npy", by_id(there[-1]))
    keys |= {"method": "flux", "positions": folder / "ends.npy"}
    _, back = trace(source, folder / "back", set=keys, **BACKWARD)
    starts = by_id(there[0])[np.sort(there[-1].species["traced"].ids)]
    assert np.median(apart(starts, by_id(there[-1]), there[0]).max(axis=1)) > 1.0
    return apart(starts, by_id(back[0]), there[0]).max()


@pytest.mark.parametrize("every", [1, "auto"])
def test_flux_tracers_go_forward_and_come_back_to_their_start(stirred, tmp_path, every):
    assert there_and_back(stirred, tmp_path, every=every) < 1e-9


def test_they_come_back_between_walls_and_open_faces(windy, tmp_path):
    assert there_and_back(windy, tmp_path) < 1e-9


def test_a_replay_moves_tracers_as_the_run_would_have(stirred, tmp_path):
    np.save(tmp_path / "seeds.npy", np.random.default_rng(3).random((300, 3)) * [1.6, 1.0, 0.9] + [-0.8, 3.0, 0.1])
    species = {"method": "flux", "every": 1, "positions": str(tmp_path / "seeds.npy"), "peaks": ["density"]}
    live = itompi.load(run(tmp_path / "live", STIRRED | {"tracers": {"traced": species}}))
    last = trace(stirred, tmp_path / "after", set=species)[1][-1]
    assert apart(by_id(live), by_id(last), live).max() < 1e-9
    peaks = [np.sort(each.species["traced"].field("peak_density")) for each in (live, last)]
    np.testing.assert_allclose(*peaks, rtol=1e-10)


@pytest.mark.parametrize(
    "where", ["(density > 2) & (x < 0)", "(abs(x) < 0.2) & (velocity_x > 0)", "scalar_left < 0.5 & scalar_left > 0.1"]
)
def test_origins_hold_the_share_of_dye_that_the_selected_gas_has(stirred, tmp_path, where):
    summary, snapshots = trace(stirred, tmp_path, where=where, count=20_000, **BACKWARD)
    first, last = snapshots[0], snapshots[-1]
    is_selected = np.zeros(last.cells, bool)
    is_selected[cells_of(last)] = True
    assert is_selected.sum() == summary["trace"]["selected_cells"]
    share = first.gas["scalar_left"][cells_of(first)].mean()
    assert abs(share - mass_weighted(last, "scalar_left", is_selected)) < 0.03


def test_a_backward_trace_is_a_run_in_order_of_time(stirred, tmp_path):
    before = fingerprint(stirred)
    keys = ["paths.count=20", "tracers.traced.paths.fields=[density, divergence]"]
    summary, snapshots = trace(
        stirred, tmp_path, start=0.12, end="0.04", where="density > 2 & x < 0", count=4000, set=keys
    )
    assert fingerprint(stirred) == before
    assert [s.path.name for s in snapshots] == [f"snapshot_0000{n}.h5" for n in range(3)]
    assert [s.time for s in snapshots] == itompi.load_run(tmp_path).diagnostics["time"].tolist() == [0.04, 0.08, 0.12]
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    last, source = snapshots[-1], itompi.load(stirred)
    assert (last.grid, last.step, last.traced) == (source.grid, source.step, "backward")
    assert all(np.array_equal(last.gas[name], source.gas[name]) for name in source.gas)

    tracers, density = last.species["traced"], source.gas["density"]
    assert (tracers.method, tracers.follows_all_gas) == ("flux-ito", False)
    assert density[cells_of(last)].min() > 2.0 and tracers.positions[:, 0].max() < 0.0
    assert tracers.masses.sum() == pytest.approx(density[:8][density[:8] > 2.0].sum() * source.grid.cell_volume)

    paths = itompi.load_paths(tmp_path / "paths_traced.h5")
    assert len(paths.time) > 3 and (np.diff(paths.time) > 0.0).all()
    for sample, snapshot in ((0, snapshots[0]), (-1, last)):
        assert apart(paths.positions[sample], by_id(snapshot)[paths.ids], snapshot).max() < 1e-9
        in_cells = snapshot.gas["divergence"][cells_of(snapshot)][paths.ids]
        np.testing.assert_array_equal(paths.field("divergence")[sample], in_cells)


@pytest.mark.parametrize("direction", [{}, BACKWARD], ids=["forward", "backward"])
def test_open_faces_lose_no_tracer_and_bias_none(windy, tmp_path, direction):
    summary, snapshots = trace(windy, tmp_path, count=30_000, **direction)
    assert summary["trace"]["flux_correction"] < 1e-9
    end, exits = snapshots[0 if direction else -1], itompi.load_exits(tmp_path / "exits_traced.h5")
    assert_tracers_follow_the_gas(end)
    everyone = np.sort(np.concatenate([end.species["traced"].ids, exits.ids]))
    assert np.array_equal(everyone, np.arange(30_000 + summary["tracers"]["traced"]["entered"]))
    assert (exits.positions[:, 1] == (0.0 if direction else 2.0)).all()
    assert 0.0 <= exits.time[0] < 0.01 and 0.29 < exits.time[-1] <= 0.3 and (np.diff(exits.time) >= 0.0).all()


@pytest.mark.slow
@pytest.mark.parametrize("replay", [True, False])
@pytest.mark.parametrize("method", ["monte-carlo", "ito3", "classical"])
def test_the_other_methods_go_backward_too(windy, tmp_path, method, replay):
    centres = []
    for name in ("flux", method):
        options = {"where": "abs(y - 1.6) < 0.2", "count": 5000, "set": {"method": name}, "replay": replay}
        centres.append(by_id(trace(windy, tmp_path / name, **options, **BACKWARD)[1][0]).mean(axis=0))
    assert centres[0][1] < 1.1
    np.testing.assert_allclose(*centres, atol=0.1)  # a cell


@pytest.mark.parametrize("name", ["plain", "sgs", "driven"])
@pytest.mark.parametrize("direction", [{"start": None, "end": None}, {}], ids=["forward", "backward"])
def test_runs_of_format_1_are_replayed(tmp_path, name, direction):
    assert_replayed_to_round_off(OLD / name, tmp_path, **direction)


def test_an_old_driven_run_needs_its_first_snapshot(tmp_path):
    with pytest.raises(InputError, match=r"only from snapshot_00000.*replay=False"):
        trace(sorted((OLD / "driven").glob("snapshot*"))[1:], tmp_path)


KINDS = {
    "driven": {"driving": {"power": 30.0, "k_max": 2, "end": 0.1}},
    "natural steps": {"output.exact_times": False},
    "self-gravity": {"gravity": {"self": True, "G": 5.0}},
    "fixed gravity": {
        "grid.boundaries": ["periodic", "reflecting", "diode"],
        "gravity": {"acceleration": [0.0, -9.0, 0.0], "potential": {"path": "well.py"}},
    },
    "cooling": {
        "units": {"length": "10 pc", "velocity": "50 km/s", "density": "1e-24 g/cm**3"},
        "cooling": {"table": "curve.txt", "convention": "n-n"},
    },
    "magnetic": {"gas.magnetic": True, "initial.magnetic": [1.0, 0.5, 0.0]},
}


@pytest.mark.parametrize(
    "kind", [*list(KINDS)[:2], *(pytest.param(k, marks=pytest.mark.slow) for k in list(KINDS)[2:])]
)
def test_every_kind_of_run_is_replayed(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    np.savetxt("curve.txt", [[1e4, 1e-23], [1e5, 5e-22], [1e6, 1e-22], [1e8, 3e-23]])
    (tmp_path / "well.py").write_text("def potential(x, y, z):\n    return 20.0 * z * z\n")
    source = run(tmp_path / "run", STIRRED, KINDS[kind])
    for name in ("curve.txt", "well.py"):
        shutil.move(name, source)
    (source / "snapshot_00001.h5").unlink()
    assert len(assert_replayed_to_round_off(source, tmp_path / "trace")) == 3


@pytest.mark.slow
def test_a_run_with_sources_from_python_needs_them_or_an_estimate(tmp_path):
    def push(gas, dt):
        return {"acceleration_x": 30.0 * np.sin(2.0 * np.pi * gas.y) * gas.time}

    source = run(tmp_path / "run", STIRRED, sources=[push])
    with pytest.raises(InputError, match=r"itompi.trace\(sources=.*replay=False"):
        trace(source, tmp_path / "trace")
    assert_replayed_to_round_off(source, tmp_path / "replayed", sources=[push])
    summary, snapshots = trace(source, tmp_path / "estimated", replay=False)
    assert summary["trace"]["fluxes"] == "estimated"
    assert_tracers_follow_the_gas(snapshots[-1])


def test_a_replay_that_strays_is_closed_and_reported(stirred, tmp_path):
    source = shutil.copytree(stirred, tmp_path / "run")
    with h5py.File(source / "snapshot_00002.h5", "r+") as file:
        file["grid/velocity_x"][...] *= 0.5
    summary, snapshots = trace(source, tmp_path / "trace", count=100_000, start=0.08)
    assert 0.05 < summary["trace"]["flux_correction"] < 1.0
    assert "did not repeat the run: from t = 0.08 to 0.12" in summary["warnings"][0]
    assert_tracers_follow_the_gas(snapshots[-1])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_snapshots_or_the_steps_between_them(tmp_path):
    peaks = []
    for name, end, interval in (("warm", 0.02, 0.01), ("few", 0.04, 0.02), ("many", 0.4, 0.02), ("long", 0.4, 0.2)):
        source = run(tmp_path / name, STIRRED, {"time.end": end, "output.interval": interval})
        tracemalloc.start()
        itompi.trace(source, tmp_path / f"{name}.trace", count=100, set={"every": 1}, quiet=True, **BACKWARD)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Keeping 18 more snapshots, or the fluxes of 18 more steps, would add over 36 fields.
    assert max(peaks[2:]) - peaks[1] < 30 * 8 * 16 * 12 * 10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": "density > 1e3"}, r"no cell passes .* density goes from 1 to 1"),
        ({"where": "left > 0"}, "did you mean 'scalar_left'"),
        ({"start": 5}, "the snapshots go from t = 0 to 0.12"),
        ({"start": "soon"}, "a time, first or last"),
        ({"start": "3 Myr"}, "units"),
        ({"start": 0.12}, "add end='first' to go backward"),
        ({"count": 0}, "no tracer"),
        ({"count": 10**13}, "memory"),
        ({"count": 5, "set": {"per_cell": 1}}, "only one of per_cell and count"),
        ({"set": {"metod": "flux"}}, "did you mean 'method'"),
        ({"set": {"start_time": 0.1}}, "seeds once"),
        ({"set": {"mixing": "sgs"}}, "gas.sgs = true"),
        ({"fields": "Ye"}, "no field 'Ye'"),
        ({"level": 1}, "for other codes"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(stirred, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        trace(stirred, tmp_path / "trace", **options)
    assert not (tmp_path / "trace").exists()


def test_neither_the_source_nor_an_earlier_trace_is_lost(stirred, tmp_path):
    with pytest.raises(InputError, match="holds the source"):
        trace(stirred, stirred, overwrite=True)
    summary, _ = trace(stirred, tmp_path, count=10, start=0.07)
    assert "the nearest, at 0.08, is used" in summary["warnings"][0]
    with pytest.raises(InputError, match="earlier results; use overwrite=True"):
        trace(stirred, tmp_path, count=10)
    with pytest.raises(InputError, match="itself a trace"):
        trace(tmp_path, tmp_path / "again")
    assert len(trace(stirred, tmp_path, count=10, end=0.04, overwrite=True)[1]) == 2


def test_a_damaged_series_is_refused(stirred, windy, tmp_path):
    source = shutil.copytree(stirred, tmp_path / "run")
    with pytest.raises(InputError, match="the grid changes"):
        trace([source, windy], tmp_path / "trace")
    with pytest.raises(InputError, match="two times or more"):
        trace(source / "snapshot_00001.h5", tmp_path / "trace")
    damaged = source / "snapshot_00002.h5"
    damaged.write_bytes(damaged.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"snapshot_00002.h5 is cut short"):
        trace(source, tmp_path / "trace")


def test_the_function_survives_importing_its_package():
    import itompi.trace.request

    with pytest.raises(InputError, match="does not exist"):
        itompi.trace("nowhere", "output")


@pytest.mark.slow
@pytest.mark.launches
@pytest.mark.parametrize("more", [[], ["--no-replay"]], ids=["replayed", "estimated"])
def test_the_bits_are_the_same_on_any_ranks_and_threads(windy, tmp_path, more):
    where = "(density > mean(density)) | (vorticity > 0.3 * max(vorticity)) | (x < 0.2)"
    command = [
        "trace",
        windy,
        "--start",
        "last",
        "--end",
        "0",
        "--where",
        where,
        "--count",
        5000,
        "--set",
        "paths.count=9",
    ]
    shown = cli(*command, *more, "--output", tmp_path / "one").stdout
    cli(*command, *more, "--output", tmp_path / "three", "--threads", 2, ranks=3)
    assert_same_results(tmp_path / "one", tmp_path / "three")
    assert "backward from t = 0.3 to 0" in shown and "snapshot_00001.h5 at t = 0.1" in shown


@pytest.mark.slow
def test_the_report_and_the_analysis_work_on_a_trace(stirred, tmp_path):
    from itompi.analysis.report import write_report

    trace(stirred, tmp_path, where="density > 2", count=5000, set={"paths.count": 10}, **BACKWARD)
    page = write_report(tmp_path).read_text("utf-8")
    assert "density &gt; 2" in page and "origin" in page
