"""The arrays behind the pictures, on flows whose answers are known, in boxes that do not start at zero."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from painted_runs import snapshot
from synthetic_files import centres, tracers

from itompi import InputError, analysis, load_run
from itompi.analysis import matching
from itompi.analysis.binning.shares import densest

PARSEC = 3.0856775814913674e18


def moved(directory, cells, before, after, *, ids=None, follows_all_gas=True, **box):
    """Two snapshots of uniform gas. The second holds the tracers `ids`, in another order."""
    ids = np.arange(len(after)) if ids is None else np.asarray(ids)
    order = np.random.default_rng(0).permutation(len(after))
    first = tracers(before, ids=np.arange(len(before)), follows_all_gas=follows_all_gas)
    second = tracers(np.asarray(after)[order], ids=ids[order], follows_all_gas=follows_all_gas)
    snapshot(directory, 0, np.ones(cells), {"a": first}, **box)
    return snapshot(directory, 1, np.ones(cells), {"a": second}, **box)


@given(
    then=st.sets(st.integers(0, 40).map(lambda n: n << 47), min_size=1),
    now=st.sets(st.integers(0, 40).map(lambda n: n << 47)),
    part_size=st.sampled_from([1, 3, 100]),
)
def test_matching_is_a_dictionarys_however_it_is_cut(then, now, part_size):
    def rows(ids, sign):
        return [(part, sign * part[:, None] / 8) for part in np.array_split(np.array(list(ids), np.int64), 3)]

    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder:
        patch.setattr(matching, "PART_SIZE", part_size)
        earlier = matching.Earlier(rows(then, -1), len(then), Path(folder) if len(then) > part_size else None)
        for _ in range(2):
            pairs = [pair for batch in earlier.match(rows(now, 1)) for pair in np.hstack(batch).tolist()]
            expected = [[n / 8, -n / 8 if n in then else np.nan] for n in sorted(now)]
            np.testing.assert_array_equal(sorted(pairs), expected)


@pytest.mark.parametrize("axis", "xyz")
def test_a_shifted_lattice_points_back_to_its_start(tmp_path, axis):
    cells, size, origin = (4, 6, 5), np.array([4, 12, 2.5]) * PARSEC, np.array([-7.3, 100, 1]) * PARSEC
    before, shift = centres(cells, list(size)), np.array([1, -4, 1.5]) * PARSEC
    last = moved(tmp_path, cells, before, (before + shift) % size, size=list(size), origin=origin)
    along = "xyz".index(axis)
    at = origin[along] + 2.5 * size[along] / cells[along]
    origins = analysis.origin_map(last, "a", axis=axis, at=at, coarsen=1)
    expected = (origin + (before - shift) % size).reshape(*cells, 3).take(2, along)
    np.testing.assert_allclose(origins.position, expected, rtol=1e-12)
    assert origins.spread.max() < 1e-6 * PARSEC
    assert not origins.newcomers.any()
    ends = [(edges[0], edges[-1]) for edges in origins.edges]
    np.testing.assert_allclose(ends, np.delete(np.column_stack([origin, origin + size]), along, 0))


@pytest.mark.parametrize(("periodic", "mean", "spread"), [(True, 10.02, 0.04), (False, 10.52, 0.46)])
def test_a_mean_origin_goes_round_only_a_periodic_box(tmp_path, periodic, mean, spread):
    before = np.append([0.06, 0.98], (np.arange(16) + 0.5) / 16)[:, None]
    last = moved(tmp_path, (16,), before, [[0.5], [0.5]], periodic=periodic, origin=[10])
    origins = analysis.origin_map(last, "a", coarsen=1)
    assert origins.position[8] == pytest.approx([mean, 0.5, 0.5])
    assert origins.spread[8, 0] == pytest.approx(spread, rel=0.01)  # the circular σ differs at fourth order
    assert np.isnan(origins.position[:8]).all()
    assert origins.mass.tolist() == [0] * 8 + [2] + [0] * 7


def test_a_cloud_across_a_periodic_face_takes_all_the_colours(tmp_path):
    before = (centres((8, 8)) / 4 + [0.875, 0.5]) % 1
    last = moved(tmp_path, (32, 32), before, centres((8, 8)), follows_all_gas=False)
    origins = analysis.origin_map(last, "a", coarsen=4)
    np.testing.assert_allclose(origins.position[..., :2].reshape(-1, 2), before)
    whole = moved(tmp_path, (8, 8), centres((8, 8)), centres((8, 8)))
    np.testing.assert_allclose(origins.colours, analysis.origin_map(whole, "a", coarsen=1).colours)


def test_newcomers_have_no_origin_and_leavers_no_weight(tmp_path):
    before, after = [[0.1], [0.3], [0.6], [0.9]], [[0.1], [0.2], [0.3], [0.4], [0.7]]
    last = moved(tmp_path, (2,), before, after, ids=[7, 8, 9, 0, 1], periodic=False)
    origins = analysis.origin_map(last, "a", coarsen=1)
    assert origins.newcomers == pytest.approx([0.75, 0])
    assert origins.position[:, 0] == pytest.approx([0.1, 0.3])


def test_a_late_species_starts_in_its_first_snapshot(tmp_path):
    snapshot(tmp_path, 0, np.ones(4))
    snapshot(tmp_path, 1, np.ones(4), {"a": tracers(np.empty((0, 1)))})
    for number, x in ((2, 0.1), (3, 0.4), (4, 0.9)):
        last = snapshot(tmp_path, number, np.ones(4), {"a": tracers([[x]], follows_all_gas=False)})
    assert analysis.origin_map(last, "a").position[3, 0] == pytest.approx(0.1)
    assert analysis.origin_map(last, "a", load_run(tmp_path).at(3)).position[3, 0] == pytest.approx(0.4)
    assert analysis.origin_map(load_run(tmp_path).at(2), "a", last).position[0, 0] == pytest.approx(0.9)
    with pytest.raises(InputError, match=r"00001\.h5 holds no tracer"):
        analysis.origin_map(last, "a", load_run(tmp_path).at(1))


@pytest.mark.parametrize(("stirred", "meeting"), [((), 1), ((0,), 4), ((0, 1), 16)])
def test_as_many_origins_meet_as_were_stirred_together(tmp_path, stirred, meeting):
    rng, cells, per_cell = np.random.default_rng(1), (16, 16), 64
    before = rng.random((per_cell * 256, 2))
    after = np.where(np.isin([0, 1], stirred), rng.random(before.shape), before)
    mixing = analysis.mixing_map(moved(tmp_path, cells, before, after), "a", origins=16)
    assert mixing.values.shape == cells
    # The chance p that a pair is alike has variance 2p(1 − p)/n² in a pixel. The cap at 16 origins adds under one σ.
    # Without the correction for a tracer's pair with itself the chance would be 1/64 higher.
    error = np.sqrt(2 / meeting * (1 - 1 / meeting)) / per_cell
    assert np.mean(1 / mixing.values) == pytest.approx(
        1 / meeting, abs=error * (0.4 * (meeting == 16) + 4 / 16) + 1e-12
    )


def test_pixels_grow_until_they_hold_enough_tracers(tmp_path):
    lattice = centres((64, 32))
    mixing = analysis.mixing_map(moved(tmp_path, (64, 32), lattice, lattice), "a", origins=4)
    assert mixing.values.shape == (16, 8)
    assert (mixing.values == 1).all()


def test_maps_and_profiles_are_the_means_they_claim(tmp_path):
    rng = np.random.default_rng(2)
    density, dye, by = 1 + rng.random((3, 5, 4, 3))
    fields = {"scalar_ink": dye, "magnetic_x": 0.0, "magnetic_y": 3 * by, "magnetic_z": -4 * by}
    only = snapshot(tmp_path, 0, density, fields=fields, size=[5, 4, 3], origin=[0, -2, 0])
    np.testing.assert_allclose(analysis.gas_map(only, axis="y").values, density.mean(axis=1))
    np.testing.assert_allclose(analysis.gas_map(only, axis="y", at=-0.5).values, density[:, 1])
    np.testing.assert_allclose(analysis.gas_map(only, axis="y", at=2, thickness=2).values, density[:, 2:].mean(axis=1))
    np.testing.assert_allclose(analysis.gas_map(only, "scalar_ink").values, np.average(dye, 2, density))
    np.testing.assert_allclose(analysis.profile(only, "scalar_ink", axis="z").values, np.average(dye, (0, 1), density))
    coarse = analysis.gas_map(only, coarsen=2)
    assert coarse.values[2, 1] == pytest.approx(density[4, 2:].mean())
    assert [edges.tolist() for edges in coarse.edges] == [[0, 2, 4, 5], [-2, 0, 2]]
    field = analysis.gas_map(only, "magnetic_strength", axis="x", at=0)
    np.testing.assert_allclose([field.values, *field.vectors], [5 * by[0], 3 * by[0], -4 * by[0]])


def test_an_automatic_slice_finds_a_core_and_stays_there_through_a_movie(tmp_path):
    density = np.ones((3, 3, 8))
    snapshot(tmp_path, 0, density * np.arange(1, 9))
    density[1, 1, 6] = 9
    snapshot(tmp_path, 1, density)
    movie = analysis.movie(tmp_path, at="auto")
    assert (movie.time.tolist(), movie.values[:, 1, 1].tolist()) == ([0, 1], [7, 9])


def test_shares_of_regions_dyes_and_inflow(tmp_path):
    """Each tracer has the mass of a cell at density 1. The gas moves one cell to the right between snapshots."""
    density, box = np.array([1.0, 1, 1, 2]), {"size": [8.0], "origin": [-4], "periodic": False}
    whole = ([[1], [3], [5], [7], [7]], [[0, 1, 2, 3, 4], [5, 0, 1, 2, 9], [6, 5, 0, 1, 8]])
    for number, cloud in enumerate([[[5]], [[7]], np.empty((0, 1))]):
        species = {"all": tracers(whole[0], 2.0, whole[1][number]), "cloud": tracers(cloud, 2.0, follows_all_gas=False)}
        if number:
            species["late"] = tracers([[1]], 1.0, follows_all_gas=False)
        snapshot(tmp_path, number, density, species, fields={"scalar_ink": np.arange(4) == 1 + number}, **box)
    shares = analysis.region_shares(tmp_path)
    assert shares.species["cloud"] == pytest.approx([0.2, 0.2, 0])
    np.testing.assert_allclose(shares.species["late"], [np.nan, 0.1, 0.1])
    assert shares.dyes["ink"] == pytest.approx([0.2, 0.2, 0.4])
    assert shares.entered["all"] == pytest.approx([0, 0.4, 0.6])
    assert list(shares.species) == ["cloud", "late"]
    dense = analysis.region_shares(load_run(tmp_path), densest(0.1))
    np.testing.assert_allclose(
        [dense.species["cloud"], dense.dyes["ink"], dense.entered["all"]], [[0, 0.5, 0], [0, 0, 1], [0, 0.5, 0.5]]
    )
    assert np.isnan(analysis.region_shares(tmp_path, lambda s: s.gas["density"] > 9).dyes["ink"]).all()
    assert analysis.share_map(load_run(tmp_path).at(1), "cloud").values == pytest.approx([0, 0, 0, 0.5])


def test_the_phase_diagram_holds_each_phases_mass(tmp_path):
    species = {"a": tracers([[0.1], [0.3], [0.9]], follows_all_gas=False)}
    only = snapshot(tmp_path, 0, [1e-26, 1e-26, 1e-26, 1e-24], species, fields={"pressure": 1e-12})
    diagram = analysis.phase_diagram(only, bins=2)
    np.testing.assert_allclose(diagram.mass_fraction, [[0, 3 / 103], [100 / 103, 0]])
    np.testing.assert_allclose(diagram.temperature_edges, [1e12, 1e13, 1e14])
    np.testing.assert_allclose(analysis.phase_diagram(only, "a", bins=2).mass_fraction, [[0, 2 / 3], [1 / 3, 0]])


def test_no_measurement_depends_on_where_the_box_starts(tmp_path):
    rng, size, origin = np.random.default_rng(3), np.array([2.0, 3.0]), np.array([-7.7, 101.3])
    positions, density = rng.random((500, 2)) * size * [0.4, 1], 1 + rng.random((4, 6))
    positions[:, 0] = (positions[:, 0] - 0.3) % 2

    def measured(corner):
        box = {"size": list(size), "origin": corner, "periodic": [True, False]}
        only = snapshot(tmp_path, 0, density, {"a": tracers(positions)}, **box)
        return [
            analysis.deposit(only, "a"),
            analysis.deposit_counts(only, "a"),
            analysis.select(only, "a", box=(corner + np.array([-0.2, 1]), corner + np.array([0.3, 2]))),
            analysis.select(only, "a", sphere=(corner + np.array([0, 1]), 0.4)),
            analysis.gas_at(only, "density", corner + np.array([[-0.1, 0.1], [1, 2.9], [1, 3.1], [1, -0.1]])),
            [analysis.width(only, "a", axis).mean - corner[axis] for axis in (0, 1)],
        ]

    for shifted, plain in zip(measured(origin), measured(0 * origin), strict=True):
        assert len(plain)
        np.testing.assert_allclose(shifted, plain, rtol=1e-7, atol=1e-7)


def test_bad_arguments_are_named(tmp_path):
    cube = moved(tmp_path, (2, 2, 2), [[0.1] * 3], [[0.2] * 3], origin=[0, 0, 5])
    (tmp_path / "other").mkdir()
    line = snapshot(tmp_path / "other", 0, np.ones(3), {"a": tracers([[0.5]])}, without=["pressure"])
    for call, message in (
        (lambda: analysis.gas_map(cube, at=0.5), "z from 5 to 6"),
        (lambda: analysis.gas_map(cube, thickness=-1), "positive length"),
        (lambda: analysis.gas_map(cube, coarsen=1.5), "whole number"),
        (lambda: analysis.gas_map(cube, "magnetic_strength"), "no gas field 'magnetic_x'"),
        (lambda: analysis.gas_map(line, axis="x"), "for three dimensions"),
        (lambda: analysis.profile(line, axis="y"), "no y axis"),
        (lambda: analysis.origin_map(cube, "b"), "no species 'b'"),
        (lambda: analysis.origin_map(cube, "a", line), "different grids"),
        (lambda: analysis.origin_map(cube, "a", "snapshot_00000.h5"), "itompi.load"),
        (lambda: analysis.origin_map(tmp_path, "a"), "itompi.load"),
        (lambda: analysis.mixing_map(cube, "a", origins=0), "at least 1"),
        (lambda: analysis.region_shares(tmp_path, np.ones(3, bool)), "function of a snapshot"),
        (lambda: analysis.region_shares(cube), "list of its snapshots"),
        (lambda: analysis.movie([cube, line]), "different grids"),
        (lambda: analysis.phase_diagram(line), "no gas field 'temperature'"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_a_scratch_folder_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    last = moved(tmp_path, (4,), centres((4,)), centres((4,)))
    monkeypatch.setattr(matching, "PART_SIZE", 1)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(InputError, match="TMPDIR"):
        analysis.origin_map(last, "a")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_tracers(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    peaks = {}
    for parts in (2, 8):
        rng, count = np.random.default_rng(4), parts * matching.PART_SIZE
        for number in (0, 1):
            species = {"a": tracers(rng.random((count, 2)), ids=rng.permutation(count) + 1000 * number)}
            last = snapshot(tmp_path, number, np.ones((8, 8)), species, fields={"scalar_ink": 0.5}, periodic=False)
        for function, *arguments in (
            (analysis.origin_map, last, "a"),
            (analysis.mixing_map, last, "a"),
            (analysis.dye_error, last, "a", "ink"),
            (analysis.region_shares, tmp_path),
        ):
            tracemalloc.start()
            result = function(*arguments)
            peaks.setdefault(function, []).append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert result.entered["a"][1] == pytest.approx(1000)
    # Under one byte for each tracer more.
    assert max(many - few for few, many in peaks.values()) < 6 * matching.PART_SIZE
    assert list(scratch.iterdir()) == []
