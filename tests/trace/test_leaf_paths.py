"""Paths on refined, curved and expanding meshes, against exact ones."""

import numpy as np
import pytest
from leaf_flows import CODES, DOMAINS, TURN, WALL, components, follow, item, refined, unruly
from other_codes import run_of
from tracing_aids import by_id, trace

from itompi import Domain
from itompi.geometry.leaves import Leaves

OPEN = [WALL, "outflow"]
WITH_A_POLE = {
    "spherical": lambda n: Domain([n, 2 * n, 4 * n], [[0, 2], [0, np.pi], TURN], [OPEN, WALL, "periodic"], "spherical"),
    "cylindrical": lambda n: Domain(
        [n, 4 * n, n], [[0, 2], TURN, [-2, 2]], [OPEN, "periodic", "outflow"], "cylindrical"
    ),
}


@pytest.mark.parametrize("coordinates", WITH_A_POLE)
def test_a_uniform_wind_carries_tracers_straight_across_a_pole(coordinates, tmp_path):
    random, wind, errors = np.random.default_rng(0), np.array([1.0, 0.2, 0.1]), []
    starts = np.column_stack([np.full(200, -0.5), random.uniform(-0.2, 0.0, 200), random.uniform(-1, 1, 200)])
    for cells in (4, 8, 16):
        domain = WITH_A_POLE[coordinates](cells)
        leaves = Leaves.root(domain)
        items = [item(time, leaves, 1.0, components(leaves, wind)) for time in (0, 1)]
        ends = domain.to_cartesian(follow(items, domain, tmp_path, domain.from_cartesian(starts)))
        errors.append(np.linalg.norm(ends - starts - wind, axis=1).mean())
    # The method is of first order within a cell.
    assert errors[0] > 1.8 * errors[1] > 1.8**2 * errors[2]
    assert errors[2] < 2.0 / 16


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(("length", "duration"), [(1.0, 1.0), (3e21, 1e13)], ids=["code units", "cgs"])
def test_a_uniform_wind_is_exact_across_twelve_levels(dimensions, length, duration, tmp_path):
    random, axes = np.random.default_rng(1), slice(dimensions)
    domain = Domain([4, 3, 5][axes], [[0, length]] * dimensions)
    heart, shift = length * np.array([0.5003, 0.4991, 0.5007]), length * np.array([0.4, 0.3, -0.2])
    leaves = refined(domain, lambda each: (np.abs(each.centres - heart) < 1.2 * each.lengths)[:, axes].all(axis=1), 12)
    starts = heart - 0.5 * shift + length * random.normal(size=(200, 3)) * 10 ** random.uniform(-6, -2, (200, 1))
    items = [item(time, leaves, 1e-24, shift / duration) for time in (0, duration)]
    assert leaves.finest_level == 12
    # Rates are held in float32.
    assert np.abs(follow(items, domain, tmp_path, starts) - starts - shift)[:, axes].max() < 1e-7 * length


def test_a_keplerian_disc_keeps_its_radii_and_converges_in_phase(tmp_path):
    random, errors = np.random.default_rng(2), []
    starts = np.column_stack([random.uniform(0.6, 1.9, 500), random.uniform(0, 6, 500), np.zeros(500)])
    for cells in (16, 32, 64):
        domain = Domain([cells, 3 * cells], [np.geomspace(0.5, 2, cells + 1), TURN], [WALL, "periodic"], "cylindrical")
        leaves = Leaves.root(domain)
        radii = leaves.centres[:, 0]
        items = [item(time, leaves, radii**-1.5, (0, radii**-0.5, 0)) for time in (0, 3, 2 * np.pi)]
        ends = follow(items, domain, tmp_path, starts)
        assert ends[:, 0] == pytest.approx(starts[:, 0], abs=1e-12)
        lag = ends[:, 1] - starts[:, 1] - 2 * np.pi * starts[:, 0] ** -1.5
        errors.append(np.abs((lag + np.pi) % (2 * np.pi) - np.pi).mean())
    assert errors[0] > 1.8 * errors[1] > 1.8**2 * errors[2]
    assert errors[2] < 0.05


def test_ramses_pancake_follows_zeldovichs_paths(tmp_path):
    summary, snapshots = trace(run_of("pancake16"), tmp_path, start="z=3.7", count=20_000, set={"method": "flux"})
    first, last = (by_id(snapshot)[:, 0] / snapshot.size[0] for snapshot in (snapshots[0], snapshots[-1]))
    early, late = (1 / (1 + summary["trace"][f"{end}_redshift"]) for end in ("start", "end"))

    def shift(start, scale_factor):
        return -scale_factor * np.sin(2 * np.pi * (start - 0.5)) / (2 * np.pi)

    start = first
    for _ in range(20):
        start = first - shift(start, early)
    assert np.abs(last - first).max() > 1 / 16
    assert np.abs(last - start - shift(start, late)).max() < 0.15 / 16
    assert snapshots[-1].redshift == summary["trace"]["end_redshift"]


@pytest.mark.parametrize("name", ["box", "disc", "shells", "ball"])
def test_the_flux_method_comes_back_to_where_it_began(name, tmp_path):
    domain = DOMAINS[name]
    items, (low, high) = unruly(domain, 4, times=(0.0, 0.02, 0.05), contrast=3.0), domain.extent
    # With tracers everywhere, no leaves are merged, and both ways see the same mesh.
    starts, axes = np.random.default_rng(3).uniform(low, high, (3000, 3)), slice(domain.dimensions)
    ends = follow(items, domain, tmp_path, starts)
    assert np.median(np.abs(ends - starts)[:, axes]) > 1e-3
    assert follow(items, domain, tmp_path, ends, start="last", end="first")[:, axes] == pytest.approx(
        starts[:, axes], abs=1e-8
    )


@pytest.mark.parametrize(
    ("source", "dye"), [("athenapp_amr", "r0"), ("athenapp_spherical", "r0"), ("athenapp_stretched", "r0")]
)
def test_tracers_stand_in_the_cells_that_yt_finds_there(source, dye, tmp_path):
    yt = pytest.importorskip("yt")
    files = sorted((CODES / source).glob("*.athdf"))
    tracers = trace(files[:2], tmp_path, count=2000, between="blend")[1][-1].species["traced"]
    dataset = yt.load(str(files[1]))
    cells, axes = dataset.all_data(), dataset.coordinates.axis_order[:2]
    centres, widths = (np.column_stack([cells["index", f"{d}{axis}"].d for axis in axes]) for d in ("", "d"))
    lower, upper = centres - 0.5 * widths, centres + 0.5 * widths
    positions = tracers.positions[:, None, :2]
    is_inside = ((lower <= positions) & (positions < upper)).all(axis=2)
    assert (is_inside.sum(axis=1) == 1).mean() > 0.99
    found = is_inside.sum(axis=1) == 1
    for ours, theirs in (("density", "rho"), (f"scalar_{dye}", dye)):
        expected = cells["athena_pp", theirs].d[is_inside.argmax(axis=1)]
        assert tracers.field(ours)[found] == pytest.approx(expected[found], rel=1e-6, abs=1e-12)
