"""Mass that another code takes from its gas, or adds to it."""

import numpy as np
import pytest
from leaf_flows import CODES, WALL, chi_squared, dye_error, item
from tracing_aids import trace

import itompi
from itompi import Domain, InputError
from itompi.geometry.leaves import Leaves

BACKWARD = {"start": "last", "end": "first"}
SINK = "(x - 0.4)**2 + (y - 0.05)**2 < 0.12**2"


def test_the_named_cells_of_athenas_run_give_the_true_share_of_the_cloud(tmp_path):
    origins = {"cloud": "scalar_r0 > 0.5"}
    summary, snapshots = trace(
        CODES / "athenapp_sink", tmp_path, sinks=SINK, origins=origins, count=100_000, **BACKWARD
    )
    last = snapshots[-1].gas
    true_share = np.average(last["scalar_r0"], weights=last["density"])
    assert summary["trace"]["origins"]["cloud"]["share"] == pytest.approx(true_share, abs=0.01)
    assert dye_error(snapshots[0], snapshots[-1], "scalar_r0") < 0.03
    assert not summary["warnings"]


def test_absorbed_tracers_add_up_to_the_mass_that_went(tmp_path):
    snapshots = trace(CODES / "athenapp_sink", tmp_path, sinks=SINK, count=100_000, between="blend")[1]
    exits, (first, last) = (
        itompi.load_exits(tmp_path / "exits_traced.h5"),
        (each.gas["density"].sum() for each in (snapshots[0], snapshots[-1])),
    )
    assert len(exits.ids) / 100_000 == pytest.approx(1 - last / first, abs=4 * np.sqrt(0.15 / 100_000))
    assert (exits.field("sink") >= 0).all()
    assert np.hypot(*(exits.positions[:, :2] - [0.4, 0.05]).T).max() < 0.12 + 1 / 32
    found, error = chi_squared(snapshots[-1])
    assert found < 1.0 + 4.0 * error


def test_missing_mass_is_placed_and_the_option_named(tmp_path):
    summary = trace(CODES / "athenapp_sink", tmp_path, count=1000, between="blend")[0]
    (warning,) = (text for text in summary["warnings"] if "not conserved" in text)
    place = np.array(warning.split("near (")[1].split(")")[0].split(","), float)
    assert np.hypot(*(place - [0.4, 0.05])) < 0.12
    assert "lose or gain mass with sinks" in warning


def two_stars():
    """Gas of density 1 flows to stars at x = 2 and 6 at speeds of 0.5 and 0.25, and in through both faces."""
    domain = Domain([64], [[0, 8]], "outflow")
    leaves = Leaves.root(domain)
    x = leaves.centres[:, 0]
    velocity = np.where(x < 2, 0.5, np.where(x < 6, 0.0, -0.25))
    stars = [{"sink_id": [7, 3], "sink_mass": [0.5 * t, 1 + 0.25 * t], "sink_position": [2, 6]} for t in range(3)]
    return domain, [item(t, leaves, 1.0, (velocity, 0, 0), **star) for t, star in enumerate(stars)]


def test_each_listed_star_takes_the_tracers_of_its_own_gas(tmp_path):
    domain, items = two_stars()
    summary = trace(items, tmp_path, grid=domain, count=80_000, between="blend")[0]
    exits = itompi.load_exits(tmp_path / "exits_traced.h5")
    for star, gained, place in ((7, 1.0, 2.0), (3, 0.5, 6.0)):
        own = exits.field("sink") == star
        assert exits.masses[own].sum() == pytest.approx(gained, rel=4 / np.sqrt(own.sum()))
        assert np.abs(exits.positions[own, 0] - place).max() <= 0.25
        assert summary["trace"]["from_sources"][f"sink {star}"]["share"] == pytest.approx(gained / 8, rel=0.05)
    assert not summary["warnings"]


def test_a_star_outside_a_box_takes_none_of_its_gas(tmp_path):
    domain, items = two_stars()
    options = {"grid": domain, "box": "x=0:4", "count": 8000, "between": "blend"}
    taken = trace(items, tmp_path / "forward", **options)[0]["trace"]["from_sources"]
    assert list(taken) == ["sink 7"] and taken["sink 7"]["share"] == pytest.approx(1 / 4, rel=0.05)
    with pytest.raises(InputError, match="star 3 is outside the box"):
        trace(items, tmp_path / "backward", stars=3, **options)


def test_a_stars_gas_is_followed_back_to_where_it_was(tmp_path):
    domain, items = two_stars()
    origins = {"right": "x > 5.5", "left": "x < 2.5"}
    summary, snapshots = trace(items, tmp_path, grid=domain, stars=3, origins=origins, count=30_000, between="blend")
    tracers, about = snapshots[0].species["traced"], summary["trace"]
    assert tracers.masses.sum() == pytest.approx(0.5, rel=1e-3)
    assert tracers.positions[:, 0].mean() == pytest.approx(6.25, abs=1 / 8)
    assert (about["origins"]["right"]["share"], about["origins"]["left"]["share"]) == pytest.approx(
        (1 / 3, 0), abs=0.01
    )
    assert about["from_sources"]["already in the stars"]["share"] == pytest.approx(2 / 3, abs=0.01)


def test_gas_that_named_cells_add_is_traced_back_to_them(tmp_path):
    domain = Domain([20], [[0, 4]], WALL, "spherical")
    leaves = Leaves.root(domain)
    is_inner = leaves.centres[:, 0] < 1
    items = [item(t, leaves, 1.0 + t * is_inner) for t in (0, 1, 3)]
    summary = trace(
        items, tmp_path, grid=domain, where="r < 1", sinks="r < 1", count=40_000, set={"method": "flux"}, **BACKWARD
    )[0]
    (added,) = summary["trace"]["from_sources"].values()
    assert added["share"] == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 40_000))
    assert np.mean(itompi.load_exits(tmp_path / "exits_traced.h5").time < 1) == pytest.approx(
        1 / 3, abs=4 * np.sqrt(0.25 / 30_000)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stars": 5}, "has no star or sink 5; it has 3, 7"),
        ({"stars": 3, "where": "x > 1"}, "only one of"),
        ({"stars": 3, "start": 0, "end": 2}, "backward"),
        ({"stars": "three"}, "ids of stars"),
        ({"sinks": "radius < 1"}, "no field radius"),
        ({"sinks": "x > 100"}, "no cell passes"),
        ({"set": {"method": "ito3"}}, "flux-ito or flux"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(options, words, tmp_path):
    domain, items = two_stars()
    with pytest.raises(InputError, match=words):
        trace(items, tmp_path / "trace", grid=domain, **options)
    assert not (tmp_path / "trace").exists()


def test_the_gas_of_a_young_star_is_kept_in_reach_before_the_star_was_there(tmp_path):
    domain = Domain([64, 64], [[0, 1], [0, 1]])
    leaves = Leaves.root(domain)
    is_near = np.abs(leaves.centres[:, :2] - 20.5 / 64).max(axis=1) < 1.1 / 64
    none = {"sink_id": [], "sink_mass": [], "sink_position": []}
    star = {"sink_id": [1], "sink_mass": [9 / 64**2], "sink_position": [[20.5 / 64] * 2]}
    items = [item(t, leaves, 1.0 + is_near * (t < 3), **(none if t < 3 else star)) for t in range(4)]
    summary, snapshots = trace(
        items, tmp_path, grid=domain, stars=1, count=1000, set={"method": "flux"}, between="blend"
    )
    assert len(snapshots[1].leaves.cells) < len(leaves) / 4
    assert not summary["tracers"]["traced"]["strayed"]
    assert snapshots[0].species["traced"].field("density") == pytest.approx(np.full(1000, 2.0))


def test_named_cells_far_from_a_selection_still_take_their_mass(tmp_path):
    domain = Domain([64, 64], [[0, 1], [0, 1]])
    leaves = Leaves.root(domain)
    is_sink = np.abs(leaves.centres[:, :2] - 0.8).max(axis=1) < 0.02
    items = [item(t, leaves, 1.0 + is_sink * 50 * (3 - t), scalar_sink=1.0 * is_sink) for t in range(4)]
    options = {"grid": domain, "count": 200, "set": {"method": "flux"}, "between": "blend"}
    summary, snapshots = trace(items, tmp_path, where="x < 0.1 & y < 0.1", sinks="scalar_sink > 0.99", **options)
    assert len(snapshots[1].leaves.cells) < len(leaves) / 2
    assert not summary["warnings"]
    first, last = (snapshots[end].species["traced"].positions for end in (0, -1))
    assert last == pytest.approx(first, abs=1e-9)
