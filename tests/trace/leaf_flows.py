"""Flows on refined and curved meshes, as the arrays that `itompi.trace` takes, and measures of their traces."""

import sys

import numpy as np
from support import DATA, ROOT
from tracing_aids import by_id, trace

sys.path.append(str(ROOT / "tests" / "geometry"))
from meshes import DOMAINS, TURN, WALL, refined, refined_at_random

__all__ = ["DOMAINS", "TURN", "WALL", "refined", "refined_at_random"]

CODES = DATA / "codes"


def item(time, leaves, density=1.0, velocity=(0.0, 0.0, 0.0), **more):
    fields = {"density": density, **dict(zip(("velocity_x", "velocity_y", "velocity_z"), velocity, strict=True))}
    index = leaves.index[:, : leaves.domain.dimensions]
    return {"time": time, "level": leaves.level, "index": index, **fields, **more}


def components(leaves, wind):
    """A uniform Cartesian velocity along the mesh's own axes."""
    domain, centres, found = leaves.domain, leaves.centres, []
    for step in 1e-6 * np.eye(3):
        direction = domain.to_cartesian(centres + step) - domain.to_cartesian(centres - step)
        found.append(direction @ wind / np.linalg.norm(direction, axis=1))
    return found


def follow(items, domain, directory, starts, **options):
    """Where the flux method takes some positions."""
    np.save(directory / "starts.npy", starts[:, : domain.dimensions])
    keys = {"method": "flux", "positions": str(directory / "starts.npy")}
    snapshots = trace(items, directory / "trace", grid=domain, set=keys, overwrite=True, between="blend", **options)[1]
    return by_id(snapshots[0 if options.get("end") == "first" else -1])


def unruly(domain, seed, times=(0.0, 0.3, 0.7), contrast=100.0):
    """Meshes, densities and velocities that have nothing to do with each other. Only the mass is kept."""
    random, items = np.random.default_rng(seed), []
    for number, time in enumerate(times):
        leaves = refined_at_random(domain, 10 * seed + number, levels=2)
        density = contrast ** random.random(len(leaves))
        density /= density @ leaves.volumes
        velocity = random.normal(size=(3, len(leaves)))
        items.append(item(time, leaves, density, velocity, pressure=density, scalar_dye=random.random(len(leaves))))
    return items


def drawn_by_mass(leaves, density, count, seed):
    """Independent positions. The product's own seeding is more even than chance."""
    random, domain, masses = np.random.default_rng(seed), leaves.domain, density * leaves.volumes
    homes = random.choice(len(leaves), count, p=masses / masses.sum())
    lower, upper = (domain.to_volume(corner)[homes] for corner in (leaves.lower, leaves.upper))
    return domain.from_volume(lower + random.random((count, 3)) * (upper - lower))[:, : domain.dimensions]


def chi_squared(snapshot):
    """Per leaf, and its standard error."""
    gas, tracers = snapshot.leaves, snapshot.species["traced"]
    counts = np.bincount(gas.cells.locate(tracers.positions), minlength=len(gas.cells))
    masses = gas["density"] * gas.cells.volumes
    expected = masses * counts.sum() / masses.sum()
    return np.mean((counts - expected) ** 2 / expected), np.sqrt(np.sum(2.0 + 1.0 / expected)) / expected.size


def dye_error(earlier, later, name):
    """On the later snapshot's own cells, less the tracers' noise. Gas that came in has no dye."""
    first, last, gas = earlier.species["traced"], later.species["traced"], later.leaves
    labels = np.zeros(max(first.ids.max(), last.ids.max()) + 1)
    labels[first.ids] = first.field(name)
    homes = gas.cells.locate(last.positions)
    counts, sums, squares = (np.bincount(homes, labels[last.ids] ** n, len(gas.cells)) for n in (0, 1, 2))
    used = counts > 1
    mean = sums[used] / counts[used]
    noise = (squares[used] / counts[used] - mean**2) / (counts[used] - 1)
    masses = (gas["density"] * gas.cells.volumes)[used]
    return np.sqrt(max(np.average((mean - gas[name][used]) ** 2 - noise, weights=masses), 0.0))
