"""Snapshots, paths, peaks and exits, against the states that a callback sees."""

import json

import numpy as np
import pytest
from support import METHODS, assert_same_results, by_id, datasets

import itompi
from itompi.case.keys.gas import GAS_FIELDS
from itompi.io import spool

SMALL = {"grid.cells": [8, 6, 5], "grid.size": [1.0, 0.8, 0.6], "initial.mach": 3.0, "time.end": 0.25}


def run(directory, overrides, source="turbulence", **options):
    """Run a case, and keep every step's time, species and fields."""
    simulation = itompi.Simulation(itompi.Case.load(source, overrides | {"output.directory": directory}), **options)
    states = []

    def remember(simulation):
        species = {
            name: (np.sort(tracers.ids), by_id(tracers), by_id(tracers, "unwrapped_positions"))
            for name, tracers in simulation.tracers.items()
        }
        states.append((simulation.time, species, {name: simulation.field(name) for name in GAS_FIELDS}))

    remember(simulation)
    simulation.run(callbacks=[remember], quiet=True)
    return states


def hosts(positions):
    return tuple((positions / SMALL["grid.size"] * SMALL["grid.cells"]).astype(int).T)


def test_snapshots_hit_their_times_and_hold_that_very_state(tmp_path):
    states = run(tmp_path, SMALL | {"output.interval": 0.1})
    snapshots = [itompi.load(path) for path in sorted(tmp_path.glob("snapshot_*.h5"))]
    assert [snapshot.time for snapshot in snapshots] == [0.0, 0.1, 0.2, 0.25]
    for snapshot in snapshots:
        time, species, fields = states[snapshot.step]
        tracers = snapshot.species["gas"]
        assert time == snapshot.time
        assert np.array_equal(by_id(tracers), species["gas"][1])
        assert tracers.masses.sum() == pytest.approx(0.48)
        for name in ("density", "velocity_y", "pressure"):
            assert np.array_equal(snapshot.gas[name], fields[name])

    table = np.genfromtxt(tmp_path / "diagnostics.csv", delimiter=",", names=True)
    assert table["time"].tolist() == [state[0] for state in states]
    np.testing.assert_allclose(table["dt"][1:], np.diff(table["time"]), rtol=1e-9)
    np.testing.assert_allclose(table["mass"], 0.48, rtol=1e-14)
    assert np.all(table["count_gas"] == 16 * 240)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[key] for key in ("status", "steps", "time", "ranks")] == [
        "finished",
        len(states) - 1,
        0.25,
        1,
    ]
    assert 0 < summary["seconds"]["stepping"] < summary["seconds"]["total"]


def test_positions_do_not_lag_their_time(tmp_path):
    overrides = {
        "grid": {"cells": [16]},
        "tracers.gas.method": "flux",
        "initial.contrast": 1.0,
        "time.end": 0.3,
    }
    run(tmp_path, overrides, "square-pulse")
    first, last = (itompi.load(tmp_path / f"snapshot_0000{n}.h5").species["gas"] for n in (0, 1))
    np.testing.assert_allclose((by_id(last) - by_id(first))[:, 0] % 1.0, 0.3, atol=1e-12)


def test_the_written_case_repeats_the_run_and_a_snapshot_starts_one(tmp_path):
    run(tmp_path / "first", SMALL)
    run(tmp_path / "again", {}, tmp_path / "first/case.toml")
    assert_same_results(tmp_path / "first", tmp_path / "again")
    last = tmp_path / "first/snapshot_00005.h5"
    states = run(tmp_path / "next", SMALL | {"initial": {"problem": "file", "path": last}, "time.end": 0.0})
    np.testing.assert_allclose(states[0][2]["pressure"], itompi.load(last).gas["pressure"], rtol=1e-12)


@pytest.mark.parametrize("every", [1, 4])
def test_paths_hold_unwrapped_positions_true_times_and_the_host_cells_gas(every, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 20_000)
    paths = {"count": 40, "every": every, "fields": list(GAS_FIELDS)}
    states = run(tmp_path, SMALL | {"tracers.gas.paths": paths, "output.checkpoint_interval": 0.02})
    file = datasets(tmp_path / "paths_gas.h5")
    assert file["step"].tolist() == sorted({*range(0, len(states), every), len(states) - 1})
    assert len(set(file["particle_index"] // 96)) == 40
    assert (file["position"] < 0).any()
    for sample, step in enumerate(file["step"]):
        time, species, fields = states[step]
        _, wrapped, unwrapped = (array[file["particle_index"]] for array in species["gas"])
        assert file["time"][sample] == time
        assert np.array_equal(file["position"][sample], unwrapped)
        for name in GAS_FIELDS:
            assert np.array_equal(file[name][sample], fields[name][hosts(wrapped)])


@pytest.mark.parametrize("weighting", ["mass", "volume"])  # the second stores a mass before the peaks
def test_peaks_are_the_highest_values_met_with_their_times(tmp_path, weighting):
    names = ["density", "vorticity", "pressure"]
    species = {f"with_{n}": {"per_cell": 4, "weighting": weighting, "peaks": names[:n]} for n in (1, 2, 3)}
    states = run(tmp_path, SMALL | {"tracers": species}, threads=2)
    times = np.array([state[0] for state in states])
    for key, tracers in itompi.load(tmp_path).species.items():
        order, first = np.argsort(tracers.ids), itompi.load(min(tmp_path.glob("snapshot_*.h5"))).species[key]
        assert np.array_equal(by_id(tracers, "masses"), by_id(first, "masses"))
        for name in species[key]["peaks"]:
            met = np.array([fields[name][hosts(seen[key][1])] for _, seen, fields in states])
            assert np.array_equal(tracers.field(f"peak_{name}")[order], met.max(axis=0))
            assert np.array_equal(tracers.field(f"peak_{name}_time")[order], times[met.argmax(axis=0)])


@pytest.mark.parametrize("method", METHODS)
def test_a_tracer_that_leaves_is_recorded_and_its_path_ends(method, tmp_path):
    species = {"method": method, "count": 500, "start_time": 0.03, "paths": [3, 499, 520, 10**9]}
    states = run(tmp_path, SMALL | {"grid.boundaries": "outflow", "tracers.gas": species})
    exits, paths = itompi.load_exits(tmp_path / "exits_gas.h5"), itompi.load_paths(tmp_path / "paths_gas.h5")
    everyone = np.sort(np.concatenate([exits.ids, itompi.load(tmp_path).species["gas"].ids]))
    assert np.array_equal(everyone, np.arange(max(len(everyone), 521)))
    assert np.all(np.diff(exits.time) >= 0)
    assert np.all(np.minimum(exits.positions, SMALL["grid.size"] - exits.positions).min(axis=1) < 1e-12)
    assert 0.03 <= paths.time[0] < exits.time[0]
    for step, positions in zip(paths.step, paths.positions, strict=True):
        assert np.array_equal(~np.isnan(positions[:, 0]), np.isin(paths.ids, states[step][1]["gas"][0]))
        assert not np.isin(exits.ids[exits.time < states[step][0]], states[step][1]["gas"][0]).any()


def test_flux_tracers_stay_in_proportion_to_gas_that_comes_and_goes(tmp_path):
    overrides = {
        "grid.boundaries": "outflow",
        "tracers.gas": {"method": "flux", "per_cell": 200},
        "time.end": 0.15,
    }
    _, species, fields = run(tmp_path, SMALL | overrides)[-1]
    ids, positions, _ = species["gas"]
    counts = np.zeros(SMALL["grid.cells"])
    np.add.at(counts, hosts(positions), 1)
    expected = 200 * fields["density"]
    assert (ids >= 200 * 240).mean() > 0.2
    assert ((counts - expected) ** 2 / expected).mean() < 1 + 4 * np.sqrt(2 / 240)


def test_tracers_are_passive(tmp_path):
    species = {method: {"method": method, "per_cell": 2} for method in METHODS}
    species["late"] = {"count": 10, "start_time": 0.013, "repeat_interval": 0.07}
    crowd = run(tmp_path / "all", SMALL | {"tracers": species})[-1]
    assert np.array_equal(run(tmp_path / "none", SMALL | {"tracers": {}})[-1][2]["pressure"], crowd[2]["pressure"])
    for method in METHODS:
        # Nor does watching tracers move them.
        watched = species[method] | {"paths": {"count": 9}, "peaks": ["density"]}
        alone = run(tmp_path / method, SMALL | {"tracers": {method: watched}})[-1]
        assert np.array_equal(alone[1][method][1], crowd[1][method][1])
