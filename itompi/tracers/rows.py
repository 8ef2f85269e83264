"""Particles outside the storage, as rows of an array: new, on their way to another rank, or gone.

x  y  z  id | TARGET  PROGRESS | extra values (mass, peaks)
the record
"""

import numpy as np

# The id is a float64, exact below 2**53; a tracer whose path is being recorded has -1 - id there.
RECORD, ID = 4, 3
# TARGET is where the particle goes next, and PROGRESS the share of the move that it has made.
TARGET, PROGRESS, EXTRAS = 4, 5, 6
# Targets that are no place: out through an open face, or to the owner of a plane that an unfinished move has reached.
EXITED, UNFINISHED = -1, -2


def ids_of(rows: np.ndarray) -> np.ndarray:
    ids = rows[:, ID].astype(np.int64)
    return np.where(ids < 0, ~ids, ids)
