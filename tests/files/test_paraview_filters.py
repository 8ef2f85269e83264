"""ParaView's files, through VTK's own readers and filters."""

import json
import shutil

import numpy as np
import pytest
from made_up import centres_of, noise, write
from support import DATA
from vtk_reading import cell_values, filtered, read_image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkPlane
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkThreshold
from vtkmodules.vtkFiltersGeneral import vtkGradientFilter, vtkTableBasedClipDataSet
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import itompi
from itompi.io.paraview import Views

SLOPES = np.array([2.0, -3.0, 5.0])
GRIDS = [
    itompi.Grid([7, 5, 4], [1.4, 0.5, 1.2], origin=[-3, 2, 0.25]),
    itompi.Grid([7, 5], [1.4, 0.5], origin=[-3, 2]),
    itompi.Grid([7], [1.4], origin=[-3]),
    # Long boxes are transposed line by line.
    itompi.Grid([60, 3, 2], [6, 0.6, 0.1]),
    itompi.Grid([4, 20, 2], [1, 2, 3]),
]


def mass(data):
    return cell_values(filtered(data, vtkIntegrateAttributes()), "density")[0]


@pytest.fixture(params=GRIDS, ids=lambda grid: "x".join(map(str, grid.cells)))
def scene(request, tmp_path):
    """A grid, its image, and the mass of each cell. An absent axis is as thick as the thinnest cell."""
    grid = request.param
    x, y, z = centres_of(grid)
    fields = noise(grid) | {"pressure": SLOPES[0] * x + SLOPES[1] * y + SLOPES[2] * z}
    write(tmp_path, grid, fields)
    Views(tmp_path).update()
    volume = grid.cell_volume * min(grid.spacing) ** (3 - grid.dimensions)
    return grid, read_image(tmp_path), fields, fields["density"] * volume


def test_integrating_gives_the_mass(scene):
    _, image, _, masses = scene
    assert mass(image) == pytest.approx(masses.sum(), rel=1e-10)


def test_a_threshold_keeps_the_right_cells(scene):
    _, image, fields, masses = scene
    kept = filtered(image, vtkThreshold(lower_threshold=1.5, upper_threshold=3), "density")
    # Filters keep points in single precision.
    assert mass(kept) == pytest.approx(masses[fields["density"] >= 1.5].sum(), rel=1e-5)


def test_a_clip_keeps_the_right_side_along_each_axis(scene):
    grid, image, _, masses = scene
    for axis in range(grid.dimensions):
        normal = np.eye(3)[axis]
        plane = vtkPlane(origin=normal * (grid.origin[axis] + 1.25 * grid.spacing[axis]), normal=normal)
        layers = np.moveaxis(masses, axis, 0)
        kept = filtered(image, vtkTableBasedClipDataSet(clip_function=plane))
        assert mass(kept) == pytest.approx(0.75 * layers[1].sum() + layers[2:].sum(), rel=1e-5)


def test_gradients_point_the_right_way(scene):
    grid, image, _, _ = scene
    gradients = cell_values(filtered(image, vtkGradientFilter(), "pressure"), "Gradients")
    np.testing.assert_allclose(gradients - SLOPES * (np.arange(3) < grid.dimensions), 0, atol=1e-9)


def test_any_dyes_name_shows_and_a_missing_snapshot_shows_no_number(tmp_path):
    fields = noise(GRIDS[0], ["density", "scalar_50%b", "scalar_a.b: 雲"])
    path = write(tmp_path, GRIDS[0], fields, replay_fields=noise(GRIDS[0], ["hidden"]))
    Views(tmp_path).update()
    image = read_image(tmp_path)
    assert image.GetCellData().GetNumberOfArrays() == 3
    for name, values in fields.items():
        assert np.array_equal(cell_values(image, name), values.ravel("F"))
    path.unlink()
    assert np.isnan(cell_values(read_image(tmp_path), "density")).all()


def test_snapshots_may_come_in_any_order_and_a_damaged_one_is_passed_over(tmp_path):
    views = Views(tmp_path)
    (tmp_path / "snapshot_00001.h5").write_bytes(b"damaged")
    for number in (2, 0):
        write(tmp_path, GRIDS[1], noise(GRIDS[1]), number, time=0.5 * number)
        views.update()
    files = json.loads((tmp_path / "paraview/grid.vtkhdf.series").read_text())["files"]
    assert files == [{"name": "grid_00000.vtkhdf", "time": 0.0}, {"name": "grid_00002.vtkhdf", "time": 1.0}]


def test_a_run_of_version_1_gets_views_that_filters_can_use(tmp_path):
    snapshot = itompi.load(shutil.copytree(DATA / "format_1/plain", tmp_path / "run"))
    Views(tmp_path / "run").update()
    expected = snapshot.gas["density"].sum() * snapshot.grid.cell_volume
    assert mass(read_image(tmp_path / "run", 1)) == pytest.approx(expected, rel=1e-10)


def test_any_species_shows_under_its_name_and_only_once_it_is_seeded(tmp_path, capfd):
    names = ["a:b", " two  words ", "50%b", '<&">', "雲"]
    species = {name: {"count": 10 + number, "start_time": 0.015} for number, name in enumerate(names)}
    settings = {
        "grid.cells": [6, 5, 4],
        "initial.mach": 1.0,
        "time.end": 0.02,
        "output.interval": 0.01,
        "tracers": species,
    }
    itompi.Simulation(itompi.Case.load("turbulence", settings | {"output.directory": tmp_path})).run(quiet=True)
    for name, tracers in itompi.load(tmp_path).species.items():
        reader = vtkXdmfReader(file_name=str(tmp_path / f"paraview/tracers_{name}.xmf"))
        reader.UpdateInformation()
        assert reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) == (0, 0.01, 0.02)
        assert reader.GetGridName(0) == name
        for time, count in ((0.02, len(tracers)), (0.0, 0), (0.01, 0), (0.02, len(tracers))):
            reader.UpdateTimeStep(time)
            points = reader.GetOutputDataObject(0)
            assert points.GetNumberOfPoints() == count
        assert np.array_equal(vtk_to_numpy(points.GetPoints().GetData()), tracers.positions)
        assert np.array_equal(vtk_to_numpy(points.GetPointData().GetArray("index")), tracers.ids)
    assert not capfd.readouterr().err
