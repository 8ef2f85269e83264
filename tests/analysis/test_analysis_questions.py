import numpy as np
import pytest
from synthetic_files import centres, tracers, write_paths, write_snapshot

from itompi import InputError, analysis, load, load_paths, load_run
from itompi.io.reading.snapshot import CHUNK_SIZE

TIME = np.array([0, 0.1, 0.15, 0.4, 1.0])


def lattice(directory, cells, periodic=True):
    """One tracer in each unit cell, whose id is the cell's flat index and whose density is id + 1."""
    ids = np.random.default_rng(1).permutation(np.prod(cells))
    species = {"a": tracers(centres(cells, cells)[ids], ids=ids)}
    density = 1.0 + np.arange(len(ids)).reshape(cells)
    return load(write_snapshot(directory / "s.h5", density, species, cells, periodic))


@pytest.mark.parametrize(("periodic", "across"), [(True, [0, 9]), (False, [0])])
def test_regions_cross_only_a_periodic_boundary(tmp_path, periodic, across):
    snapshot = lattice(tmp_path, (10,), periodic)
    assert list(analysis.select(snapshot, "a", box=(2, 5))) == [2, 3, 4]
    assert list(analysis.select(snapshot, "a", box=(-1, 1))) == across
    assert list(analysis.select(snapshot, "a", sphere=(0, 1))) == across
    assert list(analysis.select(snapshot, "a", box=(0, 10))) == list(range(10))


def test_conditions_combine(tmp_path):
    snapshot = lattice(tmp_path, (3, 4, 5))
    dense, ball = snapshot.gas["density"] > 27.5, ([1.5, 1.5, 2.5], 1.1)
    assert list(analysis.select(snapshot, "a", where=dense)) == list(range(27, 60))
    assert list(analysis.select(snapshot, "a", sphere=ball)) == [7, 22, 26, 27, 28, 32, 47]
    box = ([0, 0, 0], [2, 4, 5])
    assert list(analysis.select(snapshot, "a", sphere=ball, where=dense, box=box)) == [27, 28, 32]


def test_gas_at_positions(tmp_path):
    snapshot = lattice(tmp_path, (2, 3), [True, False])
    values = analysis.gas_at(snapshot, "density", [[1.2, 0.1], [-0.5, 2.5], [0.5, 3.5], [np.nan, 1]])
    np.testing.assert_array_equal(values, [4, 6, np.nan, np.nan])


def test_find_keeps_the_order_asked_for_across_chunks(tmp_path):
    number = np.random.default_rng(2).permutation(2 * CHUNK_SIZE + 5)
    ids = (number << 30) + 1  # alike in their low bits
    species = tracers(number[:, None] / len(number), 2.0 * number, ids, peak_density=3.0 * number)
    snapshot = load(write_snapshot(tmp_path / "s.h5", np.ones(4), {"a": species}))
    rows = [len(ids) - 1, 0, CHUNK_SIZE, 0]
    found = analysis.find(snapshot, "a", np.append(ids[rows], 2**52 + 1).astype(float))
    expected = np.append(number[rows], np.nan)
    assert list(found.present) == [True] * 4 + [False]
    np.testing.assert_array_equal(found.positions[:, 0], expected / len(number))
    np.testing.assert_array_equal(found.masses, 2 * expected)
    np.testing.assert_array_equal(found.fields["peak_density"], 3 * expected)
    assert analysis.find(snapshot, "a", []).positions.shape == (0, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box": ([2, 0], [1, 1])}, "below its upper"),
        ({"box": ([0], [1])}, "2 finite coordinates"),
        ({"sphere": ([0, 0], -1)}, "positive radius"),
        ({"where": np.ones((2, 3))}, "boolean"),
    ],
)
def test_a_bad_selection_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        analysis.select(lattice(tmp_path, (2, 3)), "a", **options)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_a_drifting_random_walk(tmp_path, dimensions):
    rng, count, kappa = np.random.default_rng(3), 150_000, 0.3  # more than one chunk
    steps = np.sqrt(2 * kappa * np.diff(TIME, prepend=0))[:, None, None]
    positions = np.cumsum(steps * rng.normal(size=(5, count, dimensions)), axis=0) + 5 * TIME[:, None, None]
    paths = load_paths(write_paths(tmp_path / "p.h5", TIME, positions))
    spread = analysis.mean_square_displacement(paths, start=0.1, about_mean=True)
    assert spread.lag == pytest.approx(TIME[1:] - 0.1)
    assert spread.value == pytest.approx(2 * dimensions * kappa * spread.lag, rel=4 * np.sqrt(2 / count))


def test_absent_tracers_are_left_out(tmp_path):
    positions = (TIME[:, None] * [1, 3, 100])[..., None]
    positions[0] = positions[3:, 1] = positions[:2, 2] = positions[4] = np.nan
    paths = load_paths(write_paths(tmp_path / "p.h5", TIME, positions))
    curve = analysis.mean_square_displacement(paths)
    assert list(curve.count) == [2, 2, 1, 0]
    np.testing.assert_allclose(curve.value, [0, 5 * 0.05**2, 0.3**2, np.nan])
    with pytest.raises(InputError, match="no tracer at or after time 2"):
        analysis.mean_square_displacement(paths, start=2)
    with pytest.raises(InputError, match="records no velocity"):
        analysis.velocity_autocorrelation(paths)


def test_rotation_has_a_cosine_autocorrelation_whatever_the_bulk_flow(tmp_path):
    angle = 4 * TIME[:, None] + np.arange(8) * np.pi / 4
    velocities = {"velocity_x": 1e5 * (9 + np.cos(angle)), "velocity_y": 1e5 * np.sin(angle)}
    paths = load_paths(write_paths(tmp_path / "p.h5", TIME, np.zeros((5, 8, 2)), **velocities))
    with pytest.warns(UserWarning, match="paths.interpolate = true"):
        assert analysis.velocity_autocorrelation(paths).value == pytest.approx(np.cos(4 * TIME))


@pytest.mark.filterwarnings("ignore:.*paths.interpolate")
def test_uniform_flow_has_no_autocorrelation(tmp_path):
    velocity = 1 + 1e-15 * np.random.default_rng(4).normal(size=(5, 8))
    paths = load_paths(write_paths(tmp_path / "p.h5", TIME, np.zeros((5, 8, 1)), velocity_x=velocity))
    assert np.isnan(analysis.velocity_autocorrelation(paths).value).all()


@pytest.mark.parametrize("told_by", ["attribute", "snapshot"])
def test_pairs_start_as_nearest_images_and_may_part_by_more_than_a_box(tmp_path, told_by):
    x = np.array([0.02, 0.98, 0.4, 0.5]) + TIME[:, None] * [3, 0, 0, 0]
    if told_by == "snapshot":
        write_snapshot(tmp_path / "snapshot_00000.h5", np.ones(2))
    periodic = True if told_by == "attribute" else None
    paths = load_paths(write_paths(tmp_path / "p.h5", TIME, x[..., None], periodic=periodic))
    parting = (0.04 + 3 * TIME) ** 2
    assert analysis.pair_separation(paths, pairs=[[0, 10]]).value == pytest.approx(parting)
    assert analysis.pair_separation(paths).value == pytest.approx((parting + 0.01) / 2)
    with pytest.raises(InputError, match="id 7"):
        analysis.pair_separation(paths, pairs=[[0, 7]])


def test_neighbours_in_a_closed_box_and_in_one_place(tmp_path):
    x = np.array([0.02, 0.98, 0.3, 0.3, 0.9, 0.0]) + TIME[:, None] * [0, 0, 1, 0, 0, 0]
    paths = load_paths(write_paths(tmp_path / "p.h5", TIME, x[..., None], periodic=False))
    curve = analysis.pair_separation(paths)
    assert curve.value == pytest.approx((0.02**2 + 0.08**2 + TIME**2) / 3)


def test_a_run_in_place_of_a_snapshot_or_paths_is_named(tmp_path):
    (tmp_path / "diagnostics.csv").touch()
    run = load_run(tmp_path)
    for function in (analysis.select, analysis.deposit, analysis.deposit_counts, analysis.width):
        with pytest.raises(InputError, match=r"needs a snapshot .*run.at\(time\), not <Run"):
            function(run, "a")
    for function in (analysis.find, analysis.gas_at, analysis.dye_error):
        with pytest.raises(InputError, match="needs a snapshot"):
            function(run, "a", [[1]])
    for function in (analysis.mean_square_displacement, analysis.velocity_autocorrelation, analysis.pair_separation):
        with pytest.raises(InputError, match="needs paths"):
            function(run)
