"""Bringing the table's coefficients to the particles, by cloud-in-cell or nearest-grid-point weights.

A block's rows are counted from the plane before its own, which keeps offsets within 32 bits on any slab.
"""

from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.control import either, stage, when
from itompi.simd.elementary import floor
from itompi.simd.values import FLOAT32, INT32, Scalar, Vector, full, where
from itompi.tracers.blending import FORM, Corners, Rows
from itompi.tracers.block import WIDTH, Block, Columns, Group, new_column, new_columns
from itompi.tracers.cells import cell_index
from itompi.tracers.table import COLUMNS, USED_COLUMNS, row_strides, table_row


def rows_around(table: Array, group: Group, mesh: Mesh) -> Rows:
    return Rows(table.part(group.plane).data, [stride * COLUMNS for stride in row_strides(mesh)[:2]], COLUMNS)


def new_corners() -> Corners:
    return Corners(new_column(INT32), new_columns(3), new_columns(4))


def _host_row(mesh: Mesh, cell_y: Vector, cell_z: Vector) -> Vector:
    along_y = cell_index(cell_y, mesh.cells[1]) * row_strides(mesh)[1]
    return along_y + cell_index(cell_z, mesh.cells[2]) + table_row(mesh, 0, 0, 0)


@stage
def locate_corners(block: Block, count: Scalar, mesh: Mesh, corners: Corners, shifts: Columns | None = None) -> None:
    """Of each particle, or of the point that its shift of up to half a cell leads to."""
    strides = row_strides(mesh)

    def straddle(axis: int) -> tuple[Vector, Vector, Vector]:
        """The host cell, how many rows before it the lowest corner is, and the fraction."""
        x = block.start[axis][at]
        past_centre = (x - floor(x)).astype(FLOAT32) - 0.5 + (shifts[axis][at] if shifts else 0)
        is_before = past_centre < 0.0
        corners.fractions[axis][at] = fraction = where(is_before, past_centre + 1.0, past_centre)
        return floor(x), where(is_before, full(WIDTH, strides[axis], INT32), 0), fraction

    def across_x() -> Vector:
        (cell_y, back_y, along_y), (cell_z, back_z, along_z) = straddle(1), straddle(2)
        a, b = ((along_x, along_y, along_z)[axis] for axis in FORM.weighed)
        for corner, weight in enumerate(((1.0 - a) * (1.0 - b), (1.0 - a) * b, a * (1.0 - b), a * b)):
            corners.weights[corner][at] = weight
        return _host_row(mesh, cell_y, cell_z) - back_y - back_z

    def on_a_line() -> Vector:
        corners.fractions[1][at] = corners.fractions[2][at] = 0.0
        return full(WIDTH, table_row(mesh, 0, 0, 0), INT32)

    for at in block.vectors(count, fetching=1):
        _, back_x, along_x = straddle(0)
        row = either(mesh.active[2] > 0, across_x, on_a_line, likely=True)
        corners.lowest[at] = (row - back_x) * COLUMNS


@stage
def _blend(
    block: Block, count: Scalar, rows: Rows, corners: Corners, axes: int, has_fourths: bool, mixed: Columns
) -> None:
    def keep(first: Scalar, columns: list[Vector]) -> None:
        for number, column in enumerate(columns[:USED_COLUMNS]):
            if has_fourths or number % 4 < 3:
                mixed[number].wide(column.width)[first] = column

    for at in block.vectors(count, fetching=2):
        FORM.blend(rows, corners, at, axes, keep)


def mix_corners(
    block: Block, count: Scalar, mesh: Mesh, rows: Rows, corners: Corners, mixed: Columns, has_fourths: bool = True
) -> None:
    for axes in (1, 2, 3):
        with when(sum(mesh.active) == axes):
            _blend(block, count, rows, corners, axes, has_fourths, mixed)


@stage
def copy_hosts(block: Block, count: Scalar, mesh: Mesh, rows: Rows, mixed: Columns) -> None:
    corners = new_corners()
    for at in block.vectors(count, fetching=1):
        corners.lowest[at] = _host_row(mesh, floor(block.start[1][at]), floor(block.start[2][at])) * COLUMNS
    _blend(block, count, rows, corners, 0, True, mixed)


@stage
def _cloud_in_cell(block: Block, count: Scalar, mesh: Mesh, rows: Rows, mixed: Columns, has_fourths: bool) -> None:
    locate_corners(block, count, mesh, corners := new_corners())
    mix_corners(block, count, mesh, rows, corners, mixed, has_fourths)


def interpolate(
    block: Block, count: Scalar, mesh: Mesh, rows: Rows, is_nearest: Scalar, has_fourths: bool = True
) -> Columns:
    """The table's columns at each particle: three of each group, and the fourth if the method has one."""
    mixed = new_columns(USED_COLUMNS)
    either(
        is_nearest,
        lambda: copy_hosts(block, count, mesh, rows, mixed),
        lambda: _cloud_in_cell(block, count, mesh, rows, mixed, has_fourths),
    )
    return mixed


def coefficients(mixed: Columns, at: Scalar, group: Scalar) -> list[Vector]:
    """One group of four columns, for a vector of particles."""
    return [mixed[4 * group + column][at] for column in range(4)]
