"""The manual's code blocks, and a reader who does what they say."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

from support import ROOT, TIMEOUT, environment, simulate

PAGES = {path.stem: path for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")))}
_BLOCK = re.compile(
    r"(?:as `(?P<file>\S+)`:\n\n|<!-- not run: (?P<excuse>.+) -->\n)?^```(?P<language>\w*)\n(?P<code>(?s:.*?))^```$",
    re.MULTILINE,
)
_SMALL = {"grid": {"cells": [10, 10, 10]}, "initial": {"problem": "uniform"}, "time": {"max_steps": 2}}


class Block(NamedTuple):
    file: str | None  # the name that the page says to save it under
    excuse: str | None  # why it cannot be run here
    language: str
    code: str


def blocks_of(page):
    return [Block(**found.groupdict()) for found in _BLOCK.finditer(PAGES[page].read_text("utf-8"))]


def merged(first, second):
    both = first.keys() & second.keys()
    tables = [key for key in both if isinstance(first[key], dict) and isinstance(second[key], dict)]
    return first | second | {key: merged(first[key], second[key]) for key in tables}


def follow(page, names=None, smaller=None, needs=None):
    """Run a page's blocks in the working directory, and give the names that its Python leaves.

    `names` are those that the page takes for granted, and `smaller` replaces text. A part of a case is added to a small
    one and stepped; `needs` has the further tables for the part that begins with a given table.
    """
    blocks, names = [block for block in blocks_of(page) if not block.excuse], names or {}
    names["__name__"] = "__main__"
    for old, new in (smaller or {}).items():
        assert any(old in block.code for block in blocks), f"{page} no longer has {old!r}"
        blocks = [block._replace(code=block.code.replace(old, new)) for block in blocks]
    for block in filter(lambda block: block.file, blocks):
        Path(block.file).write_text(block.code, "utf-8")
    for block in filter(lambda block: not block.file, blocks):
        if block.language == "python":
            exec(compile(block.code, str(PAGES[page]), "exec"), names)
        elif block.language == "toml":
            tables = tomllib.loads(block.code)
            assert simulate(merged(merged(_SMALL, (needs or {}).get(next(iter(tables)), {})), tables)).steps
        else:
            assert block.language == "sh", f"{page} has a block that nothing can run"
            shell(block.code)
    return names


def shell(script):
    variables = environment(PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    done = subprocess.run(["bash", "-ec", script], env=variables, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, f"{script}\n{done.stderr}"
