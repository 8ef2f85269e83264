"""What a trace asks of the part that moves its tracers, on slabs or on leaves."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

from itompi.case.case import Case
from itompi.run.progress import Progress
from itompi.trace.record import Record

CHECKPOINT_KIND = "trace"


class Follower(Protocol):
    """Making one seeds the tracers, refuses all that can be known to be wrong, and writes nothing.

    Every rank makes the same calls.
    """

    case: Case
    cells: int  # of the source, at the start
    description: dict[str, Any]  # for the summary: selected_cells, selected_mass, tracers, fluxes
    mesh: str  # in words
    steps: tuple[int, int]  # of the gas, at the first snapshot and the present one

    def begin(self, record: Record) -> None:
        """Write the first snapshot."""

    def follow(self, visited: int, record: Record, progress: Progress) -> Iterator[int]:
        """Go on from so many snapshots to the end. It gives their number whenever it could be saved."""

    def finish(self, record: Record) -> None: ...

    def save(self, path: Path, header: dict[str, Any]) -> None: ...

    def restore(self, path: Path, header: dict[str, Any]) -> None: ...

    def counters(self) -> Mapping[str, float]: ...

    def measures(self) -> dict[str, Any]:
        """Of how far the trace can be trusted."""

    def warnings(self) -> list[str]: ...
