"""The case reference, made from the models: `python -m itompi.case.reference > docs/case-reference.md`."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, get_args

from pydantic.fields import FieldInfo

from itompi.case.case import Case
from itompi.case.keys.gas import Dye, GasSettings
from itompi.case.keys.mass_sources import InflowFunction, Injection, Sinks
from itompi.case.keys.methods import methods_with
from itompi.case.keys.region import Region
from itompi.case.keys.sections import GridSettings, OutputSettings, ParallelSettings, TimeSettings
from itompi.case.keys.sources import Cooling, Driving, Gravity
from itompi.case.keys.species import Species
from itompi.case.keys.units import Units
from itompi.case.keys.values import Settings, choices_in, dimensions_in
from itompi.problems import PROBLEMS

_INTRODUCTION = """\
# Case reference

<!-- Made by `python -m itompi.case.reference`; edit the models in itompi/case and itompi/problems. -->

A case is a TOML file in UTF-8, UTF-16 or UTF-32. `itompi cases NAME` prints one to start from, and
`--set table.key=value` changes a key for one run. Choices ignore letter case, accents and hyphens, and
`64.0` or `1e6` will do for a count. Paths start from the case file, or in `--set` from the working directory.
Bare numbers are in code units, and any consistent ones work. With `[units]`, a key that has a dimension also
takes a [quantity](units.md) such as `"100 pc"`.
"""
_MAGNETIC = "`magnetic = [Bx, By, Bz]`, which adds a uniform field to any problem and needs `gas.magnetic`."
_DYES = "One table per dye, which is the field `scalar_NAME`. A name has up to 60 letters, digits and underscores."


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"


def _tables_in(annotation: Any) -> list[type[Settings]]:
    if parts := get_args(annotation):
        return [table for part in parts for table in _tables_in(part)]
    return [annotation] if isinstance(annotation, type) and issubclass(annotation, Settings) else []


def _meanings(model: type[Settings]) -> dict[str, str]:
    """The docstring under each key that has one. Pydantic can read them too, but every command would pay for it."""
    found = {}
    for ancestor in reversed(model.__mro__):
        if issubclass(ancestor, Settings):
            for key, below in pairwise(ast.parse(inspect.getsource(ancestor)).body[0].body):  # type: ignore[attr-defined]
                if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr):
                    found[ast.unparse(key.target)] = ast.literal_eval(below.value)
    return found


def _table(heading: str, model: type[Settings], preface: str = "") -> Iterator[str]:
    yield from (heading, "", *([" ".join(preface.split()), ""] if preface else []))
    meanings = _meanings(model)
    described = {key: field for key, field in model.model_fields.items() if key in meanings}
    if not described:
        return
    yield from ("| Key | Default | Dimension | Meaning |", "|---|---|---|---|")
    for key, field in described.items():
        meaning = " ".join(meanings[key].split()).replace("|", "\\|")
        if choices := choices_in([field.annotation, *field.metadata]):
            meaning += " Choose from " + ", ".join(f"`{choice}`" for choice in choices) + "."
        if model is Species and (users := methods_with(key)):
            meaning += f" For {', '.join(users)}."
        dimensions = ", ".join(dimension.name for dimension in dimensions_in([field.annotation, *field.metadata]))
        yield f"| `{key}` | {_default(field)} | {dimensions} | {meaning} |"
    yield ""
    for key, field in described.items():
        for inner in _tables_in(field.annotation):
            if inner is not Region:  # several tables share it
                yield from _table(f"### `{key}`", inner)


def reference_page() -> str:
    lines = [_INTRODUCTION, *_table("## Top level", Case)]
    lines += _table("## `[units]`", Units, "Optional. It says what the code units are.")
    lines += [*_table("## `[grid]`", GridSettings), *_table("## `[gas]`", GasSettings), "## `[initial]`", ""]
    lines += ['`problem` is "turbulence" unless given. The other keys depend on it, except', _MAGNETIC, ""]
    for name, problem in PROBLEMS.items():
        lines += _table(f'### `problem = "{name}"`', problem, problem.__doc__ or "")
    lines += _table("## `[scalars.NAME]`", Dye, _DYES)
    lines += _table("## `[driving]`", Driving, "With this table, a random force stirs the gas.")
    lines += _table("## `[cooling]`", Cooling, "With this table, the gas radiates.")
    lines += _table("## `[gravity]`", Gravity, "With this table, gravity acts on the gas.")
    lines += _table("## `[sinks]`", Sinks, "With this table, which may be empty, collapsing gas forms sink particles.")
    lines += _table("## `[injections.NAME]`", Injection, "One table for each region that is given mass or heat.")
    lines += _table("## `[inflow]`", InflowFunction, "With this table, your function gives the gas that flows in.")
    lines += [*_table("## `[time]`", TimeSettings), *_table("## `[output]`", OutputSettings)]
    lines += _table("## `[parallel]`", ParallelSettings)
    lines += _table("## `[tracers.NAME]`", Species, "One table per species. Its name chooses its random stream.")
    return "\n".join([*lines, *_table("## `region`", Region, "Of a species, a dye or an injection.")])


if __name__ == "__main__":
    print(reference_page(), end="")
