"""The equation sets. A new one is a subclass of `Euler` and a line in this table; the sweep names none of them."""

from itompi.gas.equations.euler import Euler, Isothermal
from itompi.gas.equations.magnetic import IsothermalMagnetic, Magnetic

# By gas.eos and gas.magnetic.
EQUATION_SETS: dict[tuple[str, bool], type[Euler]] = {
    ("ideal", False): Euler,
    ("isothermal", False): Isothermal,
    ("ideal", True): Magnetic,
    ("isothermal", True): IsothermalMagnetic,
}
