"""Getting particles that left a thread's bins to the thread or rank that owns their new ones."""

from collections.abc import Sequence

import numpy as np

from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.jit import inline, kernel
from itompi.simd.memory import peek, poke
from itompi.tracers.cells import host_cells
from itompi.tracers.rows import TARGET, UNFINISHED
from itompi.tracers.storage import pages
from itompi.tracers.storage.store import Store


@inline
def _destination(target: float, first_bins: np.ndarray, guess: int) -> int:
    """The rank that owns a bin. The two numbers after the ranks' are for those that are gone, and the UNFINISHED."""
    ranks = len(first_bins) - 1
    if target < 0.0:
        return ranks + (target == UNFINISHED)
    if guess < ranks and first_bins[guess] <= target < first_bins[guess + 1]:
        return guess
    low, high = 0, ranks
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if target >= first_bins[middle] else (low, middle)
    return low


@kernel
def _pack(rows: np.ndarray, first_bins: np.ndarray, cursors: np.ndarray, packed: np.ndarray) -> None:
    """Copy each row to its destination's cursor and advance that. With no room in `packed`, this only counts."""
    destination, width = 0, rows.shape[1]
    for row in range(len(rows)):
        destination = _destination(rows[row, TARGET], first_bins, destination)
        if packed.size:
            for column in range(width):
                poke(packed, cursors[destination] * width + column, peek(rows, row * width + column))
        cursors[destination] += 1


def migrate(
    store: Store, slabs: Slabs, team: Team, all_progress: Sequence[np.ndarray], outboxes: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Deliver the outboxes. Give the rows that are gone, and the UNFINISHED ones unless no rank has any."""
    ranks = slabs.ranks
    if ranks.size == 1 and not any(map(len, outboxes)):
        return np.empty((0, store.row_width)), None
    first_bins = slabs.edges * (store.bins.total // store.mesh.planes)
    counts = np.zeros((team.size, ranks.size + 16), np.int64)  # padded so that threads share no cache line
    nowhere = np.empty((0, store.row_width))
    team.run(lambda member: _pack(outboxes[member], first_bins, counts[member], nowhere))
    totals = counts.sum(axis=0)
    starts, by_earlier_threads = np.cumsum(totals) - totals, np.cumsum(counts, axis=0) - counts
    cursors, packed = starts + by_earlier_threads, np.empty((totals.sum(), store.row_width))
    team.run(lambda member: _pack(outboxes[member], first_bins, cursors[member], packed))
    bound, exited, unfinished = np.split(packed, starts[ranks.size : ranks.size + 2])

    # The news of unfinished moves rides along with the counts, to save a collective.
    outgoing = totals[: ranks.size]
    news = np.stack([outgoing, np.full(ranks.size, len(unfinished))], axis=1)
    incoming, unfinished_anywhere = ranks.swap_counts(news).T
    arrived = ranks.exchange(bound, outgoing, incoming)
    if len(arrived):
        # Rows from earlier bins go in front, where one thread on one rank would have put them.
        ahead = incoming[: ranks.rank].sum() + by_earlier_threads[:, ranks.rank]
        store.reserve_for(len(arrived))
        shared = (store.pool, store.chains, store.fronts)
        team.run(lambda m: pages.place_rows(*shared, all_progress[m], arrived, int(ahead[m]), store.bins.first))
    return exited, unfinished if unfinished_anywhere.any() else None


def to_owners(rows: np.ndarray, slabs: Slabs) -> np.ndarray:
    return slabs.ranks.route(rows, slabs.owner(host_cells(slabs.mesh, rows)[0]))
