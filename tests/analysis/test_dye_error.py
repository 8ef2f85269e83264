import h5py
import numpy as np
import pytest
from painted_runs import snapshot
from story_runs import starry_run
from synthetic_files import tracers

from itompi import InputError, analysis, load
from itompi.analysis import matching

WIND = '[grid]\nboundaries = [["inflow", "outflow"]]\n'


def test_a_worked_example():
    # (3/4 − 0.25)² − (3/16)/3 = 3/16, with 3/4 of the mass that counts. The cell with one tracer does not count.
    error = analysis.dye_error([3, 0, 1], [4, 2, 1], [0.25, 0.0, 0.0], [3.0, 1.0, 50.0])
    assert error == pytest.approx(3 / 8)
    assert np.isnan(analysis.dye_error([1], [1], [0.0], [1.0]))


@pytest.mark.parametrize("offset", [0.0, 0.1])
def test_counting_noise_is_taken_out(offset):
    rng, cells = np.random.default_rng(1), 200_000
    dye, counts = rng.uniform(0.2, 0.8, cells), 2 + rng.poisson(4, cells)
    error = analysis.dye_error(rng.binomial(counts, dye + offset), counts, dye, np.ones(cells))
    # A cell's term spans less than 1, so its standard deviation is under 1/2. The noise itself is 0.04.
    assert error**2 == pytest.approx(offset**2, abs=4 * 0.5 / np.sqrt(cells))


@pytest.mark.parametrize("part_size", [100, 10_000])
def test_snapshots_give_what_arrays_do(tmp_path, monkeypatch, part_size):
    monkeypatch.setattr(matching, "PART_SIZE", part_size)
    rng, cells, size = np.random.default_rng(2), (4, 6), (2e18, 3e18)
    before, ids = rng.random((2000, 2)) * size, rng.permutation(2000) << 20
    after = (before + 3e17 * rng.normal(size=before.shape)) % size
    dye, density = rng.random(cells), 1e-24 * (1 + rng.random(cells))
    first = {"a": tracers(before, ids=ids)}
    snapshot(tmp_path, 0, density, first, fields={"scalar_ink": np.arange(6) < 2}, size=size)
    last = snapshot(
        tmp_path, 1, density, {"a": tracers(after[::-1], ids=ids[::-1])}, fields={"scalar_ink": dye}, size=size
    )
    box = [(0, side) for side in size]
    counts = np.histogramdd(after, cells, box)[0]
    labelled = np.histogramdd(after[before[:, 1] < 1e18], cells, box)[0]
    expected = analysis.dye_error(labelled, counts, dye, density)
    assert expected > 0.1
    assert analysis.dye_error(last, "a", "ink") == pytest.approx(expected)
    assert analysis.dye_error(last, "a", dye="scalar_ink") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("case", "periodic", "value", "covered"),
    [(WIND, False, [0.7, 0.7, 0.2], 1), ("", False, [np.nan, 0.7, 0.2], 2 / 3), ("", True, [np.nan, 0.7, 0.2], 2 / 3)],
)
def test_newcomers_carry_the_inlets_dye_if_it_is_known(tmp_path, case, periodic, value, covered):
    x = np.repeat([0.1, 0.5, 0.9], 2)[:, None]
    options = {"case": case, "periodic": periodic}
    snapshot(tmp_path, 0, np.ones(3), {"a": tracers(x, ids=range(6))}, fields={"scalar_ink": [0.7, 0.2, 0]}, **options)
    moved = {"a": tracers(x, ids=[6, 7, 0, 1, 2, 3])}
    last = snapshot(tmp_path, 1, np.ones(3), moved, fields={"scalar_ink": [0.7, 0.7, 0.2]}, **options)
    carried = analysis.tracer_dye(last, "a", "ink")
    np.testing.assert_allclose(carried.value.ravel(), value)
    assert (carried.error, carried.covered) == pytest.approx((0, covered), abs=1e-7)


def test_bad_input_is_named(tmp_path):
    species = {"a": tracers([[0.5]]), "blob": tracers([[0.5]], follows_all_gas=False)}
    only = snapshot(tmp_path, 0, np.ones(2), species, fields={"scalar_ink": 1.0})
    for arguments, message in (
        ((only, "blob", "ink"), "all the gas"),
        ((only, "a", "paint"), "scalar_ink"),
        ((only, "b", "ink"), "no species 'b'"),
        (([1], [2, 2], [0], [1]), "one shape"),
        (([3], [2], [0], [1]), "from 0 to `counts`"),
        (([0.5], [2], [0], [1]), "whole numbers"),
    ):
        with pytest.raises(InputError, match=message):
            analysis.dye_error(*arguments)


def test_tracers_born_of_an_injection_carry_its_dye_and_no_other(tmp_path):
    starry_run(tmp_path)
    for number in (0, 1):
        with h5py.File(tmp_path / f"snapshot_0000{number}.h5", "r+") as file:
            file["grid/scalar_ejecta"], file["grid/scalar_cloud"] = np.zeros((4, 4, 1)), np.ones((4, 4, 1))
    for dye, share in (("ejecta", 1.0), ("cloud", 0.0)):
        # This cell holds all the ejecta, and 6 tracers of the first seeding.
        value = analysis.tracer_dye(load(tmp_path), "gas", dye).value[3, 2, 0]
        assert value == pytest.approx((12 * share + 6 * (1 - share)) / 18)
