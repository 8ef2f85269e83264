"""Saying that kernels are being compiled, which would otherwise look like a hang."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from itompi.errors import is_command_line

_MESSAGE = "Compiling kernels for this physics, which can take half a minute; later runs reuse them"
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


def _is_first_rank() -> bool:
    return next((os.environ[name] for name in _RANKS if name in os.environ), "0") == "0"


def _say_to_a_person(message: str) -> None:
    """A program's own output is left alone, unless someone is watching it."""
    if not _is_first_rank():
        return
    with suppress(OSError, ValueError):
        if is_command_line():
            print(message, flush=True)
        elif "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()):
            print(message, file=sys.stderr, flush=True)


class Notice:
    """Given once in a process."""

    is_given = False
    # The last one is told. A run that shows its progress, or was asked to be quiet, adds its own.
    listeners: ClassVar[list[Callable[[str], None]]] = [_say_to_a_person]

    @classmethod
    def give(cls) -> None:
        if not cls.is_given:
            cls.is_given = True
            cls.listeners[-1](_MESSAGE)
