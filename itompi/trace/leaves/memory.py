"""Refusing a trace on leaves that cannot fit in memory."""

import glob
import math
from pathlib import Path

from itompi.errors import InputError, option
from itompi.parallel.ranks import Ranks
from itompi.run.memory import bytes_available, node_memory
from itompi.trace.sources.base import Source

# Bytes: a rank's libraries; a leaf while its interval is prepared, in the table that every rank holds, and as it was
# read; and a cell of a trace on slabs, with its 16 tracers.
_RANK, _PREPARED, _TABLE, _READ, _UNIFORM_CELL = 300e6, 800, 250, 150, 1000
_MOST_SIZED = 20


def _bytes_on_disk(path: Path) -> int:
    """Of a snapshot that is a file, a file with others whose names begin as its own does, or a directory."""
    parts = path.rglob("*") if path.is_dir() else path.parent.glob(f"{glob.escape(path.name)}*")
    return sum(part.stat().st_size for part in parts if part.is_file())


def most_leaves(source: Source, span: range, first: int) -> int:
    """Of any snapshot, from the number in the first and the sizes of the files."""
    if not (source.is_refined and source.is_on_disk):
        return first
    sizes = {n: _bytes_on_disk(source.paths[n]) for n in (*span[:: 1 + len(span) // _MOST_SIZED], span[-1])}
    largest = max(sizes, key=sizes.__getitem__)
    guess, available = first * sizes[largest] // max(sizes[span[0]], 1), bytes_available(0)
    # Compression misleads, so where it could matter the leaves are counted.
    if guess > 1.2 * first and 0.1 * available / _PREPARED < guess < 0.5 * available / _READ:
        guess = len(source.read(largest).leaves)
    return max(guess, first)


def refuse_if_too_large(
    source: Source, read: int, kept: int, tracers: int, row_bytes: int, workers: int, ranks: Ranks
) -> None:
    """`read` leaves are in a snapshot, and `kept` within reach. So many `workers` prepare intervals side by side."""
    _, on_node, available = node_memory(ranks)
    per_worker = _PREPARED * kept + 2 * (_READ + 8 * len(source.fields)) * read
    mesh = min(workers, on_node) * per_worker + on_node * _RANK + (on_node - 1) * _TABLE * kept
    # Dropping the tracers that have left makes a copy.
    per_tracer = 2 * row_bytes * on_node / ranks.size
    if (needed := mesh + tracers * per_tracer) <= available:
        return
    cures = []
    if mesh < 0.9 * available:
        cures.append(f"{option('--count')} {float(f'{0.9 * (available - mesh) / per_tracer:.1g}'):.0f}")
    else:
        cures += ["fewer ranks on each node"] * (on_node > 1 and per_worker + _RANK < 0.9 * available)
        share = 0.9 * (available - on_node * _RANK) / (needed - on_node * _RANK)
        cures.append(f"a {option('--box')} with under {max(share, 0.001):.1%} of the leaves")
    cures.append(f"a narrower {option('--where')}, which also spares the leaves that its gas cannot reach")
    room = available * ranks.size / on_node / _UNIFORM_CELL / math.prod(source.domain.cells)
    if room >= 1.0 and source.is_refined:
        cures.append(f"{option('--level')} {int(math.log2(room) / source.domain.dimensions)} or lower")
    raise InputError(
        f"this trace of up to {kept:,} leaves and {tracers:,} tracers needs about {needed / 1e9:,.1f} GB of memory "
        f"on a node, which has {available / 1e9:.1f} GB free; use {'; or '.join(cures)}"
    )
