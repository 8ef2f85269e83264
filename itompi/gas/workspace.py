"""What one sweep is given, and the rows that it works in."""

from typing import Any, NamedTuple

import numpy as np

from itompi.gas.equations.euler import Euler
from itompi.gas.state import GHOSTS
from itompi.gas.tile import ALIGNED, LINE, LONG_ROW, MOST_ROWS, SHORT_ROW, Ring, Row, Stencil, choose_row
from itompi.mesh import Mesh
from itompi.simd.arrays import Array
from itompi.simd.memory import aligned_zeros

# The slots of a row of notes, which the predictor leaves for the update one plane later. EXTRA_RISE has a slot
# for each axis.
WARMTH, SHOCK, LEAST_ENTROPY, SHEAR, EXPANSION, EXTRA_RISE = range(6)
NOTES = EXTRA_RISE + 3
# A row of loads has four slots for each side along x and y, and four for the faces along z.
_LOADS = 20
# What `Sweep.walls` says of a face of the box.
OPEN, WALL, DIODE = range(3)


class Sweep(NamedTuple):
    """In vector code each array is an `Array`. One that is not needed has the shape (0, …)."""

    old: Any  # [slot, plane with ghosts, y, z]
    new: Any
    y_ghosts: Any  # [slot, plane with ghosts, 4, z], if y is not periodic
    z_ghosts: Any  # [slot, plane with ghosts, y with ghosts, 4], likewise
    mass_flux: tuple[Any, ...]
    first_order: Any  # [plane with ghosts, y, z]: the cells whose faces are to be first order
    potential: Any  # with ghosts on every axis
    bounds: Any  # [scalar, (least, most, and the two beyond which a cell has strayed)]
    tiles: Any
    measures: Any  # [plane, tile, measure]
    mesh: Mesh
    scheme: Euler
    walls: tuple[tuple[int, ...], ...]  # [axis, low or high]
    sgs: tuple[float, float]  # C⁴h/2 and 1/2h; 0 without the SGS energy
    carries_entropy: bool
    hides_energy: bool  # see stages/dual_energy.py
    balanced_axes: tuple[bool, ...]  # see stages/balance.py
    damps_ripples: bool  # see reconstruction.RIPPLE_DAMPING
    dt: float

    @property
    def row_cells(self) -> int:
        return SHORT_ROW

    @property
    def has_gravity(self) -> Any:
        return self.potential.shape[0] > 0

    @property
    def is_balanced(self) -> Any:
        x, y, z = self.balanced_axes
        return x | y | z


class LongSweep(Sweep):
    @property
    def row_cells(self) -> int:
        return LONG_ROW


def _stride(row_cells: int) -> int:
    return row_cells + 2 * LINE


def _rings(scheme: Euler, stride: int, per_plane: Any, margin: Any) -> list[tuple[dict[str, tuple[Any, Any]], Any]]:
    """Each ring's rows and length. Rows whose loops start at a ghost cell are shifted, so that those loops align."""
    slots, shifted = scheme.pressure_slot + 1, ALIGNED + margin
    with_ghosts, aligned = (slots, shifted), (slots, ALIGNED)
    fluxes = {f"flux_{axis}": aligned if scheme.face_fields else with_ghosts for axis in range(3)}
    last_plane = {"high_0": with_ghosts, "notes": (NOTES, shifted)}
    if scheme.face_fields:
        last_plane |= dict.fromkeys(("early_edges", "centres"), (3, shifted)) | {"edges": (3, ALIGNED)}
        last_plane |= {name: fluxes.pop(name) for name in ("flux_1", "flux_2")}
    this_row = dict.fromkeys(("low_0", "low_1", "low_2", "high_2"), with_ghosts)
    this_row |= {"reaches": (3, shifted), "spare": (1 + len(scheme.face_slots()), ALIGNED), "loads": (_LOADS, shifted)}
    return [
        # These have a slot -2 as well.
        ({"primitives": (slots + 1, shifted + stride)}, 2 * per_plane + 4),
        (last_plane, per_plane + 2),
        ({"changes": aligned}, per_plane),
        ({"high_1": with_ghosts, **fluxes}, 2),
        (this_row, 1),
    ]


def make_scratch(scheme: Euler, row_cells: int) -> np.ndarray:
    rings = _rings(scheme, _stride(row_cells), MOST_ROWS + 2 * GHOSTS, 1)
    return aligned_zeros(
        _stride(row_cells) * (1 + sum(n * (slots + 1) for rows, n in rings for slots, _ in rows.values()))
    )


class Workspace:
    """The rows around the one that the sweep is at. `x` and `y` count planes and rows from it.

    A row that is done with is written over while it is still in the first-level cache: a low face by its flux, the last
    plane's changes by this one's, and the high faces along z by the result.
    """

    def __init__(self, sweep: Sweep, scratch: Array, rows: Any, margin: Any = 1) -> None:
        """`margin` is the number of ghost cells that are predicted at each end of a row."""
        self.height, self.margin = rows, margin
        _, self.has_y, self.has_z = sweep.mesh.active
        self._per_plane = rows + 2 * GHOSTS * self.has_y
        self._keeps_faces = [bool(sweep.scheme.face_fields) or (low != OPEN) for low, _ in sweep.walls]
        self._ring_of: dict[str, Ring] = {}
        self._turning, start = [], scratch.data
        for names, length in _rings(sweep.scheme, _stride(sweep.row_cells), self._per_plane, margin):
            ring = Ring(start, names, length, _stride(sweep.row_cells))
            self._ring_of |= dict.fromkeys(names, ring)
            self._turning.append(ring)
            start += ring.size
        self._turning.pop()  # it has one record

    def turn(self) -> None:
        for ring in self._turning:
            ring.turn()

    def __call__(self, name: str, x: int = 0, y: int = 0) -> Row:
        if name == "result":
            return self._find("high_2", x, y) + -self.margin
        if name.startswith("low_"):
            axis = int(name[-1])
            return choose_row(self._keeps_faces[axis], self._find(name, x, y), self._find(f"flux_{axis}", x, y))
        return self._find(name, x, y)

    def _find(self, name: str, x: int, y: int) -> Row:
        # Cells are read one plane and one row ahead.
        lead = int(name == "primitives")
        planes = 0 if name == "changes" else lead - x
        return self._ring_of[name].back(planes * self._per_plane + (lead - y) * self.has_y, name)

    def stencil(self, x: int = 0, y: int = 0) -> Stencil:
        here = self("primitives", x, y)
        behind, ahead = (
            (self("primitives", x + step, y), self("primitives", x, y + step), here + step * self.has_z)
            for step in (-1, 1)
        )
        return Stencil(here, behind, ahead)

    def corners(self, name: str, first: int) -> "Corners":
        """Two rows of two planes, starting at `first` along each axis."""
        rows = [[self(name, first + x, first + y) for y in (0, 1)] for x in (0, 1)]
        return Corners(rows, self.has_z)

    def faces(self, side: str) -> list[Row]:
        return [self(f"{side}_{axis}") for axis in range(3)]


class Corners(NamedTuple):
    rows: list[list[Row]]
    z_step: Any

    def at(self, k: Any, *axes: int) -> Row:
        """Cell k of the first row, moved by one along each of the axes."""
        return self.rows[0 in axes][1 in axes] + (k + self.z_step if 2 in axes else k)


class LineWorkspace(Workspace):
    """For a one-dimensional grid whose rows run along x, so that the next plane is the next cell."""

    shift = 0

    def _find(self, name: str, x: int, y: int) -> Row:
        return self._ring_of[name].back(0, name) + (x + self.shift)
