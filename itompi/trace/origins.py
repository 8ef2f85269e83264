"""Where the traced gas was at the far end of the trace, as shares of its mass. It is read from the trace's files."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from itompi.case.expressions import Condition
from itompi.io.reading import Exits, Snapshot, load, load_exits
from itompi.io.reading.cells import Cells
from itompi.io.reading.sinks import read_sinks
from itompi.trace.settings import SPECIES
from itompi.wording import share_text

ALREADY_IN_STARS = "already in the stars"
_MOST_SINKS = 10


def _share(masses: np.ndarray, is_in: np.ndarray, is_seeded: bool) -> dict[str, float]:
    """Tracers are in order of id. Seeded ones are spread evenly, so only each one's step to the next is noise."""
    total = masses.sum()
    share = float(np.sum(masses * is_in) / total)
    noise = masses * (is_in - share) / total
    variance = 0.5 * np.sum(np.diff(noise) ** 2) if is_seeded else np.sum(noise**2)
    return {"share": share, "error": max(math.sqrt(variance), 1.0 / len(masses))}


def find_origins(
    far_end: Path, origins: Mapping[str, Condition], seeded: int, star_mass: float | None = None
) -> dict[str, Any]:
    """Of the first `seeded` ids. In a trace of stars it is of all, and `star_mass` is the stars' at its start."""
    snapshot, exit_path = load(far_end), far_end.with_name(f"exits_{SPECIES}.h5")
    species, exits = snapshot.species[SPECIES], load_exits(exit_path) if exit_path.exists() else None
    if not origins and exits is None and not star_mass:
        return {"origins": {}, "through_faces": {}, "from_sources": {}, "elsewhere": {"share": 1.0, "error": 0.0}}
    ids, masses = species.ids, species.masses
    inside, hosts = len(ids), np.empty(0, np.int64)
    if origins:
        cells = Cells(snapshot)
        hosts = np.concatenate([hosts, *(cells.locate(chunk.positions) for chunk in species.chunks())])
    if exits is not None:
        ids, masses = np.append(ids, exits.ids), np.append(masses, exits.masses)
    order = np.argsort(ids, kind="stable")[: None if star_mass else seeded]
    followed = min(masses.sum() / star_mass, 1.0) if star_mass else 1.0
    masses = masses[order]

    def share(of_inside: np.ndarray | bool, of_exits: np.ndarray | bool = False) -> dict[str, float]:
        is_in = np.append(np.broadcast_to(of_inside, inside), np.broadcast_to(of_exits, len(ids) - inside))[order]
        found = _share(masses, is_in, not star_mass) if len(order) else {"share": 0.0, "error": 0.0}
        return {key: followed * value for key, value in found.items()}

    named, is_elsewhere = {}, np.ones(inside, bool)
    for name, condition in origins.items():
        passes = cells.passing(condition).ravel()[hosts]
        named[name], is_elsewhere = {**share(passes), "condition": condition.text}, is_elsewhere & ~passes
    faces, sources = ({}, {}) if exits is None else _by_exit(exits, snapshot, lambda is_in: share(False, is_in))
    if star_mass and followed < 1.0 - 2.0 / max(len(order), 1):
        sources[ALREADY_IN_STARS] = {"share": 1.0 - followed, "error": followed / max(len(order), 1)}
    return {"origins": named, "through_faces": faces, "from_sources": sources, "elsewhere": share(is_elsewhere)}


def _takers(exits: Exits, snapshot: Snapshot) -> dict[str, np.ndarray]:
    """Which exits each source took. A few sinks are told apart."""
    takers = {name: exits.field("taken_by") == number for number, name in enumerate(exits.sources)}
    if "sinks" in takers:
        ids, known = np.where(takers["sinks"], exits.field("sink"), -1), read_sinks(snapshot.path.parent)
        ids = known.final_ids(ids, snapshot.time) if known and snapshot.traced == "forward" else ids
        if len(distinct := np.unique(ids[ids >= 0])) <= _MOST_SINKS:
            del takers["sinks"]
            takers |= {f"sink {each}": ids == each for each in distinct}
    return takers


def _by_exit(exits: Exits, snapshot: Snapshot, share: Callable[[np.ndarray], dict[str, float]]) -> tuple[dict, dict]:
    domain, positions = snapshot.domain, exits.positions
    sides = domain.open_sides
    takers = _takers(exits, snapshot)
    has_left = ~np.any([np.zeros(len(positions), bool), *takers.values()], axis=0)
    faces, extent = {}, domain.extent
    if sides:
        gaps = [np.abs(positions[:, axis] - extent[side, axis]) / np.ptp(extent[:, axis]) for axis, side in sides]
        nearest = np.argmin(gaps, axis=0)
        for number, (axis, side) in enumerate(sides):
            faces[f"{domain.axes[axis]}_{('low', 'high')[side]}"] = share(has_left & (nearest == number))
    sources = {name: share(is_taken) for name, is_taken in takers.items()}
    return tuple({name: found for name, found in each.items() if found["share"]} for each in (faces, sources))  # type: ignore[return-value]


def in_words(shares: Mapping[str, Any], is_backward: bool) -> list[str]:
    """A sentence, unless all the gas is in the box and no origin is named."""
    was, crossed, met = ("was in", "came in through", "came from") if is_backward else ("is in", "left by", "went to")
    parts = [(f"{was} {name}", found) for name, found in shares["origins"].items()]
    parts += [(f"{crossed} {name}", found) for name, found in shares["through_faces"].items()]
    for name, found in shares["from_sources"].items():
        parts.append((f"was {name}" if name == ALREADY_IN_STARS else f"{met} {name}", found))
    if not parts:
        return []
    if shares["elsewhere"]["share"]:
        rest = f"{was.removesuffix(' in')} elsewhere in" if shares["origins"] else "stayed in"
        parts.append((f"{rest} the box", shares["elsewhere"]))
    listed = ", ".join(f"{share_text(found['share'], found['error'])} {words}" for words, found in parts)
    return [f"Of the traced gas, {listed}"]
