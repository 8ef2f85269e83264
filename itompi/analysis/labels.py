"""The names and units of quantities, as pictures and the report print them."""

import math
import re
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
    symbol: str = ""
    factor: float = 1.0
    """What a value from a file is multiplied by to be in the unit."""
    multiple: float = 1.0
    """The unit is so many of the symbol, as in "10 Myr"."""

    @property
    def unit(self) -> str:
        return self.symbol if self.multiple == 1 else f"{self.multiple:.4g} {self.symbol}"

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def text(self, *values: float, digits: int = 4) -> str:
        """Such as "3 Myr", or for the sides of a box "40 × 10 pc"."""
        rounded = (float(f"{value * self.factor * self.multiple:.{digits}g}") for value in values)
        return f"{' × '.join(f'{each:z.4g}' for each in rounded)} {self.symbol}".rstrip()


def code_unit(name: str, dimension: str, scales: Scales | None) -> Quantity:
    """A length, time or mass. Axes stay in code units, so that they read as the case's bare numbers do."""
    if scales is None:
        return Quantity(name)
    size, named = getattr(scales, dimension), _NAMED[dimension]
    symbol = next((each for each in reversed(named) if size > 0.5 * named[each]), next(iter(named)))
    exact = [each for each in named if math.isclose(size, named[each], rel_tol=1e-3)]
    return Quantity(name, exact[0]) if exact else Quantity(name, symbol, multiple=size / named[symbol])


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
    return length._replace(symbol=f"{length.symbol} comoving".lstrip()) if is_comoving else length


def field_quantity(field: str, scales: Scales | None, is_comoving: bool = False) -> Quantity:
    """A field of the gas. With units it is shown in cgs, but speeds in km/s."""
    if field.startswith(DYE_PREFIX):
        return Quantity(f"Dye {field.removeprefix(DYE_PREFIX)}")
    # Another code's field may begin with one of our words, and mean something else.
    kind = re.sub(r"_([xyz]|strength)$", "", field)
    words = f"comoving {field}" if is_comoving and kind in ("density", "pressure", "velocity", "magnetic") else field
    name = words[:1].upper() + words[1:].replace("_", " ")
    if scales is None:
        return Quantity("Temperature, P/ρ" if field == "temperature" else name)
    speed, density = scales.length / scales.time, scales.mass / scales.length**3
    units = {
        "density": ("g/cm³", density),
        "velocity": ("km/s", speed / 1e5),
        "pressure": ("erg/cm³", density * speed**2),
        "temperature": ("K", 1.0),
        "sgs_energy": ("erg/g", speed**2),
        "magnetic": ("G", scales.magnetic),
        "divergence": ("1/s", 1 / scales.time),
        "vorticity": ("1/s", 1 / scales.time),
    }
    return Quantity(name, *units.get(kind, ("", 1.0)))


def time_text(snapshot: Snapshot) -> str:
    if snapshot.redshift is not None:
        return f"redshift {round(snapshot.redshift, 3):z.3g}"
    return f"t = {code_unit('', 'time', snapshot.units).text(snapshot.time)}"


def energy_quantity(scales: Scales | None) -> Quantity:
    return Quantity("Energy", "erg", scales.unit(length=2, time=-2, mass=1)) if scales else Quantity("Energy")
