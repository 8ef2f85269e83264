"""The fluxes through a row of faces."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import product
from typing import Any, NamedTuple

from itompi.gas.equations.euler import Euler
from itompi.gas.riemann import hll_flux, select, wave_fan
from itompi.gas.state import ACROSS_SHOCK, DENSITY, HYBRID, LLF, Flux, State
from itompi.gas.tile import LINE, LONG_ROW, WIDTH, Row, copy_cell, vectors
from itompi.gas.workspace import Sweep
from itompi.simd.arrays import Column, Pointer, scratch
from itompi.simd.control import Variable, loop, stage, when
from itompi.simd.jit import HAS_AVX512
from itompi.simd.values import INT64, any_lane, maximum, where

# A solver is one long chain, so two vectors go through it side by side if there are registers for that.
_PAIR = 2 * WIDTH if HAS_AVX512 else WIDTH


class Faces(NamedTuple):
    left: Row
    right: Row
    flux: Row
    axis: int
    count: Any
    upcoming: list[tuple[Row, Sequence[Any], int]]  # rows to fetch meanwhile, with their slots and a level of cache


def rotated_slots(scheme: Euler, axis: int) -> list[Any]:
    """Rotated, so that one solver serves all axes."""
    return scheme.face_slots([(axis + turn) % 3 for turn in range(3)])


def _sides(scheme: Euler, faces: Faces, k: Any, width: int) -> tuple[State, State]:
    rows = (faces.left + k).wide(width), (faces.right + k).wide(width)
    left, right = (scheme.unpack([row[slot] for slot in rotated_slots(scheme, faces.axis)]) for row in rows)
    if not scheme.face_fields:
        return left, right
    normal = 0.5 * (left.field[0] + right.field[0])
    return left._replace(field=(normal, *left.field[1:])), right._replace(field=(normal, *right.field[1:]))


def _write(scheme: Euler, faces: Faces, k: Any, width: int, values: list[Any]) -> None:
    for slot, value in zip(rotated_slots(scheme, faces.axis), values, strict=True):
        (faces.flux + k).wide(width)[slot] = value


def _fetch_upcoming(faces: Faces, k: Any, width: int) -> None:
    for (row, slots, level), line in product(faces.upcoming, range(0, width, LINE)):
        for slot in slots:
            (row + (k + line)).prefetch(slot, level)


def _wants_hll(scheme: Euler, faces: Faces, k: Any, width: int = WIDTH) -> Any:
    """Along a strong shock's front, a solver that keeps contacts lets rows of cells decouple. HLL does not."""
    left, right = ((row + k).wide(width)[ACROSS_SHOCK] for row in (faces.left, faces.right))
    return maximum(left, right) > where(scheme.riemann == HYBRID, 0.0, math.inf)


def _hll_flux(scheme: Euler, sides: tuple[State, State], c: Any) -> Flux:
    return hll_flux(*sides, *wave_fan(*sides, c), scheme.flux_past)


@contextmanager
def _hll_across_shocks(scheme: Euler, faces: Faces, spare: Row) -> Iterator[None]:
    """Around a loop that writes fluxes over the states. HLL's are found before it, and put in after it.

    The vectors that want them are listed, which spares that loop a branch that is hard to foresee.
    """
    starts, listed, waiting = Column(scratch(INT64, LONG_ROW), 0), Variable(0), spare + spare.stride
    with when(scheme.riemann == HYBRID):
        for k in vectors(faces.count):
            starts[listed.value] = k
            listed.value += any_lane(_wants_hll(scheme, faces, k)).astype(INT64)
    for k in (starts[n] for n in loop(0, listed.value)):
        for n, value in enumerate(scheme.pack(_hll_flux(scheme, _sides(scheme, faces, k, WIDTH), (spare + k)[0]))):
            (waiting + k)[n] = value
    yield
    for k in (starts[n] for n in loop(0, listed.value)):
        lanes, slots = _wants_hll(scheme, faces, k), enumerate(rotated_slots(scheme, faces.axis))
        _write(scheme, faces, k, WIDTH, [where(lanes, (waiting + k)[n], (faces.flux + k)[slot]) for n, slot in slots])


@stage
def _contact_fluxes(scheme: Euler, faces: Faces, spare: Row) -> None:
    # In a loop of their own, the square roots do not hold up what follows them.
    for k in vectors(faces.count, width=_PAIR):
        (spare + k).wide(_PAIR)[0] = scheme.wave_speed(*_sides(scheme, faces, k, _PAIR))
    width = WIDTH if scheme.face_fields else _PAIR
    # Without a field, the solver of isothermal gas works out nearly all of the HLL flux anyway.
    is_nearly_hll = not (scheme.has_energy or scheme.face_fields)
    with nullcontext() if is_nearly_hll else _hll_across_shocks(scheme, faces, spare):
        for k in vectors(faces.count, width=width):
            _fetch_upcoming(faces, k, width)
            sides, c = _sides(scheme, faces, k, width), (spare + k).wide(width)[0]
            flux = scheme.contact_flux(*sides, c)
            if is_nearly_hll:
                flux = select(_wants_hll(scheme, faces, k, width), _hll_flux(scheme, sides, c), flux)
            _write(scheme, faces, k, width, scheme.pack(flux))


@stage
def _two_wave_fluxes(scheme: Euler, faces: Faces) -> None:
    for k in vectors(faces.count):
        _fetch_upcoming(faces, k, WIDTH)
        left, right = _sides(scheme, faces, k, WIDTH)
        c_left, c_right = scheme.wave_speed(left), scheme.wave_speed(right)
        fastest = maximum(abs(left.velocity[0]) + c_left, abs(right.velocity[0]) + c_right)
        low, high = wave_fan(left, right, maximum(c_left, c_right))
        fan = where(scheme.riemann == LLF, -fastest, low), where(scheme.riemann == LLF, fastest, high)
        _write(scheme, faces, k, WIDTH, scheme.pack(hll_flux(left, right, *fan, scheme.flux_past)))


def solve_faces(scheme: Euler, faces: Faces, spare: Row) -> None:
    with when(scheme.riemann <= HYBRID):
        _contact_fluxes(scheme, faces, spare)
    with when(scheme.riemann > HYBRID):
        _two_wave_fluxes(scheme, faces)


def copy_face(sweep: Sweep, source: Row, target: Row) -> None:
    scheme = sweep.scheme
    copy_cell(source, target, [-1, *scheme.face_slots()])
    copy_cell(source, target, loop(scheme.first_scalar, scheme.pressure_slot + where(sweep.carries_entropy, 1, 0)))


@stage
def keep_mass_fluxes(flux: Row, kept: Pointer, count: Any, next_row: Any) -> None:
    for k in vectors(count):
        (kept + (next_row + k)).prefetch()
        (kept + k).store((flux + k)[DENSITY], WIDTH, count - k)
