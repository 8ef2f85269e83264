"""Particles outside the storage, as rows of an array: new, on their way to another rank, or gone.

x  y  z  id | TARGET  PROGRESS | the columns that it carries
the record
"""

import numpy as np

# The id is a float64, exact below 2**53; a tracer whose path is being recorded has -1 - id there.
RECORD, ID = 4, 3
# TARGET is where the particle goes next, and PROGRESS the share of the move that it has made.
TARGET, PROGRESS, EXTRAS = 4, 5, 6
# Targets that are no place: out through an open face, to the owner of a plane that an unfinished move has reached,
# or into a sink.
EXITED, UNFINISHED, ABSORBED = -1, -2, -3


def ids_of(rows: np.ndarray) -> np.ndarray:
    ids = rows[:, ID].astype(np.int64)
    return np.where(ids < 0, ~ids, ids)
