"""Snapshots on refined, stretched and curved meshes, written by the real writer."""

import math

import numpy as np

import itompi
from itompi.case.keys.species import Species
from itompi.geometry.domain import Domain
from itompi.geometry.leaves import Leaves
from itompi.io.snapshot import LeafGas, Tracers, snapshot_name, write_leaf_snapshot
from itompi.parallel.ranks import Ranks

WALLS, TURN = "reflecting", [0, 2 * math.pi]
DOMAINS = {
    "cube": Domain([4, 6, 10], [[-1, 1], [0, 3], [2, 7]]),
    "sheet": Domain([12, 6], [[-2, 2], [1, 3]], ["outflow", "periodic"]),
    "stretched": Domain([8, 6], [np.geomspace(1, 5, 9), [0, 3]], WALLS),
    "disc": Domain([8, 24], [[1, 3], TURN], [WALLS, "periodic"], "cylindrical"),
    "meridian": Domain([8, 12], [np.geomspace(1, 4, 9), [0, math.pi]], WALLS, "spherical"),
    "can": Domain([4, 4, 16], [[0, 2], [-1, 1], TURN], [WALLS, WALLS, "periodic"], "cylindrical", ["R", "z", "phi"]),
    "ball": Domain([4, 8, 16], [[1, 2], [0, math.pi], TURN], [WALLS, WALLS, "periodic"], "spherical"),
    "shells": Domain([12], [[0, 2]], WALLS, "spherical"),
}  # fmt: skip


def refined(domain, levels=2):
    """Nested round a point that is off the centre."""
    leaves, count = Leaves.root(domain), domain.dimensions
    children = np.indices([2] * count).reshape(count, -1).T
    for level in range(levels):
        places = (leaves.index[:, :count] + 0.5) / np.ldexp(domain.cells, level)
        is_split = (leaves.level == level) & (abs(places - 0.4).max(axis=1) < 0.3 / 2**level)
        finer = (2 * leaves.index[is_split, np.newaxis, :count] + children).reshape(-1, count)
        leaves = Leaves(
            domain,
            np.append(leaves.level[~is_split], np.full(len(finer), level + 1)),
            np.vstack([leaves.index[~is_split, :count], finer]),
        )
    return leaves


def scattered(leaves, masses, count, rng):
    """Positions at random, in proportion to the masses."""
    domain, hosts = leaves.domain, rng.choice(len(leaves), count, p=masses / masses.sum())
    low, high = (domain.to_volume(corner[hosts]) for corner in (leaves.lower, leaves.upper))
    positions = domain.from_volume(low + rng.random(low.shape) * (high - low))
    positions[:, domain.dimensions :] = domain.extent.mean(axis=0)[domain.dimensions :]
    return positions


def write(directory, number, leaves, fields, positions, mass, domain=None, follows_all_gas=True, **root):
    domain = domain or leaves.domain
    columns = {f"position_{axis}": values for axis, values in zip("xyz", positions.T, strict=True)}
    columns |= {"index": np.arange(len(positions)), "mass": np.full(len(positions), mass)}
    tracers = Tracers("traced", len(positions), [], lambda: [columns], Species(), follows_all_gas)
    centres = leaves.locate(Leaves.root(domain).centres)
    means = {name: values[centres].reshape((*domain.cells, 1, 1)[:3]) for name, values in fields.items()}
    root = {"current_time": float(number), "step": number, "case": "", "traced": "backward"} | root
    path = directory / snapshot_name(number)
    write_leaf_snapshot(path, Ranks.world(), domain, LeafGas(leaves, fields, means), tracers, root, None)
    return itompi.load(path)


def random_snapshot(directory, name, count=3000, levels=2):
    """Tracers are a random sample of a random gas."""
    leaves, rng = refined(DOMAINS[name], levels), np.random.default_rng(5)
    fields = {
        key: rng.uniform(1, 3, len(leaves)) for key in ("density", "pressure", "velocity_x", "velocity_y", "velocity_z")
    }
    masses = fields["density"] * leaves.volumes
    return write(directory, 0, leaves, fields, scattered(leaves, masses, count, rng), masses.sum() / count)
