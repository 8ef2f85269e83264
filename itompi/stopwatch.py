"""Wall-clock time by phase."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from itompi.parallel.ranks import Ranks
from itompi.simd.jit import Compilation


class Stopwatch:
    """Each moment counts for the innermost phase, unless it is spent on "compilation" or "waiting" for other ranks."""

    def __init__(self, ranks: Ranks) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._ranks = ranks
        self._counted = 0.0
        self._counted_compiling = 0.0

    @contextmanager
    def phase(self, name: str, with_waiting: bool = False) -> Iterator[None]:
        started, counted, waited = time.perf_counter(), self._counted, self._ranks.seconds_waiting
        uncounted = Compilation.seconds - self._counted_compiling
        try:
            yield
        finally:
            own = time.perf_counter() - started - (self._counted - counted)
            waiting, self._ranks.seconds_waiting = self._ranks.seconds_waiting - waited, waited
            compiling = Compilation.seconds - self._counted_compiling - uncounted
            self._counted += own
            self._counted_compiling += compiling
            self.seconds["compilation"] += compiling
            own -= compiling
            self.seconds[name] += own if with_waiting else own - waiting
            if not with_waiting:
                self.seconds["waiting"] += waiting
