"""What the input file of Athena 4, Athena++ or AthenaK tells. Only AthenaK's outputs hold a copy of it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from itompi.errors import InputError
from itompi.trace.sources.output import NOT_PERIODIC, SHEARED, UNKNOWN, USUAL_WEIGHT, Output, text_beside
from itompi.units import Scales

_KINDS = {
    "periodic": "periodic", "4": "periodic", "reflecting": "reflecting", "reflect": "reflecting", "1": "reflecting",
    "5": "reflecting", "polar": "reflecting", "polar_wedge": "reflecting", "outflow": "outflow", "2": "outflow",
    "inflow": "outflow", "diode": "outflow", "vacuum": "outflow", "shear_periodic": SHEARED,
}  # fmt: skip
# Other blocks may use the same keys for something else.
_MAIN_BLOCKS = ("mesh", "domain1", "hydro", "mhd", "units")

Keys = dict[str, str]


def relativistic(path: Path, sign: str) -> InputError:
    return InputError(
        f"{path} has {sign}, so it stores 4-velocities. Relativistic runs cannot be traced as they are; "
        "work out the lab-frame density and velocity, and pass them as arrays"
    )


def add_input_beside(output: Output, folder: Path) -> None:
    """The file must be the only one that has this root grid."""
    files = {path for pattern in ("athinput*", "*.athinput") for path in folder.glob(pattern) if path.is_file()}
    fitting = [(path, keys) for path in files if _fits(keys := parse(text_beside(path)), output.cells)]
    if len(fitting) == 1:
        add_input(output, fitting[0][1])
        output.guesses = [*output.guesses, f"The run's settings are taken from {fitting[0][0].name}."]


def add_input(output: Output, keys: Keys) -> None:
    for key in ("special_rel", "general_rel"):
        if keys.get(key, "").lower() in ("1", "true"):
            raise relativistic(output.path, f"{key} = true")
    if keys.keys() & {"<z4c>", "<adm>"}:
        raise relativistic(output.path, "a dynamical spacetime")
    output.faces = [(_kind(keys, f"ix{axis + 1}"), _kind(keys, f"ox{axis + 1}")) for axis in range(len(output.cells))]
    roles = {role for name, role in output.roles.items() if name in output.variables}
    with suppress(KeyError, ValueError):
        if any("energy" in role or role == "pressure" for role in roles):
            output.gamma = float(keys["gamma"])
        else:
            output.sound_speed = float(keys.get("iso_sound_speed") or keys["iso_csound"])
    with suppress(KeyError, ValueError):
        length, time, mass = (float(keys[f"{name}_cgs"]) for name in ("length", "time", "mass"))
        if keys.get("unit_system", "custom") == "custom":
            output.scales = Scales(length, time, mass, float(keys.get("mu", USUAL_WEIGHT)))
            output.knows_weight = "mu" in keys
    if "<mhd>" in keys and "magnetic_x" not in roles:
        # The total energy holds that of the field.
        output.roles = {name: role for name, role in output.roles.items() if role != "total_energy"}


def parse(text: str) -> Keys:
    """The value of each key, and each block's name in angle brackets."""
    keys: Keys = {}
    block = ""
    for line in text.splitlines():
        if found := re.match(r"\s*<(\w+)>", line):
            block = found[1]
            keys[f"<{block}>"] = ""
        elif (found := re.match(r"\s*(\w+)\s*=\s*([^\s#]+)", line)) and block != "comment":
            key = found[1].lower()
            keys[key] = found[2] if block in _MAIN_BLOCKS else keys.get(key, found[2])
    return keys


def _fits(keys: Keys, cells: Sequence[int]) -> bool:
    return all(keys.get(f"nx{axis + 1}") == str(count) for axis, count in enumerate(cells))


def _kind(keys: Keys, face: str) -> str:
    given = keys.get(f"{face}_bc") or keys.get(f"bc_{face}")
    return UNKNOWN if given is None else _KINDS.get(given, NOT_PERIODIC)
