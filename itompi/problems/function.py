"""Gas from the user's own Python function."""

import runpy
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.values import FilePath
from itompi.errors import InputError
from itompi.problems.base import Problem, Setting


def evaluate(function: Callable[..., Any], setting: Setting) -> Any:
    return function(*(np.broadcast_to(x, setting.shape).copy() for x in setting.centres()))


class FromFunction(Problem):
    """Your own function of the arrays x, y and z, which returns a dict of density, velocity_x, … and pressure."""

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
