"""What each method's time buys: its dye error at several numbers of tracers."""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from itompi.analysis import dye_error
from itompi.bench.turns import in_turn
from itompi.bench.variants import species_of
from itompi.case.case import Case
from itompi.parallel.ranks import Ranks
from itompi.parallel.threads import Team
from itompi.reproduce.mixing_cases import DYES, STUDIES, dye_tables
from itompi.run.system import System
from itompi.tracers.cells import host_cells

# The constants of `mixing = "solver"` were not fitted on this flow.
STUDY = STUDIES["default-scheme"]
_STEPS_A_TURN = 10


def steps_for(cells: int) -> int:
    """To about the study's time on any grid."""
    return STUDY.steps * cells // STUDY.cells[0]


def study_case(cells: int, tables: dict[str, Any]) -> Case:
    span = {"end": 1000.0, "max_steps": steps_for(cells)}
    return Case.load(STUDY.tables | {"grid": {"cells": [cells] * 3}, "time": span} | tables)


def _started(case: Case) -> System:
    system = System(case, Ranks(), Team(1))
    system.start(system.initial_gas())
    return system


def _take_turn(system: System, last_step: int) -> None:
    for _ in range(min(_STEPS_A_TURN, last_step - system.steps)):
        system.step()
    if system.steps == last_step:
        for tracers in system.species.tracers.values():
            tracers.flush()


def _cells_by_id(system: System) -> np.ndarray:
    """Each tracer's index in a flattened field."""
    tracers, mesh = system.species.tracers["gas"], system.slabs.mesh
    cells = np.empty(len(tracers), np.int32)
    cells[tracers.ids] = np.ravel_multi_index(tuple(host_cells(mesh, tracers.positions * mesh.cells)), mesh.cells)
    return cells


def total_error(labelled: np.ndarray, counts: np.ndarray, dye: np.ndarray, density: np.ndarray) -> float:
    """`dye_error` with the counting noise left in, and over all cells. An empty one is given the share of the box."""
    share = np.where(counts > 0, labelled / np.maximum(counts, 1), labelled.sum() / counts.sum())
    return math.sqrt(np.average((share - dye) ** 2, weights=density))


def _dyes(system: System) -> list[np.ndarray]:
    return [system.gas.field(f"scalar_{name}").flatten() for name in DYES]


def _errors(origins: np.ndarray, hosts: np.ndarray, first_dyes: list[np.ndarray], dyed: System) -> dict[str, float]:
    """Each is summed over the dyes."""
    density = dyed.gas.field("density").ravel()
    counts = np.bincount(hosts, minlength=density.size)
    labelled = [np.bincount(hosts, first[origins], density.size) for first in first_dyes]
    by_dye = [(each, counts, dye, density) for each, dye in zip(labelled, _dyes(dyed), strict=True)]
    return {
        "error": sum(total_error(*arrays) for arrays in by_dye),
        "without_noise": sum(dye_error(*arrays) for arrays in by_dye),
    }


def errors_and_times(cells: int, methods: Sequence[str], per_cell: Sequence[float]) -> dict[str, Any]:
    """Every point is a whole run without dyes. Tracers and dyes are passive, so one more run holds the dyes for all."""
    steps, species = steps_for(cells), species_of(methods)

    def case_of(name: str, count: float) -> Case:
        return study_case(cells, {"tracers": {"gas": species[name] | {"per_cell": count}}})

    points = [(name, count) for name in species for count in per_cell]
    alone, with_dyes = study_case(cells, {}), study_case(cells, {"scalars": dye_tables(3)})
    # A rehearsal keeps the compiler out of the times.
    for rehearsal in map(_started, (alone, with_dyes, *(case_of(name, per_cell[0]) for name in species))):
        while rehearsal.steps < steps:
            _take_turn(rehearsal, steps)

    gas, dyed, runs = _started(alone), _started(with_dyes), [_started(case_of(*point)) for point in points]
    first_dyes, origins = _dyes(dyed), [_cells_by_id(run) for run in runs]
    actions = [partial(_take_turn, system, steps) for system in (gas, dyed, *runs)]
    turns = in_turn(actions, math.ceil(steps / _STEPS_A_TURN), Ranks(), time.process_time)
    gas_seconds, dyed_seconds, *run_seconds = turns.sum(axis=1).tolist()

    curves: dict[str, list[dict[str, float]]] = {name: [] for name in species}
    for (name, count), run, began, seconds in zip(points, runs, origins, run_seconds, strict=True):
        errors = _errors(began, _cells_by_id(run), first_dyes, dyed)
        curves[name].append({"per_cell": count, "seconds": seconds, **errors})
    return {
        "cells": cells,
        "steps": steps,
        "time": gas.time,
        "gas_seconds": gas_seconds,
        "dyed_gas_seconds": dyed_seconds,
        "curves": curves,
    }
