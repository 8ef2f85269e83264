"""Quantities such as "100 pc", and their values in code units. Only a case that has one imports unyt."""

import math
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pydantic import GetCoreSchemaHandler, ValidationInfo
from pydantic_core import core_schema

from itompi.case.unit_names import question_thousandths, registry, with_other_case
from itompi.units import Scales

# The number takes all that it can, so that 1e-3 is never one "e-3".
_QUANTITY = re.compile(
    r"\s*([-+]?(?>(?:\d+\.?\d*|\.\d+)(?:,\d+)?(?:[eEdD][-+]?\d+)?))\s*\*?\s*((?:[^\W\d]|[/(°]|1\s*/).*)"
)
_POWER = r"[-+]?\d{1,2}(?:\.\d+)?"
_FACTOR = re.compile(rf"([^\W\d]+|\))(?:(?:\s*(?:\*\*|\^)\s*)?(?:({_POWER})|[({{]({_POWER}(?:/[1-9])?)[)}}]))?")
_SUN = re.compile(r"(?i)\b(?:M_?(?:☉|⊙|sun|sol(?:ar)?)|solMass)(?![a-z])")
_NAMES: dict[tuple[float, ...], str] = {
    (1, -1, 0, 0): "speed",
    (1, -2, 0, 0): "acceleration",
    (2, -1, 0, 0): "diffusivity",
    (-3, 0, 1, 0): "density",
    (-1, -2, 1, 0): "pressure",
    (2, -2, 1, 0): "energy",
    (-0.5, -1, 0.5, 0): "magnetic field",
}


@dataclass(frozen=True)
class Dimension:
    """Marks a number that may also be given as a quantity, by its powers of the code units and of the kelvin.

    It goes last in an `Annotated`, and applies to every entry of a list. Words pass as they are.
    """

    length: float = 0
    time: float = 0
    mass: float = 0
    temperature: float = 0

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.with_info_before_validator_function(self._validate, handler(source))

    def _validate(self, value: Any, info: ValidationInfo) -> Any:
        scales = (info.context or {}).get("scales")
        if isinstance(value, list | tuple):
            return [self.in_code_units(entry, scales) for entry in value]
        return self.in_code_units(value, scales)

    @property
    def is_magnetic(self) -> bool:
        return self in (MAGNETIC, VECTOR_POTENTIAL)

    @property
    def cgs(self) -> str:
        """The unit, as unyt reads it."""
        if self.is_magnetic:
            return "G" if self == MAGNETIC else "G*cm"
        powers = {"g": self.mass, "cm": self.length, "s": self.time, "K": self.temperature}
        return "*".join(name if n == 1 else f"{name}**{n:g}" for name, n in powers.items() if n) or "dimensionless"

    @property
    def name(self) -> str:
        powers = {"mass": self.mass, "length": self.length, "time": self.time, "temperature": self.temperature}
        spelled = " ".join(name if n == 1 else f"{name}^{n:g}" for name, n in powers.items() if n)
        return _NAMES.get((self.length, self.time, self.mass, self.temperature), spelled or "a pure number")

    def in_code_units(self, value: Any, scales: Scales | None) -> Any:
        """A quantity as a number or an array. Anything else is given back."""
        if not is_quantity(value):
            return value
        if scales is None:
            raise ValueError(f"{shown(value)} is a quantity, which needs a [units] table; or give a bare number")
        unit = scales.unit(self.length, self.time, self.mass) * (math.sqrt(4 * math.pi) if self.is_magnetic else 1.0)
        converted = self.in_cgs(value) / unit
        if converted.size > 3:
            return converted
        return np.reshape([_tidy(number) for number in converted.flat], converted.shape).tolist()

    def in_cgs(self, value: Any) -> np.ndarray:
        import unyt

        if isinstance(value, str):
            quantity = parse_quantity(value)
        elif hasattr(value, "decompose"):
            quantity = _from_astropy(value)
        elif hasattr(value, "unit"):
            quantity = unyt.unyt_array(np.asarray(value, float), _unit(str(value.unit)))
        elif isinstance(value, unyt.unyt_array) and not re.search(r"\bmp\b", str(value.units)):
            quantity = value.astype(float)
        else:
            numbers = value if isinstance(value, np.ndarray) else getattr(value, "magnitude", 1.0)
            quantity = unyt.unyt_array(np.asarray(numbers, float), _unit(str(value.units)))
        try:
            if self.is_magnetic and unyt.dimensions.current_mks in quantity.units.dimensions.free_symbols:
                # unyt turns tesla into gauss only where the unit stands alone.
                si, factor = ("T", 1e4) if self == MAGNETIC else ("T*m", 1e6)
                if quantity.units.same_dimensions_as(_unit(si)):
                    return np.asarray(quantity) * (factor * quantity.units.base_value)
            return np.asarray(quantity.to(self.cgs))
        except (unyt.exceptions.UnitConversionError, unyt.exceptions.UnitsNotReducible):
            is_count = self == DENSITY and quantity.units.same_dimensions_as(_unit("cm**-3"))
            cure = '; give the mass of a particle too, as in "0.6 mp/cm**3"' if is_count else ""
            needed = f"it must be that of {self.name} ({self.cgs})"
            raise ValueError(f"{shown(value)} has the wrong dimension: {needed}{cure}") from None


LENGTH, TIME, MASS = Dimension(length=1), Dimension(time=1), Dimension(mass=1)
SPEED, ACCELERATION = Dimension(length=1, time=-1), Dimension(length=1, time=-2)
DENSITY, PRESSURE = Dimension(length=-3, mass=1), Dimension(length=-1, time=-2, mass=1)
# A bare number is in kelvin.
KELVIN = Dimension(temperature=1)
# Gauss and tesla are converted to the code's field, whose pressure is B²/2.
MAGNETIC, VECTOR_POTENTIAL = Dimension(length=-0.5, time=-1, mass=0.5), Dimension(length=0.5, time=-1, mass=0.5)


def dimension_of_field(name: str) -> Dimension:
    """Of a field of an initial condition, by its first word."""
    known = {"density": DENSITY, "pressure": PRESSURE, "velocity": SPEED, "magnetic": MAGNETIC}
    return (known | {"vector": VECTOR_POTENTIAL}).get(name.partition("_")[0], Dimension())


def is_quantity(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_QUANTITY.fullmatch(value))
    unit = value if hasattr(value, "bases") else getattr(value, "units", getattr(value, "unit", ""))
    return str(unit) not in ("", "dimensionless")


def shown(value: Any) -> str:
    return repr(value) if isinstance(value, str) else f"{value}" if np.size(value) <= 3 else "the array"


def _tidy(number: float) -> float:
    """Undo the rounding of a conversion, so that 1 kpc is 1000 pc exactly."""
    short = float(f"{number:.12g}")
    return short if math.isclose(short, number, rel_tol=2e-15) else float(number)


def parse_quantity(text: str) -> Any:
    """A number and a unit, or a unit alone."""
    import unyt

    found = _QUANTITY.fullmatch(text)
    number, unit = found.groups() if found else ("1", text)
    if "," in number:
        raise ValueError(f"{text!r} has a comma; write decimals with a point and leave out thousands marks")
    return unyt.unyt_quantity(float(re.sub("[dD]", "e", number)), _unit(unit))


def _from_astropy(value: Any) -> Any:
    """A quantity or a unit. One that we know by name keeps our size, so that astropy's kpc is 1000 of our pc."""
    import unyt

    given = getattr(value, "unit", value)
    if not hasattr(given, "bases"):  # a magnitude, or dex
        return _from_astropy((1 * value if value is given else value).physical)
    factor, unit = given.scale, _unit("dimensionless")
    for base, power in zip(given.bases, given.powers, strict=True):
        in_si = base.decompose()
        factors = (_unit(str(name)) ** n for name, n in zip(in_si.bases, in_si.powers, strict=True))
        size, part = in_si.scale, math.prod(factors, start=_unit("dimensionless"))
        with suppress(ValueError, unyt.exceptions.UnytError):
            if math.isclose(unyt.unyt_quantity(1.0, _unit(str(base))).to_value(part), size, rel_tol=1e-5):
                size, part = 1.0, _unit(str(base))
        factor, unit = factor * size ** float(power), unit * part**power
    return unyt.unyt_array(factor * np.asarray(1.0 if value is given else value, float), unit)


@cache
def _unit(text: str) -> Any:
    """Read g/cm**3, g cm^-3, g cm-3 or g·cm⁻³. unyt evaluates what it is given, so it gets only names and powers."""
    import unyt

    plain = _SUN.sub("Msun", unicodedata.normalize("NFKC", text).replace("−", "-").strip())
    question_thousandths(plain)
    plain = re.sub(r"^(?:1\s*)?/", "dimensionless/", plain)
    is_plain = len(plain) < 100 and re.fullmatch(r"(?:u|[(/\s.·]|\*(?!\*))+", _FACTOR.sub("u", plain))

    def spell_out(factor: re.Match[str]) -> str:
        power = factor[2] or factor[3]
        return f"{factor[1]}**({power})" if power else factor[1]

    spelled = re.sub(r"(?<=[\w)])[\s.·]+(?=[^\W\d]|\()", "*", _FACTOR.sub(spell_out, plain))
    try:
        if is_plain:
            return unyt.Unit(spelled, registry=registry())
    except (unyt.exceptions.UnytError, unyt.exceptions.UnitParseError, TypeError, ArithmeticError):
        pass
    if likely := with_other_case(text):
        raise ValueError(f"{text!r} is not a known unit; did you mean {likely!r}?")
    raise ValueError(f'{text!r} is not a known unit; write units as in "pc", "Myr", "Msun", "km/s" or "g/cm**3"')
