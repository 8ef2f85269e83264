"""Compiling kernels ahead of a run, by running a tiny one."""

from itompi.cases.case import Case
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.run.system import System

_rehearsed: set[tuple[str, ...]] = set()


def rehearse(case: Case, ranks: Ranks) -> None:
    """Rank 0 goes first and fills the cache, so that the others neither repeat its work nor race to write it."""
    methods = sorted({species.method for species in case.tracers.values()})
    is_driven, has_sgs = bool(case.driving), case.gas.sgs
    key = (*methods, str(is_driven), str(has_sgs))
    for is_my_turn in (ranks.is_root, not ranks.is_root):
        if is_my_turn and key not in _rehearsed:
            _run_tiny_case(methods, is_driven, has_sgs)
            _rehearsed.add(key)
        ranks.everyones(None)


def _run_tiny_case(methods: list[str], is_driven: bool, has_sgs: bool) -> None:
    tables = {
        "grid": {"cells": [4, 4, 4], "boundaries": "outflow"},
        "gas": {"sgs": has_sgs},
        "driving": {"mach": 1.0} if is_driven else None,
        "tracers": {method: {"method": method, "per_cell": 1, "peaks": ["pressure"]} for method in methods},
    }
    system = System(Case.load(tables), Ranks(), Team())
    system.start(system.initial_gas())
    system.step()
    for population in system.populations:
        list(population.saved_rows())
        list(population.column_chunks())
