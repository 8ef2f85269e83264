"""Getting particles that left a thread's bins to the thread or rank that owns their new ones."""

from collections.abc import Callable, Sequence

import numpy as np

from itompi.mesh import Mesh
from itompi.parallel.slabs import Slabs
from itompi.parallel.threads import Team
from itompi.simd.jit import inline, kernel
from itompi.simd.memory import peek, poke
from itompi.tracers import pages
from itompi.tracers.bins import host_cells
from itompi.tracers.pages import EXITED, ID, STRAGGLING, TARGET
from itompi.tracers.store import Store


@inline
def _sack(target: float, first_bins: np.ndarray, guess: int) -> int:
    """The rank that owns a bin. The two sacks after the ranks' are for EXITED and STRAGGLING."""
    ranks = len(first_bins) - 1
    if target < 0.0:
        return ranks - 1 - int(target)
    if guess < ranks and first_bins[guess] <= target < first_bins[guess + 1]:
        return guess
    low, high = 0, ranks
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if target >= first_bins[middle] else (low, middle)
    return low


@kernel
def _pack(rows: np.ndarray, first_bins: np.ndarray, cursors: np.ndarray, packed: np.ndarray) -> None:
    """Copy each row to its sack's cursor and advance that. With no room in `packed`, this only counts."""
    sack, width = 0, rows.shape[1]
    for row in range(len(rows)):
        sack = _sack(rows[row, TARGET], first_bins, sack)
        if packed.size:
            for column in range(width):
                poke(packed, cursors[sack] * width + column, peek(rows, row * width + column))
        cursors[sack] += 1


def migrate(
    store: Store, slabs: Slabs, team: Team, desks: Sequence[np.ndarray], outboxes: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Deliver the outboxes. Give the rows that EXITED, and the STRAGGLING ones unless no rank has any."""
    ranks = slabs.ranks
    first_bins = slabs.edges * (store.bins.total // store.mesh.planes)
    counts = np.zeros((team.size, ranks.size + 16), np.int64)  # padded so that threads share no cache line
    nowhere = np.empty((0, store.row_width))
    team.run(lambda member: _pack(outboxes[member], first_bins, counts[member], nowhere))
    totals = counts.sum(axis=0)
    sack_starts, by_earlier_threads = np.cumsum(totals) - totals, np.cumsum(counts, axis=0) - counts
    cursors, packed = sack_starts + by_earlier_threads, np.empty((totals.sum(), store.row_width))
    team.run(lambda member: _pack(outboxes[member], first_bins, cursors[member], packed))
    bound, exited, straggling = np.split(packed, sack_starts[ranks.size : ranks.size + 2])

    # The news of stragglers rides along with the counts, to save a collective.
    outgoing = totals[: ranks.size]
    incoming, stragglers = ranks.swap_counts(np.stack([outgoing, np.full(ranks.size, len(straggling))], axis=1)).T
    arrived = ranks.exchange(bound, outgoing, incoming)
    if len(arrived):
        # Rows from earlier bins go in front, where one thread on one rank would have put them.
        ahead = incoming[: ranks.rank].sum() + by_earlier_threads[:, ranks.rank]
        store.reserve_for(len(arrived))
        shared = (store.pool, store.chains, store.fronts)
        team.run(lambda m: pages.place_rows(*shared, desks[m], arrived, int(ahead[m]), store.bins.first))
    return exited, straggling if stragglers.any() else None


def to_owners(rows: np.ndarray, slabs: Slabs) -> np.ndarray:
    return slabs.ranks.route(rows, slabs.owner(host_cells(slabs.mesh, rows)[0]))


def most_crossings(mesh: Mesh) -> int:
    """Fluxes can circle an edge in no time at all. A particle that has crossed this many faces stays put."""
    return 1000 + 4 * sum(mesh.cells)


def finish_stragglers(store: Store, slabs: Slabs, rows: np.ndarray, resume: Callable[[np.ndarray], None]) -> np.ndarray:
    """Pass unfinished moves from owner to owner until they end. Give the rows that EXITED."""
    finished = []
    for _ in range(most_crossings(slabs.mesh)):
        rows = to_owners(rows, slabs)
        rows = rows[np.argsort(host_cells(slabs.mesh, rows)[0], kind="stable")]
        resume(rows)
        goes_on = rows[:, TARGET] == STRAGGLING
        finished.append(rows[~goes_on])
        rows = rows[goes_on]
        if not slabs.ranks.max(len(rows))[0]:
            break
    rows = np.concatenate([*finished, rows])
    has_exited = rows[:, TARGET] == EXITED
    staying = to_owners(rows[~has_exited], slabs)
    # The order of arrival depends on the slabs; that of ids does not.
    store.append(staying[np.argsort(ids_of(staying))])
    return rows[has_exited]


def ids_of(rows: np.ndarray) -> np.ndarray:
    ids = rows[:, ID].astype(np.int64)
    return np.where(ids < 0, ~ids, ids)
