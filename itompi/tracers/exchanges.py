"""Tracers for the mass that sources add and remove."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from itompi.mesh import Exchange, Mesh, slab_shape
from itompi.parallel.slabs import Slabs
from itompi.rng.draws import draw_from
from itompi.tracers.bins import local_strip, make_bins
from itompi.tracers.cells import flat_cells, host_cells
from itompi.tracers.flow import Flow, as_field, density_after, require
from itompi.tracers.inflow import round_at_random
from itompi.tracers.seeding import inside_cells
from itompi.tracers.storage import Store

Exchanges = Sequence[Exchange]


def of_kind(exchanges: Exchanges, kind: str) -> list[Exchange]:
    return [exchange for exchange in exchanges if exchange.kind == kind]


def total(exchanges: Exchanges, kind: str, mesh: Mesh) -> np.ndarray:
    """The density that was "added" or "removed"."""
    shape = slab_shape(mesh)
    return sum((exchange.density.reshape(shape) for exchange in of_kind(exchanges, kind)), np.zeros(shape))


def with_gain(flow: Flow, exchanges: Exchanges, mesh: Mesh) -> Flow:
    """The flow with these exchanges spread over it."""
    return (
        flow._replace(gain=total(exchanges, "added", mesh) - total(exchanges, "removed", mesh)) if exchanges else flow
    )


def given_exchanges(mass_source: Any, flow: Flow, slabs: Slabs) -> list[Exchange]:
    """Check an outside solver's signed rate, and give what it adds and removes in a step."""
    grid, mesh = slabs.grid, slabs.mesh
    gain = as_field("mass_source", mass_source, grid, slab_shape(mesh)) * flow.dt
    require(np.isfinite(gain), "mass_source is NaN or infinite", grid, mesh)
    require(density_after(flow, mesh) + gain > 0.0, "mass_source would take all the gas", grid, mesh)
    return [
        Exchange("mass_source", "added", np.maximum(gain, 0.0), None),
        Exchange("mass_source", "removed", np.maximum(-gain, 0.0), None),
    ]


def reversed_exchanges(exchanges: Exchanges) -> list[Exchange]:
    return [exchange._replace(kind="removed" if exchange.kind == "added" else "added") for exchange in exchanges]


def of_sinks(exchanges: Exchanges, ids: Sequence[int]) -> list[Exchange]:
    """The part that these sinks own."""
    return [e._replace(density=e.density * np.isin(e.owner, ids)) for e in exchanges if e.owner is not None]


def _draw_at(mesh: Mesh, rows: np.ndarray, bundles: np.ndarray) -> np.ndarray:
    """A uniform number for each row, from the strip that holds it."""
    return draw_from(bundles, local_strip(make_bins(mesh), host_cells(mesh, rows)))


class Births(NamedTuple):
    positions: np.ndarray  # (n, 3) in cells
    when: np.ndarray  # as a share of the move
    sources: np.ndarray
    noise: int


def draw_births(givers: Exchanges, names: Sequence[str], mesh: Mesh, per_density: float, bundles: np.ndarray) -> Births:
    """In the order of their cells. A tracer's source is its place in `names`, or the id of the sink that gave it."""
    found = []
    for name, _, density, owner in givers:
        cells = np.flatnonzero(density)
        sources = np.full(len(cells), names.index(name)) if owner is None else owner.reshape(-1)[cells]
        found.append((cells, density.reshape(-1)[cells], sources))
    flat, densities, sources = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(flat, kind="stable")
    cells = np.array(np.unravel_index(flat[order], slab_shape(mesh))) + np.array([[mesh.start], [0], [0]])
    strips = local_strip(make_bins(mesh), cells)
    counts, noise = round_at_random(densities[order] * per_density, bundles, strips)
    lot = np.repeat(np.arange(len(counts)), counts)
    draws = draw_from(bundles, np.broadcast_to(strips[lot], (4, len(lot))))
    return Births(inside_cells(mesh, cells[:, lot], draws[:3]), draws[3], sources[order][lot], noise)


def absorb(store: Store, removed: np.ndarray, held: np.ndarray, bundles: np.ndarray) -> np.ndarray:
    """Take out and give the rows of the tracers that go with the density `removed` from that `held`."""
    mesh = store.mesh

    def goes(rows: np.ndarray) -> np.ndarray:
        cells = flat_cells(mesh, rows)
        lost = removed.reshape(-1)[cells]
        return (_draw_at(mesh, rows, bundles) * held.reshape(-1)[cells] < lost) & (lost > 0.0)

    return store.remove(removed > 0.0, goes)


def draw_takers(
    takers: Exchanges, names: Sequence[str], mesh: Mesh, rows: np.ndarray, bundles: np.ndarray
) -> dict[str, np.ndarray]:
    """What absorbed each of these rows of our slab. Those that took mass from one cell share its tracers by mass."""
    cells = flat_cells(mesh, rows)
    running = np.cumsum([taker.density.reshape(-1)[cells] for taker in takers], axis=0)
    chosen = (running < _draw_at(mesh, rows, bundles) * running[-1]).sum(axis=0)
    owners = [np.full(len(rows), -1) if taker.owner is None else taker.owner.reshape(-1)[cells] for taker in takers]
    return {
        "sink": np.array(owners, np.int64)[chosen, np.arange(len(rows))],
        "taken_by": np.array([names.index(taker.name) for taker in takers])[chosen],
    }
