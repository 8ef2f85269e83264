"""Measuring in a process of its own, which has its own peak memory and may have several ranks."""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from itompi.errors import RunError


def mpiexec() -> str | None:
    return shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))


def in_own_process(module: str, request: Any, ranks: int = 1, **variables: str) -> dict[str, Any]:
    """The module takes the request as JSON, and prints its answer as JSON on its last line."""
    launcher = [str(mpiexec()), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", module, json.dumps(request)]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, env=os.environ | variables)
    if done.returncode:
        raise RunError(f"the measurement {request[0]} on {ranks} rank(s) failed:\n{done.stderr.strip()}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def peak_bytes() -> int:
    # Linux's own count would start at the size of the parent.
    if sys.platform == "linux" and (found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())):
        return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
