"""Where tracers begin: in the selected leaves, on the faces where gas comes in, and where a source adds it."""

import numpy as np

from itompi.rng.draws import make_bundles
from itompi.rng.streams import stream_number
from itompi.trace.leaves.moves.table import AT_EDGE, FLAGS, HIGH, LATER, OPEN, PROGRESS, WIDTHS, Table
from itompi.trace.leaves.moves.walk import BLOCK, draw_blocks


def uniform(seed: int, purpose: str, first: int, count: int) -> np.ndarray:
    """Four numbers below 1 for each of some tracers, which depend on its number alone. `first` begins a block."""
    blocks = -(-count // BLOCK)
    drawn = np.empty((blocks, BLOCK * 4), np.float32)
    if blocks:
        draw_blocks(make_bundles(stream_number(seed, purpose), first // BLOCK, blocks), drawn)
    return np.clip(drawn.reshape(-1, 4)[:count].astype(np.float64), 1e-7, 1.0 - 1e-7)


def apportion(weights: np.ndarray, each: float, phase: float, numbers: np.ndarray) -> np.ndarray:
    """The sites of tracers that are worth `each`. A site gets its expected number, rounded up or down."""
    chosen = np.searchsorted(np.cumsum(weights), (numbers + phase) * each, "right")
    return np.minimum(chosen, np.flatnonzero(weights)[-1]) if numbers.size else chosen


def inside(boxes: np.ndarray, draws: np.ndarray, dimensions: int) -> np.ndarray:
    places = np.where(np.arange(3) < dimensions, draws[:, :3], 0.5)
    return boxes[:, :WIDTHS] + places * boxes[:, WIDTHS:]


class Newcomers:
    """The tracers that join during one table."""

    def __init__(self, table: Table, tracer_mass: float, seed: int, purpose: str) -> None:
        self._table, self._tracer_mass, self._seed, self._purpose = table, tracer_mass, seed, purpose

    def _draw(self, masses: np.ndarray, purpose: str) -> tuple[np.ndarray, np.ndarray]:
        purpose = f"{self._purpose}/{purpose}"
        phase = uniform(self._seed, f"{purpose}/phase", 0, 1)[0, 0]
        count = max(int(np.ceil(masses.sum() / self._tracer_mass - phase)), 0)
        return apportion(masses, self._tracer_mass, phase, np.arange(count)), uniform(self._seed, purpose, 0, count)

    def in_leaves(self, leaves: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts of their rows, up to the progress, and the lot that each comes from."""
        lots, draws = self._draw(masses, "sources")
        rows, links = np.zeros((len(lots), PROGRESS + 1)), self._table.links
        rows[:, :3], rows[:, PROGRESS] = inside(links.boxes[leaves[lots]], draws, links.dimensions), draws[:, 3]
        return rows, lots

    def through_faces(self, first_masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starts of their rows, and the side of the domain that each comes in by."""
        table, links, parts = self._table, self._table.links, [np.zeros((0, PROGRESS + 1))]
        sides: list[int] = []
        middles = (np.arange(table.legs) + 0.5) / table.legs
        shares = 1.0 - middles if table.is_backward else middles
        for side in (side for side, kind in enumerate(links.kinds) if kind == OPEN):
            axis, is_high = divmod(side, 2)
            leaves = np.flatnonzero(links.links[:, FLAGS] >> (AT_EDGE + side) & 1)
            earlier, later = (table.rates[leaves, end + is_high * HIGH + axis, None] for end in (0, LATER))
            inward = (earlier * (1.0 - shares) + later * shares) * (-1.0 if is_high != table.is_backward else 1.0)
            masses = np.maximum(inward, 0.0) * (first_masses[leaves, None] / table.legs)
            chosen, draws = self._draw(masses.ravel(), f"side {side}")
            draws[:, axis] = is_high
            rows = np.zeros((len(chosen), PROGRESS + 1))
            rows[:, :3] = inside(links.boxes[leaves[chosen // table.legs]], draws, links.dimensions)
            rows[:, PROGRESS] = (chosen % table.legs + draws[:, 3]) / table.legs
            parts.append(rows)
            sides += [side] * len(rows)
        return np.concatenate(parts), np.array(sides)
