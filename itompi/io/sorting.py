"""Distinct values of long arrays."""

import numpy as np


def sorted_unique(values: np.ndarray) -> np.ndarray:
    """`np.unique` hashes since NumPy 2.3, which is a hundred times slower for millions of different integers."""
    values = np.sort(values, axis=None)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]
