"""What to tell a user whose function gives a field that the gas does not have."""

from collections.abc import Sequence
from typing import Any

from itompi.spelling import suggestion


def cure_for_unknown(name: Any, known: Sequence[str]) -> str:
    if isinstance(name, str) and name.startswith("scalar_"):
        return f"a dye needs a table [scalars.{name.removeprefix('scalar_')}] in the case"
    return suggestion(name, known)
