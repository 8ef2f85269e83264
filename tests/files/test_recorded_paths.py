"""Paths of runs: newcomers, all tracers, and fields that are interpolated."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from support import assert_same_results, cli

import itompi
from itompi import analysis

pytestmark = pytest.mark.filterwarnings("ignore:With this scheme")
FIELDS = ["density", "velocity_x", "velocity_y", "velocity_z", "vorticity"]


def run(directory, case, **options):
    simulation = itompi.Simulation(itompi.Case.load(case, {"output.directory": directory}), **options)
    simulation.run(quiet=True)
    return itompi.load_run(directory)


def wind(directory, count):
    species = {"method": "flux", "paths": {"count": count}}
    case = {
        "grid": {"cells": [32], "boundaries": [["inflow", "outflow"]]},
        "time": {"end": 1},
        "tracers": {"t": species},
    }
    return run(directory, case, initial=lambda x: {"density": 1.0, "pressure": 1.0, "velocity_x": 2.0})


def test_newcomers_are_sampled_at_the_rate_of_the_first_tracers(tmp_path):
    result = wind(tmp_path, 100)
    paths, inside = result.paths["t"], result.snapshots[-1].species["t"].ids
    present = np.isfinite(paths.positions[-1, :, 0])
    assert inside.min() >= 512
    assert np.array_equal(paths.ids[present], np.intersect1d(paths.ids, inside))
    # One of each run of ids is chosen, so only the two runs at the ends are in doubt.
    assert abs(present.sum() - len(inside) * 100 / 512) <= 2


def test_all_tracers_can_have_paths(tmp_path):
    result = wind(tmp_path, "all")
    paths, last = result.paths["t"], result.snapshots[-1].species["t"]
    assert np.array_equal(np.isfinite(paths.positions[..., 0]).sum(axis=1), result.diagnostics["count_t"])
    assert np.array_equal(paths.select(last.ids).positions[-1, :, 0], last.positions[np.argsort(last.ids), 0])
    assert paths.path.stat().st_size < 1.1 * 24 * result.diagnostics["count_t"].sum() < 0.5 * paths.positions.nbytes


def expected_at(snapshot, name, positions):
    """By SciPy, from the snapshot's field with one more cell at each end."""
    field = snapshot.gas[name]
    for axis, faces in enumerate(snapshot.boundaries):
        ends = [field.take([-1], axis), field.take([0], axis)]
        if faces[0] != "periodic":
            is_normal = name == f"velocity_{'xyz'[axis]}"
            ends = [
                -end if is_normal and kind == "reflecting" else end for end, kind in zip(ends[::-1], faces, strict=True)
            ]
        field = np.concatenate([ends[0], field, ends[1]], axis)
    cells = (positions - snapshot.origin) / snapshot.size % 1.0 * snapshot.cells
    return map_coordinates(field, cells.T + 0.5, order=1)


@pytest.mark.parametrize(
    ("cells", "boundaries"),
    [
        ([8, 6, 5], "periodic"),
        ([8, 6, 5], [["reflecting", "outflow"], ["outflow", "reflecting"], "reflecting"]),
        ([7, 9], [["outflow", "reflecting"], ["reflecting", "outflow"]]),
        ([5, 1, 4], ["periodic", "reflecting", "periodic"]),
        ([9], "reflecting"),
    ],
)
def test_interpolated_fields_are_linear_between_centres(tmp_path, cells, boundaries):
    def noise(x, y, z):
        values = np.random.default_rng(0).uniform(1, 2, (5, *np.broadcast(x, y, z).shape))
        return dict(zip([*FIELDS[:4], "pressure"], values, strict=True))

    axes = slice(len(cells))
    grid = {"cells": cells, "size": [1e3, 7e2, 4e2][axes], "origin": [-5e3, 1e2, 0][axes], "boundaries": boundaries}
    paths = {"fields": FIELDS, "interpolate": True}
    tracers = {name: {"method": "flux", "paths": paths | {"count": n}} for name, n in (("few", 2), ("many", "all"))}
    result = run(tmp_path, {"grid": grid, "time": {"max_steps": 3, "end": 1e9}, "tracers": tracers}, initial=noise)
    for recorded in result.paths.values():
        assert recorded.interpolated
        for sample in (0, -1):
            snapshot, present = result.snapshots[sample], np.isfinite(recorded.positions[sample, :, 0])
            for name in FIELDS:
                expected = expected_at(snapshot, name, recorded.positions[sample, present])
                np.testing.assert_allclose(recorded.field(name)[sample, present], expected, rtol=1e-10, atol=1e-12)


def test_interpolated_velocities_are_smooth_and_the_statistics_of_others_warn(tmp_path):
    species = {"method": "classical", "per_cell": 2}
    paths = {"count": 1000, "fields": ["velocity"]}
    tracers = {"cells": species | {"paths": paths}, "smooth": species | {"paths": paths | {"interpolate": True}}}
    case = {"grid": {"cells": [32, 32]}, "gas": {"eos": "isothermal"}, "initial": {"mach": 0.2, "k_max": 2}}
    recorded = run(tmp_path, case | {"time": {"end": 2.0}, "tracers": tracers}).paths

    def slope(name):
        u = recorded[name].field("velocity_x")
        return np.log2(np.mean((u[2:] - u[:-2]) ** 2) / np.mean((u[1:] - u[:-1]) ** 2))

    assert slope("cells") < 1.3 and abs(slope("smooth") - 2) < 0.05
    with pytest.warns(UserWarning, match="paths.interpolate = true"):
        analysis.velocity_autocorrelation(recorded["cells"])
    with warnings.catch_warnings(action="error"):
        analysis.velocity_autocorrelation(recorded["smooth"])


def test_writing_to_a_field_changes_only_the_copy():
    simulation = itompi.Simulation(itompi.Case.load("sod", {"tracers": {}}))
    simulation.field("density")[:] = -1.0
    assert simulation.field("density").min() > 0


CASE = """
grid = {{ cells = [12, 10], boundaries = {boundaries} }}
initial = {{ mach = 1.5 }}
time = {{ end = 10 }}
output = {{ interval = 10 }}
[tracers.few]
method = "flux"
every = 3
paths = {{ count = 4, fields = ["velocity", "vorticity"], interpolate = true }}
[tracers.all]
method = "flux"
per_cell = 4
paths = {{ count = "all", every = 2, fields = ["density", "divergence"], interpolate = true }}
"""


@pytest.mark.slow
@pytest.mark.launches
@pytest.mark.parametrize("boundaries", ['["periodic", "outflow"]', '[["reflecting", "outflow"], "periodic"]'])
def test_the_same_bits_on_any_ranks_and_across_a_restart(tmp_path, boundaries):
    (tmp_path / "case.toml").write_text(CASE.format(boundaries=boundaries))

    def go(name, steps, ranks):
        arguments = ("--output", tmp_path / name, "--set", f"time.max_steps={steps}", "--resume")
        cli("run", tmp_path / "case.toml", *arguments, ranks=ranks)

    go("whole", 30, 1)
    go("parts", 10, 3)
    (tmp_path / "parts/snapshot_00001.h5").unlink()
    go("parts", 30, 2)
    (tmp_path / "parts/snapshot_00002.h5").replace(tmp_path / "parts/snapshot_00001.h5")
    assert itompi.load_run(tmp_path / "whole").paths["all"].ids.max() > 480
    assert_same_results(tmp_path / "whole", tmp_path / "parts")
