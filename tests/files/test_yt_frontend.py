"""Snapshots through yt's own selections, units and derived fields."""

import configparser

import h5py
import numpy as np
import pytest
import yt
from made_up import MAGNETIC, MYR, PARSEC, PRIMITIVES, SCALES, SUN, centres_of, noise, write
from support import DATA, ROOT, python
from yt.frontends.ytdata.data_structures import YTGridDataset

import itompi
from itompi.io.yt_frontend import ItompiDataset

GRID = itompi.Grid([6, 5, 4], [1.2, 0.5, 2.0], [["reflecting", "outflow"], "periodic", "reflecting"], [-3, 2, 0.25])
FIELDS = noise(GRID, [*PRIMITIVES, *MAGNETIC, "scalar_my cloud"])
PRESSURE = SUN / (PARSEC * MYR**2)


def whole(dataset, field, unit):
    return dataset.covering_grid(0, dataset.domain_left_edge, dataset.domain_dimensions)[field].to_value(unit)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    extra = noise(GRID, ["energy"])
    return write(tmp_path_factory.mktemp("yt"), GRID, FIELDS, scales=SCALES, replay_fields=extra, gas_state={})


@pytest.fixture(scope="module")
def dataset(path):
    return yt.load(path)


def test_the_box_is_periodic_only_where_the_run_was(dataset):
    assert (type(dataset), dataset.periodicity) == (ItompiDataset, (False, True, False))
    x, y, z = centres_of(GRID)
    # The ball crosses a wall and a periodic face.
    is_inside = (x + 2.95) ** 2 + np.minimum(y - 2.01, 2.51 - y) ** 2 + (z - 1.0) ** 2 < 0.2**2
    ball = dataset.sphere([-2.95, 2.01, 1.0], 0.2)
    assert sorted(ball["grid", "density"].d) == sorted(FIELDS["density"][is_inside]) != []


@pytest.mark.parametrize("opener", [yt.load, lambda path: YTGridDataset(str(path))], ids=["frontend", "ytdata"])
@pytest.mark.slow
def test_units_and_dyes_with_and_without_the_frontend(path, opener):
    dataset = opener(path)
    assert dataset.current_time.to_value("s") == pytest.approx(0.5 * MYR)
    np.testing.assert_allclose(dataset.domain_left_edge.to_value("cm"), np.multiply(GRID.origin, PARSEC))
    everything = dataset.all_data()
    assert everything["gas", "mass"].sum().to_value("g") == pytest.approx(FIELDS["density"].mean() * 1.2 * SUN)
    for name, unit, scale in (
        ("velocity_y", "cm/s", PARSEC / MYR),
        ("pressure", "dyn/cm**2", PRESSURE),
        ("magnetic_z", "gauss", np.sqrt(4 * np.pi * PRESSURE)),
        ("scalar_my cloud", "", 1.0),
    ):
        np.testing.assert_allclose(everything["gas", name].to_value(unit), scale * FIELDS[name].ravel(), rtol=1e-12)


def test_temperature_and_number_density(path, dataset):
    for kind in ("gas", "grid"):
        np.testing.assert_allclose(whole(dataset, (kind, "temperature"), "K"), itompi.load(path).gas["temperature"])
    expected = FIELDS["density"] * SUN / PARSEC**3 / (0.6 * 1.672622e-24)
    np.testing.assert_allclose(whole(dataset, ("gas", "number_density"), "cm**-3"), expected, rtol=1e-6)
    assert not [name for _, name in dataset.field_list if name.startswith("replay")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scales", "options", "pressure"),
    [
        (None, {}, 1.0),
        (SCALES, {"unit_system": "mks"}, PRESSURE),
        (SCALES, {"unit_system": "code"}, PRESSURE),
        (None, {"units_override": {"length_unit": (2, "m"), "mass_unit": (3, "kg"), "time_unit": 5}}, 0.6),
        (SCALES, {"units_override": {"length_unit": 2, "mass_unit": 3, "velocity_unit": (1, "m/s")}}, 3750.0),
    ],
)
def test_magnetic_pressure_is_half_the_square_in_any_units(tmp_path, scales, options, pressure):
    everything = yt.load(write(tmp_path, GRID, FIELDS, scales=scales), **options).all_data()
    magnetic = 0.5 * sum(FIELDS[name].ravel() ** 2 for name in MAGNETIC)
    np.testing.assert_allclose(
        everything["gas", "pressure"].to_value("Pa"), 0.1 * pressure * FIELDS["pressure"].ravel()
    )
    np.testing.assert_allclose(everything["gas", "magnetic_pressure"].to_value("Pa"), 0.1 * pressure * magnetic, 1e-8)
    np.testing.assert_allclose(everything["gas", "plasma_beta"].d, FIELDS["pressure"].ravel() / magnetic, 1e-8)


@pytest.mark.slow
def test_yts_gradients_see_the_boundaries_as_the_solver_does(path):
    dataset = yt.load(path)
    for axis in "xyz":
        dataset.add_gradient_fields(("gas", f"velocity_{axis}"))
    everything = dataset.all_data()
    ours = itompi.load(path).gas["divergence"].ravel() / MYR
    theirs = sum(everything["gas", f"velocity_{axis}_gradient_{axis}"].to_value("1/s") for axis in "xyz")
    np.testing.assert_allclose(theirs, ours, rtol=1e-9)
    np.testing.assert_allclose(everything["gas", "velocity_divergence"].to_value("1/s"), ours, rtol=1e-12)


@pytest.mark.parametrize(
    "dimensions", [pytest.param(1, marks=pytest.mark.slow), 2, pytest.param(3, marks=pytest.mark.slow)]
)
def test_deposition_and_mesh_sampling(tmp_path, dimensions):
    grid = itompi.Grid(GRID.cells[:dimensions], GRID.size[:dimensions])
    settings = {"grid": {"cells": grid.cells, "size": grid.size}, "time": {"max_steps": 0}}
    settings |= {"tracers": {"gas": {"per_cell": 8}}, "output": {"directory": tmp_path}}
    itompi.Simulation(itompi.Case.load(settings), initial=lambda x, y, z: noise(grid)).run(quiet=True)
    snapshot = itompi.load(tmp_path)
    tracers, dataset = snapshot.species["gas"], yt.load(snapshot.path)
    in_cells = (tracers.positions - snapshot.origin) / snapshot.size * snapshot.cells
    hosts, counts = tuple(in_cells.astype(int).T), np.zeros(snapshot.cells)
    np.add.at(counts, hosts, 1)
    dataset.add_mesh_sampling_particle_field(("gas", "density"), "gas")
    everything = dataset.all_data()
    assert np.array_equal(everything["deposit", "gas_count"].d, counts.ravel())
    assert np.array_equal(everything["gas", "cell_gas_density"].d, snapshot.gas["density"][hosts])
    # Cloud in cell keeps the mass, and the centre of mass of tracers that it has moved off the faces.
    masses = (everything["deposit", "gas_cic"] * everything["index", "cell_volume"]).d
    assert masses.sum() == pytest.approx(tracers.masses.sum())
    centre = snapshot.origin[0] + np.clip(in_cells[:, 0], 0.5, 5.5).mean() * 0.2
    assert np.average(everything["index", "x"].d, weights=masses) == pytest.approx(centre, abs=1e-4 * 0.2)
    assert dataset.particle_type_counts == {"gas": len(tracers)}
    assert dataset.data["grid", "density"].shape == grid.cells


def test_overriding_units_carries_over_to_the_magnetic_field(path):
    everything = yt.load(path, units_override={"mass_unit": (4 * SUN, "g")}).all_data()
    expected = 2 * PRESSURE * sum(FIELDS[name].ravel() ** 2 for name in MAGNETIC)
    np.testing.assert_allclose(everything["gas", "magnetic_pressure"].to_value("dyn/cm**2"), expected, 1e-12)


@pytest.mark.slow
def test_what_yt_saves_of_a_snapshot_opens_again(dataset, tmp_path):
    block = dataset.covering_grid(0, dataset.domain_left_edge, [3, 2, 2])
    ball = dataset.sphere("c", 0.3)
    for name, part in (("block", block), ("ball", ball)):
        saved = yt.load(part.save_as_dataset(str(tmp_path / name), [("gas", "density")]))
        assert type(saved) is not ItompiDataset
        again = saved.data["grid", "density"].to_value("g/cm**3")
        np.testing.assert_allclose(np.sort(again, None), np.sort(part["gas", "density"].d, None))


def test_version_1_keeps_every_field_that_ytdata_gave_it():
    path = DATA / "format_1/snapshot_00001.h5"
    before, now = YTGridDataset(str(path)), yt.load(path)
    assert now.periodicity == itompi.load(path).periodic != (True,) * 3
    assert set(before.derived_field_list) <= set(now.derived_field_list)
    assert now.parameters["step"] == 4
    for field in before.field_list:
        old, new = before.all_data()[field], now.all_data()[field]
        assert np.array_equal(old.d, new.d) and str(old.units) == str(new.units)


def test_a_file_that_is_written_again_is_read_again_and_other_files_are_left_alone(tmp_path):
    first = yt.load(write(tmp_path, GRID, FIELDS, time=1.0))
    assert (float(first.current_time), float(yt.load(write(tmp_path, GRID, FIELDS, time=2.0)).current_time)) == (1, 2)
    h5py.File(tmp_path / "other.h5", "w").close()
    for other in (tmp_path / "other.h5", tmp_path, DATA / "format_1/checkpoint.h5"):
        assert not ItompiDataset._is_valid(str(other))


@pytest.mark.slow
def test_yt_finds_the_frontend_by_its_entry_point_and_only_when_it_loads(path, tmp_path):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    (folder := tmp_path / "registered-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: registered\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[yt.frontends]" + setup["options.entry_points"]["yt.frontends"])
    source = """
import sys, yt
sys.path.append(sys.argv[1])
assert "itompi" not in sys.modules
print(type(yt.load(sys.argv[2])).__name__, *{"numba", "mpi4py.MPI"} & set(sys.modules))
"""
    assert python("-c", source, tmp_path, path).stdout.split() == ["ItompiDataset"]
