"""The unit that a field's name implies."""

import re

from itompi.io.reading.derived import REPLAY_PREFIX
from itompi.units import Scales

_VECTOR_PART = re.compile(r"_[xyz]$")
_UNITS = {
    "density": "code_mass/code_length**3",
    "velocity": "code_length/code_time",
    "pressure": "code_mass/(code_length*code_time**2)",
    "temperature": "code_length**2/code_time**2",
    "sgs_energy": "code_length**2/code_time**2",
    "magnetic": "code_magnetic",
    "divergence": "1/code_time",
    "vorticity": "1/code_time",
    "position": "code_length",
    "mass": "code_mass",
    "time": "code_time",
}


def unit_of(name: str, scales: Scales | None) -> str | None:
    """The unit of a field or column in yt's notation, or None if its name does not tell."""
    quantity = name.removeprefix("peak_").removeprefix(REPLAY_PREFIX)
    if quantity == "temperature" and scales:
        return "K"
    if quantity.startswith("scalar_") or quantity.lower() in ("divergence_b", "ye"):
        return "dimensionless"
    if _VECTOR_PART.sub("", quantity) in _UNITS:
        return _UNITS[_VECTOR_PART.sub("", quantity)]
    # Another code's field may begin with one of these words and mean something else.
    return _UNITS.get(quantity.split("_")[0]) if name.startswith(REPLAY_PREFIX) else None
