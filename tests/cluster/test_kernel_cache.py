import errno
import fcntl
import importlib
import multiprocessing
import pkgutil
import re
import shutil
import sys
import tempfile
import time
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from support import python

import itompi
from itompi.parallel.ranks import Ranks
from itompi.simd import cache, jit
from itompi.stopwatch import Stopwatch

PACKAGE = Path(itompi.__file__).parent


def key(package, part):
    return jit.cache_key.__wrapped__(package, part)


def has_compiled_code(name):
    source = Path(sys.modules[name].__file__).read_text() if str(name).startswith("itompi.") else ""
    return bool(
        re.search(r"from itompi\.simd\.(values|arrays|control|elementary|entry)|@(inline|routine|kernel)", source)
    )


def compiled_functions():
    """(the part of the package in which compiled code could call a function or use a class, that one)."""
    for found in pkgutil.walk_packages([PACKAGE], "itompi."):
        if found.name != "itompi.__main__":
            values, part = vars(importlib.import_module(found.name)).values(), SimpleNamespace(__module__=found.name)
            for value in values if has_compiled_code(found.name) else ():
                if callable(value) and has_compiled_code(getattr(value, "__module__", None)):
                    yield jit._part_of(part), value


@pytest.mark.slow
def test_an_edit_to_any_file_that_a_kernel_could_inline_changes_its_key(tmp_path):
    functions = list(compiled_functions())
    parts = {jit._part_of(f) for _, f in functions if getattr(f, "targetoptions", {}).get("nogil")}
    sources = {(part, sys.modules[f.__module__].__file__) for part, f in functions if part in parts}
    assert {"gas", "tracers", "trace/leaves/moves"} <= parts and ("gas", str(PACKAGE / "gas/sweep.py")) in sources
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
    assert cache.cache_root.__wrapped__() == tmp_path / "chosen"
    monkeypatch.setenv("ITOMPI_CACHE_DIR", unwritable)
    assert cache.cache_root.__wrapped__() == tmp_path / "home/itompi"
    monkeypatch.setenv("XDG_CACHE_HOME", unwritable)
    assert cache.cache_root.__wrapped__().parent == tmp_path / "tmp"
    monkeypatch.setattr(tempfile, "tempdir", unwritable)
    assert cache.cache_root.__wrapped__() is None


def test_kernels_compile_with_nowhere_to_keep_them(monkeypatch):
    def double(value):
        return 2 * value

    double.__module__ = "itompi.gas.made_up"
    monkeypatch.setattr(jit, "cache_root", lambda: None)
    assert jit.kernel(double)(21) == 42


def scaling(factor):
    """A new kernel that is cached as if it were the package's."""

    @jit.inline
    def scale(value):
        return factor * value

    def scaled(value):
        return scale(value)

    scaled.__module__ = "itompi.mesh"
    return jit.kernel(scaled)


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The kernels that a test compiles, in a cache of its own."""
    importlib.import_module("itompi.mesh")
    monkeypatch.setattr(jit, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(jit.Compilation, "compiled", [])
    return jit.Compilation.compiled


def test_each_variant_of_a_kernel_is_compiled_once_and_gives_its_own_result(compiled):
    for _ in range(2):
        assert [scaling(2)(21), scaling(3)(21), scaling(2)(0.25)] == [42, 63, 0.5]
        assert len(compiled) == 3


def test_named_tuples_of_one_name_are_told_apart():
    first, second = (numba.typeof(namedtuple("Pair", fields)(1, 2)) for fields in ("a b", "b a"))
    assert jit._identity(first) != jit._identity(second)


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:-1] + b"?", lambda _: b""])
def test_a_damaged_kernel_is_compiled_again(tmp_path, compiled, damage):
    scaling(2)(21)
    (path,) = tmp_path.glob("*/scaled-*")
    path.write_bytes(damage(path.read_bytes()))
    assert [scaling(2)(21), scaling(2)(21), len(compiled)] == [42, 42, 2]


def test_a_process_whose_sources_changed_under_it_keeps_nothing(tmp_path, compiled, monkeypatch):
    monkeypatch.setattr(jit, "_IMPORTED_AT", (PACKAGE / "mesh.py").stat().st_mtime - 1.0)
    assert scaling(2)(21) == 42
    assert not list(tmp_path.glob("*/scaled-*"))


def test_a_full_disk_and_a_system_without_locks_cost_only_time(tmp_path, compiled, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "refused")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    monkeypatch.setattr(Path, "replace", refuse)
    assert scaling(2)(21) == 42
    assert not list(tmp_path.glob("*/*"))


def test_plain_numba_can_share_a_helper_with_kernels():
    resolve = numba.types.Function.get_call_type
    half = jit.inline(lambda value: value / 2)
    quarter = jit.inline(lambda value: half(half(value)))
    assert numba.njit(lambda value: quarter(value))(8.0) == jit.kernel(lambda value: quarter(value))(8.0) == 2.0
    assert numba.types.Function.get_call_type is resolve


def hold(path, is_held):
    with cache.turn_to_write(path):
        is_held.set()
        time.sleep(100)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_killed_compiler_does_not_keep_its_turn(tmp_path, monkeypatch):
    forking = multiprocessing.get_context("fork")
    is_held, paths = forking.Event(), (tmp_path / "kernel", tmp_path / "other")
    holder = forking.Process(target=hold, args=(paths[0], is_held))
    holder.start()
    granted, acquire = [], cache._acquire
    monkeypatch.setattr(cache, "PATIENCE", 0.2)
    monkeypatch.setattr(cache, "_acquire", lambda *lock: granted.append(acquire(*lock)) or granted[-1])
    try:
        assert is_held.wait(60)
        with cache.turn_to_write(paths[0]), cache.turn_to_write(paths[1]):
            assert granted == [False, True]
    finally:
        holder.kill()
        holder.join()
    with cache.turn_to_write(paths[0]):
        assert granted[-1]


def test_compiling_is_booked_under_its_own_phase(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    stopwatch = Stopwatch(Ranks())

    def work(own, compiling):
        clock[0] += own
        with jit.Compilation.timed(), jit.Compilation.timed():
            clock[0] += compiling

    work(1, 1000)
    with stopwatch.phase("gas"):
        work(2, 100)
        with stopwatch.phase("push"):
            work(4, 10)
    assert stopwatch.seconds == pytest.approx({"gas": 2, "push": 4, "compilation": 110, "waiting": 0})


@pytest.mark.launches
def test_ranks_that_start_cold_together_compile_a_kernel_once(tmp_path):
    source = """
from mpi4py import MPI
import itompi.mesh
from itompi.simd.jit import Compilation, kernel
def double(value):
    return 2 * value
double.__module__ = "itompi.mesh"
MPI.COMM_WORLD.barrier()
assert kernel(double)(21) == 42
assert MPI.COMM_WORLD.allreduce(len(Compilation.compiled)) == 1
"""
    python("-c", source, ranks=2, ITOMPI_CACHE_DIR=str(tmp_path))
    assert len(list(tmp_path.glob("*/double-*"))) == 1
