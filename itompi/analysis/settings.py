"""What a snapshot's case says. A file from another code has little or none of it."""

import tomllib
from typing import Any

from itompi.io.reading import Snapshot

DYE_PREFIX = "scalar_"


def setting(snapshot: Snapshot, *keys: str) -> Any:
    """The value under nested keys, or None."""
    try:
        value: Any = tomllib.loads(snapshot.case)
    except ValueError:
        return None
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def dye_names(snapshot: Snapshot) -> list[str]:
    return [name.removeprefix(DYE_PREFIX) for name in snapshot.gas if name.startswith(DYE_PREFIX)]


def dye_field(snapshot: Snapshot, dye: str) -> str:
    """A dye may be named with or without its prefix."""
    return dye if dye not in dye_names(snapshot) and dye.startswith(DYE_PREFIX) else DYE_PREFIX + dye


def open_faces(snapshot: Snapshot) -> dict[tuple[int, int], str]:
    """The kind of each face that gas can enter by, under (axis, index of its cells: 0 or -1)."""
    stated = setting(snapshot, "grid", "boundaries")
    faces = {}
    for axis in range(snapshot.dimensionality):
        kinds = stated[axis] if isinstance(stated, list) else stated
        if not isinstance(kinds, list):
            kinds = [kinds if isinstance(kinds, str) else "outflow"] * 2
        if not snapshot.periodic[axis]:
            faces |= {(axis, end): kind for end, kind in zip((0, -1), kinds, strict=True)}
    return {face: kind for face, kind in faces.items() if kind not in ("reflecting", "diode")}
