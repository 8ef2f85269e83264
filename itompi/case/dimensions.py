"""The dimensions in an expression: what its quantities are in code units, and whether they fit their fields."""

import math
from collections.abc import Iterable
from dataclasses import astuple
from fractions import Fraction

from itompi.case.grammar import Fault, Node
from itompi.case.quantities import (
    DENSITY,
    KELVIN,
    LENGTH,
    MAGNETIC,
    PRESSURE,
    SPEED,
    TIME,
    Dimension,
    is_quantity,
    parse_quantity,
)
from itompi.units import Scales

_PURE = Dimension()
_FIELDS = {
    **dict.fromkeys(("x", "y", "z", "r", "R", "radius"), LENGTH),
    **dict.fromkeys(("theta", "phi", "divergence_b"), _PURE),
    **dict.fromkeys(("divergence", "vorticity"), Dimension(time=-1)),
    **{"pressure": PRESSURE, "speed": SPEED, "sound_speed": SPEED},
    **{"density": DENSITY, "temperature": KELVIN, "time": TIME},
    **dict.fromkeys(("potential", "sgs_energy"), Dimension(length=2, time=-2)),
}
_VECTORS = {"velocity": SPEED, "magnetic": MAGNETIC, "momentum": Dimension(length=-2, time=-1, mass=1)}
_VECTORS |= {"vorticity": Dimension(time=-1)}


def _of_field(name: str) -> Dimension | None:
    stem, _, ending = name.partition("_")
    if stem == "scalar":
        return _PURE
    return _VECTORS.get(stem) if ending in ("x", "y", "z") else _FIELDS.get(name)


def _product(first: Dimension, second: Dimension, power: float = 1) -> Dimension:
    return Dimension(*(round(a + power * b, 9) + 0 for a, b in zip(astuple(first), astuple(second), strict=True)))


def code_unit(dimension: Dimension | None, fields: Iterable[str], scales: Scales | None, time: int = 0) -> str:
    """That of a formula of `fields`, times a power of time, in yt's notation. What cannot be told is a plain number.

    B² is a pressure, but an odd power of B keeps one factor of the field's own unit, which differs by √(4π).
    """
    if dimension is None:
        return "dimensionless"
    has_odd_field = 2 * dimension.mass % 2 == 1 and any(_of_field(name) == MAGNETIC for name in fields)
    length, own_time, mass, temperature = astuple(_product(dimension, MAGNETIC, -has_odd_field))
    if not scales:  # a temperature is then P/ρ
        length, own_time, temperature = length + 2 * temperature, own_time - 2 * temperature, 0
    powers = {"code_magnetic": has_odd_field, "code_mass": mass, "code_length": length, "K": temperature}
    powers["code_time"] = own_time + time
    above, below = ([_raised(name, sign * n) for name, n in powers.items() if sign * n > 0] for sign in (1, -1))
    if not below:
        return "*".join(above) or "dimensionless"
    return f"{'*'.join(above) or 1}/" + (f"({'*'.join(below)})" if len(below) > 1 else below[0])


def _raised(unit: str, power: float) -> str:
    ratio = Fraction(power).limit_denominator(1000)
    return unit if ratio == 1 else f"{unit}**{ratio}" if ratio.denominator == 1 else f"{unit}**({ratio})"


def _of_quantity(text: str) -> Dimension:
    from unyt import Unit, dimensions

    unit = parse_quantity(text).units
    if unit.dimensions == dimensions.magnetic_field_mks:
        return MAGNETIC
    if unit.base_offset:
        raise ValueError(f"{text!r} is on a scale with another zero; give temperatures in K")
    powers = unit.dimensions.as_powers_dict()
    bases = (dimensions.length, dimensions.time, dimensions.mass, dimensions.temperature)
    dimension = Dimension(*(float(powers.get(base, 0)) for base in bases))
    parts = (Unit(name, registry=unit.registry) for name in unit.expr.free_symbols)
    # A field is converted with √(4π), which its square, as a pressure, would not be.
    if not dimension.is_magnetic and any(part.dimensions == dimensions.magnetic_field_cgs for part in parts):
        raise ValueError(f'{text!r} could mean B or B/√(4π); put the field in quotes alone, as in ("5 uG")**2')
    return dimension


def in_code_units(quantity: Node, scales: Scales | None) -> tuple[float, Dimension]:
    text = quantity.words[0][1:-1].replace("−", "-")
    if not is_quantity(text):
        raise Fault('quotes hold a number and its unit, as in "1e4 K"', quantity.start)
    if scales is None:
        raise Fault(f"{text!r} is a quantity, but the run has no units; give a number in code units", quantity.start)
    try:
        dimension = _of_quantity(text)
        value = float(dimension.in_code_units(text, scales))
    except (ValueError, ArithmeticError) as error:
        raise Fault(str(error), quantity.start) from None
    if not math.isfinite(value):
        raise Fault("a number is too large", quantity.start)
    return value, dimension


def _holds(node: Node, kind: str) -> bool:
    return node.kind == kind or any(_holds(operand, kind) for operand in node.operands)


def is_bare(node: Node) -> bool:
    """Whether it is made of plain numbers alone."""
    return (
        node.kind != "quantity" and (node.kind != "name" or node.words == ("pi",)) and all(map(is_bare, node.operands))
    )


class Dimensions:
    """A bare number is in code units, and so fits anything that it is added to or compared with. As a factor it has no
    dimension. Only a clash that involves a quantity is refused."""

    def __init__(self, text: str, quantities: dict[Node, Dimension], constants: dict[Node, float]) -> None:
        self._text, self._quantities, self._constants = text, quantities, constants

    def of(self, node: Node) -> Dimension | None:
        """None where it cannot be told."""
        if is_bare(node):
            return _PURE
        if not node.operands:
            return self._quantities[node] if node.kind == "quantity" else _of_field(node.words[0])
        parts = [self.of(operand) for operand in node.operands]
        first, last, word = parts[0], parts[-1], node.words[0] if node.kind == "call" else node.kind
        if word in ("+", "-", "%", "compare"):
            shared = self._shared(node, parts)
            return _PURE if word == "compare" else shared
        if word in ("abs", "min", "max", "mean", "negative", "positive"):
            return first
        if word in ("*", "/"):
            return first and last and _product(first, last, 1 if word == "*" else -1)
        if word in ("**", "sqrt"):
            power = 0.5 if word == "sqrt" else self._constants.get(node.operands[1])
            return first if first == _PURE else first and (None if power is None else _product(_PURE, first, power))
        if node.kind == "call" and first not in (None, _PURE) and _holds(node, "quantity"):
            raise Fault(f"{word} takes a pure number, so divide its argument by a quantity of its kind", node.start)
        return _PURE

    def _shared(self, node: Node, parts: list[Dimension | None]) -> Dimension | None:
        known = [(part, of) for part, of in zip(node.operands, parts, strict=True) if of and not is_bare(part)]
        for left, needed in known:
            for right, given in known:
                if given != needed and _holds(right, "quantity"):
                    is_count = (needed, given) == (DENSITY, Dimension(length=-3))
                    cure = '; give the mass of a particle too, as in "0.6 mp/cm**3"' * is_count
                    wrong, other = (self._text[part.start : part.end] for part in (right, left))
                    reason = f"{wrong} has the wrong dimension: `{other}` has that of {needed.name} ({needed.cgs})"
                    raise Fault(reason + cure, right.start)
        return known[0][1] if len({of for _, of in known}) == 1 else None
