"""Tracers on leaves stay in proportion to the gas, and tell its history."""

import numpy as np
import pytest
from leaf_flows import CODES, DOMAINS, WALL, chi_squared, drawn_by_mass, dye_error, item, refined, unruly
from tracing_aids import by_id, trace

import itompi
from itompi import Domain
from itompi.geometry.leaves import Leaves

BACKWARD = {"start": "last", "end": "first"}
WAYS = pytest.mark.parametrize("way", [{}, BACKWARD], ids=["forward", "backward"])


@WAYS
@pytest.mark.parametrize("method", ["flux", "flux-ito"])
@pytest.mark.parametrize("name", [name for name, domain in DOMAINS.items() if domain.is_closed])
def test_chi_squared_is_one_whatever_the_mesh_does(name, method, way, tmp_path):
    domain, items = DOMAINS[name], unruly(DOMAINS[name], 1)
    first = items[-1 if way else 0]
    leaves = Leaves(domain, first["level"], first["index"])
    np.save(tmp_path / "starts.npy", drawn_by_mass(leaves, first["density"], 100_000, 3))
    keys = {"method": method, "positions": str(tmp_path / "starts.npy")}
    snapshots = trace(items, tmp_path / "trace", grid=domain, set=keys, between="blend", **way)[1]
    found, error = chi_squared(snapshots[0 if way else -1])
    assert abs(found - 1.0) < 4.0 * error


@WAYS
def test_open_faces_let_tracers_in_and_out_with_the_gas(way, tmp_path):
    domain = Domain([5, 4], [np.geomspace(1, 3, 6), [0.3, 2.0]], "outflow", "spherical")
    summary, snapshots = trace(unruly(domain, 2), tmp_path, grid=domain, count=100_000, between="blend", **way)
    tracers, exits = snapshots[0 if way else -1].species["traced"], itompi.load_exits(tmp_path / "exits_traced.h5")
    found, error = chi_squared(snapshots[0 if way else -1])
    assert found < 1.0 + 4.0 * error
    assert tracers.masses.sum() == pytest.approx(1.0, abs=4.0 / np.sqrt(100_000))
    entered = summary["tracers"]["traced"]["entered"]
    assert entered > 5000
    assert np.array_equal(np.sort(np.append(tracers.ids, exits.ids)), np.arange(100_000 + entered))
    assert np.isin(exits.positions[:, :2], domain.extent[:, :2]).any(axis=1).all()
    shares = [summary["trace"]["elsewhere"], *summary["trace"]["through_faces"].values()]
    assert set(summary["trace"]["through_faces"]) == {"r_low", "r_high", "theta_low", "theta_high"}
    assert sum(each["share"] for each in shares) == pytest.approx(1.0)


@WAYS
@pytest.mark.parametrize(("dimensions", "levels"), [(2, 0), (3, 0), (2, 1)], ids=["slabs", "3-D slabs", "leaves"])
def test_newcomers_tell_the_face_that_they_came_in_by(dimensions, levels, way, tmp_path):
    axes, size, wind = slice(dimensions), np.array([2.0, 1.0, 1.5]), np.array([0.5, -0.2, 0.3])
    domain = Domain([8, 6, 4][axes], [[0, length] for length in size[axes]], "outflow")
    leaves = refined(domain, lambda each: each.centres[:, 0] < 1, levels)
    items = [item(time, leaves, 1.0, wind) for time in (0, 1)]
    snapshots = trace(items, tmp_path, grid=domain, count=5000, set={"method": "flux"}, **way)[1]
    tracers, wind = snapshots[0 if way else -1].species["traced"], wind[axes] * (-1 if way else 1)
    inside_for = (tracers.positions[:, axes] - size[axes] * (wind < 0)) / wind
    axis = inside_for.argmin(axis=1)
    expected = np.where(inside_for.min(axis=1) < 1, 2 * axis + (wind < 0)[axis], -1)
    assert np.array_equal(tracers.field("entry_face"), expected) and len(set(expected)) == dimensions + 1


@WAYS
@pytest.mark.parametrize("source", ["athenapp_amr", "athenapp_spherical", "athenapp_stretched"])
def test_athenas_own_dye_is_matched_on_its_own_cells(source, way, tmp_path):
    snapshots = trace(CODES / source, tmp_path, count=100_000, between="blend", **way)[1]
    found, error = chi_squared(snapshots[0 if way else -1])
    assert found < 1.0 + 4.0 * error
    assert dye_error(snapshots[0], snapshots[-1], "scalar_r0") < 0.03


@WAYS
def test_the_tallies_add_up_to_the_gas_own(way, tmp_path):
    domain, count = DOMAINS["disc"], 100_000
    leaves = refined(domain, lambda each: each.centres[:, 1] < 2.0, 2)
    (radii, angles, _), items = leaves.centres.T, []
    for time in np.linspace(0.0, 2.0, 9):
        density = 1.0 + 0.5 * np.cos(angles - time)
        items.append(item(time, leaves, density / (density @ leaves.volumes), (0, radii, 0)))
    tallies = {"dose": "integral(density)", "east": "time(x > 0 & R > 1.1)"}
    snapshots = trace(items, tmp_path, grid=domain, count=count, set={"tallies": tallies}, between="blend", **way)[1]
    tracers = snapshots[0 if way else -1].species["traced"]
    is_east = (radii * np.cos(angles) > 0) & (radii > 1.1)
    for name, values in (("dose", lambda each: each["density"]), ("east", lambda each: is_east)):
        rates = np.array([(each["density"] * values(each)) @ leaves.volumes for each in items])
        expected = 0.25 * (rates.sum() - 0.5 * (rates[0] + rates[-1]))
        assert tracers.field(f"tally_{name}") @ tracers.masses == pytest.approx(expected, rel=0.01)


@WAYS
def test_first_and_last_times_are_those_of_the_crossings(way, tmp_path):
    domain = Domain([8], [[0, 8]])
    leaves = refined(domain, lambda each: np.abs(each.centres[:, 0] - 4) < 1, 3)
    keys = {
        "method": "flux", "peaks": ["pressure"],
        "tallies": {"enters": "first(3 < x < 4.5)", "leaves": "last(3 < x < 4.5)", "least": "min(abs(x - 4))"},
    }  # fmt: skip
    items = [item(time, leaves, 1.0, (2, 0, 0), pressure=9 - abs(leaves.centres[:, 0] - 4.1)) for time in (1, 2, 3)]
    where = "5 < x < 6" if way else "1 < x < 2"
    snapshots = trace(items, tmp_path, grid=domain, where=where, count=100, set=keys, between="blend", **way)[1]
    starts, tracers = by_id(snapshots[0])[:, 0], snapshots[0 if way else -1].species["traced"]
    assert tracers.field("tally_enters") == pytest.approx(1 + (3 - starts) / 2)
    assert tracers.field("tally_leaves") == pytest.approx(1 + (4.5 - starts) / 2)
    assert tracers.field("tally_least") == pytest.approx(1 / 16)
    assert tracers.field("peak_pressure") == pytest.approx(9 - 0.0375)


@WAYS
def test_extremes_see_the_leaf_that_the_last_kick_leads_to(way, tmp_path):
    keys = {"peaks": ["density"], "tallies": {"thinnest": "min(density)"}}
    items = unruly(DOMAINS["disc"], 1)
    snapshots = trace(items, tmp_path, grid=DOMAINS["disc"], count=5000, set=keys, between="blend", **way)[1]
    tracers = snapshots[0 if way else -1].species["traced"]
    assert np.all(tracers.field("peak_density") >= tracers.field("density") * (1 - 1e-9))
    assert np.all(tracers.field("tally_thinnest") <= tracers.field("density") * (1 + 1e-9))


def test_paths_hold_the_fields_that_were_asked_for_and_are_not_wrapped(tmp_path):
    domain = DOMAINS["disc"]
    leaves = refined(domain, lambda each: each.centres[:, 1] < 2.0, 1)
    radii = leaves.centres[:, 0]
    items = [item(time, leaves, 1.0, (0, 3 * radii, 0), Ye=radii) for time in (0, 1, 2, 3)]
    keys = {"method": "flux", "paths": {"count": 50, "fields": ["density"]}}
    snapshots = trace(items, tmp_path, grid=domain, count=500, fields="Ye", set=keys, between="blend", **BACKWARD)[1]
    paths, tracers = itompi.load_paths(tmp_path / "paths_traced.h5"), snapshots[0].species["traced"]
    assert paths.time.tolist() == [0, 1, 2, 3]
    # Where levels meet, two fine rings share one speed, so the rotation is rigid only to a part of a cell.
    assert np.diff(paths.positions[..., 1], axis=0) == pytest.approx(3.0, abs=0.25 * 2 * np.pi / 16)
    assert np.abs(paths.field("Ye") - paths.positions[..., 0]).max() <= 0.15
    assert paths.field("Ye")[0] == pytest.approx(tracers.field("Ye")[paths.ids])
    assert np.hypot(*tracers.cartesian_positions[:, :2].T) == pytest.approx(tracers.positions[:, 0])


@WAYS
def test_a_selection_keeps_its_exact_paths_when_far_leaves_are_merged(way, tmp_path):
    domain = Domain([32, 32], [[0, 1], [0, 1]], ["periodic", WALL])
    leaves = refined(domain, lambda each: np.sin(9 * each.centres[:, 0]) * np.sin(7 * each.centres[:, 1]) > -0.5, 2)
    x, y, _ = leaves.centres.T
    wind = (0.1 + 0.1 * np.cos(np.pi * y), 0, 0)
    items = [item(t, leaves, 2 + np.sin(2 * np.pi * (x - t * wind[0])), wind) for t in np.linspace(0, 2, 9)]
    options = {"grid": domain, "between": "blend", "overwrite": True, **way}
    summary, snapshots = trace(items, tmp_path, where="abs(x - 0.97) < 0.03 & abs(y - 0.4) < 0.03", count=1000,
                               set={"method": "flux"}, **options)  # fmt: skip
    assert len(snapshots[4].leaves.cells) < len(leaves) / 4
    assert not summary["tracers"]["traced"]["strayed"]
    starts, ends = (by_id(snapshots[end]) for end in ((-1, 0) if way else (0, -1)))
    exact = (starts[:, 0] + (-2 if way else 2) * (0.1 + 0.1 * np.cos(np.pi * starts[:, 1]))) % 1
    assert np.abs(ends[:, 0] - exact).max() < 1 / 128
    assert np.abs(ends[:, 1] - starts[:, 1]).max() < 1 / 128


def test_a_selections_tally_sees_a_peak_that_is_far_away(tmp_path):
    leaves = refined(Domain([32, 32], [[0, 1], [0, 1]]), lambda each: each.centres[:, 0] > 0.5, 1)
    items = [item(time, leaves, 1.0 + 99.0 * (np.arange(len(leaves)) == len(leaves) - 300)) for time in (0, 1)]
    keys = {"tallies": {"peak": "integral(max(density))"}}
    snapshots = trace(items, tmp_path, grid=leaves.domain, where="abs(x - 0.2) + y < 0.05", count=10, set=keys)[1]
    assert snapshots[-1].species["traced"].field("tally_peak") == pytest.approx(np.full(10, 100.0))


@pytest.mark.parametrize("level", [None, 1], ids=["leaves", "slabs"])
@pytest.mark.parametrize("key", ["region", "min_density", "positions"])
def test_the_selected_mass_is_that_of_the_tracers(key, level, tmp_path):
    leaves = refined(Domain([4, 2], [[0, 2], [0, 1]]), lambda each: each.centres[:, 0] > 0, 1)
    items = [item(time, leaves, 1.0 + leaves.centres[:, 0]) for time in (0, 1)]
    np.save(tmp_path / "starts.npy", np.repeat(leaves.centres[leaves.centres[:, 0] > 1.5, :2], 2, axis=0))
    region = {"shape": "box", "low": [1.5, 0], "high": [2, 1]}
    keys = {"region": region, "min_density": 2.5, "positions": str(tmp_path / "starts.npy")}
    summary, (first, _) = trace(items, tmp_path / "trace", grid=leaves.domain, level=level, set={key: keys[key]})
    assert summary["trace"]["selected_cells"] == 8
    assert [summary["trace"]["selected_mass"], first.species["traced"].masses.sum()] == pytest.approx([0.5 * 2.75] * 2)


def test_merged_leaves_at_an_open_face_do_not_spoil_a_steady_inflow(tmp_path):
    domain = Domain([64], [np.geomspace(0.1, 10, 65)], "outflow", "spherical")
    leaves = Leaves.root(domain)
    radii = leaves.centres[:, 0]
    items = [item(time, leaves, radii**-1.5, (-(radii**-0.5), 0, 0)) for time in np.linspace(0, 0.4, 5)]
    options = {"grid": domain, "set": {"method": "flux"}, "between": "blend", "count": 20_000}
    summary, snapshots = trace(items, tmp_path, where="r < 1", **options)
    assert len(snapshots[2].leaves.cells) < 60
    # With no selection, nothing is merged. The true rate is 4π, and the fluxes are of second order.
    whole = trace(items, tmp_path, overwrite=True, **options | {"count": 400_000})[0]
    (merged, error), (unmerged, other_error) = (
        [each["trace"]["through_faces"]["r_low"][key] * each["trace"]["selected_mass"] for key in ("share", "error")]
        for each in (summary, whole)
    )
    assert merged == pytest.approx(unmerged, abs=4 * np.hypot(error, other_error))
    assert unmerged == pytest.approx(4 * np.pi * 0.4, rel=2 * np.log(100) ** 2 / 64**2)
    assert not summary["warnings"]


def test_velocities_in_other_units_get_a_warning(tmp_path):
    leaves = refined(DOMAINS["disc"], lambda each: each.centres[:, 0] > 0, 1)
    radii, angles, _ = leaves.centres.T
    items = [item(t, leaves, 2 + np.cos(angles - t), (0, radii / 10, 0)) for t in (0, 0.2, 0.4)]
    warnings = trace(items, tmp_path, grid=DOMAINS["disc"], count=100, between="blend")[0]["warnings"]
    assert any("as if the velocities were 10 times" in text for text in warnings)


def test_interpolated_paths_are_smooth_and_keep_the_equation_of_state(tmp_path):
    domain = Domain([16], [[0, 1]], WALL)
    leaves = refined(domain, lambda each: each.centres[:, 0] > 0, 1)
    x = leaves.centres[:, 0]
    items = [item(time, leaves, np.where(x < 0.5, 1.0, 100.0), pressure=1 + x) for time in (0, 1)]
    recorded = {"count": "all", "fields": ["density", "pressure", "temperature"], "interpolate": True}
    trace(items, tmp_path, grid=domain, where="0.4 < x < 0.55", count=2000, set={"paths": recorded}, between="blend")
    paths = itompi.load_paths(tmp_path / "paths_traced.h5")
    assert paths.field("pressure") == pytest.approx(1 + paths.positions[..., 0])
    assert ((paths.field("density") > 2) & (paths.field("density") < 99)).any()
    assert paths.field("temperature") == pytest.approx(paths.field("pressure") / paths.field("density"))
