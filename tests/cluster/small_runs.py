"""A tiny case that writes every kind of file, and ways to run it."""

import atexit
import hashlib
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
from support import ROOT, TIMEOUT, environment, launcher, python

import itompi

HERE = Path(__file__).parent
CASE = HERE / "small.toml"
# mpi4py looks for its library here and nowhere else.
NO_MPI = {"MPI4PY_LIBMPI": str(HERE / "no-such-library.so")}
ENDLESS = ("--set", "time.end=1e4", "--set", "output.interval=1e3")


def case(directory, overrides=None):
    return itompi.Case.load(CASE, {"output.directory": directory, **(overrides or {})})


def run(directory, overrides=None, **options):
    return itompi.Simulation(case(directory, overrides), **options).run(quiet=True)


def at_step(step, action):
    """Callbacks that act on the simulation once."""
    return [lambda simulation: action(simulation) if simulation.steps == step else None]


def summary(directory):
    return json.loads((directory / "summary.json").read_text())


def contents(directory):
    files = (path for path in directory.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(directory): hashlib.sha256(path.read_bytes()).digest() for path in files}


def script(source, *arguments, **options):
    """Run source that can use `sys`, `itompi`, this rank's `rank` and this module's helpers."""
    preamble = (
        f"import sys; sys.path[:0] = {[str(HERE), str(ROOT / 'tests')]!r}\n"
        "import itompi\n"
        "from small_runs import at_step, case, run\n"
        "from itompi.parallel.launch import launched\n"
        "rank = launched()[1]\n"
    )
    return python("-c", preamble + source, *arguments, **options)


def wait_for(condition, what, pause=0.02):
    deadline = time.monotonic() + TIMEOUT
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return found


def steps_recorded(directory):
    path = directory / "diagnostics.csv"
    return path.read_bytes().count(b"\n") - 2 if path.exists() else -1


@contextmanager
def endless_run(directory, ranks=1, stdout=subprocess.PIPE, **variables):
    """The small case without an end, once it has taken some steps."""
    command = [*launcher(ranks), sys.executable, "-m", "itompi", "run", CASE, "--output", directory, *ENDLESS]
    with subprocess.Popen(
        command, env=environment(**variables), text=True,
        stdin=subprocess.DEVNULL, stdout=stdout, stderr=subprocess.STDOUT,
    ) as process:  # fmt: skip
        try:
            wait_for(lambda: steps_recorded(directory) > 12 or process.poll() is not None, "the run to start")
            assert process.poll() is None, process.communicate()[0]
            yield process
        finally:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
                process.kill()


def run_as_far_as(directory, steps, **options):
    """What an endless run would have written, had it been meant to end after so many steps."""
    return run(directory, {"time.end": 1e4, "output.interval": 1e3, "time.max_steps": steps}, **options)


def error_lines(result):
    assert "Traceback" not in result.stderr, result.stderr
    return [line for line in result.stderr.splitlines() if line.startswith("itompi: error:")]


@cache
def unbroken():
    """The directory of the small case, run in one go."""
    directory = Path(tempfile.mkdtemp(prefix="itompi-unbroken-"))
    atexit.register(shutil.rmtree, directory)
    run(directory)
    return directory


def stopped_run(directory, step, overrides=None, **options):
    """Run until a signal stops the run at a step."""
    stop = at_step(step, lambda simulation: signal.raise_signal(signal.SIGUSR1))
    assert run(directory, overrides, callbacks=stop, **options)["status"] == "stopped"
