"""The two kinds of failure that are reported as one message rather than a traceback, and how they are worded."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user supplied cannot be used. Nothing has been changed."""


class RunError(RuntimeError):
    """A run that had started cannot go on."""


_is_command_line = False


@contextmanager
def command_line() -> Iterator[None]:
    """The `itompi` command runs inside this."""
    global _is_command_line
    earlier, _is_command_line = _is_command_line, True
    try:
        yield
    finally:
        _is_command_line = earlier


def is_command_line() -> bool:
    return _is_command_line


def option(flag: str, argument: str | None = None) -> str:
    """An option as this user would type it: the flag, or from Python the argument, by default of the same name."""
    return flag if _is_command_line else argument or flag.removeprefix("--").replace("-", "_")
