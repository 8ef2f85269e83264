"""What a snapshot says of its run. One that was traced in another code's files says little."""

from typing import Any

import numpy as np

from itompi.io.reading import Exits, Snapshot, Species
from itompi.io.reading.box import case_tables

DYE_PREFIX = "scalar_"


def setting(snapshot: Snapshot, *keys: str) -> Any:
    """The case's value under nested keys, or None."""
    value: Any = case_tables(snapshot.case)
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
    return {
        (axis, end): kind
        for axis, kinds in enumerate(snapshot.boundaries)
        for end, kind in zip((0, -1), kinds, strict=True)
        if kind in ("inflow", "outflow")
    }


def sources_of(tracers: Species | Exits) -> np.ndarray:
    """The number of the source that added each tracer's gas. It is negative for one that was seeded or flowed in."""
    return tracers.field("source").astype(np.int64) if "source" in tracers.fields else np.full(len(tracers), -1)


def is_repeated(snapshot: Snapshot, species: str) -> bool:
    return bool(setting(snapshot, "tracers", species, "repeat_interval"))


def has_temperature(snapshot: Snapshot) -> bool:
    return "temperature" in snapshot.gas and setting(snapshot, "gas", "eos") != "isothermal"
