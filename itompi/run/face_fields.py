"""The magnetic field on the cells' faces, from an initial condition's field and vector potential."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.grid import AXES
from itompi.parallel.slabs import Slabs
from itompi.problems.base import FACE_FIELDS, Setting

# The most divergence, times a cell's width and over the strongest field, that counts as round-off.
_ROUND_OFF = 1e-11
# A potential's third difference across a periodic face is a jump if it is this many times any other, and is more than
# what single precision could explain.
_SPIKE, _SINGLE_ROUND_OFF = 4.0, 1e-6


def _with_ghosts(values: np.ndarray, axis: int, slabs: Slabs) -> np.ndarray:
    """One more cell at each end: from the neighbouring slab, round the box, or in a straight line."""
    widths = [(1, 1) if d == axis else (0, 0) for d in range(3)]
    if axis > 0 and slabs.grid.boundaries[axis][0] == "periodic":
        return np.pad(values, widths, "wrap")
    padded = np.ascontiguousarray(np.pad(values, widths, "reflect", reflect_type="odd"))
    if axis == 0:
        slabs.ranks.wait(slabs.start_ghost_exchange(padded, 1))
    return padded


def _ends(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """All but the last along an axis, and all but the first."""
    return np.delete(values, -1, axis), np.delete(values, 0, axis)


def _refuse_jump(name: str, values: np.ndarray, axis: int, slabs: Slabs) -> None:
    """Values in the cells have none on a periodic face to compare, so a jump there shows only as a lone spike."""
    count = slabs.grid.cells[axis]
    if count < 4:
        return
    rises = np.delete(np.diff(_with_ghosts(values, axis, slabs), axis=axis), 0, axis)
    spikes = np.moveaxis(abs(np.diff(_with_ghosts(rises, axis, slabs), 2, axis)), axis, 0)
    index = np.arange(len(spikes)) + slabs.start * (axis == 0)
    parts = spikes[index == count - 1], spikes[(index > 0) & (index < count - 2)], abs(values)
    on_face, within, size = slabs.ranks.max([part.max(initial=0.0) for part in parts])
    if on_face > _SPIKE * within + _SINGLE_ROUND_OFF * size:
        raise InputError(
            f"the initial {name} jumps between the two periodic {AXES[axis]} faces, which would put a sheet of "
            "reversed field there. Give a periodic vector potential, and any uniform part as magnetic_x, _y and _z"
        )


def _on_faces(
    name: str, centred: np.ndarray, axes: list[int], evaluate: Callable[[Setting], Any], setting: Setting, slabs: Slabs
) -> np.ndarray:
    """A quantity where the faces across these axes meet: from its formula, or else from its cells' values."""
    shifted = replace(setting, on_faces=tuple(axes))
    try:
        values = np.broadcast_to(np.asarray(evaluate(shifted)[name], np.float64), shifted.shape)
        has_failed = not np.isfinite(values).all()
    except Exception:  # it is an array, or a function that knows only the cells
        has_failed = True
    if slabs.ranks.max(int(has_failed))[0]:
        values = centred
        for axis in axes:
            if name.startswith("vector_potential") and slabs.grid.boundaries[axis][0] == "periodic":
                _refuse_jump(name, centred, axis, slabs)
            values = 0.5 * np.add(*_ends(_with_ghosts(values, axis, slabs), axis))
    return values


def face_fields(
    fields: Mapping[str, np.ndarray], evaluate: Callable[[Setting], Any], uniform: tuple[float, ...], setting: Setting,
    slabs: Slabs,
) -> dict[str, np.ndarray]:  # fmt: skip
    """All of FACE_FIELDS. `fields` are the cells' values, and `evaluate` gives them at other places."""
    grid, present = setting.grid, range(setting.grid.dimensions)
    faces = [np.zeros(replace(setting, on_faces=(axis,) if axis in present else ()).shape) for axis in range(3)]
    has_faces = all(name in fields for name in FACE_FIELDS)
    for axis, name in enumerate(f"magnetic_{letter}" for letter in AXES):
        if name in fields and not has_faces:
            faces[axis] += _on_faces(name, fields[name], [axis] * (axis in present), evaluate, setting, slabs)
    for axis, name in enumerate(f"vector_potential_{letter}" for letter in AXES):
        if name in fields:
            across = [d for d in present if d != axis]
            potential = _on_faces(name, fields[name], across, evaluate, setting, slabs)
            for d in across:
                sign = 1.0 if (d + 1) % 3 == axis else -1.0
                faces[3 - axis - d] += np.diff(potential, axis=d) * (sign / grid.spacing[d])
    found = {}
    for axis, (letter, face) in enumerate(zip(AXES, faces, strict=True)):
        face += (*uniform, 0.0, 0.0, 0.0)[axis]
        for side, part in zip(("low", "high"), _ends(face, axis) if axis in present else (face, face), strict=True):
            name = f"magnetic_{letter}_{side}"
            found[name] = part + fields[name] if has_faces else part
    _refuse_divergence(found, slabs)
    return found


def _refuse_divergence(faces: Mapping[str, np.ndarray], slabs: Slabs) -> None:
    grid, divergence, gap = slabs.grid, np.zeros(()), 0.0
    for axis, h in enumerate(grid.spacing):
        low, high = faces[f"magnetic_{AXES[axis]}_low"], faces[f"magnetic_{AXES[axis]}_high"]
        divergence = divergence + (high - low) * (min(grid.spacing) / h)
        if grid.boundaries[axis][0] == "periodic":
            gap = max(gap, abs(np.delete(_with_ghosts(high, axis, slabs), [-2, -1], axis) - low).max())
    strongest = max(abs(face).max() for face in faces.values())
    worst, gap, strongest = slabs.ranks.max([abs(divergence).max(), gap, strongest])
    fault = "the initial magnetic field is not free of divergence"
    if gap > _ROUND_OFF * strongest:
        raise InputError(
            f"{fault}: it differs by {gap / strongest:.2g} of its strength between two periodic faces. "
            "Give a periodic vector_potential_x, _y and _z, and any uniform part as magnetic_x, _y and _z"
        )
    if worst > _ROUND_OFF * strongest:
        raise InputError(
            f"{fault}: ∇·B reaches {worst / strongest:.2g} of its strength per cell. "
            "Give vector_potential_x, _y and _z in its place; a uniform magnetic_x, _y and _z is added to that"
        )
