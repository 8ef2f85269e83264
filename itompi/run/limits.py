"""The limits that `ulimit` puts on one process's memory. This loads no library, since they may not fit."""

import resource

from itompi.errors import InputError

# Each limit's name, and about what the libraries and the compiler take of it.
ADDRESS_SPACE, DATA = "ulimit -v", "ulimit -d"
LIBRARY_BYTES = {ADDRESS_SPACE: 0.8e9, DATA: 0.3e9}


def process_limits() -> dict[str, int]:
    """Those that are set, in bytes."""
    limits = {ADDRESS_SPACE: resource.RLIMIT_AS, DATA: resource.RLIMIT_DATA}
    found = {name: resource.getrlimit(limit)[0] for name, limit in limits.items()}
    return {name: size for name, size in found.items() if size != resource.RLIM_INFINITY}


def refuse_tiny_limits() -> None:
    for name, size in process_limits().items():
        if size < LIBRARY_BYTES[name]:
            raise InputError(
                f"`{name}` limits a process to {size / 1e9:.2f} GB of memory, but itompi's libraries alone "
                f"need about {LIBRARY_BYTES[name] / 1e9:.1f} GB; raise the limit"
            )
