"""Moves that span several gas steps: what is shown in between, and that showing it changes nothing."""

import json

import numpy as np
import pytest
from flows import chi_squared_per_cell, counts_per_cell, poisson_bound, tracers_at, uniform_fluxes
from support import assert_same_results, by_id, cli, datasets, simulate

import itompi

pytestmark = pytest.mark.filterwarnings("ignore:a snapshot falls between two moves")

SPECIES = {
    "mixed": {
        "method": "flux-ito",
        "every": 5,
        "per_cell": 6,
        "peaks": ["density"],
        "paths": {"count": 20, "every": 2},
    },
    "picked": {"method": "flux-ito", "every": "auto", "mixing": "upwind", "per_cell": 3},
    "plain": {"method": "flux", "every": 20, "per_cell": 3},
    "few": {"method": "flux", "count": 1},
    "puffs": {"method": "flux-ito", "every": 7, "mixing": 0.5, "count": 40, "repeat_interval": 0.021},
}
OPEN = {
    "grid": {"cells": [12, 20], "boundaries": ["outflow", ["reflecting", "outflow"]], "origin": [-3, 7]},
    "initial": {"problem": "turbulence", "mach": 4.0},
    "time": {"end": 1.0, "max_steps": 23},
    "output": {"exact_times": False},
    "tracers": SPECIES,
}


def run(directory, overrides=None, **options):
    case = itompi.Case.load(OPEN, {"output.directory": directory, **(overrides or {})})
    simulation = itompi.Simulation(case, **options)
    simulation.run(quiet=True)
    return simulation


def assert_same_tracers(first, second):
    for name in SPECIES:
        assert np.array_equal(first.tracers[name].ids, second.tracers[name].ids)
        assert np.array_equal(first.tracers[name].positions, second.tracers[name].positions)


def test_tracers_wait_for_the_end_of_a_stride_or_a_flush_and_a_saved_stride_goes_on(tmp_path):
    tracers, step = tracers_at([[0.5]], (4,), "flux", every=3), (np.ones(4), uniform_fluxes((4,), [0.25]), 1.0)
    seen = []
    for _ in range(5):
        tracers.advance(*step)
        seen.append((tracers.positions[0, 0], tracers.pending_steps))
    assert seen == [(0.5, 1), (0.5, 2), (1.25, 0), (1.25, 1), (1.25, 2)]
    tracers.save(tmp_path / "saved.h5")
    tracers.flush()
    tracers.flush()
    assert (tracers.positions[0, 0], tracers.pending_steps, tracers.time) == (1.75, 0, 5.0)
    restored = itompi.Tracers.restore(tmp_path / "saved.h5")
    restored.advance(*step)
    assert restored.positions[0, 0] == 2.0


def test_an_exit_within_a_stride_has_its_own_time_and_its_mass():
    tracers = tracers_at([[2.5]], (4,), "flux", "outflow", every=10)
    for _ in range(4):
        assert not len(tracers.advance(np.ones(4), uniform_fluxes((4,), [0.5]), 1.0).ids)
    ids, times, positions = exits = tracers.flush()
    assert (ids.tolist(), times.tolist(), positions[0, 0], exits.masses.tolist()) == ([0], [3.0], 4.0, [1.0])


def test_no_output_changes_a_later_position(tmp_path):
    bare = {f"tracers.mixed.{key}": None for key in ("paths", "peaks")}
    looking = {"output.interval": 0.005, "output.checkpoint_interval": 1e-9}
    watched = run(tmp_path / "watched", looking, callbacks=[lambda s: [t.positions for t in s.tracers.values()]])
    assert len(list((tmp_path / "watched").glob("snapshot_*.h5"))) > 5
    assert "provisional" in (tmp_path / "watched/summary.json").read_text()
    assert_same_tracers(watched, run(tmp_path / "bare", bare))


@pytest.mark.parametrize("exact_times", [False, True])
def test_a_snapshot_within_a_stride_shows_tracers_in_its_own_gas(exact_times, tmp_path):
    species = {"gas": {"method": "flux-ito", "every": 1000, "per_cell": 256}}
    output = {"output.interval": 0.03, "output.exact_times": exact_times}
    run(tmp_path, {"tracers": species, "grid.origin": [0, 0], "time.max_steps": 12} | output)
    snapshots = [itompi.load(path) for path in sorted(tmp_path.glob("snapshot_*.h5"))]
    assert len(snapshots) > 2
    for snapshot in snapshots[1:]:
        counts = counts_per_cell(snapshot.species["gas"].positions, (12, 20), (1, 1))
        assert chi_squared_per_cell(counts, snapshot.gas["density"]) < poisson_bound((12, 20))
        assert chi_squared_per_cell(counts, snapshots[0].gas["density"]) > 10


def test_a_run_that_ends_within_a_stride_accounts_for_every_tracer_and_resumes_to_the_same_bits(tmp_path):
    run(tmp_path / "parts", {"time.max_steps": 13})
    last, exits = itompi.load(tmp_path / "parts"), itompi.load_exits(tmp_path / "parts/exits_mixed.h5")
    every_id = np.sort(np.concatenate([last.species["mixed"].ids, exits.ids]))
    assert np.array_equal(every_id, np.arange(len(every_id)))
    assert len(every_id) > 6 * 240 and exits.time.max() > 0.9 * last.time
    assert np.all(exits.masses == last.species["mixed"].masses[0])
    assert np.nanmin(np.where(exits.ids < 6 * 240, exits.field("peak_density"), np.nan)) > 0
    assert datasets(tmp_path / "parts/paths_mixed.h5")["step"].tolist() == [0, 5, 10, 13]

    assert_same_tracers(run(tmp_path / "parts", resume=True), run(tmp_path / "whole"))
    for path in (*(tmp_path / "whole").glob("exits_*.h5"), tmp_path / "whole/paths_mixed.h5"):
        resumed, unbroken = datasets(tmp_path / "parts" / path.name), datasets(path)
        assert {key: value.tobytes() for key, value in resumed.items()} == {k: v.tobytes() for k, v in unbroken.items()}


def test_peaks_see_the_gas_at_the_ends_of_moves_and_between_them():
    simulation = itompi.Simulation(itompi.Case.load(OPEN, {"grid": {"cells": [12, 20]}}))
    tracers, met, densest = simulation.tracers["mixed"], [], 0.0
    for step in range(13):
        densest = max(densest, simulation.field("density").max())
        if step in (0, 5, 10, 12):
            cells = (by_id(tracers) * (12, 20, 1)).astype(int)
            met.append(simulation.field("density")[tuple(cells.T)])
        if step < 12:
            simulation.step()
    (columns,) = simulation._system.species.up_to_date(simulation._system.populations[0]).column_chunks()
    peaks, at_ends = columns["peak_density"][np.argsort(columns["index"])], np.max(met, axis=0)
    assert np.all((at_ends <= peaks) & (peaks <= densest))
    assert np.any(at_ends < peaks) and np.any(at_ends == peaks)


def test_a_species_that_is_new_at_a_resume_is_seeded_then_and_disturbs_no_other(tmp_path):
    first = run(tmp_path / "parts", {"time.max_steps": 13})
    new = {"method": "flux-ito", "count": 50, "repeat_interval": 0.001, "paths": [3]}
    with pytest.raises(itompi.InputError, match=r"tracers.new: it needs the subgrid energy"):
        run(tmp_path / "parts", {"tracers.new": new | {"mixing": "sgs"}}, resume=True)
    case = itompi.Case.load(OPEN, {"output.directory": tmp_path / "parts", "tracers.new": new})
    resumed = itompi.Simulation(case, resume=True)
    assert (len(resumed.tracers["new"]), resumed.tracers["new"].time) == (50, first.time)
    resumed.run(quiet=True)
    assert itompi.load_paths(tmp_path / "parts/paths_new.h5").time[0] == first.time
    assert_same_tracers(resumed, simulate(OPEN))


@pytest.mark.launches
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        # Each stride takes the gas through all the ranks and round again.
        pytest.param(
            {
                "grid": {"cells": [10, 9, 4]},
                "initial": {"problem": "uniform", "velocity": [-50, 3, 1]},
                "time.max_steps": 45,
            },
            marks=pytest.mark.slow,
        ),
    ],
)
def test_ranks_threads_and_a_restart_change_no_bit_of_a_strided_run(overrides, tmp_path):
    crowd = {"count": 30_000, "method": "flux", "every": 4, "region": {"shape": "sheet", "axis": "x", "position": -2.9}}
    overrides = overrides | {"output.interval": 0.02, "parallel.balance_every": 3, "tracers.crowd": crowd}
    run(tmp_path / "1", overrides, threads=1)
    case, output = tmp_path / "1/case.toml", ("--output", tmp_path / "many")
    cli("run", case, *output, "--threads", 2, "--set", "time.wall_limit=1e-9", ranks=2, status=None)
    assert json.loads((tmp_path / "many/summary.json").read_text())["steps"] == 1
    cli("run", case, *output, "--resume", ranks=4)
    assert_same_results(tmp_path / "1", tmp_path / "many")


def test_the_solvers_mixing_in_first_order_gas_gets_a_warning():
    with pytest.warns(UserWarning, match='set its mixing = "upwind"'):
        simulate(OPEN, {"gas.reconstruction": "constant", "time.max_steps": 1})
