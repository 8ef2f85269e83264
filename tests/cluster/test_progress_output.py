import os
import pty
import re
import subprocess
import sys
import time
from contextlib import nullcontext, suppress

import pytest
from small_runs import CASE
from support import TIMEOUT, cli, environment, launcher

from itompi.errors import command_line
from itompi.run.progress import Progress
from itompi.simd.jit import Compilation, kernel
from itompi.simd.notice import Notice

RANKS = [1, pytest.param(2, marks=[pytest.mark.launches, pytest.mark.slow])]
LINE = r"\d+%  step 10  t = \S+  \S+ steps/s  \d+:\d\d:\d\d left"


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.slow
def test_a_log_gets_plain_lines_from_one_rank(tmp_path, ranks):
    log = cli("run", CASE, "--output", tmp_path, ranks=ranks, TERM="xterm").stdout
    assert "\x1b" not in log
    assert len(re.findall(LINE + r".*cells/s", log)) == 1
    assert [log.count(word) for word in ("Starting", "Wrote", "Finished")] == [1, 4, 1]


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.slow
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    screen, terminal = pty.openpty()
    command = [*launcher(ranks), sys.executable, "-m", "itompi", "run", CASE, "--output", tmp_path]
    variables = environment(TERM="xterm", COLUMNS="100", PYTHONIOENCODING="utf-8")
    with subprocess.Popen(command, env=variables, stdin=subprocess.DEVNULL, stdout=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)
        assert process.wait(TIMEOUT) == 0
    text = shown.decode()
    assert re.search("━.*" + LINE, text)
    assert text.count("Finished") == 1
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l"), "the cursor stays hidden"


def test_compilation_in_mid_run_does_not_count_in_the_time_left(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Compilation, "seconds", 0.0)
    monkeypatch.setenv("TERM", "dumb")
    progress = Progress(True, 0.0, 0, 1)
    progress.update(0.01, 1, 0.1)
    now[0], Compilation.seconds = 69.0, 60.0
    progress.update(0.1, 10, 1.0)
    progress.close()
    assert "1 steps/s  0:01:30 left" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("is_command", "is_shown", "is_watched", "stream"),
    [
        (True, None, False, "out"),
        (True, False, False, "out"),
        (False, True, False, "out"),
        (False, None, True, "err"),
        (False, None, False, None),
        (False, False, True, None),
    ],
)
def test_who_is_told_once_that_kernels_are_compiling(is_command, is_shown, is_watched, stream, monkeypatch, capsys):
    """`is_shown` is None outside a run, and False in a quiet one."""
    monkeypatch.setattr(Notice, "is_given", False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_watched)
    with command_line() if is_command else nullcontext():
        progress = None if is_shown is None else Progress(is_shown, 0.0, 0, 1)
        assert [kernel(lambda value: value)(1), kernel(lambda value: -value)(1)] == [1, -1]
    if progress:
        progress.close()
    told = capsys.readouterr()
    assert (told.out.count("Compiling"), told.err.count("Compiling")) == (stream == "out", stream == "err")
    assert len(Notice.listeners) == 1


@pytest.mark.launches
@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles_and_from_one_rank(tmp_path):
    arguments = ("run", "sod", "--overwrite", "--set", "time.max_steps=2", "--set", "tracers={}")
    logs = [cli(*arguments, ranks=2, cwd=tmp_path, ITOMPI_CACHE_DIR=str(tmp_path / "kernels")) for _ in range(2)]
    assert [(log.stdout + log.stderr).count("Compiling") for log in logs] == [1, 0]
