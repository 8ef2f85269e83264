"""Small files in other codes' layouts, and those that must be refused."""

import re
import shutil
import sys
import tracemalloc
from collections import Counter

import h5py
import numpy as np
import pytest
from codes_aids import assert_holds_the_gas, opened, write_cholla, write_plotfile
from other_codes import run_of
from tracing_aids import fingerprint, trace, write_athdf

from itompi import InputError
from itompi.bench.reading import reading_costs
from itompi.trace.sources import codes
from itompi.trace.sources.codes.pluto import Pluto
from itompi.trace.sources.codes.template import MyCode


def still(x, y):
    return {"rho": 2.0 + x, "press": 1.0, "vel1": 0.0, "vel2": 0.0, "vel3": 0.0}


def write_still(folder, name, times=(0.0, 1.0), gas=still, **options):
    folder.mkdir(exist_ok=True)
    return [write_athdf(folder / f"{name}.{n:05}.athdf", time, gas, **options) for n, time in enumerate(times)]


@pytest.mark.parametrize("processes", [1, 3])
def test_cholla(tmp_path, processes):
    for number in (0, 1):
        write_cholla(tmp_path, number, processes)
    source = opened(tmp_path)
    assert_holds_the_gas(source, "scalar_0")
    assert (source.gamma, tuple(source.scales)[:3]) == (1.4, (3.0e21, 3.0e10, 2.0e33))


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("AMReX", ["density", "xmom", "ymom", "zmom", "rho_E", "adv_0"]),
        ("Quokka", ["gasDensity", "x-GasMomentum", "y-GasMomentum", "z-GasMomentum", "gasEnergy", "scalar_0"]),
    ],
)
def test_plotfiles_with_no_job_info(tmp_path, code, names):
    for number in (0, 1):
        write_plotfile(tmp_path, number, names)
    source = opened(tmp_path, gamma="7/5")
    assert source.code == code
    assert_holds_the_gas(source, f"scalar_{names[-1].removeprefix('scalar_')}")


def test_the_template_is_a_whole_adapter(tmp_path, monkeypatch):
    monkeypatch.setattr(codes, "READERS", [MyCode])
    values = np.array([2.0, 1.0, 0.0, 2.75, 0.5])[:, None, None] * np.arange(1.0, 13.0).reshape(3, 4)
    for time in (0, 1):
        (tmp_path / f"{time}.my").write_bytes(f"MYCODE {time} 4 3 2.0 1.0\n".encode() + values.tobytes())
    fields = opened(tmp_path).read(1).fields
    np.testing.assert_array_equal(fields["density"].reshape(4, 3), values[0].T)
    np.testing.assert_allclose(fields["pressure"], 0.5 * fields["density"])
    assert (set(fields["velocity_x"]), set(fields["scalar_rho_dye"])) == ({0.5}, {0.25})


@pytest.mark.parametrize("width", [0.1, 0.25])
def test_the_unused_axis_of_athena_may_have_any_width(tmp_path, width):
    for path in write_still(tmp_path, "thin"):
        with h5py.File(path, "r+") as file:
            file.attrs["RootGridX3"], file["x3f"][...] = [0.0, width, 1.0], [0.0, width]
    assert opened(tmp_path).domain.cells == (32, 8)


@pytest.mark.parametrize("system", ["minkowski", "sinusoidal", "kerr-schild"])
def test_four_velocities_are_refused(tmp_path, system):
    write_still(tmp_path, "jet", Coordinates=system)
    with pytest.raises(InputError, match=f"{system} coordinates, so it stores 4-velocities"):
        opened(tmp_path)


def test_primitive_outputs_are_preferred_and_slices_passed_over(tmp_path):
    write_still(tmp_path, "a.cons", gas=lambda x, y: {"dens": 1.0, "Etot": 1.0, "mom1": 0.0, "mom2": 0.0})
    write_still(tmp_path, "a.prim")
    for path in write_still(tmp_path, "a.slice"):
        with h5py.File(path, "r+") as file:
            file.attrs["MeshBlockSize"] = [16, 1, 1]
    source = opened(tmp_path)
    assert "pressure" in source.fields and [path.name[:6] for path in source.paths] == ["a.prim"] * 2
    assert "those like a.cons.00000.athdf are left out" in source.notes[0]


@pytest.mark.parametrize("places", [[(".", "calm"), (".", "wild")], [("calm", "run"), ("wild", "run")]])
def test_two_runs_are_refused_and_a_run_that_goes_on_is_not(tmp_path, places):
    (first, stem), (second, other) = places
    write_still(tmp_path / first, stem, (0.0, 1.0, 2.0))
    write_still(tmp_path / second, other, (0.1, 1.1, 2.1))
    with pytest.raises(InputError, match="two series whose times overlap"):
        opened(tmp_path)
    write_still(tmp_path / second, other, (1.0, 2.0, 3.0))
    assert opened(tmp_path).times == [0.0, 1.0, 2.0, 3.0]


def test_nothing_is_written_beside_a_file_of_gadget(tmp_path):
    for number in (0, 1):
        with h5py.File(tmp_path / f"snap_{number:03}.hdf5", "w") as file:
            file.create_group("Header").attrs["Time"] = number
            file["PartType0/Coordinates"] = np.zeros((4, 3))
    before = fingerprint(tmp_path)
    for source in (tmp_path, tmp_path / "snap_000.hdf5"):
        with pytest.raises(InputError, match="Gadget's format, which holds particles and no grid"):
            opened(source)
    assert fingerprint(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "start", "cure"),
    [
        ("run.00001.rst", b"<job>", "restart file of Athena; write outputs"),
        ("run.0001.vtu", b"<?xml", "VTK's XML format.*pyvista"),
        ("run.0001.h5.gz", b"\x1f\x8b", "gzip archive; unpack it"),
        ("run.0001.fits", b"SIMPLE  =", r"FITS format.*pip install yt.*\.npz"),
        ("data.0001.vtk", b"# vtk DataFile Version 2.0\nIdefix", "Idefix.*pip install yt yt_idefix"),
        ("run.0001.nc", b"CDF\x01", "netCDF.*pip install xarray netCDF4"),
    ],
)
def test_a_sound_file_that_cannot_be_read_is_named_with_a_way_forward(tmp_path, monkeypatch, name, start, cure):
    for package in ("yt", "xarray"):
        monkeypatch.setitem(sys.modules, package, None)
    for each in (name, name.replace("01.", "02.")):
        (tmp_path / each).write_bytes(start + bytes(100))
    for source in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=cure) as refusal:
            opened(source)
        assert not re.search("damaged|cut short", str(refusal.value))


def test_no_code_with_an_adapter_needs_yt(monkeypatch):
    monkeypatch.setitem(sys.modules, "yt", None)
    for name in ("amrvac", "castro_state_only", "enzo", "flash", "pancake16", "pluto"):
        assert opened(run_of(name)).read(1).fields["density"].min() > 0.0


def test_a_slab_of_pluto_takes_only_its_own_memory(tmp_path):
    cells = (64, 32, 32)
    axes = ("".join([f"{n}\n", *(f"{i + 1} {i / n} {(i + 1) / n}\n" for i in range(n))]) for n in cells)
    (tmp_path / "grid.out").write_text("# GEOMETRY: CARTESIAN\n" + "".join(axes))
    (tmp_path / "dbl.out").write_text("".join(f"{n} {n} 1 1 single_file little rho vx1 vx2 vx3 prs\n" for n in (0, 1)))
    values = np.random.default_rng(1).uniform(1.0, 2.0, (5, *cells[::-1]))
    for number in (0, 1):
        values.tofile(tmp_path / f"data.{number:04}.dbl")
    source = opened(tmp_path, boundaries="periodic")
    tracemalloc.start()
    planes = source.planes(1, 8, 16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(planes["pressure"], values[4].T[8:16])
    assert peak < 100 * planes["pressure"].size


def test_the_benchmark_reads_its_own_files(tmp_path, capsys):
    assert reading_costs(tmp_path)["reading"]["seconds_per_file"] > 0.0
    assert "32 x 64 cells" in capsys.readouterr().out and opened(tmp_path).domain.cells == (32, 64)


def test_a_trace_reads_the_gas_of_each_file_once(tmp_path, monkeypatch):
    source, reads, read = shutil.copytree(run_of("pluto"), tmp_path / "run"), Counter(), Pluto.blocks
    monkeypatch.setattr(Pluto, "blocks", lambda self: reads.update([self.path.name]) or read(self))
    trace(source / "*.dbl", tmp_path / "trace", boundaries="[outflow, reflecting]", count=100, between="blend")
    # Opening looks at the last value of each file, to see that it is whole.
    assert reads == {"data.0000.dbl": 2, "data.0001.dbl": 2}
