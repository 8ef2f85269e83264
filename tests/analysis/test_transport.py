"""`analysis.transport`: against counts by hand, against a dye, and its error bars against many samples."""

import json

import h5py
import numpy as np
import pytest
from painted_runs import snapshot
from story_runs import starry_run, windy_run
from synthetic_files import tracers

import itompi
from itompi import InputError, analysis
from itompi.analysis import journeys


def test_gas_is_followed_from_classes_faces_and_sources_to_classes_faces_and_stars(tmp_path):
    table = analysis.transport(starry_run(tmp_path), "gas", {"left": "x < 0.5"}, {"dense": "density > 2"})
    assert table.before == ("left", "elsewhere", "source supernova", "through x_low")
    assert table.after == ("dense", "elsewhere", "sink 3", "sink 7", "through x_high")
    counts = {
        key: round(64 * mass) for key, mass in table.mass.items() if mass and set(key) <= {*table.before, *table.after}
    }
    assert counts == {
        ("left", "sink 3"): 16,  # 4 of them by way of sink 5, which merged
        ("left", "elsewhere"): 16,
        ("elsewhere", "sink 7"): 4,
        ("elsewhere", "dense"): 16,
        ("elsewhere", "elsewhere"): 4,
        ("elsewhere", "through x_high"): 8,
        ("source supernova", "dense"): 12,
        ("source supernova", "through x_high"): 4,
        ("through x_low", "elsewhere"): 8,
    }
    assert table.share["source supernova", "dense"] == pytest.approx(12 / 28)
    assert table.fate["added", "went out"] == pytest.approx(1 / 4)
    assert table.mass["all", "all"] == pytest.approx(88 / 64)
    assert "through x_high" in repr(table)


def test_matching_in_parts_changes_no_mass(tmp_path, monkeypatch):
    whole = analysis.transport(starry_run(tmp_path), "gas", {"left": "x < 0.5"})
    monkeypatch.setattr(journeys, "PART_SIZE", 20)
    monkeypatch.setattr(journeys, "_RUN_BITS", 3)
    assert analysis.transport(tmp_path, "gas", {"left": "x < 0.5"}).mass == pytest.approx(whole.mass)


def test_inflow_may_count_as_a_class_and_classes_may_overlap_or_name_a_tally(tmp_path):
    after = {"any": "density > 0", "warm": "tally_warm > 0"}
    table = analysis.transport(starry_run(tmp_path), "gas", {"wind": "x > 0.5"}, after, inflow="wind")
    assert "through x_low" not in table.before
    assert (table.mass["wind", "any"], table.mass["wind", "warm"]) == pytest.approx((28 / 64, 16 / 64))


def test_a_backward_trace_gives_its_table_in_order_of_time(tmp_path):
    for number, count in enumerate([6, 8]):
        species = {
            "traced": tracers(np.full((count, 1), 0.2 + 0.6 * number), 0.5, np.arange(count), follows_all_gas=False)
        }
        snapshot(tmp_path, number, np.ones(4), species, periodic=False, traced="backward")
    with h5py.File(tmp_path / "exits_traced.h5", "w") as file:
        file.attrs.update(format_version=3, file_kind="exits", species="traced", sources=json.dumps(["sinks", "jet"]))
        file.update(particle_index=[6, 7], time=[0.0, 0.5], position=[[0.0, 0.5, 0.5]] * 2, mass=[0.5, 0.5])
        file.update(sink=[-1, -1], taken_by=[-1, 1])
    table = analysis.transport(tmp_path, "traced", {"near": "x < 0.5"}, {"far": "x > 0.5"})
    assert {row: table.share[row, "far"] for row in table.before} == {
        "near": 0.75,
        "source jet": 0.125,
        "through x_low": 0.125,
    }


@pytest.mark.parametrize("traced", ["forward", "backward"])
def test_the_newcomers_of_a_trace_are_told_apart_by_face(tmp_path, traced):
    """Of six tracers, two were seeded, one crossed the low face of x, two the high face of y, and one is a sink's."""
    columns = {"entry_face": np.array([-1, -1, 0, 3, 3, -1]), "source": np.array([-1] * 5 + [4])}
    for number, count in enumerate([2, 6] if traced == "forward" else [6, 2]):
        own = {name: values[:count] for name, values in columns.items()}
        species = {"traced": tracers(np.full((count, 2), 0.5), 1.0, np.arange(count), **own)}
        snapshot(tmp_path, number, np.ones((2, 2)), species, periodic=False, traced=traced)
    mass = analysis.transport(tmp_path, "traced").mass
    names = ["elsewhere", "through x_low", "through y_high", "source 4" if traced == "forward" else "sink 4"]
    assert [mass[(name, "all") if traced == "forward" else ("all", name)] for name in names] == [2, 1, 2, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"before": {"a": "densty > 1"}}, r"before\['a'\], at character 1: there is no field densty"),
        ({"after": {"all": "x > 1"}}, "its own use for the name 'all'"),
        ({"after": ["x > 1"]}, "a condition for each name"),
        ({"inflow": "wind"}, "must name a class of `before`"),
        ({"start": 1, "end": 0}, "a start before its end"),
        ({"end": 9}, "snapshots go from t = 0 to 1"),
    ],
)
def test_bad_input_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        analysis.transport(starry_run(tmp_path), "gas", **options)


def test_tracers_that_vanish_unrecorded_are_not_dropped_in_silence(tmp_path):
    (windy_run(tmp_path) / "exits_gas.h5").unlink()
    with pytest.raises(InputError, match="128 tracers of 'gas' are neither in both snapshots nor recorded"):
        analysis.transport(tmp_path, "gas")


def wind(x, y):
    return {
        "density": 1 + 4 * (np.hypot(x - 0.4, y - 0.5) < 0.2),
        "velocity_x": 1.0,
        "velocity_y": 0.0,
        "pressure": 1.0 + (x < 0.1),
    }


@pytest.mark.slow
def test_shares_are_a_dyes_and_error_bars_cover_as_often_as_they_claim(tmp_path):
    """Sixty species are sixty samples of one flow, in an open box."""
    names = [f"s{number}" for number in range(60)]
    case = {
        "grid": {"cells": [32, 16], "size": [2.0, 1.0], "boundaries": [["inflow", "diode"], "periodic"]},
        "gas": {"eos": "ideal"},
        "scalars": {"cloud": {"region": {"shape": "sphere", "center": [0.4, 0.5], "radius": 0.2}}},
        "time": {"end": 0.7},
        "output": {"directory": str(tmp_path)},
        "tracers": {name: {"method": "flux-ito", "per_cell": 6} for name in names},
    }
    itompi.Simulation(itompi.Case.load(case), initial=wind).run(quiet=True)
    run, after = itompi.load_run(tmp_path), {"dense": "density > 2.5", "ahead": "x > 1.1", "behind": "x < 0.9"}
    tables = [analysis.transport(run, name, {"cloud": "scalar_cloud > 0.5"}, after) for name in names]
    gas, x = run.snapshots[-1].gas, (np.arange(32)[:, None, None] + 0.5) / 16
    for name, cells in (("dense", gas["density"] > 2.5), ("ahead", x > 1.1)):
        shares = [table.share["cloud", name] for table in tables]
        # Flux-Itô mixes nearly as the dye does: its dye error is about 0.03 in a cell.
        assert np.mean(shares) == pytest.approx(
            np.average(gas["scalar_cloud"], weights=gas["density"] * cells), abs=0.03
        )
    keys = [("cloud", "dense"), ("cloud", "ahead"), ("elsewhere", "dense")]
    entries = [(value, key) for value in ("mass", "share", "fate") for key in keys]
    entries += [("share", ("came in", "behind")), ("fate", ("came in", "behind")), ("mass", ("all", "went out"))]
    entries += [("mass", ("came in", "all")), ("share", ("came in", "all"))]
    covered = []
    for value, key in entries:
        error = "error" if value == "mass" else f"{value}_error"
        values, errors = (np.array([getattr(table, name)[key] for table in tables]) for name in (value, error))
        assert values.std(ddof=1) / errors.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * len(names))), (value, key)
        covered.append(abs(values - values.mean()) < errors)
    # The entries are of six pairs of classes, and those of one pair vary together.
    assert np.mean(covered) == pytest.approx(0.68, abs=4 * np.sqrt(0.68 * 0.32 / (6 * len(names))))
