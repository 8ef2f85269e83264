"""Tracing other codes' output on equal cells."""

import re
import shutil

import numpy as np
import pytest
from support import assert_same_results, cli
from tracing_aids import (
    ATHENA,
    RAMSES,
    assert_tracers_follow_the_gas,
    by_id,
    cells_of,
    chi_squared_per_cell,
    fingerprint,
    mass_weighted,
    trace,
    write_athdf,
)

import itompi
from itompi import InputError
from itompi.analysis import dye_error


def wave(time, growth=0.0):
    """Carried along x at 0.5, through the box that `write_athdf` makes."""

    def gas(x, y):
        density = (2.0 + np.sin(2.0 * np.pi * (x - 0.5 * time))) * (1.0 + growth * time)
        return {"rho": density, "press": 1.0, "vel1": 0.5, "vel2": 0.0, "vel3": 0.0}

    return gas


def write_waves(folder, times, growth=0.0, **options):
    return [write_athdf(folder / f"w.{n}.athdf", t, wave(t, growth), **options) for n, t in enumerate(times)]


@pytest.mark.slow
def test_tracers_follow_the_gas_and_the_dye_of_athena(tmp_path):
    summary, snapshots = trace(ATHENA, tmp_path, set={"per_cell": 128})
    assert summary["warnings"] == [] and len(snapshots) == 21
    assert (snapshots[0].grid.origin, snapshots[0].grid.size) == ((-0.5, -1.0), (1.0, 2.0))
    chi_squared, error = chi_squared_per_cell(snapshots[-1])
    assert abs(chi_squared - 1.0) < 3.0 * error
    assert dye_error(snapshots[-1], "traced", "r0") < 0.05


@pytest.mark.slow
def test_the_dense_gas_of_athena_comes_from_where_its_dye_says(tmp_path):
    _, snapshots = trace(ATHENA[0].parent, tmp_path, start=2, end=0, where="density > 1.3")
    first, last = snapshots[0], snapshots[-1]
    expected = mass_weighted(last, "scalar_r0", last.gas["density"] > 1.3)
    assert abs(first.gas["scalar_r0"][cells_of(first)].mean() - expected) < 0.03


@pytest.mark.slow
def test_files_in_any_order_are_traced_in_their_own_coordinates(tmp_path):
    (tmp_path / "run").mkdir()
    files = write_waves(tmp_path / "run", [1.2, 1.0], refined=True)
    (tmp_path / "run" / "notes.txt").write_text("Not an output.\n")
    before = fingerprint(tmp_path / "run")
    summary, (first, last) = trace(files[0].parent, tmp_path / "trace", level=1, where="x < -0.5", count=2000)
    assert fingerprint(tmp_path / "run") == before
    assert (first.time, last.time, last.cells) == (1.0, 1.2, (64, 16, 1))
    assert summary["warnings"] == [] and 0.0 < summary["trace"]["flux_correction"] < 0.1
    start, end = by_id(first), by_id(last)
    assert start[:, 0].max() < -0.5 and 2.0 <= start[:, 1].min() < start[:, 1].max() < 2.5
    assert np.mean((end[:, 0] - start[:, 0] + 1.0) % 2.0 - 1.0) == pytest.approx(0.1, abs=0.01)


@pytest.mark.slow
def test_a_trace_that_gains_mass_says_so(tmp_path, capsys):
    summary = itompi.trace(write_waves(tmp_path, [0.0, 0.1], growth=0.5), tmp_path / "trace")
    (given,) = summary["warnings"]
    assert re.search(r"not conserved.*\+5.00%", given) and given in capsys.readouterr().err
    assert_tracers_follow_the_gas(itompi.load(tmp_path / "trace"))


@pytest.mark.slow
def test_faces_that_are_not_periodic_are_noticed_and_can_be_named(tmp_path):
    def layered(x, y):
        return {"rho": np.exp(-4.0 * (y - 2.0)), "vel1": 0.5, "vel2": 0.0}

    files = [write_athdf(tmp_path / f"{time}.athdf", time, layered) for time in (0.0, 1.0)]
    summary, _ = trace(files, tmp_path / "guessed", count=10)
    assert "x is periodic, and y is a wall" in summary["trace"]["notes"][-1]
    summary, (_, last) = trace(files, tmp_path / "named", boundaries="[periodic, reflecting]")
    assert summary["warnings"] == [] and last.boundaries[1] == ("reflecting", "reflecting")
    assert_tracers_follow_the_gas(last)


@pytest.mark.slow
def test_the_refined_mesh_of_ramses_keeps_its_mass_and_its_units(tmp_path):
    _, coarse = trace(RAMSES, tmp_path / "coarse", level=0, count=10)
    _, fine = trace(RAMSES, tmp_path / "fine", level=1, where="scalar_00 > 0.5")
    assert (coarse[0].cells, fine[0].cells, fine[0].size) == ((8, 8, 8), (16, 16, 16), (4.0, 4.0, 4.0))
    # The values of cloud.nml.
    assert [fine[0].gas[name].max() for name in ("density", "velocity_x", "pressure")] == pytest.approx([6, 1.2, 1])
    np.testing.assert_allclose(by_id(fine[0]).mean(axis=0), [1.2, 1.8, 2.2], atol=0.125)
    totals = [itompi.load_run(tmp_path / name).diagnostics for name in ("coarse", "fine")]
    for name in ("mass", "momentum_x", "momentum_y"):
        np.testing.assert_allclose([each[name] for each in totals], totals[0][name][0], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.launches
def test_a_part_of_a_refined_mesh_has_the_same_bits_on_any_ranks(tmp_path):
    command = ["trace", *sorted(RAMSES.glob("output_*"))[:2], "--level", 1, "--box", "x=0.3:2.6,z=1:3.5"]
    for ranks in (1, 3):
        cli(*command, "--output", tmp_path / str(ranks), ranks=ranks)
    assert_same_results(tmp_path / "1", tmp_path / "3")
    last = itompi.load(tmp_path / "3")
    assert (last.origin, last.cells, last.periodic) == ((0.25, 0.0, 1.0), (10, 16, 10), (False, True, False))
    assert_tracers_follow_the_gas(last)


def refused(source, folder, cause, **options):
    with pytest.raises(InputError, match=cause):
        trace(source, folder / "trace", **options)
    assert not (folder / "trace").exists()


def test_a_file_that_is_cut_short_is_named(tmp_path):
    files = write_waves(tmp_path, [0.0, 1.0, 2.0])
    files[1].write_bytes(files[1].read_bytes()[:3000])
    refused(files, tmp_path, r"w\.1\.athdf is cut short")
    refused(tmp_path, tmp_path, r"w\.1\.athdf is cut short")
    part = shutil.copytree(RAMSES, tmp_path / "ramses") / "output_00002" / "hydro_00002.out00001"
    part.write_bytes(part.read_bytes()[:20_000])
    refused(tmp_path / "ramses", tmp_path, r"hydro_00002\.out00001 is cut short")


def test_a_change_of_grid_or_of_coordinates_is_refused(tmp_path):
    (first,) = write_waves(tmp_path, [0.0])
    for change in ({"cells": (16, 4)}, {"low": (0.0, 2.0)}):
        other = write_athdf(tmp_path / f"{next(iter(change))}.athdf", 1.0, wave(1.0), **change)
        refused([first, other], tmp_path, "the root grid changes")
    curved = write_athdf(tmp_path / "curved.athdf", 1.0, wave(1.0), low=(1.0, 0.0), Coordinates="cylindrical")
    refused([first, curved], tmp_path, r"curved.athdf has \[32, 8\] cylindrical cells")


def test_a_missing_field_is_named(tmp_path):
    files = [write_athdf(tmp_path / f"{t}.athdf", t, lambda x, y: {"rho": 1.0, "vel1": 1.0}) for t in (0.0, 1.0)]
    refused(files, tmp_path, "has no velocity_y, which tracing needs. It holds: rho, vel1")


@pytest.mark.slow
def test_a_repeated_time_is_left_out_only_if_its_gas_is_the_same(tmp_path):
    files = write_waves(tmp_path, [0.0, 0.1, 0.1])
    summary, snapshots = trace(files, tmp_path / "once", count=10)
    assert len(snapshots) == 2 and "w.2.athdf repeats" in summary["warnings"][0]
    refused([*files[:2], write_athdf(tmp_path / "other.athdf", 0.1, wave(1.0))], tmp_path, "hold different gas")
