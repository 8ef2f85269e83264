"""What a tracer notes of each leaf that it crosses. A leaf's values go linearly from one snapshot to the next."""

import numpy as np

from itompi.simd.jit import routine
from itompi.trace.leaves.moves.table import Table
from itompi.tracers.tallies.kinds import COLUMN, EVENT, HAS_TIME, INTEGRAL, KIND, SIGN


@routine
def add_visit(table: Table, leaf: int, start: float, end: float, row: np.ndarray) -> None:
    """For a stay from `start` to `end`, as shares of the interval in order of time."""
    values, kinds = table.tallies
    earlier, duration = table.times[0], table.times[1] - table.times[0]
    for tally in range(len(kinds)):
        kind, sign, column = kinds[tally, KIND], kinds[tally, SIGN], kinds[tally, COLUMN]
        before, after = values[leaf, tally, 0], values[leaf, tally, 1]
        if kind == INTEGRAL:
            row[column] += (before + (after - before) * 0.5 * (start + end)) * (end - start) * duration
        elif kind == EVENT:
            # A condition holds as in the nearer snapshot.
            first, last = max(start, 0.0 if before else 0.5), min(end, 1.0 if after else 0.5)
            time = earlier + duration * (last if sign > 0 else first)
            if (before or after) and first <= last and sign * time > sign * row[column]:
                row[column] = time
        else:
            share = end if sign * after > sign * before else start
            value = before * (1.0 - share) + after * share
            if sign * value > sign * row[column]:
                row[column] = value
                if kinds[tally, HAS_TIME]:
                    row[column + 1] = earlier + duration * share
