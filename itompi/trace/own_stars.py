"""The stars of one of our own runs whose gas a trace follows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from itompi.errors import InputError, option
from itompi.trace.own_runs import OwnRun


class Family(NamedTuple):
    ids: list[int]  # of the stars, and of all the sinks that have merged into them
    mass: float  # at the trace's start
    gained: float  # from the gas, in the time that is traced


def _sinks_in(run: OwnRun, number: int) -> dict[str, Any]:
    replay = run.snapshots[number].replay
    if not (sinks := replay and replay.state["sources"].get("gravity", {}).get("sinks")):
        raise InputError(f"{option('--star', 'stars')}: this run has no [sinks]")
    return dict(sinks)


def family_of(stars: Sequence[int], run: OwnRun, span: range) -> Family:
    flag, latest, earliest = option("--star", "stars"), _sinks_in(run, span[0]), _sinks_in(run, span[-1])
    ids, mergers = set(stars), {ended: into for _, ended, into in latest["mergers"]}
    for missing in sorted(ids - set(latest["ids"])):
        listed = f"{', '.join(map(str, latest['ids'][:10]))}{', …' * (len(latest['ids']) > 10)}" or "none"
        fate = f", which has merged into {mergers[missing]}" if missing in mergers else ""
        time = run.times[span[0]]
        raise InputError(f"{flag}: the snapshot at t = {time:.6g} has no sink {missing}{fate}; it has {listed}")
    for ended, into in reversed(mergers.items()):
        ids |= {ended} if into in ids else set()
    mass, before = (
        sum(mass for sink, mass in zip(sinks["ids"], sinks["masses"], strict=True) if sink in ids)
        for sinks in (latest, earliest)
    )
    if mass - before <= 1e-12 * mass:
        raise InputError(f"{flag}: no gas was accreted after t = {run.times[span[-1]]:.6g}, so there is none to follow")
    return Family(sorted(ids), mass, mass - before)
