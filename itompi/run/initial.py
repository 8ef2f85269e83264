"""The gas that a run starts from."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from itompi.case.case import Case
from itompi.errors import InputError
from itompi.parallel.slabs import Slabs
from itompi.problems.base import MAGNETIC_FIELDS, Setting, complete_fields
from itompi.problems.function import evaluate
from itompi.run.face_fields import face_fields
from itompi.run.sources import check_new_run


def initial_fields(
    case: Case, slabs: Slabs, initial: Callable[..., Any] | None, fed_dyes: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """This slab's fields, checked, from the user's function or else from the case's problem.

    `fed_dyes` come with new gas, so they may start at 0.
    """
    grid = slabs.grid
    pull = (case.gravity and case.gravity.acceleration) or ()
    setting = Setting(grid, slabs.start, slabs.stop, case.gas, case.seed, tuple(case.scalars), case.scales, pull)

    def given(where: Setting) -> Any:
        return evaluate(initial, where) if initial else case.initial.fields(where)

    with slabs.ranks.sharing_errors():
        check_new_run(case)
        if case.initial.magnetic and not case.gas.magnetic:
            raise InputError("initial.magnetic: a field needs gas.magnetic = true")
        fields = complete_fields(given(setting), setting)
        for name, dye in case.scalars.items():
            if dye.region:
                fields[f"scalar_{name}"] = dye.region.contains(grid, *setting.centres()).astype(float)
            elif name in fed_dyes:
                fields.setdefault(f"scalar_{name}", np.zeros(setting.shape))
            elif f"scalar_{name}" not in fields:
                raise InputError(f"scalars.{name}: give it a region, or scalar_{name} in the initial condition")
    for name, dye in case.scalars.items():
        if dye.region and not slabs.ranks.max(fields[f"scalar_{name}"].max())[0]:
            raise InputError(f"scalars.{name}.region: no cell has its centre there")
    if case.gas.magnetic:
        # Ranks must agree on what is given, since each field costs collectives.
        for name in set().union(*slabs.ranks.allgather(set(fields) & set(MAGNETIC_FIELDS))):
            fields.setdefault(name, np.zeros(setting.shape))
        fields |= face_fields(fields, given, case.initial.magnetic or (), setting, slabs)
    return fields
