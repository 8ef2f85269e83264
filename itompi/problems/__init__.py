"""Initial conditions. A new one is a file with a `Problem` in it and a line in this table."""

from collections.abc import Mapping
from typing import Any

from itompi.problems.base import Problem
from itompi.problems.file import FromFile
from itompi.problems.function import FromFunction
from itompi.problems.kelvin_helmholtz import KelvinHelmholtz
from itompi.problems.sedov import Sedov
from itompi.problems.sod import Sod
from itompi.problems.square_pulse import SquarePulse
from itompi.problems.turbulence import Turbulence
from itompi.problems.uniform import Uniform
from itompi.spelling import choose

PROBLEMS: dict[str, type[Problem]] = {
    "turbulence": Turbulence,
    "square-pulse": SquarePulse,
    "sod": Sod,
    "sedov": Sedov,
    "kelvin-helmholtz": KelvinHelmholtz,
    "uniform": Uniform,
    "file": FromFile,
    "function": FromFunction,
}


def problem_class(name: Any) -> type[Problem]:
    return PROBLEMS[choose("problem", name, PROBLEMS)]


def parse_problem(table: Any, info: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    name = choose("problem", table.get("problem", "turbulence"), PROBLEMS)
    return PROBLEMS[name].model_validate({**table, "problem": name}, context=info.context)
