"""Initial conditions. A new one is a file here with a `Problem` in it; the file's name is the problem's."""

import pkgutil
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from itompi.problems.base import Problem
from itompi.spelling import choose

_MODULES = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
PROBLEMS: dict[str, type[Problem]] = {
    problem.__module__.rpartition(".")[2].replace("_", "-"): problem for problem in Problem.__subclasses__()
}


def problem_class(name: Any) -> type[Problem]:
    return PROBLEMS[choose("problem", name, PROBLEMS)]


def parse_problem(table: Any, info: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    name = choose("problem", table.get("problem", "turbulence"), PROBLEMS)
    return PROBLEMS[name].model_validate({**table, "problem": name}, context=info.context)
