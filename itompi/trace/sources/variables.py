"""From a code's variables to our fields: velocities from momenta, pressure from energy, dyes as mass fractions."""

import re
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from itompi.errors import InputError, option
from itompi.grid import AXES
from itompi.spelling import match, suggestion
from itompi.trace.sources.output import Output

# In order of preference. A specific energy is per mass, and a magnetic field has the pressure B²/2.
ENERGIES = ("thermal_energy", "specific_thermal_energy", "total_energy", "specific_total_energy")
VECTORS = tuple(f"{name}_{axis}" for name in ("velocity", "momentum", "magnetic") for axis in AXES)
ROLES = ("density", "pressure", "temperature", *VECTORS, *ENERGIES)
_RESERVED = (*ROLES, *AXES, "r", "R", "theta", "phi", "id", "time", "step", "mass", "level")

Read = Callable[[str], np.ndarray]


def variables_by_role(output: Output) -> dict[str, str]:
    """Where two variables have one role, the one that the adapter lists first."""
    return {role: name for name, role in reversed(list(output.roles.items())) if name in output.variables}


def lacking(output: Output) -> str | None:
    """The first field that tracing needs and the snapshot lacks."""
    known = variables_by_role(output)
    needs = {f"velocity_{axis}": f"momentum_{axis}" for axis in AXES[: len(output.cells)]}
    needs = {"density": "density"} | needs
    return next((name for name, other in needs.items() if name not in known and other not in known), None)


def require_gas(output: Output) -> None:
    if name := lacking(output):
        held = ", ".join(output.variables)
        raise InputError(f"{output.path} has no {name}, which tracing needs. It holds: {held}")


class Recipe:
    """The fields that a run's snapshots give, with the choices of the user."""

    def __init__(self, outputs: Sequence[Output], fields: Any, scalars: Any, gamma: Any) -> None:
        for output in outputs:
            require_gas(output)
        last = outputs[-1]
        self.guesses: list[str] = []
        self._everywhere = set(last.variables).intersection(*(output.variables for output in outputs))
        self._known = known = {role: name for role, name in variables_by_role(last).items() if name in self._everywhere}
        self._outputs = outputs
        for role, name in variables_by_role(last).items():
            if role == "density" or role.startswith(("velocity", "momentum")):
                self._require_everywhere(name)
        self.gamma = _checked_gamma(gamma) or (last.gamma if (last.gamma or 0.0) > 1.0 else None)
        self._energy = None if "pressure" in known else next((role for role in ENERGIES if role in known), None)
        if self._energy and not self.gamma:
            self.guesses.append(f"The files do not tell γ, so there is no pressure; set {option('--gamma')} for it.")
        elif "pressure" in known and not self.gamma:
            self.guesses.append(f"The files do not tell γ, which is taken as 5/3; if not, set {option('--gamma')}.")
        self._dyes = self._choose_dyes(_listed(scalars, "--scalar", "scalars"))
        self._plain = {role: known[role] for role in ("temperature", *VECTORS[6:]) if role in known}
        self._velocities = [f"velocity_{a}" for a in AXES if f"velocity_{a}" in known or f"momentum_{a}" in known]
        pressure = ["pressure"] * ("pressure" in known or bool(self._energy and self.gamma))
        self.fields = ["density", *self._velocities, *pressure, *self._plain, *self._dyes]
        for given in _listed(fields, "--field", "fields"):
            if given not in self.fields:
                self._carry(self._variable(given, option("--field", "fields")), given)
        used = {name for role, name in known.items() if role not in ENERGIES or pressure}
        used |= {*self._plain.values(), *(name for name, _ in self._dyes.values())}
        held = dict.fromkeys(name for output in reversed(outputs) for name in output.variables)
        self.left_out = [name for name in held if name not in used]

    def _require_everywhere(self, name: str) -> None:
        for output in self._outputs:
            if name not in output.variables:
                raise InputError(f"{output.path} has no {name}, though other snapshots do")

    def _variable(self, given: str, flag: str) -> str:
        names = self._outputs[-1].variables
        found = given if given in names else match(given, names) or match(given.removeprefix("scalar_"), names)
        if found is None:
            raise InputError(f"{flag}: the source has no field {given!r}; {suggestion(given, names)}")
        self._require_everywhere(found)
        return found

    def _carry(self, variable: str, given: str) -> None:
        """The field is spelled as the user spelled it."""
        name = _identifier(given if match(given, [variable]) else variable)
        if self._plain.get(name) != variable:
            if name in (*_RESERVED, *self.fields) or name[0].isdigit() or name.startswith(("scalar_", "tally_")):
                name = f"code_{name}"
            self._plain[name] = variable
            self.fields += [name] * (name not in self.fields)

    def _choose_dyes(self, named: Iterable[str]) -> dict[str, tuple[str, str]]:
        last, flag = self._outputs[-1], option("--scalar", "scalars")
        forms = {name: last.stores_dye_as(name) for name in last.variables if name in self._everywhere}
        for text in named:
            given, _, form = text.rpartition(":") if text.endswith((":fraction", ":density")) else (text, "", "")
            name = self._variable(given, flag)
            if name in self._known.values():
                raise InputError(f"{flag}: {name} is the gas's {last.roles[name]}, and no dye")
            forms[name] = form or forms[name]
            if not forms[name]:
                is_conserved = "momentum_x" in self._known or (last.densities != "(?!)" and last.fractions == "(?!)")
                forms[name], other = ("density", "fraction") if is_conserved else ("fraction", "density")
                self.guesses.append(f"The dye {name} is taken to be a {forms[name]}; if not, write {name}:{other}.")
        dyes: dict[str, tuple[str, str]] = {}
        for name, stored_as in forms.items():
            if stored_as:
                short = _identifier(re.sub(r"^(specific_)?scalar(?=[\W_\d])", "", name))[:56]
                while match(f"scalar_{short}", dyes):
                    short += "_2"
                dyes[f"scalar_{short}"] = (name, stored_as)
        return dyes

    def make(self, output: Output, read: Read, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """All the fields, or the density and some velocities. Each variable is read once."""
        known, wanted = self._known, self.fields if names is None else names
        made = {"density": (density := read(known["density"]))}
        for name in wanted:
            if name in self._velocities:
                made[name] = read(known[name]) if name in known else read(known[f"momentum_{name[-1]}"]) / density
            elif name in self._plain:
                made[name] = read(self._plain[name])
            elif name in self._dyes:
                variable, form = self._dyes[name]
                made[name] = read(variable) / density if form == "density" else read(variable)
        if "pressure" in wanted:
            made["pressure"] = read(known["pressure"]) if "pressure" in known else self._pressure(read, made)
        for name, values in made.items():
            if factor := output.factors.get("velocity" if name in self._velocities else name):
                values *= factor
        return {name: made[name] for name in wanted}

    def _pressure(self, read: Read, made: dict[str, np.ndarray]) -> np.ndarray:
        assert self._energy and self.gamma
        energy = read(self._known[self._energy])
        if self._energy.startswith("specific"):
            energy *= made["density"]
        if "total" in self._energy:
            for name in self._velocities:
                energy -= 0.5 * made["density"] * made[name] ** 2
            for name in VECTORS[6:]:
                energy -= 0.5 * made[name] ** 2 if name in made else 0.0
        return (self.gamma - 1.0) * energy


def _identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") or "unnamed"


def _listed(given: Any, flag: str, argument: str) -> list[str]:
    names = (
        [] if given is None else list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{option(flag, argument)} takes the names of fields, not {given!r}")
    return [name.strip() for name in names]


def _checked_gamma(given: Any) -> float | None:
    value = given
    if isinstance(given, str):
        try:
            top, _, bottom = given.partition("/")
            value = float(top) / float(bottom or 1)
        except (ValueError, ZeroDivisionError):
            pass
    if value is not None and not (isinstance(value, Real) and 1.0 < float(value) < np.inf):
        raise InputError(f"{option('--gamma')} must be a number above 1, not {given!r}")
    return None if value is None else float(value)
