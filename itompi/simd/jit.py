"""The decorators that compile kernels, and the place where compiled kernels are kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.extending import intrinsic

_PACKAGE = Path(__file__).parent.parent
# A kernel may inline code from its own package and from these.
_COMMON_SOURCES = ("simd", "rng", "mesh.py")
# Kernels allocate nothing, so they need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _for_kernels(function: Callable[..., Any], **options: bool) -> Callable[..., Any]:
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    resolve = dispatcher.get_call_template
    # Numba would compile the function again for every constant that it is called with.
    dispatcher.get_call_template = lambda given, keywords: resolve(tuple(map(numba.types.unliteral, given)), keywords)
    return dispatcher


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a formula that becomes part of the loop that calls it."""
    return _for_kernels(function, forceinline=True)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that only kernels call."""
    return _for_kernels(function, forceinline=False)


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
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    root = cache_root()
    package, _, module = function.__module__.partition(".")
    if root is None or package != "itompi":
        return numba.njit(function, nogil=True, **_OPTIONS)
    # Numba reads this setting here and now, so the user's own functions keep theirs.
    users_directory = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / cache_key(_PACKAGE, module.partition(".")[0]))
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = users_directory


def cpu_name() -> str:
    return str(numba.config.CPU_NAME or llvm.get_host_cpu_name())


def cpu_features() -> set[str]:
    """The instruction sets that kernels are compiled for."""
    listed = numba.config.CPU_FEATURES
    if listed is None:
        listed = numba.core.codegen.get_host_cpu_features()
    return {feature[1:] for feature in listed.split(",") if feature.startswith("+")}


HAS_AVX512 = "avx512f" in cpu_features()
DOUBLES_PER_REGISTER = 8 if HAS_AVX512 else 4


@cache
def cache_key(package: Path, part: str) -> str:
    """Name a build by its sources and CPU. Numba alone misses edits to inlined files."""
    digest = hashlib.sha256(f"{numba.__version__} {sorted(cpu_features())}".encode())
    for name in (part, *_COMMON_SOURCES):
        for path in sorted((package / name).rglob("*.py")) or package.glob(f"{Path(name).stem}.py"):
            digest.update(path.read_bytes())
    return f"{part}-{cpu_name()}-{digest.hexdigest()[:16]}"


@cache
def cache_root() -> Path | None:
    """The first writable cache directory, or None if kernels must be compiled on every start."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("ITOMPI_CACHE_DIR")
    candidates = [Path(chosen)] if chosen else []
    candidates += [Path(user_cache, "itompi"), Path(tempfile.gettempdir(), f"itompi-{os.getuid()}")]
    for directory in candidates:
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        # The cache holds code, so a stranger's directory under /tmp will not do.
        if directory != candidates[-1] or directory.stat().st_uid == os.getuid():
            return directory
    return None
