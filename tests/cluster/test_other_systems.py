"""Releases of numba and Python, and settings, that differ from the tested ones."""

import mmap
import re
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from small_runs import CASE, error_lines
from support import ROOT, cli

from itompi import InputError, RunError
from itompi.simd import hooks, jit
from itompi.tracers.storage.growing import GrowingTable


def test_the_bounds_on_numba_are_those_of_the_package():
    first, beyond = (".".join(map(str, version)) for version in (hooks.FIRST, hooks.BEYOND))
    assert f"numba>={first},<{beyond}\n" in (ROOT / "setup.cfg").read_text()


def test_every_name_that_the_compiler_takes_from_numbas_core_is_checked():
    source, listed = (ROOT / "itompi/simd/compiler.py").read_text(), " ".join(hooks.HOOKS)
    imported = re.findall(r"\w+", " ".join(re.findall(r"(?m)^from numba\.core.* import (.*)", source)))
    passes = re.findall(r"typed_passes\.(\w+)", source)
    assert len(imported) > 8 and not [name for name in imported + passes if name not in listed]


def test_a_missing_hook_is_named_with_the_cure(monkeypatch):
    hooks.require_usable_numba()
    monkeypatch.delattr(numba.core.untyped_passes, "WithLifting")
    with pytest.raises(InputError, match=r'has no numba.core.untyped_passes.WithLifting.*pip install "numba>='):
        hooks.require_usable_numba()


def test_a_hook_that_changed_its_meaning_is_blamed_on_an_untested_numba(monkeypatch):
    monkeypatch.setattr(numba.core.codegen.JITCPUCodegen, "_module_pass_manager", lambda *_, **__: None)
    with pytest.raises(TypeError):
        jit.kernel(lambda value: value)(1)
    monkeypatch.setattr(numba, "version_info", SimpleNamespace(short=hooks.BEYOND))
    with pytest.raises(RunError, match=r"not tested with; run `pip install"):
        jit.kernel(lambda value: value)(1)


def test_numba_without_its_compiler_is_refused_before_anything_is_written(tmp_path):
    [message] = error_lines(cli("run", CASE, "--output", tmp_path / "run", status=2, NUMBA_DISABLE_JIT="1"))
    assert "NUMBA_DISABLE_JIT is set" in message
    assert not list(tmp_path.glob("run/*"))


def test_tracers_memory_grows_where_a_map_cannot_be_resized(monkeypatch):
    class Fixed(mmap.mmap):
        @property
        def resize(self):
            raise AttributeError("as in Python 3.15 on macOS")

    monkeypatch.setattr(mmap, "mmap", Fixed)
    table, rows = GrowingTable(4), [0, 70_000, 99_999]
    table.resized(100_000)[rows] = 7.0
    assert np.flatnonzero(table.resized(300_000).all(axis=1)).tolist() == rows
