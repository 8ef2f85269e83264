"""The private parts of numba that `compiler.py` leans on. Any release of numba may move them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name

import numba

from itompi.errors import InputError, RunError

# The first release that was tested, and the first that was not. setup.cfg has the same bounds.
FIRST, BEYOND = (0, 62), (0, 69)
HOOKS = (
    "numba.core.codegen:JITCodeLibrary._get_module_for_linking",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._optimize_functions",
    "numba.core.codegen:JITCodeLibrary.add_ir_module",
    "numba.core.codegen:JITCodeLibrary.add_linking_library",
    "numba.core.codegen:JITCodeLibrary.add_llvm_module",
    "numba.core.codegen:JITCodeLibrary.enable_object_caching",
    "numba.core.codegen:JITCodeLibrary.has_dynamic_globals",
    "numba.core.codegen:JITCodeLibrary.serialize_using_object_code",
    "numba.core.codegen:JITCPUCodegen._module_pass_manager",
    "numba.core.codegen:get_host_cpu_features",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.compiler:CompilerBase.define_pipelines",
    "numba.core.compiler:DefaultPassBuilder.define_nopython_pipeline",
    "numba.core.compiler_lock:global_compiler_lock",
    "numba.core.compiler_machinery:register_pass",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.dispatcher:Dispatcher.add_overload",
    "numba.core.dispatcher:Dispatcher.get_call_template",
    "numba.core.lowering:Lower.delvar",
    "numba.core.serialize:dumps",
    "numba.core.typed_passes:DumpParforDiagnostics",
    "numba.core.typed_passes:NativeLowering.lowering_class",
    "numba.core.typed_passes:NopythonRewrites",
    "numba.core.types:BaseFunction.get_call_type",
    "numba.core.typing.templates:infer_global",
    "numba.core.untyped_passes:InlineClosureLikes",
    "numba.core.untyped_passes:WithLifting",
)


def _cure() -> str:
    return f"""run `pip install "numba>={FIRST[0]}.{FIRST[1]},<{BEYOND[0]}.{BEYOND[1]}"`"""


def require_usable_numba() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but itompi's kernels exist only as compiled code; unset it")
    for hook in HOOKS:
        try:
            resolve_name(hook)
        except (ImportError, AttributeError):
            name = hook.replace(":", ".")
            raise InputError(f"numba {numba.__version__} has no {name}, which itompi needs; {_cure()}") from None


@contextmanager
def blaming_untested_numba() -> Iterator[None]:
    """A hook may keep its name and change its meaning, which shows only when a kernel is compiled."""
    try:
        yield
    except Exception as error:
        if FIRST <= tuple(numba.version_info.short) < BEYOND:
            raise
        raise RunError(
            f"a kernel failed to compile ({type(error).__name__}) with numba {numba.__version__}, "
            f"which itompi was not tested with; {_cure()}"
        ) from error
