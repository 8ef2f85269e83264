"""Runs of the small case that get SIGKILL on reaching their n-th line of stepping or writing code.

Counting lines rather than seconds makes a seed choose the same moments on any machine.
"""

import itertools
import math
import os
import random
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

from small_runs import run

import itompi.run.job
import itompi.simulation

_PACKAGE = Path(itompi.__file__).parent
_WATCHED = tuple(
    str(_PACKAGE / part) for part in ("io", "run/outputs", "run/di", "run/job", "simulation", "parallel/files")
)


def run_until_line(directory, fatal_line=math.inf, in_mid_write=False):
    """Give the number of lines, if the run survives. `in_mid_write` puts the kill off until a write."""
    lines = 0

    def count(frame, event, argument):
        nonlocal lines
        lines += 1
        if lines >= fatal_line and (not in_mid_write or frame.f_code.co_name == "put"):
            os.kill(os.getpid(), signal.SIGKILL)
        return count

    # A clock that ticks when it is read gives a checkpoint every few steps.
    itompi.run.job.time = itompi.simulation.time = SimpleNamespace(perf_counter=itertools.count().__next__)
    sys.settrace(lambda frame, *_: count if frame.f_code.co_filename.startswith(_WATCHED) else None)
    try:
        run(directory, {"output.checkpoint_interval": 4}, resume=True)
    finally:
        sys.settrace(None)
    return lines


def _is_killed_in_a_fork(directory, fatal_line):
    """Forks spare each victim the seconds that starting Python takes."""
    if (child := os.fork()) == 0:
        run_until_line(directory, fatal_line)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def kill_many(parent, trials, seed):
    """Leave a killed run in each of parent/0, parent/1, …; every third is killed again as it resumes."""
    run(parent / "first")  # it also imports modules, whose lines the forks will not run
    lines, choices = run_until_line(parent / "survivor"), random.Random(seed)
    for trial in range(trials):
        assert _is_killed_in_a_fork(parent / str(trial), choices.randrange(lines))
        if trial % 3 == 0:
            _is_killed_in_a_fork(parent / str(trial), choices.randrange(lines // 4))
