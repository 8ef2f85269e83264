"""The decorators that compile kernels."""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from itompi.simd.cache import cache_root, read, turn_to_write, write
from itompi.simd.compiler import host_cpu_features, load_machine_code, machine_code, make_helper, make_kernel
from itompi.simd.notice import Notice

_PACKAGE, _IMPORTED_AT = Path(__file__).parent.parent, time.time()
# A kernel may inline code from its own package and from these.
_COMMON_SOURCES = ("simd", "rng", "mesh.py")
_BORROWED = {"trace/leaves/moves": ("tracers/crossing.py", "tracers/tallies/kinds.py")}


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a formula that becomes part of the loop that calls it."""
    return make_helper(function, forceinline=True)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that only kernels call."""
    return make_helper(function, forceinline=False)


@intrinsic
def keep_registers(typing: Any) -> Any:
    """Stop the calling routine from being inlined, so that its hot loop has the registers to itself."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")
        # Otherwise every vector that is spilled straddles two cache lines.
        builder.function.attributes.alignstack = 64

    return numba.types.void(), emit


@intrinsic
def rarely(typing: Any, condition: Any) -> Any:
    """Tell the compiler that a branch is seldom taken."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bit = values[0].type
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [values[0], bit(0)])

    return numba.types.boolean(condition), emit


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL, and each node compiles it once.

    A kernel may be a closure over helpers and constants, or take named tuples: each variant has its own cache entry.
    """
    if function.__closure__:
        # The variants would otherwise share one symbol, and a process that loads two would call the first for both.
        function.__qualname__ += f"_{_digest(_identity(function))}"
    return make_kernel(function, _obtain)


class Compilation:
    """What this process has spent on kernels: compiling them, waiting for another process to, and loading them."""

    seconds = 0.0
    compiled: ClassVar[list[str]] = []

    @classmethod
    @contextmanager
    def timed(cls) -> Iterator[None]:
        before, started = cls.seconds, time.perf_counter()
        try:
            yield
        finally:
            cls.seconds = before + time.perf_counter() - started


@Compilation.timed()
def _obtain(dispatcher: Any, arguments: tuple[Any, ...], compile_anew: Callable[..., Any]) -> None:
    path = _cache_path(dispatcher.py_func, arguments)
    if path and _load(dispatcher, path):
        return
    Notice.give()
    with turn_to_write(path) if path else nullcontext():
        if path and _load(dispatcher, path):
            return
        compile_anew(arguments)
        Compilation.compiled.append(path.name if path else dispatcher.__name__)
        if path and not _was_edited_meanwhile(dispatcher.py_func) and (data := machine_code(dispatcher, arguments)):
            write(path, data)


def _was_edited_meanwhile(function: Callable[..., Any]) -> bool:
    """Then what this process imported may not be what the cache's key stands for."""
    part = _part_of(function)
    return any(_IMPORTED_AT < path.stat().st_mtime <= time.time() for path in _sources(_PACKAGE, part))


def _load(dispatcher: Any, path: Path) -> bool:
    if (data := read(path)) is None:
        return False
    load_machine_code(dispatcher, data)
    return True


def _cache_path(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Path | None:
    root = cache_root()
    if root is None or not function.__module__.startswith("itompi."):
        return None
    variant = _digest(_identity((function, *arguments)))
    return root / cache_key(_PACKAGE, _part_of(function)) / f"{function.__name__}-{variant}"


def _identity(value: Any) -> str:
    """Text that tells functions, argument types and constants apart, and is the same in every process."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, FunctionType):
        bound = (*(cell.cell_contents for cell in value.__closure__ or ()), value.__defaults__)
        return f"{value.__module__}.{value.__qualname__}:{value.__code__.co_firstlineno}{_identity(bound)}"
    if isinstance(value, numba.types.Dispatcher):
        return _identity(value.dispatcher)
    if isinstance(value, numba.types.BaseTuple):
        return _identity((getattr(value, "instance_class", None), getattr(value, "fields", None), *value.types))
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if isinstance(value, tuple | list):
        return f"{type(value).__name__}({', '.join(map(_identity, value))})"
    return repr(value)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def cpu_name() -> str:
    return str(numba.config.CPU_NAME or llvm.get_host_cpu_name())


def cpu_features() -> set[str]:
    """The instruction sets that kernels are compiled for."""
    listed = numba.config.CPU_FEATURES
    if listed is None:
        listed = host_cpu_features()
    return {feature[1:] for feature in listed.split(",") if feature.startswith("+")}


HAS_AVX512 = "avx512f" in cpu_features()
DOUBLES_PER_REGISTER = 8 if HAS_AVX512 else 4


def _part_of(function: Callable[..., Any]) -> str:
    """The folder whose sources a kernel may inline."""
    path = function.__module__.replace(".", "/").removeprefix("itompi/")
    return next((part for part in _BORROWED if path.startswith(part)), path.partition("/")[0])


def _sources(package: Path, part: str) -> Iterator[Path]:
    for name in (part, *_COMMON_SOURCES, *_BORROWED.get(part, ())):
        yield from sorted((package / name).rglob("*.py")) or package.glob(str(Path(name).with_suffix(".py")))


@cache
def cache_key(package: Path, part: str) -> str:
    """Name a build by its sources and CPU. Numba alone misses edits to inlined files."""
    tools = (sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__)
    settings = (int(numba.config.OPT), numba.config.BOUNDSCHECK, sorted(cpu_features()))
    digest = hashlib.sha256(f"{tools} {settings}".encode())
    for path in _sources(package, part):
        digest.update(path.read_bytes())
    return f"{Path(part).name}-{cpu_name()}-{digest.hexdigest()[:16]}"
