"""Picking tracers out of a species by id, a chunk at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from itompi.errors import InputError
from itompi.io.reading import Species
from itompi.io.sorting import sorted_unique


def as_ids(ids: ArrayLike) -> np.ndarray:
    """Ids as int64. Whole floats pass, because yt hands ids over as float64."""
    array = np.atleast_1d(ids)
    whole = array.dtype.kind in "iu" or (
        array.dtype.kind == "f" and np.all(np.isfinite(array) & (array == np.rint(array)))
    )
    if not whole:
        raise InputError(f"Tracer ids must be whole numbers, and these ({array.dtype}) are not.")
    return array.astype(np.int64)


def matches(species: Species, wanted: np.ndarray) -> Iterator[tuple[Species, np.ndarray, np.ndarray]]:
    """Chunks that hold some of the sorted, distinct `wanted` ids, with their rows there and in `wanted`."""
    if len(wanted) == 0:
        return
    # A sieve on the low bits spares nearly all unwanted ids the binary search, however large ids are.
    low_bits = (1 << min(27, (16 * len(wanted)).bit_length())) - 1
    sieve = np.zeros(low_bits + 1, dtype=bool)
    sieve[wanted & low_bits] = True
    for chunk in species.chunks():
        ids = chunk.ids
        rows = np.flatnonzero(sieve[ids & low_bits])
        rows = rows[np.argsort(ids[rows])]  # searching in order stays in cache
        slots = np.searchsorted(wanted, ids[rows]).clip(max=len(wanted) - 1)
        hit = wanted[slots] == ids[rows]
        if hit.any():
            yield chunk, rows[hit], slots[hit]


def some_positions(species: Species, ids: ArrayLike | None = None, most: int = 1 << 17) -> np.ndarray:
    """Of all the tracers, or of those `ids`, evenly thinned to about `most`."""
    stride = 1 + (len(species) if ids is None else np.size(ids)) // most
    parts = (chunk.positions[rows][::stride].copy() for chunk, rows in chosen_chunks(species, ids))
    return np.concatenate([np.empty((0, 3)), *parts])


def chosen_chunks(species: Species, ids: ArrayLike | None) -> Iterator[tuple[Species, np.ndarray | slice]]:
    """Each chunk with the rows of the given ids, or with all its rows."""
    if ids is None:
        return ((chunk, slice(None)) for chunk in species.chunks())
    return ((chunk, rows) for chunk, rows, _ in matches(species, sorted_unique(as_ids(ids))))
