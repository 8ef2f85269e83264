"""Kernels find a cell by a 32-bit offset from a nearby plane."""

import numpy as np
import pytest
from flows import unit_grid

import itompi
from itompi.mesh import make_mesh
from itompi.tracers.methods.flux import metropolis, rates
from itompi.tracers.table import check_offsets, table_shape


@pytest.mark.parametrize("side", [2850, 4096, 6600])
def test_every_offset_fits_on_a_grid_that_is_accepted(side):
    mesh = make_mesh(unit_grid((1024, side, side)), 0, 1)
    check_offsets(mesh)
    reach = rates.deepest_reach(mesh)
    assert reach >= metropolis.GHOSTS
    tables = (
        table_shape(mesh),
        table_shape(mesh, reach, rates.ROW),
        metropolis.table_shape(mesh, reach + metropolis.GHOSTS),
    )
    assert max(np.prod(shape, dtype=np.int64) for shape in tables) < 2**31


def test_a_larger_plane_is_refused():
    with pytest.raises(itompi.InputError, match="make x its longest axis"):
        check_offsets(make_mesh(unit_grid((4, 7000, 7000)), 0, 1))


@pytest.mark.slow
def test_a_long_move_over_planes_of_3000_squared_ends_where_it_should():
    cells, starts = (1, 3000, 3000), np.array([[0.5, 2999.5, 2999.5], [0.25, 0.5, 1500.5]])
    density = np.ones(cells)
    tracers = itompi.Tracers(unit_grid(cells), density, "flux", positions=starts, every=2)
    tracers.advance(
        density, [np.full((2, 3000, 3000), 40.0), np.full((1, 3001, 3000), -1.0), np.ones((1, 3000, 3001))], 1.0
    )
    tracers.flush()
    np.testing.assert_allclose(
        tracers.unwrapped_positions[np.argsort(tracers.ids)], np.add(starts, [40, -1, 1]), atol=1e-9
    )
