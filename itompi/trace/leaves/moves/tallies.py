"""What a tracer notes of each leaf that it crosses. A leaf's values go linearly from one snapshot to the next."""

import numpy as np

from itompi.simd.jit import routine
from itompi.trace.leaves.moves.table import FIRST, GREATEST, INTEGRAL, LAST, LEAST, Table


@routine
def add_visit(table: Table, leaf: int, start: float, end: float, row: np.ndarray) -> None:
    """For a stay from `start` to `end`, as shares of the interval in order of time."""
    values, kinds, columns = table.tallies
    earlier, duration = table.times[0], table.times[1] - table.times[0]
    for tally in range(len(kinds)):
        kind, column, before, after = kinds[tally], columns[tally], values[leaf, tally, 0], values[leaf, tally, 1]
        if kind == INTEGRAL:
            row[column] += (before + (after - before) * 0.5 * (start + end)) * (end - start) * duration
        elif kind in (FIRST, LAST):
            # A condition holds as in the nearer snapshot.
            first, last = max(start, 0.0 if before else 0.5), min(end, 1.0 if after else 0.5)
            time = earlier + duration * (first if kind == FIRST else last)
            if (
                (before or after)
                and first <= last
                and not (row[column] <= time if kind == FIRST else row[column] >= time)
            ):
                row[column] = time
        else:
            share = end if (after > before) != (kind == LEAST) and after != before else start
            value = before * (1.0 - share) + after * share
            if not (row[column] <= value if kind == LEAST else row[column] >= value):
                row[column] = value
                if kind not in (LEAST, GREATEST):
                    row[column + 1] = earlier + duration * share
