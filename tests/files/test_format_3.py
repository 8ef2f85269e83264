"""Paths whose tracers come and go, and exits with more columns."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import SCALES
from made_up_paths import add, description, table_of, write_paths

import itompi
from itompi.io.attributes import units_of
from itompi.io.histories import ExitFile, PathFile
from itompi.io.reading import samples
from itompi.tracers.columns import SINK, Column
from itompi.tracers.output import Exits

TIMES = 7
ABOUT = description(["density", "entropy of a code"])
edges = st.integers(0, TIMES)
spans = st.lists(st.tuples(edges, edges).filter(lambda pair: pair[0] != pair[1]).map(sorted), min_size=1, max_size=6)
slices = st.builds(slice, st.none() | edges, st.none() | edges, st.integers(1, 3))


def assert_holds(paths, table):
    np.testing.assert_equal(paths.positions, table[..., :3])
    np.testing.assert_equal(paths.field("entropy of a code"), table[..., 4])
    present = [np.flatnonzero(np.isfinite(column)).tolist() for column in table[..., 0].T]
    assert [list(range(*span)) for span in paths.spans] == present


@settings(max_examples=60, deadline=None)
@given(spans, edges, edges, slices, slices, st.sampled_from([2, 1000]))
def test_any_lifetimes_come_back_across_a_kill(tmp_path_factory, spans, kept, lost, times, tracers, block):
    directory, ids = tmp_path_factory.mktemp("paths"), 2**52 + 7 * np.arange(len(spans))
    table = table_of(spans, TIMES, 5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(samples, "_BLOCK_SAMPLES", block)
        file = PathFile(directory, *ABOUT)
        add(file, ids, table, range(kept))
        file.write()
        # Past the checkpoint, with tracers that the resumed run does not have.
        add(file, ids + 1, table, range(kept, max(kept, lost)))
        file.write()
        if not np.isfinite(table[:kept]).any():
            kept = 0  # there was no file then, and a run samples nothing before it has tracers
        file = PathFile(directory, *ABOUT, kept - 1)
        add(file, ids, table, range(kept, TIMES))
        file.write()
        paths = itompi.load_paths(directory / "paths_gas.h5")
        assert (paths.ids.tolist(), paths.step.tolist()) == (ids.tolist(), list(range(TIMES)))
        assert_holds(paths, table)
        assert_holds(paths.subset(times, tracers), table[times, tracers])
        assert_holds(paths.select(ids[tracers][::-1]), table[:, tracers])


def test_a_file_grows_with_the_samples_that_exist_and_is_laid_out_as_the_manual_says(tmp_path):
    spans = [(first, first + 20) for first in range(280) for _ in range(10)]
    table = table_of(spans, 300, 5)
    paths = write_paths(tmp_path, ABOUT, np.arange(2800), table)
    assert paths.path.stat().st_size < 1.05 * 8 * np.isfinite(table).sum() < 0.08 * table.nbytes
    with h5py.File(paths.path) as file:
        first, count, number = file["first_sample"][:], file["sample_count"][:], np.arange(300)[:, None]
        found = np.full((300, 2800), np.nan)
        found[(first <= number) & (number < first + count)] = file["samples/density"]
        assert file.attrs["format_version"] == 3
    np.testing.assert_equal(found, table[..., 3])


def test_a_full_record_is_the_table_of_earlier_versions(tmp_path):
    table = table_of([(0, 4)] * 3, 4, 5)
    with h5py.File(write_paths(tmp_path, ABOUT, [4, 5, 9], table).path) as file:
        np.testing.assert_equal((file["position"][:], file["density"][:]), (table[..., :3], table[..., 3]))


def test_a_tracer_that_misses_a_sample_reads_nan_there(tmp_path):
    table = table_of([(0, 5), (1, 5)], 5, 5)
    table[2, 0] = np.nan
    np.testing.assert_equal(write_paths(tmp_path, ABOUT, [4, 5], table).field("density"), table[..., 3])


def test_loaded_paths_outlive_a_longer_file_but_not_another(tmp_path):
    ids, table = np.arange(3), table_of([(0, 4), (0, 6), (3, 6)], 6, 5)
    early = write_paths(tmp_path, ABOUT, ids, table[:3])
    write_paths(tmp_path, ABOUT, ids, table)
    assert_holds(early, table[:3, :2])
    write_paths(tmp_path, ABOUT, ids + 1, table)
    with pytest.raises(itompi.InputError, match="has changed since it was loaded"):
        early.field("density")


@pytest.mark.parametrize("name", ["sample_count", "first_sample", "samples/density"])
def test_a_damaged_list_gets_a_message(tmp_path, name):
    path = write_paths(tmp_path, ABOUT, [1, 2], table_of([(0, 2), (1, 4)], 4, 5)).path
    with h5py.File(path, "r+") as file:
        shorter = file.pop(name)[:-1]
        file[name] = shorter
    with pytest.raises(itompi.InputError, match="cut short or damaged"):
        itompi.load_paths(path)


def test_exits_keep_whole_numbers_and_gain_columns_on_resuming(tmp_path):
    def exits(number, **columns):
        columns = {name: np.array([value]) for name, value in {"mass": 2.0, **columns}.items()}
        return Exits.of(np.array([number]), np.array([0.1 * number]), np.ones((1, 3)), columns)

    file = ExitFile(tmp_path, ABOUT[0], [])
    file.add(1, exits(1))
    file.write()
    assert itompi.load_exits(tmp_path / "exits_gas.h5").field("sink").tolist() == [-1]
    file = ExitFile(tmp_path, ABOUT[0], [SINK, Column("tally_warm", "code_time"), Column("Ye", "dimensionless")], 1)
    file.add(2, exits(2, sink=2**52 + 1, tally_warm=0.5, Ye=0.4))
    file.write()
    found = itompi.load_exits(tmp_path / "exits_gas.h5")
    assert set(found.fields) == {"sink", "tally_warm", "Ye"}
    assert (found.field("sink").tolist(), found.field("sink").dtype) == ([-1, 2**52 + 1], np.int64)
    np.testing.assert_equal(found.field("tally_warm"), [np.nan, 0.5])


def test_a_name_that_only_begins_as_a_known_one_has_no_unit():
    assert set(map(str, units_of(["mass_fraction", "velocity_dispersion"], SCALES).values())) == {
        "{'units': 'dimensionless'}"
    }
