"""Paths in other programs' formats, read back by readers that are not ours."""

import shutil
import sys
import tracemalloc

import numpy as np
import pytest
import unyt
import xarray
from hypothesis import given
from hypothesis import strategies as st
from made_up import MYR, PARSEC, SCALES, SUN
from made_up_paths import description, table_of, write_paths
from other_codes import run_of
from support import DATA
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkPolyDataReader
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import itompi
from itompi import analysis
from itompi.export import export, networks, streaming
from itompi.export.decimals import as_lines
from itompi.geometry.domain import Domain
from itompi.io.reading.box import domain_attributes

IDS, SPANS = [3, 40, 41, 1000, 2**52], [(0, 6), (0, 3), (2, 5), (5, 6), (1, 6)]
FIELDS = ["density", "temperature", "velocity_y", "Ye", 'a <"&> b']
TABLE, TIME = table_of(SPANS, 6, 8), 0.25 * np.arange(6)
CGS = np.array([*[PARSEC] * 3, SUN / PARSEC**3, 1, PARSEC / MYR, 1, 1])
FORMATS = {"netcdf": "p.nc", "vtk": "p.vtp", "text": "p", "winnet": "p", "xnet": "p"}


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "_BLOCK_SAMPLES", 12)
    return write_paths(tmp_path, description(FIELDS, SCALES), IDS, TABLE)


def without_ye(directory, scales=SCALES, **options):
    return write_paths(directory, description(FIELDS[:2], scales), IDS, TABLE[..., :5], **options)


def each_tracer(directory, skip=0):
    """Its rows in the files, and what was recorded: the times in seconds, and the table in cgs."""
    files = sorted(directory.iterdir())
    assert [int(file.stem.removeprefix("tracer_")) for file in files] == IDS
    for column, (file, span) in enumerate(zip(files, SPANS, strict=True)):
        yield np.loadtxt(file, ndmin=2, skiprows=skip), TIME[slice(*span)] * MYR, TABLE[slice(*span), column] * CGS


def test_xarray_has_named_dimensions_and_cgs_units_and_opens_the_same_from_netcdf(paths, tmp_path):
    dataset = paths.to_xarray()
    assert dict(dataset.sizes) == {"trajectory": 5, "time": 6}
    for column, name in enumerate([*"xyz", *FIELDS]):
        np.testing.assert_allclose(dataset[name].sel(trajectory=41), TABLE[:, 2, column] * CGS[column], rtol=1e-14)
    units = [dataset[name].attrs.get("units") for name in ("time", "x", *FIELDS)]
    assert units == ["s", "cm", "g cm-3", "K", "cm s-1", "1", None]
    with xarray.open_dataset(export(tmp_path, tmp_path / "p.nc", "netcdf")) as opened:
        assert opened.attrs.pop("history")
        xarray.testing.assert_identical(opened, dataset)
        assert (opened.featureType, opened.trajectory.cf_role) == ("trajectory", "trajectory_id")


def test_a_run_without_units_keeps_its_numbers(tmp_path):
    dataset = without_ye(tmp_path, None).to_xarray()
    np.testing.assert_equal(dataset.density.values, TABLE[..., 3].T)
    assert {variable.attrs["units"] for variable in (dataset.time, dataset.x, dataset.temperature)} == {"1"}


def test_a_magnetic_field_is_in_gauss_and_temperature_follows_from_pressure(tmp_path):
    paths = write_paths(tmp_path, description(["density", "pressure", "magnetic_z"], SCALES), IDS, TABLE[..., :6])
    pressure = SUN / PARSEC / MYR**2 * unyt.dyn / unyt.cm**2
    export(paths, tmp_path / "p", "text", ids=3, columns="magnetic, temperature")
    field, kelvin = np.loadtxt(tmp_path / "p/tracer_3.txt").T
    np.testing.assert_allclose(field**2 / (8 * np.pi), TABLE[:, 0, 5] ** 2 / 2 * pressure.value, rtol=1e-11)
    per_particle = TABLE[:, 0, 4] * pressure / (TABLE[:, 0, 3] * CGS[3] * unyt.g / unyt.cm**3) * 0.6 * unyt.mp
    np.testing.assert_allclose(kelvin, (per_particle / unyt.kb).to_value("K"), rtol=1e-5)


@pytest.mark.parametrize(("name", "reader"), [("p.vtp", vtkXMLPolyDataReader), ("p.vtk", vtkPolyDataReader)])
def test_vtk_reads_a_line_for_each_tracer_with_its_fields(paths, tmp_path, name, reader):
    reading = reader(file_name=str(export(paths, tmp_path / name, "vtk")))
    reading.Update()
    lines = reading.GetOutput()
    assert vtk_to_numpy(lines.GetCellData().GetArray("id")).tolist() == IDS
    arrays = [lines.GetPoints().GetData(), *map(lines.GetPointData().GetArray, [*FIELDS, "time"])]
    values = np.column_stack(list(map(vtk_to_numpy, arrays)))
    for column, span in enumerate(SPANS):
        cell = lines.GetCell(column)
        points = [cell.GetPointId(number) for number in range(cell.GetNumberOfPoints())]
        assert np.array_equal(values[points], np.column_stack([TABLE[:, column], TIME])[slice(*span)])


def test_text_has_a_file_for_each_tracer_and_names_its_columns(paths, tmp_path):
    for rows, time, table in each_tracer(export(paths, tmp_path / "p", "text")):
        np.testing.assert_allclose(rows, np.column_stack([time, table[:, :3], table[:, 3:][:, [3, 4, 0, 1, 2]]]), 1e-12)
    labels = min((tmp_path / "p").iterdir()).read_text().splitlines()[1].split()
    assert labels[:3] == ["#", "time[s]", "x[cm]"] and labels[-3:] == [
        "density[g.cm-3]", "temperature[K]", "velocity_y[cm.s-1]"
    ]  # fmt: skip


def test_winnet_gets_its_default_columns(paths, tmp_path):
    for rows, time, table in each_tracer(export(paths, tmp_path / "p", "WinNet")):
        radius = np.linalg.norm(table[:, :3], axis=1) / 1e5
        np.testing.assert_allclose(rows.T, [time, table[:, 4] / 1e9, table[:, 3], radius, table[:, 6]], rtol=1e-12)
    assert 'trajectory_format = "time temp dens rad ye"' in min((tmp_path / "p").iterdir()).read_text()
    export(paths, tmp_path / "p", "winnet", columns="time x y z density temperature velocity_y", overwrite=True)
    assert '"time x y z dens temp skip"' in min((tmp_path / "p").iterdir()).read_text()


def test_winnet_counts_no_absent_axis_of_a_stretched_mesh_and_takes_a_ye_of_one_with_its_round_off(tmp_path):
    domain = Domain([2, 2], [[0, 0.3, 1], [0, 1]])
    about = description(FIELDS[:2], SCALES, domain.grid, **domain_attributes(domain))
    paths, columns = write_paths(tmp_path, about, IDS, TABLE[..., :5]), f"time temperature density x y z Ye={1 + 3e-15}"
    file = export(paths, tmp_path / "p", "winnet", ids=3, columns=columns) / "tracer_3.dat"
    assert '"time temp dens x y skip ye"' in file.read_text()
    assert np.loadtxt(file)[:, -1].tolist() == [1.0] * 6


def test_a_radius_leaves_out_absent_axes(tmp_path):
    paths = write_paths(tmp_path, description([], grid=itompi.Grid([4, 4])), [0], np.array([[[0.3, 0.4, 0.5]]]))
    assert np.loadtxt(export(paths, tmp_path / "p", "text", columns="radius") / "tracer_0.txt") == 0.5


def test_xnet_gets_a_title_three_times_and_its_columns(paths, tmp_path):
    for rows, time, table in each_tracer(export(paths, tmp_path / "p", "xnet"), skip=4):
        np.testing.assert_allclose(rows.T, [time, table[:, 4] / 1e9, table[:, 3], table[:, 6]], rtol=1e-12)
    title, *times = sorted((tmp_path / "p").iterdir())[2].read_text().splitlines()[:4]
    assert (title, list(map(float, times))) == ("tracer 41", pytest.approx([0.5 * MYR, MYR, 0], rel=1e-12))


def test_ye_is_asked_for_and_never_invented(tmp_path):
    paths = without_ye(tmp_path)
    with pytest.raises(itompi.InputError, match=r"has no Ye.*Ye=FIELD or columns Ye=NUMBER"):
        export(paths, tmp_path / "p", "winnet")
    assert not (tmp_path / "p").exists()
    assert all(
        np.all(rows[:, 4] == 0.45)
        for rows, *_ in each_tracer(export(paths, tmp_path / "p", "winnet", columns="ye = 0.45"))
    )
    with pytest.warns(UserWarning, match="initial abundances"):
        assert all(rows.shape[1] == 3 for rows, *_ in each_tracer(export(paths, tmp_path / "x", "xnet"), skip=4))


def test_a_column_may_come_from_another_codes_field(paths, tmp_path):
    odd = write_paths(tmp_path, description(["density", "Temp", "ye__"], SCALES), IDS, TABLE[..., :6])
    for rows, _, table in each_tracer(export(odd, tmp_path / "p", "xnet", columns=["temperature=Temp"]), skip=4):
        np.testing.assert_allclose(rows[:, [1, 3]], table[:, 4:6] / [1e9, CGS[5]], rtol=1e-12)


@pytest.mark.parametrize(
    ("format", "options", "message"),
    [
        ("netdcf", {}, "did you mean 'netcdf'"),
        ("text", {"ids": [3, 4]}, "no path for the tracer with id 4"),
        ("text", {"ids": "3.5"}, "whole numbers and ranges"),
        ("text", {"ids": "4-39"}, "no sample of these tracers"),
        ("text", {"species": "dust"}, "species cannot be 'dust'"),
        ("vtk", {"columns": "pressure"}, "has no pressure"),
        ("text", {"columns": "a=nan"}, "neither a number nor one of"),
        ("text", {"columns": "time=1"}, "cannot define"),
        ("winnet", {"columns": "Ye=density"}, "cannot be density, which is in g cm-3"),
        ("winnet", {"columns": "Ye=45"}, "Ye must be from 0 to 1"),
        ("winnet", {"columns": "density=0"}, "density must be positive"),
        ("winnet", {"columns": "time,Ye"}, "needs temperature and density"),
        ("winnet", {"columns": "time,temperature,density,x,y"}, "wrong radius from x and y alone"),
        ("xnet", {"columns": "Ye=1.00000001"}, "has 1.00000001"),
        ("xnet", {"columns": "time,density,temperature"}, "in that order"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(paths, tmp_path, format, options, message):
    with pytest.raises(itompi.InputError, match=message):
        export(tmp_path, tmp_path / "out", format, **options)
    assert list(tmp_path.iterdir()) == [paths.path]


def test_networks_refuse_what_they_would_misread(tmp_path, monkeypatch):
    for options, message in (
        ({"scales": None}, r"no \[units\]"),
        ({"time": 1 + 1e-13 * TIME}, "too close to tell apart"),
        ({"time": TIME - 1}, "ends before t = 0"),
    ):
        with pytest.raises(itompi.InputError, match=message):
            export(without_ye(tmp_path, **options), tmp_path / "p", "winnet", columns="Ye=0.5")
    monkeypatch.setattr(networks, "_MOST_XNET_SAMPLES", 5)
    with pytest.raises(itompi.InputError, match=r"a path has 6.*slice\(None, None, 2\)"):
        export(tmp_path, tmp_path / "p", "xnet")


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_replaces_only_an_export_and_only_when_told(paths, tmp_path, format):
    output = export(paths, tmp_path / "deep" / FORMATS[format], format)
    with pytest.raises(itompi.InputError, match="overwrite=True"):
        export(paths, output, format)
    with pytest.raises(itompi.InputError):
        export(paths, paths.path, format, overwrite=True)
    if output.is_dir():
        (output / "tracer_notes.txt").write_text("mine")
        export(paths, output, format, ids="40-41", overwrite=True)
        assert sorted(path.stem for path in output.iterdir()) == ["tracer_40", "tracer_41", "tracer_notes"]


def test_the_species_must_be_clear_and_have_paths(paths, tmp_path):
    write_paths(tmp_path, description([], name="dust"), [1], TABLE[:, :1, :3])
    with pytest.raises(itompi.InputError, match="paths of dust, gas; choose one"):
        export(tmp_path, tmp_path / "p", "text")
    assert [path.name for path in export(tmp_path, tmp_path / "p", "text", species="dust").iterdir()] == [
        "tracer_1.txt"
    ]
    with pytest.raises(itompi.InputError, match="holds no paths"):
        export(tmp_path / "p", tmp_path / "q", "text")


def test_a_missing_library_is_named_with_its_cure(paths, tmp_path, monkeypatch):
    for name, call in (("xarray", paths.to_xarray), ("netCDF4", lambda: export(paths, tmp_path / "p.nc", "netcdf"))):
        monkeypatch.setitem(sys.modules, name, None)
        with pytest.raises(itompi.InputError, match=f"pip install {name}"):
            call()


def test_a_run_of_version_2_is_exported_with_its_masses(tmp_path):
    run = shutil.copytree(DATA / "format_2/wind", tmp_path / "run")
    paths, tracers = itompi.load_paths(run / "paths_strided.h5"), itompi.load(run).species["strided"]
    first, second, third = paths.ids[:3]
    export(run, tmp_path / "p.nc", "netcdf", ids=[third, f"{first},{second}"])
    with xarray.open_dataset(tmp_path / "p.nc") as opened:
        np.testing.assert_equal(opened.temperature.values, paths.field("temperature")[:, :3].T)
        np.testing.assert_allclose(opened.mass, tracers.masses[0] * paths.units.mass)


@given(
    st.lists(
        st.floats() | st.sampled_from([9.9999999999999, 1e-98, 9.99999999999999e97, 1000.0]), min_size=2, max_size=2
    )
)
def test_any_numbers_come_back_from_text(numbers):
    text = as_lines(np.array([numbers, numbers[::-1]])).decode()
    rows = [[float(word) for word in line.split()] for line in text.splitlines()]
    np.testing.assert_allclose(rows, [numbers, numbers[::-1]], rtol=6e-12)
    assert text.endswith("\n")


@pytest.mark.parametrize("format", ["netcdf", "vtk", "winnet"])
def test_memory_is_bounded(tmp_path, monkeypatch, format):
    table = table_of([(first, 500) for first in range(400)], 500, 6)
    paths = write_paths(tmp_path, description(["density", "temperature", "Ye"], SCALES), range(400), table)
    monkeypatch.setattr(streaming, "_BLOCK_SAMPLES", 10_000)
    export(paths, tmp_path / FORMATS[format], format, ids=[0])
    tracemalloc.start()
    try:
        export(paths, tmp_path / FORMATS[format], format, overwrite=True)
        assert tracemalloc.get_traced_memory()[1] < table.nbytes / 4
    finally:
        tracemalloc.stop()


def test_curved_paths_have_both_kinds_of_position(tmp_path):
    domain = Domain([4, 4, 4], [[0, 1], [0, 2 * np.pi], [0, np.pi]], "outflow", "spherical", ["r", "phi", "theta"])
    about = description(["velocity_y"], SCALES, domain.grid, **domain_attributes(domain))
    paths = write_paths(tmp_path, about, IDS, TABLE[..., :4])
    r, phi, theta = TABLE[..., :3].T
    xyz = np.array([r * np.sin(theta) * np.cos(phi), r * np.sin(theta) * np.sin(phi), r * np.cos(theta)])
    np.testing.assert_allclose(paths.cartesian_positions, xyz.T)
    dataset = paths.to_xarray()
    np.testing.assert_allclose([dataset[name] / PARSEC for name in "xyzr"], [*xyz, r])
    np.testing.assert_equal(dataset.phi.values, phi)
    assert dataset.phi.units == "radian" and "along phi" in dataset.velocity_y.long_name
    radii = np.loadtxt(export(paths, tmp_path / "p", "text", columns="radius", ids=3) / "tracer_3.txt")
    np.testing.assert_allclose(radii, r[0] * PARSEC)
    first_two = paths.select(IDS[:2]).subset(slice(3))
    moved, apart = xyz[:, :2, :3] - xyz[:, :2, :1], xyz[:, 0, :3] - xyz[:, 1, :3]
    np.testing.assert_allclose(analysis.mean_square_displacement(first_two).value, (moved**2).sum(axis=0).mean(axis=0))
    np.testing.assert_allclose(analysis.pair_separation(first_two).value, (apart**2).sum(axis=0))
    with pytest.raises(itompi.InputError, match="spherical axes"):
        analysis.velocity_autocorrelation(paths)


def test_an_expanding_box_gives_proper_values_and_its_redshift(tmp_path):
    """The scale factor goes as the time to the power 2/3, and is 1/4 at the middle sample."""
    fields, table = ["density", "pressure", "velocity_x", "Ye"], table_of([(0, 3)], 3, 7)
    about = description(fields, SCALES, snapshot_times=[1 / 27, 1.0], snapshot_redshifts=[8.0, 0.0])
    paths = write_paths(tmp_path, about, [0], table, [1 / 27, 1 / 8, 1.0])
    (x, y, z, density, pressure, speed, _), rho = table[1, 0], SCALES.mass / SCALES.length**3
    data = paths.subset(slice(1, None)).to_xarray().isel(trajectory=0, time=0)
    expected = [3, x * SCALES.length, 64 * density * rho, speed / 4 * SCALES.length / SCALES.time]
    np.testing.assert_allclose([data.redshift, data.x, data.density, data.velocity_x], expected)
    assert (data.x.long_name, data.density.long_name[:14]) == ("comoving x coordinate", "proper density")
    row = np.loadtxt(export(paths, tmp_path / "winnet", "winnet") / "tracer_0.dat")[1]
    kelvin, radius = pressure / density * SCALES.temperature, np.linalg.norm([x, y, z]) / 4 * SCALES.length
    np.testing.assert_allclose(row[1:4], [kelvin / 1e9, 64 * density * rho, radius / 1e5])
    assert np.loadtxt(export(paths, tmp_path / "text", "text") / "tracer_0.txt")[:, 1] == pytest.approx([8, 3, 0])
    assert export(paths, tmp_path / "paths.nc", "netcdf").exists()


@pytest.mark.slow
@pytest.mark.parametrize("level", [None, 0])
def test_a_trace_of_an_expanding_box_records_its_redshifts(tmp_path, level):
    pytest.importorskip("yt")
    options = {"count": 500, "level": level, "between": "blend", "set": {"paths.fields": ["density"]}}
    itompi.trace(run_of("pancake16"), tmp_path, **options)
    run = itompi.load_run(tmp_path)
    paths, first = run.paths["traced"], run.snapshots[0]
    assert paths.redshift[[0, -1]] == pytest.approx([first.redshift, run.snapshots[-1].redshift])
    mean = first.gas["density"].mean() * first.units.mass / first.units.length**3
    # At the start the gas is still nearly uniform.
    assert float(paths.to_xarray().density[:, 0].mean()) == pytest.approx(mean * (1 + first.redshift) ** 3, rel=0.1)
