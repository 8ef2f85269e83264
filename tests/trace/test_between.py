"""Tracing through snapshots that are far apart."""

import json
import warnings

import numpy as np
import pytest
from leaf_flows import item, refined
from other_codes import run_of
from support import DATA, assert_same_results, cli
from tracing_aids import ATHENA, assert_tracers_follow_the_gas, by_id, cells_of, run, trace

import itompi
from itompi import Domain, Grid, InputError, analysis
from itompi.errors import RunError

BACKWARD = {"start": "last", "end": "first"}
either_way = pytest.mark.parametrize("direction", [BACKWARD, {}], ids=["backward", "forward"])
CLOUD = sorted((DATA / "codes/athenapp_amr").glob("*.athdf"))
STRETCHED = sorted((DATA / "codes/athenapp_stretched").glob("*.athdf"))
DISC = sorted(run_of("pluto_polar").glob("*.vtk"))


def about(source, output, **options):
    return trace(source, output, overwrite=True, **options)[0]["trace"]


def error_of(found):
    (checked,) = found["dye_check"].values()
    return checked["error"]


def carried_ball(times, **more):
    """A cold ball of contrast 100 that a uniform flow carries along, at a box a unit of time. It keeps its edge."""
    x, y = np.meshgrid((np.arange(48) + 0.5) / 48, (np.arange(12) + 0.5) / 30, indexing="ij")
    items = []
    for time in times:
        share = 1.0 / (1.0 + np.exp((np.hypot(x - 0.2 - time, y - 0.2) - 0.1) / 0.008))
        gas = {"density": 1.0 + 99.0 * share, "scalar_ball": 100.0 * share / (1.0 + 99.0 * share)}
        items.append({"time": time, **gas, "velocity_x": 1.0, "velocity_y": 0.0, **more})
    return items, Grid([48, 12], [1.0, 0.4])


def thrown_ball(directory, axis=0, length=1.0, speed=1.0, density=1.0, faces="periodic", wind=0.0):
    """Five snapshots, without their pressure, of a ball of contrast 100 that crosses 0.6 of its box."""

    def initial(*place):
        is_in = np.hypot(place[axis] / length - 0.17, place[1 - axis] / length - 0.3) < 0.12
        velocity = {f"velocity_{name}": speed * np.maximum(is_in, wind) * (d == axis) for d, name in enumerate("xy")}
        return {
            "density": density * (1 + 99 * is_in),
            "pressure": density * speed**2,
            "scalar_ball": 1 * is_in,
        } | velocity

    grid = {"cells": np.roll([48, 24], axis).tolist(), "size": np.roll([length, 0.6 * length], axis).tolist()}
    tables = {"grid": grid | {"boundaries": faces}, "initial": {"problem": "function"}, "scalars": {"ball": {}}}
    times = {"time.end": 0.6 * length / speed, "output.interval": 0.15 * length / speed}
    snapshots = list(itompi.load_run(run(directory, tables, times, initial=initial)).snapshots)
    return [{"time": s.time, **{n: s.gas[n] for n in s.gas if n != "pressure"}} for s in snapshots], snapshots[0].grid


@either_way
def test_three_snapshots_of_a_shear_layer_are_enough_for_the_solver(tmp_path, direction):
    summary, snapshots = trace(ATHENA[::10], tmp_path, count=60_000, **direction)
    found = summary["trace"]
    assert found["between"]["chosen"] == {"solver": 2}
    assert error_of(found) < 0.05 and found["expected_error"] < 0.05 and not summary["warnings"]
    assert error_of(found) == pytest.approx(analysis.dye_error(snapshots[-1], "traced", "r0", snapshots[0]), rel=0.05)
    for snapshot in snapshots:
        assert_tracers_follow_the_gas(snapshot)


def test_the_check_gives_the_dye_of_a_selection_beside_that_of_its_origins(tmp_path):
    summary, (first, last) = trace(ATHENA[::20], tmp_path, count=20_000, where="density > 1.3", **BACKWARD)
    checked = summary["trace"]["dye_check"]["scalar_r0"]
    assert checked["own_mean"] == pytest.approx(last.gas["scalar_r0"][cells_of(last)].mean())
    assert checked["traced_mean"] == pytest.approx(first.gas["scalar_r0"][cells_of(first)].mean())


def test_a_blend_of_them_fails_by_about_as_much_as_it_says(tmp_path):
    summary, _ = trace(ATHENA[::10], tmp_path, count=30_000, between="blend")
    error = error_of(summary["trace"])
    assert error > 0.1 and 0.5 < summary["trace"]["expected_error"] / error < 2.0
    assert "too far apart" in summary["warnings"][0] and "at auto" in summary["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [1.1, 2.0])
def test_a_wrong_gamma_still_beats_the_blend(tmp_path, gamma):
    assert error_of(about(ATHENA[::10], tmp_path, count=30_000, gamma=gamma)) < 0.1


def test_close_snapshots_are_blended_without_trying_anything_else(tmp_path):
    found = about(ATHENA[:4], tmp_path / "auto", count=2000)
    about(ATHENA[:4], tmp_path / "blend", count=2000, between="blend")
    assert [list(interval["misses"]) for interval in found["between"]["intervals"]] == [["blend"]] * 3
    assert_same_results(tmp_path / "auto", tmp_path / "blend")


@pytest.mark.parametrize(
    ("direction", "setting"),
    [
        (BACKWARD, {}),
        ({}, {"axis": 1, "length": 3e21, "speed": 2e7, "density": 1e-27}),
        (BACKWARD, {"faces": "outflow", "wind": 1.0}),
    ],
    ids=["periodic", "cgs along y", "open"],
)
def test_a_ball_is_followed_in_flight_where_the_files_have_no_pressure(tmp_path, direction, setting):
    items, grid = thrown_ball(tmp_path / "run", **setting)
    options = {"grid": grid, "count": 40_000, **direction}
    summary, snapshots = trace(items, tmp_path / "auto", **options)
    assert summary["trace"]["between"]["chosen"] == {"flight": 4}
    assert error_of(summary["trace"]) < 0.1 < error_of(about(items, tmp_path / "blend", between="blend", **options))
    assert summary["trace"]["dye_check"]["scalar_ball"]["share"] > 0.95
    for snapshot in snapshots:
        assert_tracers_follow_the_gas(snapshot)


@either_way
@pytest.mark.parametrize("between", ["flight", "solver"])
def test_paths_and_tallies_see_the_gas_between_snapshots(tmp_path, between, direction):
    """The ball's core is dense and cold all the way. A blend would have it in thin gas for half of the time."""
    items, grid = carried_ball([0.0, 0.25], pressure=1.0)
    tallies = {"cold": "time(temperature < 0.1)", "thinnest": "min(density)"}
    keys = {"method": "flux", "tallies": tallies, "paths": {"count": 50, "fields": ["density"]}}
    _, snapshots = trace(
        items, tmp_path, grid=grid, between=between, where="density > 99", count=500, set=keys, **direction
    )
    tracers = snapshots[0 if direction else -1].species["traced"]
    assert tracers.field("tally_cold") == pytest.approx(0.25, rel=0.01)
    assert tracers.field("tally_thinnest").min() > 30.0
    paths = itompi.load_run(tmp_path).paths["traced"]
    assert len(paths.time) > 4 and (np.diff(paths.time) > 0.0).all() and paths.estimated
    assert paths.field("density").min() > 30.0


@pytest.mark.parametrize("on_leaves", [False, True])
def test_a_tally_that_only_the_estimated_gas_gives_is_doubted(tmp_path, on_leaves):
    """The ball passes through the strip between the two snapshots, and is in neither."""
    items, grid = carried_ball([0.0, 0.5], pressure=1.0)
    keys = {"tallies": {"passing": "time(density > 50 & 0.4 < x < 0.5)", "age": "time(density > 0)"}}
    options = {"grid": grid, "count": 500, "set": keys} | ({"sinks": "density < 0"} if on_leaves else {})
    for between, doubted in (("flight", ["tally_passing"]), ("blend", [])):
        summary, _ = trace(items, tmp_path / between, between=between, **options)
        assert [text.split()[0] for text in summary["warnings"] if "rests on the estimated gas" in text] == doubted


def test_the_solvers_miss_at_the_edge_of_a_body_digs_no_hole(tmp_path):
    items, grid = carried_ball([0.0, 0.25], pressure=1.0)
    keys = {"tallies": {"thinnest": "min(density)"}}
    _, snapshots = trace(items, tmp_path, grid=grid, between="solver", count=5000, set=keys)
    assert snapshots[-1].species["traced"].field("tally_thinnest").min() > 0.9


@pytest.mark.parametrize("between", ["blend", "flight", "solver"])
def test_an_estimate_is_the_same_history_in_both_directions(tmp_path, between):
    options = {"between": between, "boundaries": ["periodic", "reflecting"]}
    _, (first, last) = trace(ATHENA[8:13:4], tmp_path / "on", count=300, set={"method": "flux"}, **options)
    np.save(tmp_path / "ends.npy", by_id(last)[:, :2])
    keys = {"method": "flux", "positions": str(tmp_path / "ends.npy")}
    _, (back, _) = trace(ATHENA[8:13:4], tmp_path / "back", set=keys, **options, **BACKWARD)
    assert np.median(abs(by_id(last) - by_id(first))[:, 0]) > 0.05
    np.testing.assert_allclose(by_id(back), by_id(first), atol=1e-6)


@pytest.mark.parametrize(
    ("files", "chosen", "direction"),
    [
        pytest.param(CLOUD[:6:5], "solver", BACKWARD, id="refined cloud"),
        pytest.param(STRETCHED[:6:5], "solver", {}, id="stretched cloud", marks=pytest.mark.slow),
        pytest.param(DISC[::4], "flight", {}, id="disc"),
    ],
)
def test_other_meshes_gain_too(tmp_path, files, chosen, direction):
    found, blended = (about(files, tmp_path, count=40_000, between=way, **direction) for way in ("auto", "blend"))
    assert found["between"]["chosen"] == {chosen: 1}
    assert error_of(found) < min(max(0.03, 0.5 * error_of(blended)), error_of(blended))
    assert found["expected_error"] < blended["expected_error"]


@pytest.mark.slow
def test_the_solver_feels_the_magnetic_field_of_the_files(tmp_path):
    tables = {"grid": {"cells": [32, 32]}, "gas": {"magnetic": True}, "initial": {"problem": "orszag-tang"}}
    source = run(tmp_path / "run", tables | {"time": {"end": 0.3}, "output": {"interval": 0.15}})
    snapshots, misses = list(itompi.load_run(source).snapshots)[1:], []
    for left_out in ("nothing", "magnetic"):
        items = [{"time": s.time, **{n: s.gas[n] for n in s.gas if left_out not in n}} for s in snapshots]
        found = about(items, tmp_path / "trace", grid=snapshots[0].grid, between="solver", count=100)
        misses.append(found["between"]["intervals"][0]["misses"]["solver"])
    assert misses[0] < 0.1 < 0.5 * misses[1]


def test_gas_that_gravity_holds_up_is_not_left_to_the_solver(tmp_path):
    """Without the force it would fly apart."""
    grid, (x, y) = Grid([32, 16], boundaries=["periodic", "reflecting"]), np.mgrid[0.5:32, 0.5:16]
    layers = np.exp(-y / 4)
    items = [
        {"time": t, "density": layers * (1 + 0.3 * np.sin(2 * np.pi * (x / 32 - t))), "pressure": layers}
        | {"velocity_x": 1.0, "velocity_y": 0.0}
        for t in (0.0, 0.3)
    ]
    (interval,) = about(items, tmp_path, grid=grid, count=100)["between"]["intervals"]
    assert interval["misses"]["solver"] > interval["misses"]["blend"] and interval["chosen"] == "flight"


def carried_bump(speed, height, width, times):
    x, y = (np.mgrid[0.5:64, 0.5:32]) / 64
    bumps = (height * np.exp(-((x - 0.3 - t) ** 2 + (y - 0.25) ** 2) / width**2) for t in times)
    gas = {"pressure": 1.0, "velocity_x": speed, "velocity_y": 0.0, "size": (1.0, 0.5), "boundaries": "periodic"}
    return [{"time": t, "density": 1.0 + bump, **gas} for t, bump in zip(times, bumps, strict=True)]


@pytest.mark.parametrize(
    ("speed", "words"), [(1.0, None), (1e-5, "1e+05 times"), (-1.0, "-1 times"), (3.0, "0.34 times"), (0.0, "far more")]
)
def test_velocities_that_do_not_move_the_density_are_caught(tmp_path, speed, words):
    found = trace(carried_bump(speed, 1.0, 0.1, [0.0, 0.01, 0.02]), tmp_path, count=100)[0]["warnings"]
    assert words in found[0] if words else not found


@pytest.mark.parametrize("contrast", [1e2, 1e6])
def test_thin_gas_beside_a_dense_body_is_followed_or_doubted(tmp_path, contrast):
    items, keys = carried_bump(1.0, contrast, 0.04, [0.0, 0.04, 0.08]), {"method": "flux"}
    summary, snapshots = trace(items, tmp_path, where="density < 1.5 & x < 0.5", count=2000, set=keys)
    is_followed = np.std((by_id(snapshots[-1]) - by_id(snapshots[0]))[:, 0]) < 1 / 64
    assert is_followed == (contrast < 1e3) != any("pushes the selected gas" in line for line in summary["warnings"])


@pytest.mark.parametrize("level", [None, 1], ids=["leaves", "slabs"])
@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_mixing_across_a_steady_shear_along_the_grid_is_told(tmp_path, level, drift):
    """Gas that drifts across the shear is mixed by its own code too."""
    leaves = refined(Domain([8, 16], [[0, 2], [0, 1]]), lambda each: each.centres[:, 0] >= 0, 1)
    y = leaves.centres[:, 1]
    items = [item(t, leaves, 1.0, (np.sin(2 * np.pi * (y - drift * t)), drift, 0)) for t in (0, 10 / 3, 20 / 3)]
    summary, (first, _, last) = trace(items, tmp_path, grid=leaves.domain, level=level, between="blend", count=2000)
    told = [text.split("by about ")[1].split(" cells in y")[0] for text in summary["warnings"] if "shear" in text]
    spread = 32 * np.std((by_id(last) - by_id(first) + 0.5)[:, 1] % 1)
    assert list(map(float, told)) == ([] if drift else [pytest.approx(spread, rel=0.2)])


@pytest.mark.slow
@pytest.mark.launches
def test_auto_does_without_the_solver_on_slabs_of_one_plane(tmp_path):
    x, y = np.mgrid[0.5:3, 0.5:32]
    for time in (0, 10):
        gas = {"density": 2 + np.sin(np.pi * (y - time) / 16), "pressure": 1.0, "velocity_x": 0 * x, "velocity_y": 1.0}
        np.savez(tmp_path / f"{time}.npz", time=time, size=[3, 32], boundaries="periodic", **gas)
    cli("trace", *tmp_path.glob("*.npz"), "--output", tmp_path / "trace", "--count", 1000, ranks=2)
    summary = json.loads((tmp_path / "trace" / "summary.json").read_text())
    assert summary["trace"]["between"]["chosen"] == {"flight": 1}
    assert any("solver was not tried" in text and "at most 1 rank" in text for text in summary["warnings"])


def test_auto_goes_on_where_the_solver_cannot(tmp_path, capsys):
    items, grid = carried_ball([0.0, 0.3], pressure=0.0)
    itompi.trace(items, tmp_path / "auto", grid=grid, count=5000)
    printed = capsys.readouterr().out
    assert "0.3: flight (misses: blend" in printed and "no solver, since the pressure is not positive" in printed
    assert "is an estimate (flight in 1 of 1" in printed and "own scalar_ball, the dye error is 0." in printed
    with pytest.raises(RunError, match=r"the solver cannot go from t = 0 to 0\.3, since the pressure"):
        itompi.trace(items, tmp_path / "solver", grid=grid, count=100, between="solver")


def test_a_solver_that_cannot_run_is_refused_before_any_work(tmp_path):
    items, grid = carried_ball([0.0, 0.3])
    cases = (items, {"grid": grid}, "no pressure"), (DISC, {}, "curved"), (run_of("pancake16"), {}, "expands")
    for source, options, cause in cases:
        with pytest.raises(InputError, match=f"cannot be solver, since.*{cause}"):
            itompi.trace(source, tmp_path / "trace", between="solver", **options)
        assert not (tmp_path / "trace").exists()


def test_each_dye_checks_the_trace_or_says_why_not(tmp_path):
    items, grid = carried_ball([0.0, 0.25], scalar_flat=0.3)
    for each, made in zip(items, (1.0, 3.0), strict=True):
        each |= {"scalar_made": made * each["scalar_ball"], "scalar_stuck": items[0]["scalar_ball"]}
    summary, _ = trace(items, tmp_path, grid=grid, count=20_000, **BACKWARD)
    checked, unchecked = summary["trace"]["dye_check"], summary["trace"]["dyes_unchecked"]
    assert checked["scalar_ball"]["error"] < 0.15 and checked["scalar_stuck"]["error"] > 0.8
    assert "uniform" in unchecked["scalar_flat"] and "leaves its first range" in unchecked["scalar_made"]
    (warning,) = summary["warnings"]
    assert "misses the source's own scalar_stuck" in warning
    with warnings.catch_warnings(action="ignore"):
        assert "too few" in about(items, tmp_path, grid=grid, count=30)["dyes_unchecked"]["scalar_ball"]


@pytest.mark.slow
@pytest.mark.parametrize("between", ["flight", "solver"])
def test_any_ranks_and_threads_give_the_same_bits(tmp_path, between):
    faces = [["inflow", "outflow"], "reflecting", "periodic"]
    source = run(tmp_path / "run", {
        "grid": {"cells": [21, 10, 6], "size": [2, 1, 0.7], "boundaries": faces},
        "initial": {"problem": "cloud-wind", "radius": 0.3, "center": [0.6, 0.3, 0.3]}, "time": {"end": 1.2},
        "scalars": {"cloud": {"region": {"shape": "sphere", "center": [0.6, 0.3, 0.3], "radius": 0.3}}},
        "output": {"interval": 0.6},
    })  # fmt: skip
    keys = ["--set", "tallies.swirl=integral(vorticity)", "--set", "paths.fields=[temperature]"]
    for ranks, threads in ((1, 2), (3, 1)):
        options = ["--between", between, "--start", "last", "--end", "first", "--count", 8000, "--threads", threads]
        cli("trace", source, "--output", tmp_path / str(ranks), *options, *keys, ranks=ranks)
    assert_same_results(tmp_path / "1", tmp_path / "3")
    one, three = (json.loads((tmp_path / name / "summary.json").read_text())["trace"] for name in "13")
    assert one == three and one["dye_check"]
