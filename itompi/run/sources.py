"""The source terms that a case asks for, in the order in which they act."""

from collections.abc import Sequence
from typing import Any

from itompi.cases.case import Case
from itompi.gas.modes import Modes
from itompi.gas.sources.base import Source
from itompi.gas.sources.driving import Driver
from itompi.parallel.slabs import Slabs


def make_sources(case: Case, slabs: Slabs, users_own: Sequence[Any] = ()) -> list[Source]:
    return [Driver(case.driving, slabs.grid, case.seed)] if case.driving else []


def check_new_run(case: Case) -> None:
    """Refuse what a checkpoint may go on with, but no run should begin with."""
    if case.driving:
        Modes(case.grid.build(), case.driving.k_min, case.driving.k_max, "driving").check_every_axis_varies()
