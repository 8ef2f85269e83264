"""Gas from the user's own Python function."""

import inspect
import runpy
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.values import DENSITY, MAGNETIC, PRESSURE, SPEED, VECTOR_POTENTIAL, Dimension, FilePath
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.problems.base import Problem, Setting

_DIMENSIONS = {
    "density": DENSITY,
    "pressure": PRESSURE,
    "velocity": SPEED,
    "magnetic": MAGNETIC,
    "vector": VECTOR_POTENTIAL,
}


def _coordinates_taken(function: Callable[..., Any], dimensions: int) -> int:
    """Those of the grid's axes, and any more that the function asks for. In f(x, y, amplitude=1) there is no z."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        return 3
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return 3
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    count = sum(
        p.default is p.empty or n < dimensions or p.name.lower() == AXES[n : n + 1] for n, p in enumerate(positional)
    )
    if not dimensions <= count <= 3:
        takes, gets = ", ".join(p.name for p in positional), ", ".join(AXES[:dimensions])
        raise InputError(f"the initial function takes ({takes}), but this grid gives it ({gets})")
    return count


def evaluate(function: Callable[..., Any], setting: Setting) -> Any:
    """Its arrays have an axis for each coordinate that it takes, and may be quantities."""
    count = _coordinates_taken(function, setting.grid.dimensions)
    shape = setting.shape[:count]
    given = function(*(np.broadcast_to(x, setting.shape).reshape(shape).copy() for x in setting.centres()[:count]))
    if not isinstance(given, Mapping):
        return given
    fields = {}
    for name, value in given.items():
        try:
            value = _DIMENSIONS.get(str(name).partition("_")[0], Dimension()).in_code_units(value, setting.scales)
        except ValueError as error:
            raise InputError(f"the initial {name}: {error}") from None
        with suppress(ValueError):  # what does not fit is named with the other faults
            value = np.broadcast_to(value, shape).reshape(setting.shape) if count < 3 else value
        fields[name] = value
    return fields


class FromFunction(Problem):
    """Your own function of the arrays x, y and z (or x and y in 2-D), which returns a dict of fields by name."""

    path: FilePath | None = None
    """The Python file that defines it. Leave it out when passing `initial=` to `Simulation`."""
    name: str = "initial"
    """Its name in that file."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        if self.path is None:
            raise InputError("initial.path: name the Python file, or pass initial= to Simulation")
        if not Path(self.path).is_file():
            raise InputError(f"initial.path: there is no file {self.path}")
        try:
            function = runpy.run_path(self.path).get(self.name)
            if not callable(function):
                raise InputError(f"initial.name: {self.path} defines no function {self.name}")
            return evaluate(function, setting)
        except InputError:
            raise
        except Exception as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == self.path]
            place = f"{self.path}, line {lines[-1]}" if lines else self.path
            raise InputError(f"{place}: {type(error).__name__}: {error}") from error
