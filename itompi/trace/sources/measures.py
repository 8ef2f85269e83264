"""The numbers in people's arrays, and the units that unyt, astropy or netCDF may give them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from itompi.errors import InputError
from itompi.trace.sources.output import USUAL_WEIGHT
from itompi.units import Scales

# Powers of length, time and mass.
_POWERS = {
    "density": (-3, 0, 1), "velocity": (1, -1, 0), "momentum": (-2, -1, 1), "pressure": (-1, -2, 1),
    "thermal": (-1, -2, 1), "total": (-1, -2, 1), "specific": (2, -2, 0),
}  # fmt: skip
_PLURALS = {"seconds": "s", "minutes": "min", "hours": "hr", "days": "day", "years": "yr", "meters": "m", "metres": "m"}


def numbers(given: Any, name: str, label: Path) -> np.ndarray:
    try:
        values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    except (ValueError, TypeError):
        values = np.array(None)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{label}: {name} must hold real numbers, in rows of equal length")
    return values


def number(given: Any, name: str, label: Path) -> float:
    values = numbers(given, name, label)
    if values.size != 1:
        raise InputError(f"{label}: {name} must be one number, not an array of shape {values.shape}")
    return float(values.reshape(-1)[0])


def in_common_units(
    item: Mapping[str, Any], roles: Mapping[str, str], lengths: Sequence[Any], label: Path
) -> tuple[Scales | None, dict[str, float], list[str]]:
    """The units of the coordinates, the time and the density; the factors that bring the rest to them; and guesses."""
    powers = {name: _POWERS[role.split("_")[0]] for name, role in roles.items() if role.split("_")[0] in _POWERS}
    units = {name: _in_cgs(item[name], powers[name], name, label) for name in powers if name in item}
    time = _in_cgs(item["time"], (0, 1, 0), "time", label)
    known = {_in_cgs(each, (1, 0, 0), "a coordinate", label) for each in lengths} - {None}
    speeds = [unit for name, unit in units.items() if unit and roles[name].startswith("velocity")]
    if len(known) > 1:
        raise InputError(f"{label}: the coordinates have different units; give them one")
    length, guesses = next(iter(known), None), []
    if speeds and bool(length) != bool(time):
        length, time = length or speeds[0] * (time or 1.0), time or (length or 1.0) / speeds[0]
        guesses.append(
            f"Only some arrays have units; a length of 1 is taken as {length:.4g} cm, and a time as {time:.4g} s."
        )
    if not (length and time):
        if len(set(speeds)) > 1:
            raise InputError(f"{label}: the velocities have different units; give them one")
        return None, {}, ["The units are ignored, since the time and the coordinates have none."] * any(units.values())
    scales = Scales(length, time, (units["density"] or 1.0) * length**3, USUAL_WEIGHT)
    factors = {name: unit / scales.unit(*powers[name]) for name, unit in units.items() if unit}
    return scales if units["density"] else None, factors, guesses


def _in_cgs(values: Any, powers: tuple[int, int, int], name: str, label: Path) -> float | None:
    """The unit of an array, if it has one."""
    given = getattr(values, "attrs", {}).get("units")
    given = getattr(values, "unit", getattr(values, "units", None)) if given is None else given
    text = given.decode() if isinstance(given, bytes) else "" if given is None else str(given)
    if text.strip() in ("", "1", "dimensionless") or text.startswith("code"):
        return None
    import unyt

    text = re.sub(r"[a-z]+", lambda word: _PLURALS.get(word[0], word[0]), text.split(" since ")[0].strip())
    text = re.sub(r"(?<=[A-Za-z])\^?(-?\d+)", r"**\1", text.replace("solMass", "Msun"))
    text = re.sub(r"(?<=[\w)]) +(?=[\w(])", "*", text)
    try:
        unit = given if isinstance(given, unyt.Unit) else unyt.Unit(text)
        return float((1.0 * unit).to_value("cm**{} * s**{} * g**{}".format(*powers)))
    except (unyt.exceptions.UnytError, SyntaxError, TypeError):
        raise InputError(f"{label}: the unit of {name}, {given!s}, is unknown or does not suit it") from None
