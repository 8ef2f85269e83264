"""A short cut for the flux tracer: within one cell, a whole move is linear along each axis.

A particle at ξ that meets no face ends at a + bξ, with a and b of its cell. In one gas step that is most particles,
so only the others have to walk.
"""

from itompi.mesh import Mesh
from itompi.simd.arrays import Array, Column, Pointer
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.elementary import expm1_ratio, floor, log_mean_reciprocal
from itompi.simd.entry import vector_kernel
from itompi.simd.shuffles import gather_rows, store_kept
from itompi.simd.values import INT32, Scalar, count_lanes, lane_numbers, lanes_between, maximum, minimum, where
from itompi.tracers.block import BLOCK, WIDTH, Block, Columns, Group, new_column
from itompi.tracers.boundaries import just_below
from itompi.tracers.cells import cell_in_plane, cells_of_rows
from itompi.tracers.flow import Flow
from itompi.tracers.methods.flux.rates import Walk, cell_rates
from itompi.tracers.methods.flux.walk import note_stays, walk_block
from itompi.tracers.table import put_rows

ROW = 6  # a along x, y and z, then b


@vector_kernel
def tabulate_maps(flow: Flow, mesh: Mesh, rows: tuple[int, int], maps: Array) -> None:
    for cells in cells_of_rows(mesh, rows):
        lows, highs = cell_rates(flow, mesh, cells)
        tau, slopes = log_mean_reciprocal(lows[3], highs[3]), [highs[axis] - lows[axis] for axis in range(3)]
        stretched = [tau * expm1_ratio(slope * tau) for slope in slopes]
        a, b = ([rates[axis] * stretched[axis] for axis in range(3)] for rates in (lows, slopes))
        put_rows(maps.data + cells.at * ROW, a + [1.0 + gain for gain in b], cells.length)


@stage
def _slide(block: Block, count: Scalar, mesh: Mesh, maps: Pointer, leavers: Column) -> None:
    """`maps` is the block's plane. List the particles that leave their cells, after their number."""
    rows, listed = new_column(INT32), Variable(0)
    for at in block.vectors(count, fetching=2):
        rows[at] = cell_in_plane(block.start[1][at], block.start[2][at], mesh) * ROW
    for at in block.vectors(count, fetching=4):
        columns, stays = gather_rows(maps, rows.each(at), ROW), True
        for axis in range(3):
            cell = floor(x := block.start[axis][at])
            place = columns[axis] + columns[3 + axis] * (x - cell)
            # Even the lanes that only pad a block must end where a kick can look them up.
            block.end[axis][at] = minimum(cell + maximum(place, 0.0), just_below(cell + 1.0))
            stays &= (place >= 0.0) & (place < 1.0)
        leaves = ~stays & lanes_between(0, count - at, WIDTH)
        store_kept([leavers + (1 + listed.value)], [lane_numbers(WIDTH, INT32) + at], leaves)
        listed.value += count_lanes(leaves)
    leavers.scalars[0] = listed.value


def _copy_row(rows: Array, source: Scalar, target: Scalar) -> None:
    for column in loop(0, rows.shape[1]):
        rows.part(target).flat()[column] = rows.part(source).flat()[column]


@stage
def slide_or_walk(
    block: Block, group: Group, mesh: Mesh, table: Array, walk: Walk, source: Columns | None = None
) -> None:
    """Take a block from `source` to its end and its fate. That must be its start, the default, if there are maps."""
    slides, spare, leavers = ~group.is_resumed & (walk.maps.size > 0), block.spare(), new_column(INT32).scalars
    count, carried = Variable(group.count), group.carried
    with when(slides):
        _slide(block, group.count, mesh, walk.maps.part(group.plane).data, leavers.wide(WIDTH))
        count.value = leavers[0]
        for index in loop(0, count.value):
            for axis in range(3):
                spare.start[axis].scalars[index] = block.start[axis].scalars[leavers[1 + index]]
            _copy_row(carried, leavers[1 + index], BLOCK + index)
        spare.pad(count.value)
        with when(walk.exposure.has_tallies):
            note_stays(block, group, mesh, walk)  # what this gives the leavers is overwritten below

    def choose(for_leavers: Pointer, for_all: Pointer) -> Pointer:
        return Pointer(where(slides, for_leavers.address, for_all.address))

    walking = block.with_columns(choose(spare.columns.data, block.columns.data))
    own_rows = carried._replace(data=choose(carried.part(BLOCK).data, carried.data))
    positions = Columns(choose(spare.start.start, (source or block.start).start))
    walk_block(walking, group._replace(count=count.value, carried=own_rows), mesh, table, walk, positions)
    for index in loop(0, where(slides, count.value, 0)):
        for column, found in zip(block.outcome, spare.outcome, strict=True):
            column.scalars[leavers[1 + index]] = found.scalars[index]
        _copy_row(carried, BLOCK + index, leavers[1 + index])
