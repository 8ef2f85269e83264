"""Telling whether a user's function is the one that a run began with, without calling it."""

import dis
import functools
import hashlib
import inspect
import numbers
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from itompi.errors import InputError

_DEEPEST = 8


def fingerprint(function: Any) -> dict[str, str]:
    """Digests of its code and the constants that it names, and of the data in lists, dicts, arrays and objects.

    Comments, line numbers and file names do not count. Helpers count if they are in the function's own module.
    """
    digests = {"code": hashlib.sha256(), "data": hashlib.sha256()}
    for kind, text in _describe(function, "code", _module_of(function), ()):
        digests[kind].update(f"{text}\n".encode(errors="replace"))
    return {"python": sys.implementation.cache_tag, **{kind: digest.hexdigest() for kind, digest in digests.items()}}


def doubt_about_change(old: Mapping[str, str], new: Mapping[str, str], key: str, what: str) -> str:
    """Compare two fingerprints, each with its function's `name`. Refuse changed code, and give any warning."""
    if old["python"] != new["python"]:
        return f"The run began under another Python, so a change to {what} {new['name']} would go unseen."
    if old["code"] != new["code"]:
        raise InputError(f"{key}: {new['name']}, or a value that it uses, has changed since the run began")
    if old["data"] != new["data"]:
        return f"A list, dict, array or object that {what} {new['name']} uses had changed at a resume."
    return ""


def name_of(function: Any) -> str:
    function = getattr(function, "func", function)
    return getattr(function, "__name__", type(function).__name__)


def _module_of(function: Any) -> str | None:
    return getattr(getattr(function, "func", function), "__module__", None)


def _describe(value: Any, kind: str, module: str | None, parents: tuple[int, ...]) -> Iterator[tuple[str, str]]:
    if id(value) in parents or len(parents) > _DEEPEST:
        return
    if value is None or isinstance(value, numbers.Number | str | bytes):
        yield kind, repr(value)
    elif isinstance(value, np.ndarray):
        yield "data", "" if value.dtype.hasobject else hashlib.sha256(value.tobytes()).hexdigest()
    else:
        for part, part_kind in _parts(value, kind, module):
            yield from _describe(part, part_kind, module, (*parents, id(value)))


def _parts(value: Any, kind: str, module: str | None) -> list[tuple[Any, str]]:
    """What can change during a run, such as a counter in a list, is data."""
    fixed: list[Any] = []
    if isinstance(value, tuple):
        fixed = list(value)
    elif isinstance(value, frozenset):
        fixed = sorted(map(repr, value))
    elif isinstance(value, list | Mapping):
        return [(item, "data") for item in (value if isinstance(value, list) else value.items())]
    elif isinstance(value, CodeType):
        fixed = [value.co_code, value.co_names, *value.co_consts]
    elif isinstance(value, functools.partial):
        fixed = [value.func, *value.args, *value.keywords.items()]
    elif inspect.ismethod(value):
        fixed = [value.__func__, value.__self__]
    elif getattr(value, "__module__", None) != module or inspect.ismodule(value):
        fixed = [getattr(value, "__name__", type(value).__name__)]
    elif inspect.isfunction(value):
        fixed = _parts_of_function(value)
    elif inspect.isclass(value):
        fixed = [
            item for name, item in vars(value).items() if name in ("__init__", "__call__") or not name.startswith("__")
        ]
    elif hasattr(value, "__wrapped__"):
        fixed = [value.__wrapped__]
    else:
        return [(type(value), kind), (getattr(value, "__dict__", None), "data")]
    return [(part, kind) for part in fixed]


def _parts_of_function(function: Any) -> list[Any]:
    code = function.__code__
    constants = tuple(None if value is function.__doc__ else value for value in code.co_consts)
    parts = [code.replace(co_consts=constants), function.__defaults__, *(function.__kwdefaults__ or {}).items()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            parts.append(cell.cell_contents)
    return parts + [function.__globals__[name] for name in _names_in(code) if name in function.__globals__]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from (i.argval for i in dis.get_instructions(code) if i.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
