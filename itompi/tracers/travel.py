"""One move of a species, with the tallies, arrivals, births and absorption that go with it."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from itompi.mesh import storage_order
from itompi.tracers.columns import ENTRY_FACE, SOURCE
from itompi.tracers.exchanges import (
    Exchanges,
    absorb,
    draw_births,
    draw_takers,
    of_kind,
    of_sinks,
    reversed_exchanges,
    total,
)
from itompi.tracers.flow import Flow, density_after, reversed_flow
from itompi.tracers.inflow import draw_arrivals
from itompi.tracers.methods.base import Move
from itompi.tracers.output import Exits
from itompi.tracers.rows import ABSORBED, EXTRAS, PROGRESS, TARGET, UNFINISHED, ids_of
from itompi.tracers.storage import to_owners
from itompi.tracers.stride import Interval
from itompi.tracers.tallies.table import expose

if TYPE_CHECKING:
    from itompi.tracers.population import Population


def travel(tracers: "Population", move: Move, interval: Interval, start: float, end: float) -> Exits:
    """`move` has the flow forward in time, and `interval` what sources and tallies need."""
    flow, (before, after), duration = move.flow, interval.values, interval.duration
    tracers.declare_sources([exchange.name for exchange in (*interval.exchanges, *interval.closing)])
    is_stepwise, left = not tracers.species.takes_intervals, []
    if not is_stepwise and (interval.sums is not None or before is not None):
        move = move._replace(expose=partial(expose, tracers.tallies, interval, move, start, tracers.mover.space))
    first, last = (after, before) if move.is_backward else (before, after)
    if move.is_backward:
        if not tracers.store.has_been_shown:
            tracers.show(interval.sudden, end)
        if interval.closing:
            left.append(_exchange(tracers, flow, interval.closing, end, backward=True))
        move = move._replace(flow=reversed_flow(flow, tracers.slabs.mesh))
    if not tracers.store.has_been_shown or left or (move.is_backward and interval.sudden is not None):
        tracers.show(first, end if move.is_backward else start)
    tracers.store.look_ahead(0.5 * duration * is_stepwise)
    if move.is_backward:
        left.append(_make(tracers, move, reversed_exchanges(interval.exchanges), end, -duration))
    else:
        left.append(_make(tracers, move, interval.exchanges, start, duration))
    tracers.show(last, tracers.time, 0.5 * duration * is_stepwise)
    if not move.is_backward and (interval.closing or interval.sudden is not None):
        if interval.closing:
            left.append(_exchange(tracers, flow, interval.closing, end, backward=False))
        tracers.show(last if interval.sudden is None else interval.sudden, tracers.time)
    return Exits.joined(left) if len(left) > 1 else left[0]


def _make(tracers: "Population", move: Move, exchanges: Exchanges, start: float, duration: float) -> Exits:
    """Make the passes of a move, during which there are these `exchanges`."""
    gone, done, takers = [], 0.0, of_kind(exchanges, "removed")
    if takers:
        move = move._replace(removed=total(takers, "removed", tracers.slabs.mesh))
    givers = _givers(tracers, exchanges)
    for one in tracers.method.passes(move, tracers.slabs, tracers.mover.space, tracers.counters):
        is_fed = (tracers.has_inflow or givers) and tracers.tracer_mass and one.part
        admit = partial(_admit, tracers, move.flow, move.flow.dt * one.part, givers) if is_fed else None
        rows = tracers.mover.push(tracers.method, one, tracers.store, tracers.slabs, tracers.bundles, admit)
        rows[:, PROGRESS] = start + (done + rows[:, PROGRESS] * one.part) * duration
        gone.append(rows)
        done += one.part
    tracers.counters.update(moves=len(gone))
    if not takers:
        return tracers.exits_of(np.concatenate(gone)) if any(map(len, gone)) else tracers.no_exits
    rows = np.concatenate(gone)
    absorbed = to_owners(rows[rows[:, TARGET] == ABSORBED], tracers.slabs)
    absorbed = absorbed[np.argsort(ids_of(absorbed))]
    return Exits.joined([tracers.exits_of(rows[rows[:, TARGET] != ABSORBED]), _absorbed(tracers, absorbed, takers)])


def _exchange(tracers: "Population", flow: Flow, exchanges: Exchanges, time: float, backward: bool) -> Exits:
    """Add and then absorb tracers, all at one time, for what sources did after the `flow`."""
    mesh = tracers.slabs.mesh
    fullest = density_after(flow, mesh) + total(exchanges, "added", mesh)
    exchanges = reversed_exchanges(exchanges) if backward else exchanges
    if tracers.tracer_mass and (givers := _givers(tracers, exchanges)):
        tracers.place(_newborn(tracers, givers))
    if not (takers := of_kind(exchanges, "removed")):
        return tracers.no_exits
    rows = absorb(tracers.store, total(takers, "removed", mesh), fullest, tracers.bundles)
    rows[:, PROGRESS] = time
    return _absorbed(tracers, rows, takers)


def _givers(tracers: "Population", exchanges: Exchanges) -> Exchanges:
    givers = of_kind(exchanges, "added")
    return of_sinks(givers, tracers.followed_sinks) if tracers.followed_sinks else givers * tracers.takes_newcomers


def _newborn(tracers: "Population", givers: Exchanges) -> np.ndarray:
    per_density = tracers.slabs.grid.cell_volume / tracers.tracer_mass
    births = draw_births(givers, tracers.sources, tracers.slabs.mesh, per_density, tracers.bundles)
    rows = tracers.numbered_rows(births.positions, births.noise, "born")
    rows[:, TARGET], rows[:, PROGRESS] = UNFINISHED, births.when
    rows[:, EXTRAS + tracers.columns.index(SOURCE)] = births.sources
    return rows


def _admit(tracers: "Population", flow: Flow, dt: float, givers: Exchanges) -> np.ndarray:
    parts = [_newborn(tracers, givers)] if givers else []
    if tracers.has_inflow:
        per_density = tracers.slabs.grid.cell_volume / tracers.tracer_mass
        arrivals = draw_arrivals(flow, tracers.slabs.mesh, dt, per_density, tracers.bundles)
        parts.append(tracers.numbered_rows(arrivals.positions, arrivals.noise, "entered"))
        if ENTRY_FACE in tracers.columns:
            axes = np.take(storage_order(tracers.slabs.grid), arrivals.axes)
            parts[-1][:, EXTRAS + tracers.columns.index(ENTRY_FACE)] = 2 * axes + arrivals.is_high
        tracers.method.enter(parts[-1], arrivals, tracers.slabs.mesh)
    return np.concatenate(parts)


def _absorbed(tracers: "Population", rows: np.ndarray, takers: Exchanges) -> Exits:
    tracers.counters["absorbed"] += int(tracers.slabs.ranks.sum(len(rows))[0])
    exits = tracers.exits_of(rows)
    exits.columns |= draw_takers(takers, tracers.sources, tracers.slabs.mesh, rows, tracers.bundles)
    return exits
