import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic_files import centres, sample, tracers, write_snapshot

from itompi import InputError, analysis, load
from itompi.io.reading.snapshot import CHUNK_SIZE


def snapshot_of(directory, cells, species, **options):
    return load(write_snapshot(directory / "s.h5", np.ones(cells), {"a": species}, **options))


def plain_cic(positions, masses, cells, size, periodic):
    mass = np.zeros(cells)
    for position, weight in zip(positions, masses, strict=True):
        scaled = position / size * cells - 0.5
        for corner in itertools.product((0, 1), repeat=len(cells)):
            cell = np.floor(scaled).astype(int) + corner
            share = np.prod(1 - np.abs(scaled - cell))
            mass[tuple(np.where(periodic, cell % cells, np.clip(cell, 0, np.array(cells) - 1)))] += weight * share
    return mass


@settings(max_examples=40, deadline=None)
@given(
    axes=st.lists(st.tuples(st.integers(1, 5), st.floats(0.1, 1e18), st.booleans()), min_size=1, max_size=3),
    points=st.lists(st.tuples(*[st.floats(0, 1)] * 3), min_size=1, max_size=8),
)
def test_cic_matches_the_formula_and_both_kernels_keep_the_mass(tmp_path_factory, axes, points):
    cells, size, periodic = zip(*axes, strict=True)
    positions, masses = np.array(points)[:, : len(axes)] * size, 1.0 + np.arange(len(points))
    directory = tmp_path_factory.mktemp("cic")
    snapshot = snapshot_of(directory, cells, tracers(positions, masses), size=size, periodic=periodic)
    volume = np.prod(size) / np.prod(cells)
    cic, cell = (analysis.deposit(snapshot, "a", kernel) * volume for kernel in ("cic", "cell"))
    expected = plain_cic(positions, masses, cells, size, periodic)
    # Coordinates are rounded to 2⁻³⁰ of a cell.
    np.testing.assert_allclose(cic.reshape(cells), expected, rtol=0, atol=3 * 2.0**-30 * masses.sum())
    assert [cic.sum(), cell.sum()] == pytest.approx([masses.sum()] * 2, rel=1e-12)


@pytest.mark.parametrize(("periodic", "expected"), [(True, [0.75, 0, 0, 0.25]), (False, [1, 0, 0, 0])])
def test_a_cloud_over_the_edge_wraps_or_is_mirrored(tmp_path, periodic, expected):
    snapshot = snapshot_of(tmp_path, (4,), tracers([[1 / 16]]), periodic=periodic)
    assert list(analysis.deposit_counts(snapshot, "a", "cic").ravel()) == expected


def test_tracers_at_cell_centres_leak_nothing_into_empty_cells(tmp_path):
    cells, size = (7, 11, 13), [3.086e18, 0.7, 1e-3]
    snapshot = snapshot_of(tmp_path, cells, tracers(centres(cells, size)[::3]), size=size)
    assert np.array_equal(analysis.deposit_counts(snapshot, "a", "cic").ravel(), np.arange(1001) % 3 == 0)


@pytest.mark.slow
def test_counts_over_many_chunks_match_numpy_in_bounded_memory(tmp_path):
    cells, size = (3, 4, 5), [1, 2, 3]
    positions = sample(np.ones(cells), 12 * CHUNK_SIZE / 60, np.random.default_rng(1), size)
    snapshot = snapshot_of(tmp_path, cells, tracers(positions, ids=np.arange(len(positions))), size=size)
    tracemalloc.start()
    counts = analysis.deposit_counts(snapshot, "a")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < positions.nbytes / 2
    limits = [(0, side) for side in size]
    assert np.array_equal(counts, np.histogramdd(positions, cells, limits)[0])
    chosen = analysis.deposit_counts(snapshot, "a", ids=np.arange(0, len(positions), 7))
    assert np.array_equal(chosen, np.histogramdd(positions[::7], cells, limits)[0])


def test_bad_input_is_named(tmp_path):
    snapshot = snapshot_of(tmp_path, (4,), tracers([[np.nan]]))
    with pytest.raises(InputError, match="'cic' or 'cell'"):
        analysis.deposit(snapshot, "a", "tsc")
    with pytest.raises(InputError, match="not finite"):
        analysis.deposit(snapshot, "a")
