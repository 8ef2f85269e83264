"""Tracers are born and absorbed with the mass."""

import numpy as np
import pytest
from flows import (
    chi_squared_per_cell,
    columns_by_id,
    counts_per_cell,
    density_after,
    poisson_bound,
    population_of,
    random_fluxes,
    unit_grid,
)
from support import cli, datasets

import itompi
from itompi.mesh import Exchange
from itompi.tracers.flow import Step, make_flow
from itompi.tracers.stride import Interval, Stride

CELLS = (12, 6, 5)
SPECIES = [
    {"method": "monte-carlo"},
    {"method": "flux"},
    {"method": "flux", "every": 7},
    {"method": "flux-ito", "every": 100},
]


def history(steps=20):
    """Stirred gas, of which one block loses a fifth at every step and another gains."""
    rng, density = np.random.default_rng(3), np.full(CELLS, 2.0)
    for _ in range(steps):
        fluxes = random_fluxes(CELLS, rng, 0.02)
        source, moved = np.zeros(CELLS), density_after(density, fluxes)
        source[2:4], source[8:10, :3] = -0.2 * np.maximum(moved[2:4] - 0.5, 0.0), 0.3
        yield density, fluxes, source
        density = moved + source


@pytest.mark.parametrize("species", SPECIES, ids=str)
def test_tracers_stay_in_proportion_and_are_all_accounted_for(species):
    tracers = itompi.Tracers(unit_grid(CELLS), np.full(CELLS, 2.0), per_cell=400, **species)
    seeded, mass, exits, added, removed = len(tracers), tracers.masses[0], [], 0.0, 0.0
    for density, fluxes, source in history():
        exits.append(tracers.advance(density, fluxes, 1.0, mass_source=source))
        added, removed = added + source[source > 0].sum(), removed - source[source < 0].sum()
    exits = type(exits[0]).joined([*exits, tracers.flush()])
    final = density_after(density, fluxes) + source
    assert chi_squared_per_cell(counts_per_cell(tracers.positions, CELLS, CELLS), final) < poisson_bound(CELLS)
    ids = np.sort(np.concatenate([tracers.ids, exits.ids]))
    assert np.array_equal(ids, np.arange(len(ids)))
    for count, expected in ((len(ids) - seeded, added / mass), (len(exits.ids), removed / mass)):
        assert abs(count - expected) < 4 * np.sqrt(expected)
    assert np.array_equal(tracers.sources, np.where(tracers.ids >= seeded, 0, -1))
    assert exits.absorbed.all() and np.all((exits.positions[:, 0] >= 2) & (exits.positions[:, 0] <= 4))
    assert np.all((exits.times >= 0) & (exits.times <= 20))


@pytest.mark.parametrize("species", SPECIES[::2], ids=str)
def test_backward_sinks_give_and_sources_take(species):
    population, motions = population_of(unit_grid(CELLS), per_cell=400, **species), []
    slabs = population.slabs
    stride = Stride(population.species, slabs, population.mover.team)
    for number, (density, fluxes, source) in enumerate(history(), 1):
        owner = np.where(source < 0, 40 + np.indices(CELLS)[0], -1)
        exchanges = [
            Exchange("wind", "added", source.clip(0), None),
            Exchange("sinks", "removed", -source.clip(max=0), owner),
        ]
        step = Step(make_flow(slabs.grid, slabs.mesh, density, fluxes, 1.0, None, None), exchanges)
        if population.species.takes_intervals:
            stride.add(step, is_last=number == 20)
            motions += [(stride.take(), number)] if stride.is_due else []
        else:
            motions.append((step, number))
    seeded = population.seed_from(density_after(density, fluxes) + source)
    for motion, end in reversed(motions):
        exits = population.follow(motion, end - (motion.duration if isinstance(motion, Interval) else 1), end, True)
        assert {population.sources[taker] for taker in exits.columns["taken_by"]} == {"wind"}
    chunk = columns_by_id(population)
    positions = np.column_stack([chunk[f"position_{axis}"] for axis in "xyz"])
    assert chi_squared_per_cell(counts_per_cell(positions, CELLS, CELLS), np.ones(CELLS)) < poisson_bound(CELLS)
    assert set(chunk["source"][chunk["index"] >= seeded]) == {42, 43}


def test_each_of_two_sinks_that_feed_on_one_cell_in_turn_gets_its_own_tracers():
    population = population_of(unit_grid(CELLS), method="flux", every=100, per_cell=200)
    density, slabs, exits = np.ones(CELLS), population.slabs, []
    population.seed_from(density)
    for sink in (7, 7, 3, 3, 3, 7):
        flow = make_flow(
            slabs.grid, slabs.mesh, density, random_fluxes(CELLS, np.random.default_rng(0), 0.0), 1.0, None, None
        )
        exits.append(
            population.advance(Step(flow, [Exchange("sinks", "removed", np.full(CELLS, 0.1), np.full(CELLS, sink))]))
        )
        density = density - 0.1
    sinks = type(exits[0]).joined([*exits, population.flush()]).columns["sink"]
    expected = 0.3 * 200 * np.prod(CELLS)
    assert all(abs(np.sum(sinks == sink) - expected) < 4 * np.sqrt(expected) for sink in (3, 7))


@pytest.mark.parametrize(
    ("source", "complaint"), [(-1.0, "would take all the gas"), (np.nan, "NaN"), (np.ones(3), "has shape")]
)
def test_a_bad_mass_source_moves_nothing(source, complaint):
    tracers = itompi.Tracers(unit_grid(CELLS), np.ones(CELLS), "flux")
    before = tracers.positions
    with pytest.raises(itompi.InputError, match=f"mass_source .*{complaint}"):
        tracers.advance(np.ones(CELLS), random_fluxes(CELLS, np.random.default_rng(0), 0.0), 1.0, mass_source=source)
    assert np.array_equal(tracers.positions, before)


@pytest.mark.launches
def test_tallies_births_and_absorption_have_the_same_bits_on_other_ranks_and_across_a_restart(tmp_path):
    tallies = {"dose": "integral(density**2)", "thin": "last(density < 0.9 * mean(density))", "low": "min(pressure)"}
    recording = {"per_cell": 6, "tallies": tallies, "peaks": ["temperature"], "paths": {"count": 200}}
    ball = {"shape": "sphere", "center": [1.0, 0.5, 0.5], "radius": 0.15}
    tables = {
        "grid": {"cells": [20, 10, 10], "size": [2.0, 1.0, 1.0]},
        "initial": {"problem": "turbulence", "mach": 1.5},
        "gravity": {"self": True, "G": 30.0},
        "sinks": {"density": 1.5},
        "injections": {"wind": {"region": ball, "start": 0.0, "end": 1.0, "mass": 1.0, "energy": 0.1}},
        "time": {"max_steps": 24, "end": 9.0},
        "parallel": {"balance_every": 3},
        "tracers": {
            "steps": {"method": "ito3", **recording},
            "exact": {"method": "flux", **recording},
            "strides": {"method": "flux-ito", "every": 5, **recording},
        },
    }
    whole = itompi.Simulation(itompi.Case.load(tables, {"output.directory": tmp_path / "whole"})).run(quiet=True)
    assert all(counts["born"] > 20 and counts["absorbed"] > 20 for counts in whole["tracers"].values())
    command = ("run", tmp_path / "whole/case.toml", "--output", tmp_path / "parts")
    cli(*command, "--set", "time.max_steps=13", "--threads", 2, ranks=3)
    cli(*command, "--resume", ranks=2)
    names = [f"{kind}_{name}.h5" for kind in ("exits", "paths") for name in tables["tracers"]]
    for ours, theirs in [("snapshot_00002.h5", "snapshot_00001.h5"), *zip(names, names, strict=True)]:
        np.testing.assert_equal(datasets(tmp_path / "parts" / ours), datasets(tmp_path / "whole" / theirs))
    exits = itompi.load_run(tmp_path / "whole").exits["strides"]
    assert {exits.sources[number] for number in exits.field("taken_by").astype(int)} == {"sinks"}
    assert exits.field("sink").min() >= 0
