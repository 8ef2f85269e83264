"""Tracers in our own runs with sinks and injections: live, and in a replay."""

import shutil

import numpy as np
import pytest
from support import assert_same_results, cli
from tracing_aids import assert_tracers_follow_the_gas, cells_of, run, trace

import itompi
from itompi import InputError

PYTHON = """
import numpy as np

def clumps(x, y, z):
    # Mirror symmetry makes the densest cells equal but for round-off.
    density = 1.0
    for centre, peak in ((0.0, 250), (0.5, 400)):
        offsets = [(p - c + 0.5) % 1.0 - 0.5 for p, c in zip((x, y, z), (centre, 0.5, centre))]
        density = density + peak * np.exp(-sum(d * d for d in offsets) / 0.14**2)
    return dict(density=density, scalar_upper=y > 0.6)

def inflow(x, y, t):
    pulse = (abs(y - 0.5) < 0.2) * (1 + np.sin(40 * t))
    return dict(density=1 + pulse, pressure=1, velocity_x=3 * pulse, scalar_ejecta=pulse > 0)
"""
LIVE = {
    "walking": {"method": "flux-ito", "every": "auto", "count": 60_000},
    "kicked": {"method": "ito3", "count": 60_000},
}
BALL = {"shape": "sphere", "center": [0.9, 0.5], "radius": 0.15}
BLAST = {
    "grid": {"cells": [24, 20]},
    "gas": {"density_floor": 0.5},
    "initial": {"problem": "uniform"},
    "scalars": {"ejecta": {}},
    "injections": {
        "star": {"region": BALL, "times": [0.0, 0.07], "mass": 0.1, "energy": 1.0, "scalar": "ejecta"},
        "wind": {"region": BALL | {"center": [0.4, 0.2]}, "start": 0.03, "mass": 1.0},
    },
    "time": {"end": 0.15},
    "output": {"interval": 0.05},
}


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    path = tmp_path_factory.mktemp("mine") / "mine.py"
    path.write_text(PYTHON)
    return str(path)


@pytest.fixture(scope="module")
def stars(tmp_path_factory, mine):
    """Sink 0 is there at the start, and merges into one of the two that form."""
    tables = {
        "grid": {"cells": [16] * 3},
        "gas": {"eos": "isothermal"},
        "initial": {"problem": "function", "path": mine, "name": "clumps"},
        "scalars": {"upper": {}},
        "gravity": {"self": True},
        "sinks": {"initial": [{"mass": 0.3, "position": [0.5, 0.05, 0.5]}]},
        "time": {"end": 0.24},
        "output": {"interval": 0.08},
        "tracers": LIVE,
    }
    return run(tmp_path_factory.mktemp("stars"), tables)


@pytest.fixture(scope="module")
def blast(tmp_path_factory):
    return run(tmp_path_factory.mktemp("blast"), BLAST | {"tracers": LIVE})


def assert_replayed(summary):
    assert summary["trace"]["flux_correction"] < 1e-9
    assert summary["warnings"] == []


def assert_sinks_hold_their_tracers(source, exits):
    sinks = itompi.load_run(source).sinks
    homes, given = sinks.final_ids(exits.field("sink")), sinks.final_ids([0])
    assert len(sinks.last["id"]) == 2 and sinks.mergers["id"].tolist() == [0]
    for sink, mass in zip(sinks.last["id"], sinks.last["mass"], strict=True):
        count = (mass - 0.3 * (sink in given)) / exits.masses[0]
        assert abs((homes == sink).sum() - count) < 4.0 * np.sqrt(count)


def error_of_ejecta(snapshot, name):
    """A cell's tracers from the star are a Poisson count, whose mean its dye gives."""
    tracers = snapshot.species[name]
    cells = np.minimum((tracers.positions / snapshot.size * snapshot.cells).astype(int), np.array(snapshot.cells) - 1)
    counts = np.zeros(snapshot.cells)
    np.add.at(counts, tuple(cells[tracers.field("source") == tracers.sources.index("star")].T), 1)
    dyed = snapshot.gas["density"] * snapshot.gas["scalar_ejecta"] * snapshot.grid.cell_volume / tracers.masses[0]
    assert abs(counts.sum() - dyed.sum()) < 4.0 * np.sqrt(dyed.sum())
    # The error of the dye that the tracers carry, less its noise.
    squared = ((counts - dyed) ** 2 - dyed) / (
        snapshot.gas["density"] * snapshot.grid.cell_volume / tracers.masses[0]
    ) ** 2
    return np.sqrt(max(np.average(squared, weights=snapshot.gas["density"]), 0.0))


@pytest.mark.parametrize("name", LIVE)
def test_each_sinks_tracers_add_up_to_its_mass(stars, name):
    assert_sinks_hold_their_tracers(stars, itompi.load_run(stars).exits[name])


def test_tracers_agree_with_the_ejectas_dye(blast):
    assert error_of_ejecta(itompi.load(blast), "walking") < 0.03


@pytest.mark.parametrize("method", ["flux-ito", "flux", "monte-carlo"])
def test_a_forward_replay_fills_the_sinks(stars, method, tmp_path):
    summary, snapshots = trace(stars, tmp_path, count=60_000, set={"method": method})
    assert_replayed(summary)
    assert_sinks_hold_their_tracers(stars, itompi.load_run(tmp_path).exits["traced"])
    assert_tracers_follow_the_gas(snapshots[-1])


def test_a_backward_replay_gives_the_sinks_gas_back(stars, tmp_path):
    summary, (first, *_, last) = trace(stars, tmp_path, start="last", end="first", count=10_000)
    assert_replayed(summary)
    expected = 10_000 * first.gas["density"].sum() / last.gas["density"].sum()
    assert len(first.species["traced"].ids) == pytest.approx(expected, abs=4.0 * np.sqrt(expected))
    assert_tracers_follow_the_gas(first)


@pytest.mark.parametrize("method", ["flux-ito", "monte-carlo"])
def test_a_stars_gas_comes_from_where_the_live_tracers_did(stars, method, tmp_path):
    source = itompi.load_run(stars)
    star = int(source.sinks.final_ids([0])[0])
    mass = source.sinks.last["mass"][source.sinks.last["id"] == star][0]
    options = {"stars": star, "count": 20_000, "set": {"method": method}, "origins": {"upper": "scalar_upper > 0.5"}}
    summary, (first, *_, last) = trace(stars, tmp_path, **options)
    assert_replayed(summary)
    assert not len(last.species["traced"].ids)
    assert first.species["traced"].masses.sum() == pytest.approx(mass - 0.3, rel=4.0 / np.sqrt(20_000))
    assert set(first.species["traced"].field("source")) == {0, star}
    assert summary["trace"]["from_sources"]["already in the stars"]["share"] == pytest.approx(0.3 / mass, abs=0.01)

    seeded, exits = source.snapshots[0].species["walking"], source.exits["walking"]
    taken = np.isin(seeded.ids, exits.ids[source.sinks.final_ids(exits.field("sink")) == star])
    live = (seeded.positions[taken, 1] > 0.625).sum() * exits.masses[0] / mass
    assert summary["trace"]["origins"]["upper"]["share"] == pytest.approx(live, abs=4.0 * np.sqrt(live * 2 / 20_000))
    assert np.mean(first.gas["scalar_upper"][cells_of(first)]) > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": 7}, "has no sink 7; it has 1, 2"),
        ({"stars": 0}, "no sink 0, which has merged into"),
        ({"stars": 1, "replay": False}, "or a replay of our run"),
        ({"sinks": "density > 50"}, "is for other codes' files"),
    ],
)
def test_a_star_that_cannot_be_followed_is_refused(stars, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        itompi.trace(stars, tmp_path / "trace", **options)
    assert not (tmp_path / "trace").exists()


def test_a_run_without_sinks_has_no_stars(blast, tmp_path):
    with pytest.raises(InputError, match=r"this run has no \[sinks\]"):
        itompi.trace(blast, tmp_path, stars=0)


def test_a_forward_replay_bears_the_ejecta(blast, tmp_path):
    summary, snapshots = trace(blast, tmp_path, count=60_000, set={"tallies.age": "time(density > 0)"})
    assert_replayed(summary)
    assert_tracers_follow_the_gas(snapshots[-1])
    assert error_of_ejecta(snapshots[-1], "traced") < 0.03
    tracers = snapshots[-1].species["traced"]
    ages = tracers.field("tally_age")[tracers.field("source") == tracers.sources.index("star")]
    assert ages.mean() == pytest.approx((0.15 + 0.08) / 2, rel=0.02)


def test_a_backward_replay_takes_the_ejecta_back_at_their_times(blast, tmp_path):
    summary, (first, *_, last) = trace(blast, tmp_path, start="last", end="first", count=60_000)
    assert_replayed(summary)
    assert_tracers_follow_the_gas(first)
    exits = itompi.load_run(tmp_path).exits["traced"]
    times = exits.time[exits.field("taken_by") == exits.sources.index("star")]
    assert np.unique(times.round(9)).tolist() == [0.0, 0.07]
    for name, mass in (("star", 0.2), ("wind", 0.12)):
        share = mass / last.gas["density"].mean()
        assert summary["trace"]["from_sources"][name]["share"] == pytest.approx(
            share, abs=4.0 * np.sqrt(share / 60_000)
        )


def test_a_users_mass_and_a_varying_inflow_are_replayed(mine, tmp_path):
    def drain(gas, dt):
        return {"mass": np.where(gas.y > 0.5, -3.0 * gas["density"], 1.0)}

    overrides = {
        "grid.boundaries": [["inflow", "outflow"], "periodic"],
        "inflow.path": mine,
        "injections": {},
        "gas": {},
    }
    source = run(tmp_path / "run", BLAST, overrides, sources=[drain])
    for start, end, far in (("first", "last", -1), ("last", "first", 0)):
        summary, snapshots = trace(source, tmp_path / start, start=start, end=end, count=20_000, sources=[drain])
        assert_replayed(summary)
        assert_tracers_follow_the_gas(snapshots[far])


def test_the_runs_warnings_are_carried_over(tmp_path):
    with pytest.warns(UserWarning, match="density_floor had added"):
        blast = run(tmp_path / "run", BLAST, {"gas.density_floor": 1.1})
    (tmp_path / "bare").mkdir()
    for path in blast.glob("snapshot_*.h5"):
        shutil.copy(path, tmp_path / "bare")
    for source in (blast, tmp_path / "bare"):
        summary, _ = trace(source, tmp_path / "trace", count=10, overwrite=True)
        assert summary["warnings"] == [f"The traced run warned: {itompi.load_run(blast).summary['warnings'][0]}"]


@pytest.mark.slow
@pytest.mark.launches
def test_a_stars_trace_has_the_same_bits_on_two_ranks(stars, tmp_path):
    for ranks in (1, 2):
        options = "--count", 5000, "--set", "paths.count=20", "--output", tmp_path / str(ranks)
        cli("trace", stars, "--star", 1, "--star", 2, *options, ranks=ranks, timeout=300)
    assert_same_results(tmp_path / "1", tmp_path / "2")
