"""Constrained transport: the field on each face changes by what passes the edges around it.

An edge's value is the *transport* T = u_a B_b - u_b B_a, the flux of B_b along a. It is the electric field up to a
sign, and needs no handedness. Slot a of a row of edges is for b = a + 1, cyclically.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from itompi.gas.equations.euler import Euler
from itompi.gas.state import DENSITY, MOMENTUM
from itompi.gas.tile import Row, copy_cell, vectors
from itompi.gas.workspace import Corners, Sweep, Workspace
from itompi.simd.control import stage, when
from itompi.simd.values import clip, where

# The slot of a row of fluxes that is 1 if the gas comes from the left, and 0 if from the right.
FROM_LEFT = -1
# Below the inverse of this Courant number the two sides are blended, so that round-off cannot tip a symmetric flow.
_SHARPNESS = 1024.0


def transport(velocity: Sequence[Any], field: Sequence[Any], a: int) -> Any:
    b = (a + 1) % 3
    return velocity[a] * field[b] - velocity[b] * field[a]


def advanced_face_fields(
    old: Sequence[Any], edge: Callable[..., Any], dt_per_h: Sequence[Any]
) -> tuple[list[Any], list[Any]]:
    """A cell's low and high face fields after a step. `edge(slot, *axes)` is on the high side of those axes."""
    fields: tuple[list[Any], list[Any]] = [], []
    for side in (0, 1):
        for b in range(3):
            a, c, face = (b - 1) % 3, (b + 1) % 3, [b] * side
            lost = (edge(a, a, *face) - edge(a, *face)) * dt_per_h[a]
            gained = (edge(b, c, *face) - edge(b, *face)) * dt_per_h[c]
            fields[side].append(old[3 * side + b] + (gained - lost))
    return fields


def low_edge(edges: Corners, k: Any, slot: int, *axes: int) -> Any:
    """Where each cell keeps its lowest edges, and `edges` start at the cell."""
    return edges.at(k, *axes)[slot]


def high_edge(edges: Corners, k: Any, slot: int, *axes: int) -> Any:
    """Where each cell keeps its highest edges, and `edges` start one cell back along every axis."""
    return edges.at(k - edges.z_step, (slot + 2) % 3, *axes)[slot]


def find_early_edges(scheme: Euler, rows: Workspace, count: Any) -> None:
    """The transport at each cell's high edges at the start of the step (Fromang, Hennebelle & Teyssier 2006)."""
    edges = rows("early_edges")
    _average(scheme, rows.corners("primitives", 0), edges, -2 * rows.margin, count + rows.margin)
    with when(rows.margin == 0):
        copy_cell(edges + (count - 1), edges + -1, range(3))


@stage
def _average(scheme: Euler, cells: Corners, edges: Row, first: Any, last: Any) -> None:
    for k in vectors(last, first):
        for a in range(3):
            b = (a + 1) % 3
            here, along_a, along_b, across = cells.at(k), cells.at(k, a), cells.at(k, b), cells.at(k, a, b)
            u_a, u_b = ((here[d] + across[d]) + (along_a[d] + along_b[d]) for d in (MOMENTUM + a, MOMENTUM + b))
            high = scheme.fluid + 3
            field_a, field_b = here[high + a] + along_b[high + a], here[high + b] + along_a[high + b]
            (edges + k)[a] = 0.125 * (u_a * field_b - u_b * field_a)


@stage
def note_upwind(left: Row, right: Row, flux: Row, count: Any, dt_per_h: Any) -> None:
    for k in vectors(count):
        speed = (flux + k)[DENSITY] / ((left + k)[DENSITY] + (right + k)[DENSITY])
        (flux + k)[FROM_LEFT] = clip(0.5 + speed * (_SHARPNESS * dt_per_h), 0.0, 1.0)


def _row_behind(rows: Workspace, name: str, *axes: int) -> Row:
    row = rows(name, -(0 in axes), -(1 in axes))
    return row + -rows.has_z if 2 in axes else row


def upwind_edges(sweep: Sweep, rows: Workspace, count: Any) -> None:
    """The transport at each cell's low edges, from the four faces that meet there (Gardiner & Stone 2005)."""
    for a in range(3):
        b = (a + 1) % 3
        centres = [[_row_behind(rows, "centres", *[a] * (1 - i), *[b] * (1 - j)) for j in (0, 1)] for i in (0, 1)]
        a_faces = [_row_behind(rows, f"flux_{a}", b), rows(f"flux_{a}")]
        b_faces = [_row_behind(rows, f"flux_{b}", a), rows(f"flux_{b}")]
        _upwind(sweep, a, centres, a_faces, b_faces, rows("edges"), count + rows.margin)
    with when(rows.margin == 0):
        copy_cell(rows("edges"), rows("edges") + count, range(3))


@stage
def _upwind(
    sweep: Sweep, a: int, centres: list[list[Row]], a_faces: list[Row], b_faces: list[Row], edges: Row, count: Any
) -> None:
    b, field = (a + 1) % 3, sweep.scheme.fluid
    for k in vectors(count):
        centre = [[(row + k)[a] for row in pair] for pair in centres]
        # An absent axis has no faces, and nothing varies along it.
        on_a = [where(sweep.mesh.active[a] > 0, (a_faces[j] + k)[field + b], centre[0][j]) for j in (0, 1)]
        on_b = [where(sweep.mesh.active[b] > 0, -(b_faces[i] + k)[field + a], centre[i][0]) for i in (0, 1)]
        total: Any = 0
        for n in (0, 1):
            # Each face's value is carried to the edge along the slope in the cell upwind of it.
            for value, face, left, right in (
                (on_a[n], a_faces[n], on_b[0] - centre[0][n], on_b[1] - centre[1][n]),
                (on_b[n], b_faces[n], on_a[0] - centre[n][0], on_a[1] - centre[n][1]),
            ):
                total += value + (right + (face + k)[FROM_LEFT] * (left - right))
        (edges + k)[a] = 0.25 * total


@stage
def tie_edges(edges: Row, axis: int, count: Any) -> None:
    """A wall conducts perfectly, so nothing passes the edges that lie in it."""
    for k in vectors(count):
        for slot in (axis, (axis - 1) % 3):
            (edges + k).put(slot, 0.0, count - k)


@stage
def advance_face_fields(sweep: Sweep, old: Row, edges: Corners, result: Row, count: Any) -> None:
    dt_per_h = [sweep.dt * per_h for per_h in sweep.mesh.inverse_spacing]
    for k in vectors(count):
        slots = range(sweep.scheme.fluid, sweep.scheme.first_scalar)
        low, high = advanced_face_fields([(old + k)[slot] for slot in slots], partial(low_edge, edges, k), dt_per_h)
        for slot, value in zip(slots, [*low, *high], strict=True):
            (result + k)[slot] = value
