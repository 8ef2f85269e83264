"""The names of units: unyt's, with astropy's added and a few put right."""

import math
import re
import warnings
from functools import cache
from typing import Any

from itompi.units import NEWTON, PROTON_MASS

# In cgs. The planets and solRad have the IAU's nominal values of 2015, as in astropy.
# unyt's own mp is the mass of a hydrogen atom, and its Mearth includes the Moon.
_MASSES = {
    "mp m_p M_p": PROTON_MASS,
    "m_e M_e": 9.1093837015e-28,
    "u Da": 1.6605390666e-24,
    "Mearth M_earth earthMass": 3.986004e20 / NEWTON,
    "Mjup M_jup jupiterMass": 1.2668653e23 / NEWTON,
}
_LENGTHS = {
    "solRad": 6.957e10,
    "Rearth R_earth earthRad": 6.3781e8,
    "Rjup R_jup jupiterRad": 7.1492e9,
    "micron": 1e-4,
}
_HYDROGEN_MASS = 1.6737352238051868e-24
_LIGHT_YEAR = 9.4607304725808e17
# A thousandth of these is often a million of them, typed in lower case.
_MILLI = re.compile(r"(?<![^\W\d])m(yr|pc|lyr?)(?![^\W\d])")


@cache
def registry() -> Any:
    import unyt
    from unyt.dimensions import length, mass

    known = unyt.UnitRegistry()
    for sizes, dimension, in_si in ((_MASSES, mass, 1e-3), (_LENGTHS, length, 1e-2)):
        for names, size in sizes.items():
            for name in names.split():
                known.add(name, size * in_si, dimension)
    known.add("lyr", _LIGHT_YEAR * 1e-2, length, prefixable=True)
    return known


def question_thousandths(text: str) -> None:
    """Milliparsecs are in use near black holes, so they get a warning. Milliyears are refused."""
    for name in _MILLI.findall(text):
        question = f'"m{name}" is a thousandth of a {name}; did you mean "M{name}"? If not, write "1e-3 {name}"'
        if name == "yr":
            raise ValueError(question)
        warnings.warn(question, stacklevel=2)


def with_other_case(text: str) -> str | None:
    """The same unit with the capitals that astronomers' units have, if those differ."""
    usual = {name.lower(): name for name in ("Gyr", "Myr", "kyr", "yr", "Gpc", "Mpc", "kpc", "pc", "km", "cm", "erg")}
    changed = re.sub(r"[^\W\d]+", lambda word: usual.get(word[0].lower(), word[0]), text)
    return changed if changed != text else None


def differ_by_the_older_mp(was: Any, now: Any) -> bool:
    """Whether two values of a key are one quantity, as read with unyt's mp in release 0.2 and with ours."""
    if isinstance(was, list | tuple) and isinstance(now, list | tuple) and len(was) == len(now):
        return all(old == new or differ_by_the_older_mp(old, new) for old, new in zip(was, now, strict=True))
    if not (isinstance(was, float) and isinstance(now, float)):
        return False
    ratio = _HYDROGEN_MASS / PROTON_MASS
    return any(math.isclose(was, now * ratio**power, rel_tol=1e-12) for power in (1, -1, 0.5, -0.5))
