"""Telling the user how far a run has come: a bar on a terminal, plain lines in a log."""

import datetime
import os
import sys
import time
from collections.abc import Mapping
from contextlib import suppress

import psutil

from itompi.errors import is_command_line
from itompi.simd.jit import Compilation
from itompi.simd.notice import Notice

_LINE_INTERVAL, _BAR_INTERVAL = 10.0, 0.2


def _writes_to_terminal() -> bool:
    """Launchers give ranks a pipe or a terminal of their own, so ask about the launcher's output."""
    if os.environ.get("TERM") == "dumb":
        return False
    with suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:3]:
            if parent.name().startswith(("mpiexec", "mpirun", "orterun", "prterun")):
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts", "/dev/tty"))
            if parent.name() in ("orted", "prted"):  # Open MPI's launcher is on another node
                return False
    return sys.stdout.isatty()


def _clock() -> float:
    """It stands still for compilation, which a late seeding or the end of a first stride brings in mid-run."""
    return time.perf_counter() - Compilation.seconds


class Progress:
    def __init__(self, is_shown: bool, fraction: float, step: int, cells: int) -> None:
        self.is_shown, self._cells = is_shown, cells
        self._first: tuple[float, float, int] | None = None
        self._early_line, self._last_shown = step + 10, _clock()
        self._bar = None
        if is_shown and _writes_to_terminal():
            from rich import progress
            from rich.console import Console

            columns = (progress.BarColumn(16), progress.TextColumn("{task.description}", markup=False))
            self._bar = progress.Progress(
                *columns, console=Console(force_terminal=True), auto_refresh=False, transient=True
            )
            self._task = self._bar.add_task("", total=1.0)
            self._bar.update(self._task, completed=fraction)
            self._bar.start()
        # A command that keeps its runs quiet still says why it is slow.
        if is_shown or not is_command_line():
            Notice.listeners.append(self.say)

    def say(self, message: str) -> None:
        if self._bar:
            self._bar.console.print(message, markup=False, highlight=False, soft_wrap=True)
        elif self.is_shown:
            with suppress(OSError):  # a log that cannot be written is no reason to lose a run
                print(message, flush=True)

    def warn(self, message: str) -> None:
        if self._bar:
            self.say(f"Warning: {message}")
        elif self.is_shown:
            with suppress(OSError):
                # In one write, or a launcher may put another line before its end.
                print(f"Warning: {message}\n", end="", file=sys.stderr, flush=True)

    def update(self, fraction: float, step: int, now: float) -> None:
        clock = _clock()
        if self._first is None:  # the first step also warms caches, so the rate is taken from its end
            self._first = (clock, fraction, step)
            return
        is_first_line = step == self._early_line
        is_due = is_first_line or clock - self._last_shown >= (_BAR_INTERVAL if self._bar else _LINE_INTERVAL)
        if not (self.is_shown and is_due):
            return
        self._last_shown = clock
        elapsed, gained, steps = clock - self._first[0], fraction - self._first[1], step - self._first[2]
        left = datetime.timedelta(seconds=round(min(elapsed * (1.0 - fraction) / max(gained, 1e-12), 1e9)))
        text = f"{fraction:4.0%}  step {step}  t = {now:.4g}  {steps / elapsed:.3g} steps/s  {left} left"
        if self._bar:
            self._bar.update(self._task, completed=fraction, description=text, refresh=True)
        else:
            self.say(f"{text}  ({steps * self._cells / elapsed:.2g} cells/s)")

    def close(self) -> None:
        with suppress(ValueError):
            Notice.listeners.remove(self.say)
        if self._bar:
            self._bar.stop()
            self._bar = None


def describe_floors(floors: Mapping[str, int]) -> str:
    applied = ", ".join(f"{name} {count:,}" for name, count in floors.items() if count)
    return (
        f"Floors were applied to cells {sum(floors.values()):,} times: {applied}" if applied else "No floor was applied"
    )
