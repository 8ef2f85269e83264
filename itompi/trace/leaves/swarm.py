"""The tracers on leaves. They stand in order of id, in blocks, and each rank holds an even run of the blocks.

A block's random substreams follow from its place in that order, so nothing depends on the ranks.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from itompi.geometry.domain import Domain
from itompi.grid import AXES
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.rng.draws import make_bundles
from itompi.rng.streams import stream_number
from itompi.trace.leaves.columns import Columns
from itompi.trace.leaves.exchange import NAMED_CELLS
from itompi.trace.leaves.moves.table import ABSORBED, ALIVE, FATE, ID, LEFT, OWN, PROGRESS
from itompi.trace.leaves.moves.walk import BLOCK, Scratch, move_blocks
from itompi.trace.leaves.passage import Stage
from itompi.tracers.columns import named
from itompi.tracers.output import Exits

_CHUNK = 1 << 16
_GOLDEN = 0.5 * (5.0**0.5 - 1.0)


def even_runs(total: int, ranks: Ranks) -> np.ndarray:
    """Where each rank's tracers begin, and the end."""
    return np.minimum(np.arange(ranks.size + 1) * -(-total // BLOCK) // ranks.size * BLOCK, total)


class Swarm:
    """Every rank makes the same calls."""

    def __init__(self, domain: Domain, columns: Columns, ranks: Ranks, team: Team, seed: int, is_exact: bool) -> None:
        """Tracers that mix are random anyway, so their places in a leaf need not be exact."""
        self._domain, self._columns, self._ranks, self._team, self._seed = domain, columns, ranks, team, seed
        self._scratch = [Scratch.make(np.float64 if is_exact else np.float32) for _ in range(team.size)]
        self.rows = columns.new_rows(0)
        self.next_id, self.tracer_mass = 0, 0.0
        self.counters: Counter[str] = Counter(moves=0)

    def _share_out(self, newcomers: np.ndarray) -> int:
        """Gives the number of this rank's first block."""
        ranks, rows = self._ranks, self.rows
        if len(newcomers) and ranks.rank == ranks.size - 1:
            rows = np.vstack([rows, newcomers])
        held = np.append(0, np.cumsum(ranks.allgather(len(rows))))
        wanted, rank = even_runs(int(held[-1]), ranks), ranks.rank
        if not np.array_equal(held, wanted):
            outgoing, incoming = (
                np.diff(np.clip(a, b[rank], b[rank + 1])) for a, b in ((wanted, held), (held, wanted))
            )
            rows = ranks.exchange(rows, outgoing, incoming)
        self.rows = rows
        return int(wanted[rank]) // BLOCK

    def move(self, stage: Stage) -> Exits:
        table, newcomers, team = stage.table, stage.newcomers, self._team
        newcomers[:, ID] = self.next_id + np.arange(len(newcomers))
        self.next_id += len(newcomers)
        self.rows[:, PROGRESS] = 0.0
        first_block, blocks = self._share_out(newcomers), -(-len(self.rows) // BLOCK)
        stream = stream_number(self._seed, f"traced/move {self.counters['moves']}")
        bundles, rows = make_bundles(stream, first_block, max(blocks, 1)), self.rows
        troubles = team.run(
            lambda member: move_blocks(table, rows, bundles, team.share(member, 0, blocks), self._scratch[member])
        )
        stuck, strayed = self._ranks.sum(np.sum(troubles, axis=0)).tolist()
        self.counters.update(moves=table.legs, entered=len(newcomers), stuck=stuck, strayed=strayed)
        is_alive = rows[:, FATE] == ALIVE
        if not is_alive.all():
            self.rows = rows[is_alive]
        return self._exits(rows[~is_alive], stage)

    def _exits(self, rows: np.ndarray, stage: Stage) -> Exits:
        start, end = stage.table.times[:: -1 if stage.table.is_backward else 1]
        positions, fates, columns = self.positions(rows), rows[:, FATE].astype(np.int64), self._own_columns(rows)
        left, absorbed = np.flatnonzero(fates < ABSORBED), np.flatnonzero(fates >= ABSORBED)
        axes, sides = np.divmod(fates[left] - LEFT, 2)
        positions[left, axes] = self._domain.extent[sides, axes]
        sink, taken_by, sources = np.full(len(rows), -1), np.full(len(rows), -1), self._columns.sources
        if absorbed.size:
            takers = stage.takers.sinks_in(fates[absorbed] - ABSORBED, rows[absorbed, ID] * _GOLDEN % 1)
            # Named cells count as sink 0, unless the files have sinks of their own.
            sink[absorbed] = np.where(takers == NAMED_CELLS, 1 - len(sources), takers)
            taken_by[absorbed] = np.where(takers == NAMED_CELLS, len(sources) - 1, 0)
        columns |= {"sink": sink, "taken_by": taken_by}
        return Exits.of(rows[:, ID].astype(np.int64), start + (end - start) * rows[:, PROGRESS], positions, columns)

    def positions(self, rows: np.ndarray, wraps: bool = True) -> np.ndarray:
        """In the domain's own coordinates."""
        positions, (lows, highs) = self._domain.from_volume(rows[:, :3]), self._domain.extent
        positions[:, self._domain.dimensions :] = 0.5 * (lows + highs)[self._domain.dimensions :]
        for x, low, high, faces in zip(positions.T, lows, highs, self._domain.boundaries, strict=False):
            if faces[0] == "periodic":
                if not wraps:
                    continue
                x -= np.floor((x - low) / (high - low)) * (high - low)
            np.clip(x, low, np.nextafter(high, low), out=x)
        return positions

    def _own_columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {"mass": np.full(len(rows), self.tracer_mass), **named(self._columns.declared, rows.T[OWN:])}

    def chunks(self) -> Iterator[np.ndarray]:
        return (self.rows[first : first + _CHUNK] for first in range(0, len(self.rows), _CHUNK))

    def column_chunks(self) -> Iterator[dict[str, np.ndarray]]:
        for rows in self.chunks():
            positions = {f"position_{axis}": x for axis, x in zip(AXES, self.positions(rows).T, strict=True)}
            yield {"index": rows[:, ID], **positions, **self._own_columns(rows)}
