import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest
from small_runs import CASE
from support import TIMEOUT, cli, environment, launcher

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
