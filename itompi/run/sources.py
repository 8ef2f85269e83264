"""The source terms that a case asks for, in the order in which they act."""

from collections.abc import Sequence
from typing import Any

from itompi.cases.case import Case
from itompi.gas.sources.base import Source
from itompi.gas.sources.driving import Driver
from itompi.parallel.slabs import Slabs


def make_sources(case: Case, slabs: Slabs, users_own: Sequence[Any] = ()) -> list[Source]:
    return [Driver(case.driving, slabs, case.seed)] if case.driving else []
