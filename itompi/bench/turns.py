"""Timing runs that take turns, so that the machine's moods fall on all alike."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from itompi.parallel.ranks import Ranks
from itompi.run.system import System

Clock = Callable[[], float]


def seconds(action: Callable[[], object], ranks: Ranks, clock: Clock = time.perf_counter) -> float:
    ranks.allgather(None)
    started = clock()
    action()
    return float(ranks.max(clock() - started)[0])


def in_turn(
    actions: Sequence[Callable[[], object]], turns: int, ranks: Ranks, clock: Clock = time.perf_counter
) -> np.ndarray:
    """Seconds, indexed [action, turn]."""
    return np.transpose([[seconds(action, ranks, clock) for action in actions] for _ in range(turns)])


def take_whole_strides(system: System, least_steps: int) -> int:
    """Step until no tracer has a move pending, which would go unpaid. Give the number of steps."""
    first = system.steps
    while system.steps < first + least_steps or any(p.stride.steps for p in system.populations):
        system.step()
    return system.steps - first


def step_times(systems: Sequence[System], turns: int, least_steps: int) -> np.ndarray:
    """CPU seconds a step, indexed [system, turn], for systems of one rank and one thread."""
    taken: list[int] = []

    def turn_of(system: System) -> Callable[[], None]:
        return lambda: taken.append(take_whole_strides(system, least_steps))

    times = in_turn([turn_of(system) for system in systems], turns, Ranks(), time.process_time)
    return times / np.reshape(taken, (turns, len(systems))).T
