"""Snapshots on another code's own cells, in yt and in VTK."""

import numpy as np
import pytest
from leaf_runs import DOMAINS, random_snapshot, refined, scattered, write

from itompi.io.paraview import Views


@pytest.fixture(scope="module")
def yt():
    module = pytest.importorskip("yt")
    module.set_log_level("error")
    import itompi.io.yt_frontend  # noqa: F401

    return module


@pytest.mark.parametrize(
    "name",
    ["cube", "meridian", *(pytest.param(n, marks=pytest.mark.slow) for n in DOMAINS if n not in ("cube", "meridian"))],
)
def test_yt_has_the_mass_of_the_leaves_and_each_tracer_in_its_own(yt, tmp_path, name):
    snapshot = random_snapshot(tmp_path, name)
    leaves, tracers, dataset = snapshot.leaves, snapshot.species["traced"], yt.load(snapshot.path)
    everything = dataset.all_data()
    assert (dataset.geometry, dataset.index.max_level) == (snapshot.domain.coordinates, 2)
    assert float(everything["gas", "mass"].sum()) == pytest.approx(leaves["density"] @ leaves.cells.volumes, rel=1e-9)
    order = np.argsort(everything["traced", "particle_index"].d)
    assert np.array_equal(everything["traced", "particle_position_y"].d[order], tracers.positions[:, 1])
    second = f"velocity_{dataset.coordinates.axis_order[1]}"
    for position, speed in zip(tracers.positions[:6], tracers.field("velocity_y"), strict=False):
        assert dataset.point(position)["gas", second].d.tolist() == [speed]


def test_yt_projects_and_deposits_on_leaves_that_were_merged_beyond_the_root_grid(yt, tmp_path):
    domain, rng = DOMAINS["cube"], np.random.default_rng(1)
    leaves = refined(domain.halved(1), 3)
    density = rng.uniform(1, 2, len(leaves))
    snapshot = write(
        tmp_path, 0, leaves, {"density": density}, scattered(leaves, leaves.volumes, 500, rng), 2.0, domain
    )
    dataset = yt.load(snapshot.path)
    column = dataset.proj(("gas", "density"), "z")
    assert float((column["gas", "density"] * 4 * column["pdx"] * column["pdy"]).sum()) == pytest.approx(
        density @ leaves.volumes
    )
    assert float(dataset.all_data()["deposit", "traced_mass"].sum()) == pytest.approx(1000)
    assert float(
        dataset.covering_grid(0, dataset.domain_left_edge, domain.cells)["gas", "mass"].sum()
    ) == pytest.approx(density @ leaves.volumes)


@pytest.mark.slow
def test_yt_projects_and_deposits_on_a_stretched_mesh(yt, tmp_path):
    snapshot = random_snapshot(tmp_path, "stretched")
    dataset, cells = yt.load(snapshot.path), snapshot.leaves.cells
    column, everything = dataset.proj(("gas", "density"), "z"), dataset.all_data()
    mass = float((column["gas", "density"] * 4 * column["pdx"] * column["pdy"]).sum())
    assert mass == pytest.approx(snapshot.leaves["density"] @ cells.volumes)
    hosts = cells.locate(np.column_stack([everything["index", axis].d for axis in "xyz"]))
    counts = np.bincount(hosts, everything["deposit", "traced_count"].d)
    assert np.array_equal(counts, np.bincount(cells.locate(snapshot.species["traced"].positions), minlength=len(cells)))


@pytest.mark.parametrize("name", DOMAINS)
def test_vtk_has_the_true_shape_and_finds_each_tracer_in_its_leaf(tmp_path, name):
    pytest.importorskip("vtkmodules")
    from vtk_reading import cell_values, filtered, read_image
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    snapshot = random_snapshot(tmp_path, name, 200)
    Views(tmp_path).update()
    gas, leaves, tracers = read_image(tmp_path), snapshot.leaves.cells, snapshot.species["traced"]
    assert np.array_equal(cell_values(gas, "density"), snapshot.leaves["density"])
    measure = ("Length", "Area", "Volume")[snapshot.dimensionality - 1]
    sizes = cell_values(filtered(gas, vtkCellSizeFilter()), measure)
    # Straight edges cut the corners of curved cells.
    np.testing.assert_allclose(sizes, leaves.lengths[:, : snapshot.dimensionality].prod(axis=1), rtol=0.07)
    reader = vtkXdmfReader(file_name=str(tmp_path / "paraview/tracers_traced.xmf"))
    reader.Update()
    points = vtk_to_numpy(reader.GetOutputDataObject(0).GetPoints().GetData())
    np.testing.assert_allclose(points, tracers.cartesian_positions, atol=1e-6)
    for point, host in zip(points, leaves.locate(tracers.positions), strict=True):
        low, high = np.reshape(gas.GetCell(host).GetBounds(), (3, 2)).T
        assert (abs(point - (low + high) / 2) <= (high - low) / 2 + 0.1 * (high - low).max()).all()
