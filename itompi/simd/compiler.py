"""Numba's compiler, cut down to what kernels need. No other file uses its internals, which `hooks.py` lists.

Numba optimises every function and makes machine code of it, and then does both again inside each caller. Here a helper
stays as it was lowered, and a kernel is optimised once, together with all the helpers that it reaches.
"""

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.serialize import dumps

from itompi.simd.hooks import blaming_untested_numba

# For `with` blocks, array expressions and parallel loops, which no kernel has.
_NEEDLESS_PASSES = (untyped_passes.WithLifting, typed_passes.NopythonRewrites, typed_passes.DumpParforDiagnostics)


class _Library(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.modules: list[Any] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            # The wrapper that unpacks Python's arguments is long, and spends its time in Python's own functions.
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.update(("noinline", "optnone"))
        self.modules.append(llvm.parse_assembly(str(module)))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def finalize(self) -> None:
        reached = [self]
        for library in reached:
            if library is self or isinstance(library, _HelperLibrary):
                reached += [callee for callee in dict.fromkeys(library.callees) if callee not in reached]
            else:
                super().add_linking_library(library)
        whole, *others = self.modules
        helpers = [library for library in reached[1:] if isinstance(library, _HelperLibrary)]
        theirs = [module for library in helpers for module in library.modules]
        for module in others + theirs:
            whole.link_in(module, preserve=True)
        # Kernels that other processes compiled may hold other helpers of the same names.
        for name in {f.name for module in theirs for f in module.functions if not f.is_declaration}:
            whole.get_function(name).linkage = "internal"
        self.modules = []
        self.add_llvm_module(whole)
        super().finalize()

    def serialize_using_object_code(self) -> Any:
        """Numba would add the source, for callers to inline. A kernel has none, and its symbols load far sooner."""
        name, kind, (code, _) = super().serialize_using_object_code()
        module = self._get_module_for_linking()
        symbols = {each.name for each in (*module.functions, *module.global_variables) if not each.is_declaration}
        names = llvm.parse_assembly("\n".join(f'@"{symbol}" = global i8 0' for symbol in sorted(symbols - {""})))
        return name, kind, (code, names.as_bitcode())

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module do this too."""

    def _optimize_final_module(self) -> None:
        """Numba makes a first round of passes only to prune reference counts."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_Library):
    """Python never calls a helper, so it needs no address and no environment."""

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def finalize(self) -> None:
        """Reached only when a plain numba function calls this helper. Kernels still need its modules."""
        kept, self.modules = self.modules, [module.clone() for module in self.modules]
        super().finalize()
        self.modules = kept


class _Lower(Lower):
    def delvar(self, name: str) -> None:
        """With no reference counts, the end of a variable's life needs no code."""


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "itompi_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        kind = _HelperLibrary if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return bool(super().run_pass(state))


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        has_closures = any(isinstance(value, CodeType) for value in self.state.func_id.code.co_consts)
        needless = _NEEDLESS_PASSES if has_closures else (*_NEEDLESS_PASSES, untyped_passes.InlineClosureLikes)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in needless
        ]
        pipeline.finalize()
        return [pipeline]


_operator_signatures: dict[Any, Any] = {}


def _resolve_once(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Numba would try every definition of `+` anew, several times for each one in the source."""
    if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
        return types.BaseFunction.get_call_type(function, context, arguments, keywords)
    key = (function, *arguments)
    if key not in _operator_signatures:
        _operator_signatures[key] = types.BaseFunction.get_call_type(function, context, arguments, keywords)
    return _operator_signatures[key]


@contextmanager
def _shortcuts() -> Iterator[None]:
    """For use under numba's compiler lock, so that nobody else's functions are compiled meanwhile."""
    resolve, was_collecting = types.Function.get_call_type, gc.isenabled()
    types.Function.get_call_type = _resolve_once
    gc.disable()  # the compiler makes millions of objects, and keeps most
    try:
        with blaming_untested_numba():
            yield
    finally:
        types.Function.get_call_type = resolve
        if was_collecting:
            gc.enable()


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    # Kernels allocate nothing, so they need no reference counts.
    return numba.njit(
        function, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, pipeline_class=_Compiler, **options
    )


def make_helper(function: Callable[..., Any], forceinline: bool) -> Any:
    dispatcher = _dispatcher(function, no_cpython_wrapper=True, forceinline=forceinline)
    resolve = dispatcher.get_call_template
    # Numba would compile the function again for every constant that it is called with.
    dispatcher.get_call_template = lambda given, keywords: resolve(tuple(map(numba.types.unliteral, given)), keywords)
    return dispatcher


def make_kernel(function: Callable[..., Any], obtain: Callable[..., None]) -> Any:
    """For new types of arguments, `obtain(dispatcher, those types, compile_anew)` loads or compiles it."""
    dispatcher = _dispatcher(function, nogil=True)
    compile_anew = dispatcher.compile

    def load_or_compile(arguments: Any) -> Any:
        with global_compiler_lock, _shortcuts():
            if tuple(arguments) not in dispatcher.overloads:
                obtain(dispatcher, tuple(arguments), compile_anew)
            return dispatcher.overloads[tuple(arguments)].entry_point

    def refuse(*_: Any) -> None:
        raise TypeError(f"only Python may call the kernel {function.__name__}; make it a routine")

    dispatcher.compile, dispatcher.get_call_template = load_or_compile, refuse
    return dispatcher


def machine_code(dispatcher: Any, arguments: tuple[Any, ...]) -> bytes | None:
    """That of a compiled kernel, or None if it holds addresses of this process."""
    compiled = dispatcher.overloads[arguments]
    if compiled.library.has_dynamic_globals:
        return None
    return bytes(dumps(compiled._replace(type_annotation="")._reduce()))


def load_machine_code(dispatcher: Any, data: bytes) -> None:
    # Numba's own cache would first import all that it can compile, which takes most of a second.
    compiled = CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(data))
    dispatcher.add_overload(compiled)


def host_cpu_features() -> str:
    return str(get_host_cpu_features())
