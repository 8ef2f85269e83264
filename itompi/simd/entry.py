"""The ways into vector code: from a kernel, and from Python."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from itompi.simd.arrays import Array, Pointer
from itompi.simd.control import new_function
from itompi.simd.jit import kernel
from itompi.simd.values import Value, builder, code_of

_RESULTS = {None: types.void, bool: types.boolean, int: types.int64, float: types.float64}


def _stand_in(context: Any, kind: Any, code: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("vector code takes only C-contiguous arrays")
        model = context.data_model_manager[kind]
        data, shape = (model.get(builder(), code, member) for member in ("data", "shape"))
        lengths = (builder().extract_value(shape, axis) for axis in range(kind.ndim))
        return Array(Pointer(Value(data)), tuple(map(Value, lengths)))
    if isinstance(kind, types.BaseTuple):
        parts = [_stand_in(context, part, builder().extract_value(code, at)) for at, part in enumerate(kind)]
        return kind.instance_class(*parts) if isinstance(kind, types.BaseNamedTuple) else tuple(parts)
    return Value(context.cast(builder(), code, kind, types.int64) if isinstance(kind, types.Integer) else code)


def vector_code(body: Callable[..., Any]) -> Any:
    """Let kernels call `body`, which gets stand-ins for its arguments.

    It gives nothing, or the bool, int or float that its annotation names. Named tuples keep their methods.
    """
    result = _RESULTS[body.__annotations__.get("return")]

    def emit(context: Any, caller: Any, signature: Any, values: Any) -> Any:
        returned = ir.VoidType() if result == types.void else context.get_value_type(result)
        with new_function(body.__name__, returned, [values[0].type], caller.module) as frame:
            frame.function.attributes.add("alwaysinline")
            found = body(*_stand_in(context, signature.args[0], frame.function.args[0]))
            if result == types.void:
                builder().ret_void()
            else:
                builder().ret(code_of(found, returned))
        called = caller.call(frame.function, values)
        return context.get_dummy_value() if result == types.void else called

    def typing(typing_context: Any, *arguments: Any) -> Any:
        return result(types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])), emit

    typing.__name__, typing.__doc__, typing.__module__ = body.__name__, body.__doc__, body.__module__
    return intrinsic(typing)


def vector_kernel(body: Callable[..., Any]) -> Callable[..., Any]:
    """The same for Python to call, with NumPy arrays, numbers and tuples of them."""
    code = vector_code(body)

    def call(*arguments: Any) -> Any:
        return code(*arguments)

    call.__name__, call.__qualname__, call.__module__ = body.__name__, body.__qualname__, body.__module__
    call.__doc__ = body.__doc__
    return kernel(call)
