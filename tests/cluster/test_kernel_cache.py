import importlib
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path

import numba
import pytest
import small_runs as small

import itompi
from itompi.simd import jit

PACKAGE = Path(itompi.__file__).parent


def key(package, part):
    return jit.cache_key.__wrapped__(package, part)


def compiled_functions():
    """(the top-level part of the package that holds a compiled function's name, that function)."""
    for found in pkgutil.walk_packages([PACKAGE], "itompi."):
        if found.name != "itompi.__main__":
            for value in vars(importlib.import_module(found.name)).values():
                if isinstance(value, numba.core.dispatcher.Dispatcher | numba.core.extending._Intrinsic):
                    yield found.name.split(".")[1], value


def test_an_edit_to_any_file_that_a_kernel_could_inline_changes_its_key(tmp_path):
    functions = list(compiled_functions())
    parts = {f.__module__.split(".")[1] for _, f in functions if getattr(f, "targetoptions", {}).get("nogil")}
    sources = {(part, sys.modules[f.__module__].__file__) for part, f in functions if part in parts}
    assert {"gas", "tracers"} <= parts and ("gas", str(PACKAGE / "gas/riemann.py")) in sources
    copy = shutil.copytree(PACKAGE, tmp_path / "itompi")
    for part, source in sorted(sources):
        before = key(copy, part)
        with (copy / Path(source).relative_to(PACKAGE)).open("a") as file:
            file.write("# edited\n")
        assert key(copy, part) != before, f"the kernels of {part} would miss an edit to {source}"


def test_another_cpu_has_another_key(monkeypatch):
    before = key(PACKAGE, "gas")
    monkeypatch.setattr(numba.config, "CPU_FEATURES", "+sse2")
    assert key(PACKAGE, "gas") != before


def test_the_cache_goes_to_the_first_place_that_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    unwritable = str(tmp_path / "file" / "folder")  # even for root
    monkeypatch.setenv("ITOMPI_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    assert jit.cache_root.__wrapped__() == tmp_path / "chosen"
    monkeypatch.setenv("ITOMPI_CACHE_DIR", unwritable)
    assert jit.cache_root.__wrapped__() == tmp_path / "home/itompi"
    monkeypatch.setenv("XDG_CACHE_HOME", unwritable)
    assert jit.cache_root.__wrapped__().parent == tmp_path / "tmp"
    monkeypatch.setattr(tempfile, "tempdir", unwritable)
    assert jit.cache_root.__wrapped__() is None


def test_kernels_compile_with_nowhere_to_keep_them(monkeypatch):
    def double(value):
        return 2 * value

    double.__module__ = "itompi.gas.made_up"
    monkeypatch.setattr(jit, "cache_root", lambda: None)
    assert jit.kernel(double)(21) == 42


@pytest.mark.launches
def test_one_rank_compiles_first_and_a_run_then_compiles_nothing(tmp_path):
    source = """
import gc, numba, pathlib, time
from itompi.run import rehearsal
done, rehearse = pathlib.Path(sys.argv[1], "compiled"), rehearsal._run_tiny_case
def slow_rehearsal(*arguments):
    assert done.exists() == (rank > 0)
    rehearse(*arguments)
    time.sleep(0.5 * (rank == 0))
    done.touch()
    loaded.append(signatures())
def signatures():
    kernels = [f for f in gc.get_objects() if isinstance(f, numba.core.dispatcher.Dispatcher)]
    return {(f.__name__, s) for f in kernels if f.targetoptions.get("nogil") for s in f.signatures}
loaded, rehearsal._run_tiny_case = [], slow_rehearsal
run(sys.argv[1])
assert loaded[0] and signatures() == loaded[0], signatures() - loaded[0]
"""
    small.script(source, tmp_path, ranks=2)
