"""How each interval was bridged, and the error to expect of the whole trace."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from itompi.errors import option

# Warn above the first if another way might do better, and above the second in any case.
_CURABLE_ERROR, _MOST_ERROR = 0.1, 0.15
# The dye error that is left with any number of snapshots, and about the most that there can be.
_LEAST, _MOST = 0.03, 0.4
# Warn if the in-between states change a tally by more than this factor.
_MOST_TALLY_FACTOR = 1.2


class Note(NamedTuple):
    """It holds plain values, and may go through JSON."""

    start: float
    end: float
    chosen: str
    misses: dict[str, float]  # of each that was tried
    error: float  # the dye error that this interval would add alone, if that is small
    gone: float  # how many cells the gas went
    remark: str = ""
    # For each time or integral: the gas's own with the in-between states, and by the two snapshots alone.
    tallied: dict[str, list[float]] | None = None

    def with_tallies(self, rates: Mapping[float, Mapping[str, float]]) -> "Note":
        """From the rate at which each grows in all the gas, by time."""
        times = sorted(rates)

        def integral(name: str, times: Sequence[float]) -> float:
            return math.fsum(0.5 * (rates[a][name] + rates[b][name]) * (b - a) for a, b in pairwise(times))

        ends = times[0], times[-1]
        return self._replace(tallied={name: [integral(name, times), integral(name, ends)] for name in rates[times[0]]})

    def describe(self) -> str | None:
        """A line for the user, unless there was nothing to choose."""
        if len(self.misses) < 2 and not self.remark:
            return None
        misses = ", ".join(f"{name} {miss:.2f}" for name, miss in self.misses.items())
        remark = f"; {self.remark}" * bool(self.remark)
        return f"From t = {self.start:.6g} to {self.end:.6g}: {self.chosen} (misses: {misses}{remark})"


def expected_error(notes: Sequence[Note]) -> float:
    added = math.fsum(note.error**2 for note in notes)
    return math.sqrt(_LEAST**2 + added / (1.0 + added / _MOST**2))


def summary(asked: str, notes: Sequence[Note]) -> dict[str, Any]:
    intervals = [
        {"start": note.start, "end": note.end, "cells_gone": note.gone, "chosen": note.chosen, "misses": note.misses}
        for note in sorted(notes, key=lambda note: note.start)
    ]
    chosen = dict(Counter(interval["chosen"] for interval in intervals))
    between = {"asked": asked, "chosen": chosen, "intervals": intervals}
    return {"expected_error": expected_error(notes), "between": between}


def warnings(asked: str | None, notes: Sequence[Note]) -> list[str]:
    return _of_paths(asked, notes) + _of_tallies([note.tallied for note in notes if note.tallied])


def _of_tallies(intervals: Sequence[Mapping[str, Sequence[float]]]) -> list[str]:
    found = []
    for name in intervals[0] if intervals else ():
        estimated, own = (math.fsum(interval[name][which] for interval in intervals) for which in (0, 1))
        if max(estimated, own) > _MOST_TALLY_FACTOR * min(estimated, own):
            size = f"{estimated / own:.2g} times what the snapshots alone give" if own else "in no snapshot at all"
            found.append(
                f"{name} rests on the estimated gas between snapshots, which has no cooling, heating or forces: over "
                f"all the gas it is {size}. Compare with {option('--between')} blend, or write snapshots more often."
            )
    return found


def _of_paths(asked: str | None, notes: Sequence[Note]) -> list[str]:
    if (error := expected_error(notes)) <= (_MOST_ERROR if asked == "auto" else _CURABLE_ERROR):
        return []
    worst = max(notes, key=lambda note: note.error)
    return [
        f"The snapshots are too far apart: expect a dye error of about {error:.2f}, most of all from t = "
        f"{worst.start:.6g} to {worst.end:.6g}. "
        + "The tracers match the gas at each snapshot, but their paths are rough guesses. " * (error > _MOST_ERROR)
        + "Write snapshots more often"
        + ("." if asked == "auto" else f", or leave {option('--between')} at auto.")
    ]


def verdict(trace: Mapping[str, Any]) -> list[str]:
    """The last lines of a trace, from its summary."""
    lines = []
    if between := trace.get("between"):
        counts = ", ".join(f"{name} in {count}" for name, count in between["chosen"].items())
        lines.append(
            f"Between snapshots the gas, and so any path or tally, is an estimate ({counts} of "
            f"{len(between['intervals'])} intervals). Expect a dye error of about {trace['expected_error']:.2f} "
            "over all the gas, with flux-ito"
        )
    for name, found in trace.get("dye_check", {}).items():
        part = f", in the {found['share']:.0%} of the gas that could be checked" * (found["share"] < 0.95)
        lines.append(f"Against the source's own {name}, the dye error is {found['error']:.3f}{part}")
        if trace.get("where") and "own_mean" in found:
            own, traced = found["own_mean"], found["traced_mean"]
            lines[-1] += f". Its mean is {own:.3g} in the selection, and {traced:.3g} where that gas was traced to"
    for name, cause in trace.get("dyes_unchecked", {}).items():
        lines.append(f"The source's own {name} cannot check the trace, since {cause}")
    return lines
