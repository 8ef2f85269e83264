"""What the input file of Athena 4, Athena++ or AthenaK tells, if one lies beside the outputs. The outputs do not."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from itompi.trace.sources.output import NOT_PERIODIC, SHEARED, UNKNOWN, Output

_KINDS = {
    "periodic": "periodic", "4": "periodic", "reflecting": "reflecting", "reflect": "reflecting", "1": "reflecting",
    "5": "reflecting", "polar": "reflecting", "polar_wedge": "reflecting", "outflow": "outflow", "2": "outflow",
    "inflow": "outflow", "diode": "outflow", "shear_periodic": SHEARED,
}  # fmt: skip


def add_input(output: Output, folder: Path) -> None:
    """The file must be the only one that has this root grid."""
    files = [path for pattern in ("athinput*", "*.athinput") for path in folder.glob(pattern) if path.is_file()]
    fitting = [(path, keys) for path in files if _fits(keys := _parse(path), output.cells)]
    if len(fitting) != 1:
        return
    path, keys = fitting[0]
    output.faces = [
        (_kind(keys, f"ix{axis}"), _kind(keys, f"ox{axis}")) for axis in range(1, len(output.cells) + 1)
    ]  # fmt: skip
    with suppress(KeyError, ValueError):
        output.gamma = float(keys["gamma"])
    if not any(
        "energy" in role or role == "pressure" for name, role in output.roles.items() if name in output.variables
    ):
        with suppress(KeyError, ValueError):
            output.sound_speed = float(keys.get("iso_sound_speed") or keys["iso_csound"])
    output.guesses = [*output.guesses, f"γ and the boundaries are taken from {path.name}."]


def _parse(path: Path) -> dict[str, str]:
    """Of a key that several blocks have, the one in the mesh's block, or else the first."""
    keys: dict[str, str] = {}
    block = ""
    for line in path.read_text(errors="replace").splitlines():
        if found := re.match(r"\s*<(\w+)>", line):
            block = found[1]
        elif (found := re.match(r"\s*(\w+)\s*=\s*([^\s#]+)", line)) and block != "comment":
            key = found[1].lower()
            keys[key] = found[2] if block in ("mesh", "domain1") else keys.get(key, found[2])
    return keys


def _fits(keys: dict[str, str], cells: Sequence[int]) -> bool:
    return all(keys.get(f"nx{axis + 1}") == str(count) for axis, count in enumerate(cells))


def _kind(keys: dict[str, str], face: str) -> str:
    given = keys.get(f"{face}_bc") or keys.get(f"bc_{face}")
    return UNKNOWN if given is None else _KINDS.get(given, NOT_PERIODIC)
