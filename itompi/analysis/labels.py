"""The names and units of quantities, as pictures and the report print them."""

import math
from typing import NamedTuple

from itompi.analysis.settings import DYE_PREFIX
from itompi.io.reading import Snapshot
from itompi.units import Scales

_PARSEC, _YEAR = 3.0856775814913674e18, 31557600.0
# In cgs and in order of size.
_NAMED = {
    "length": {"cm": 1.0, "m": 1e2, "km": 1e5, "AU": 1.495978707e13}
    | {"pc": _PARSEC, "kpc": 1e3 * _PARSEC, "Mpc": 1e6 * _PARSEC},
    "time": {"s": 1.0, "day": 86400.0, "yr": _YEAR, "kyr": 1e3 * _YEAR, "Myr": 1e6 * _YEAR, "Gyr": 1e9 * _YEAR},
    "mass": {"g": 1.0, "kg": 1e3, "M☉": 1.98841e33},
}


class Quantity(NamedTuple):
    name: str
    unit: str = ""
    factor: float = 1.0
    """What a value from a file is multiplied by to be in that unit."""

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def text(self, value: float) -> str:
        times = " ×" if self.unit[:1].isdigit() else ""
        return f"{value * self.factor:z.4g}{times} {self.unit}".rstrip()


def code_unit(name: str, dimension: str, scales: Scales | None) -> Quantity:
    """A length, time or mass. It stays in code units, so that it reads as the case's bare numbers do."""
    if scales is None:
        return Quantity(name)
    size, named = getattr(scales, dimension), _NAMED[dimension]
    symbol = next((each for each in reversed(named) if size > 0.5 * named[each]), next(iter(named)))
    exact = [each for each in named if math.isclose(size, named[each], rel_tol=1e-3)]
    return Quantity(name, exact[0] if exact else f"{size / named[symbol]:.4g} {symbol}")


def named_length(centimetres: float) -> tuple[str, float]:
    """The unit that suits a length, and its size in cm."""
    named = _NAMED["length"]
    symbol = next((each for each in reversed(named) if centimetres > named[each] * (0.01 if each == "pc" else 1)), "cm")
    return symbol, named[symbol]


def length_text(length: float, scales: Scales | None) -> str:
    """To two digits."""
    if scales is None:
        return f"{length:.2g}"
    symbol, size = named_length(length * scales.length)
    return f"{float(f'{length * scales.length / size:.2g}'):g} {symbol}"


def coordinate_quantity(name: str, scales: Scales | None, is_comoving: bool = False) -> Quantity:
    angles = {"theta": "θ", "phi": "φ"}
    if name in angles:
        return Quantity(angles[name])
    length = code_unit(name, "length", scales)
    return length._replace(unit=f"{length.unit} comoving".lstrip()) if is_comoving else length


def field_quantity(field: str, scales: Scales | None, is_comoving: bool = False) -> Quantity:
    """A gas field, or "energy". With units it is shown in cgs, but speeds in km/s."""
    if field.startswith(DYE_PREFIX):
        return Quantity(f"Dye {field.removeprefix(DYE_PREFIX)}")
    words = (
        f"comoving {field}"
        if is_comoving and field.split("_")[0] in ("density", "pressure", "velocity", "magnetic")
        else field
    )
    name = words[:1].upper() + words[1:].replace("_", " ")
    if scales is None:
        return Quantity("Temperature, P/ρ" if field == "temperature" else name)
    speed, density = scales.length / scales.time, scales.mass / scales.length**3
    units = {
        "density": ("g/cm³", density),
        "velocity": ("km/s", speed / 1e5),
        "pressure": ("erg/cm³", density * speed**2),
        "temperature": ("K", 1.0),
        "sgs": ("erg/g", speed**2),
        "energy": ("erg", scales.mass * speed**2),
        "magnetic": ("G", scales.magnetic),
        "divergence": ("1/s", 1 / scales.time),
        "vorticity": ("1/s", 1 / scales.time),
    }
    return Quantity(name, *units.get("" if field == "divergence_b" else field.split("_")[0], ("", 1.0)))


def time_text(snapshot: Snapshot) -> str:
    if snapshot.redshift is not None:
        return f"redshift {round(snapshot.redshift, 3):z.3g}"
    return f"t = {code_unit('', 'time', snapshot.units).text(snapshot.time)}"
