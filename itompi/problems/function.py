"""Gas from the user's own Python function."""

import inspect
import runpy
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.keys.values import FilePath
from itompi.case.quantities import dimension_of_field
from itompi.errors import InputError
from itompi.grid import AXES
from itompi.problems.base import Problem, Setting


def coordinates_taken(function: Callable[..., Any], dimensions: int, what: str) -> int:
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
        raise InputError(f"{what} takes ({takes}), but this grid gives it ({gets})")
    return count


def evaluate(function: Callable[..., Any], setting: Setting) -> Any:
    """Its arrays have an axis for each coordinate that it takes, and may be quantities."""
    count = coordinates_taken(function, setting.grid.dimensions, "the initial function")
    shape = setting.shape[:count]
    given = function(*(np.broadcast_to(x, setting.shape).reshape(shape).copy() for x in setting.centres()[:count]))
    if not isinstance(given, Mapping):
        return given
    fields = {}
    for name, value in given.items():
        try:
            value = dimension_of_field(str(name)).in_code_units(value, setting.scales)
        except ValueError as error:
            raise InputError(f"the initial {name}: {error}") from None
        with suppress(ValueError):  # what does not fit is named with the other faults
            value = np.broadcast_to(value, shape).reshape(setting.shape) if count < 3 else value
        fields[name] = value
    return fields


def place_of(error: Exception, path: str) -> str:
    """The last line of the user's file that the error came through."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    return f"{path}, line {lines[-1]}" if lines else path


@contextmanager
def function_from(path: str, name: str, table: str) -> Iterator[Callable[..., Any]]:
    """A function in the user's file, which `table` names. Its errors inside the block become one message."""
    if not Path(path).is_file():
        raise InputError(f"{table}.path: there is no file {path}")
    try:
        function = runpy.run_path(path).get(name)
        if not callable(function):
            raise InputError(f"{table}.name: {path} defines no function {name}")
        yield function
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{place_of(error, path)}: {type(error).__name__}: {error}") from error


class FromFunction(Problem):
    """Your own function of the arrays x, y and z (or x and y in 2-D), which returns a dict of fields by name."""

    path: FilePath | None = None
    """The Python file that defines it. Leave it out when passing `initial=` to `Simulation`."""
    name: str = "initial"
    """Its name in that file."""

    def fields(self, setting: Setting) -> Mapping[str, Any]:
        if self.path is None:
            raise InputError("initial.path: name the Python file, or pass initial= to Simulation")
        with function_from(self.path, self.name, "initial") as function:
            return evaluate(function, setting)
