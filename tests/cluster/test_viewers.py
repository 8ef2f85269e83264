"""Other people's readers see a run the right way round."""

import json

import numpy as np
import pytest
from small_runs import run
from support import datasets

SIZES = {3: [1.0, 0.7, 0.4], 2: [1.0, 0.7], 1: [2.0]}


@pytest.fixture(scope="module", params=[3, 2, 1], ids=lambda dimensions: f"{dimensions}-D")
def results(request, tmp_path_factory):
    """A run that has been moved since, its last snapshot's arrays, and the size of its box."""
    size, parent = SIZES[request.param], tmp_path_factory.mktemp("viewers")
    settings = {"grid.cells": [10, 6, 5][: len(size)], "grid.size": size, "time.end": 0.06}
    if len(size) == 1:
        settings["initial.problem"] = "sod"
    run(parent / "first", settings)
    directory = (parent / "first").rename(parent / "moved")
    return directory, datasets(directory / "snapshot_00002.h5"), np.array(size)


def at_positions(field, positions, size):
    cells = np.zeros((3, len(positions)), int)
    cells[: len(size)] = (positions[:, : len(size)] / size * field.shape[: len(size)]).T
    return field[tuple(cells)]


def positions_of(arrays, species):
    return np.column_stack([arrays[f"{species}/particle_position_{axis}"] for axis in "xyz"])


def read_grid(directory):
    from vtkmodules.vtkIOHDF import vtkHDFReader

    last = json.loads((directory / "paraview/grid.vtkhdf.series").read_text())["files"][-1]
    assert last["time"] == 0.06
    reader = vtkHDFReader(file_name=str(directory / "paraview" / last["name"]))
    reader.Update()
    return reader.GetOutput()


def read_tracers(path, time):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.UpdateTimeStep(time)
    return reader.GetOutputDataObject(0)


def test_vtk_puts_every_cell_in_its_place(results):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkCellCenters

    directory, arrays, size = results
    image = read_grid(directory)
    assert np.allclose(np.reshape(image.GetBounds(), (3, 2))[: len(size)].T, [0 * size, size])
    centres = vtkCellCenters()
    centres.SetInputData(image)
    centres.Update()
    positions = vtk_to_numpy(centres.GetOutput().GetPoints().GetData())
    assert len(positions) == arrays["grid/density"].size and np.ptp(arrays["grid/density"]) > 0.1
    for name in ("density", "pressure", "velocity_x", "velocity_y", "velocity_z"):
        shown = vtk_to_numpy(image.GetCellData().GetArray(name))
        assert np.array_equal(shown, at_positions(arrays[f"grid/{name}"], positions, size))


@pytest.mark.parametrize("species", ["gas", "dye"])
def test_vtk_puts_every_tracer_in_its_place_inside_the_gas(results, species):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    directory, arrays, _ = results
    points = read_tracers(directory / f"paraview/tracers_{species}.xmf", 0.06)
    positions = vtk_to_numpy(points.GetPoints().GetData())
    assert np.array_equal(positions, positions_of(arrays, species))
    ids = vtk_to_numpy(points.GetPointData().GetArray("index"))
    assert np.array_equal(ids, arrays[f"{species}/particle_index"])
    low, high = np.reshape(read_grid(directory).GetBounds(), (3, 2)).T
    assert ((low <= positions) & (positions <= high)).all()


@pytest.mark.slow
def test_yt_loads_the_gas_and_every_species(results):
    import yt

    directory, arrays, size = results
    loaded = yt.load(directory / "snapshot_00002.h5")
    assert float(loaded.current_time) == 0.06
    assert np.array_equal(loaded.domain_right_edge.d[: len(size)], size)
    everything = loaded.all_data()
    centres = np.column_stack([everything["index", axis].d for axis in "xyz"])
    assert len(centres) == arrays["grid/density"].size
    for name in ("density", "velocity_x", "pressure"):
        expected = at_positions(arrays[f"grid/{name}"], centres, size)
        assert np.array_equal(everything["grid", name].d, expected)
        assert np.allclose(everything["gas", name].in_base("code").d, expected, rtol=1e-14, atol=0)
    for species in ("gas", "dye"):
        for name in ("particle_index", "particle_mass", "particle_position_x", "particle_position_z"):
            assert np.array_equal(everything[species, name].d, arrays[f"{species}/{name}"])


@pytest.mark.slow
def test_yt_copes_with_an_empty_species_and_projects_the_gas(results):
    import yt

    directory, arrays, size = results
    assert len(yt.load(directory / "snapshot_00000.h5").all_data()["gas", "particle_index"]) > 0
    loaded = yt.load(directory / "snapshot_00002.h5")
    mean = loaded.all_data().mean(("gas", "density"))
    assert float(mean.in_base("code")) == pytest.approx(arrays["grid/density"].mean())
    if len(size) == 3:
        column = loaded.proj(("gas", "density"), "z")["gas", "density"].in_base("code")
        assert float(column.max()) == pytest.approx(arrays["grid/density"].mean(axis=2).max() * size[2])
