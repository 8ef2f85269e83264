"""One snapshot's gas on finer or coarser leaves, with the same mass, momentum and dyes."""

from collections.abc import Callable

import numpy as np

from itompi.geometry.coordinates import face_area
from itompi.geometry.leaves import Leaves, finer_of
from itompi.grid import AXES
from itompi.trace.sources.base import State, is_per_volume


def on_common_leaves(first: State, second: State) -> tuple[State, State, np.ndarray, np.ndarray]:
    """Both on the finer of their leaves everywhere, and where each of those is among their own."""
    leaves, in_first, in_second = finer_of(first.leaves, second.leaves)

    def shared_out(state: State, holders: np.ndarray) -> State:
        fields = state.fields if leaves is first.leaves else {name: v[holders] for name, v in state.fields.items()}
        return State(state.time, leaves, fields, state.sinks)

    return shared_out(first, in_first), shared_out(second, in_second), in_first, in_second


def outflow_rate(state: State) -> float:
    """The mass that leaves through the domain's open faces in a unit of time."""
    leaves, domain, rate = state.leaves, state.leaves.domain, 0.0
    for axis, side in domain.open_sides:
        last = (np.int64(domain.cells[axis]) << leaves.level.astype(np.int64)) - 1
        at_edge, name = np.flatnonzero(leaves.index[:, axis] == side * last), domain.axes[axis]
        part = leaves.part(at_edge)
        corners = domain.by_axis(part.lower), domain.by_axis(part.upper)
        flux = state.fields["density"][at_edge] * state.fields[f"velocity_{AXES[axis]}"][at_edge]
        rate += (2 * side - 1) * float(np.sum(flux * face_area(name, corners[side][name], *corners)))
    return rate


def means(state: State, groups: np.ndarray) -> dict[str, np.ndarray]:
    """Of each group of leaves. What is per volume is averaged by volume, and all else by mass."""

    def averager(weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        totals = np.bincount(groups, weights)
        return lambda values: np.bincount(groups, values * weights) / totals

    volumes = state.leaves.volumes
    by_volume, by_mass = averager(volumes), averager(volumes * state.fields["density"])
    return {name: (by_volume if is_per_volume(name) else by_mass)(values) for name, values in state.fields.items()}


def coarsened(state: State, level: np.ndarray) -> tuple[State, np.ndarray]:
    """The gas with each leaf merged up to a level, and which of the old leaves are at the new ones' lowest corners."""
    leaves = state.leaves
    drop = (leaves.level - level).astype(np.int64)
    index = leaves.index >> drop[:, None]
    is_first = ((leaves.index[:, 0] | leaves.index[:, 1] | leaves.index[:, 2]) & ((1 << drop) - 1)) == 0
    merged = Leaves(leaves.domain, level[is_first], index[is_first])
    groups = np.cumsum(is_first) - 1
    groups[~is_first] = merged.holding(level[~is_first], index[~is_first])
    return State(state.time, merged, means(state, groups), state.sinks), is_first
