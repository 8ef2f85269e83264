import subprocess
import sys

import h5py
import numpy as np
import pytest
from synthetic_files import tracers, write_exits, write_logs, write_paths, write_snapshot

import itompi
from itompi.io.reading.run import read_diagnostics

DENSITY = np.arange(1.0, 7.0).reshape(2, 3)
POSITIONS = np.linspace(0, 1.9, 20).reshape(10, 2)
IDS = 2**52 + np.array([3, 1, 4, 15, 9, 2, 6, 5, 8, 7])


@pytest.fixture
def path(tmp_path):
    species = {
        "dye": tracers(POSITIONS, np.arange(10), IDS, "flux", False, peak_density=np.arange(10.0) ** 2),
        "none": tracers(np.empty((0, 2))),
    }
    return write_snapshot(tmp_path / "snapshot_00000.h5", DENSITY, species, [2, 3], [True, False], 0.25, 7)


def test_a_snapshot_gives_back_what_was_written(path):
    snapshot = itompi.load(str(path))
    assert (snapshot.time, snapshot.step, snapshot.dimensionality) == (0.25, 7, 2)
    assert (snapshot.cells, snapshot.size, snapshot.periodic[:2]) == ((2, 3, 1), (2, 3, 1), (True, False))
    assert np.array_equal(snapshot.gas["density"][..., 0], DENSITY)
    dye = snapshot.species["dye"]
    assert (len(dye), dye.method, dye.follows_all_gas, dye.fields) == (10, "flux", False, ("peak_density",))
    assert np.array_equal(dye.ids, IDS)
    assert np.array_equal(dye.positions, np.column_stack([POSITIONS, [0.5] * 10]))
    assert np.array_equal(dye.field("particle_peak_density"), dye.masses**2)
    assert snapshot.species["none"].positions.shape == (0, 3)
    assert list(snapshot.species["none"].chunks()) == []


def test_chunks_cover_a_species_once(path):
    chunks = list(itompi.load(path).species["dye"].chunks(4))
    assert [len(chunk) for chunk in chunks] == [4, 4, 2]
    assert np.array_equal(np.concatenate([chunk.ids for chunk in chunks]), IDS)
    assert np.array_equal(chunks[2].field("peak_density"), [64, 81])


def test_an_unknown_name_lists_the_known_ones(path):
    snapshot = itompi.load(path)
    with pytest.raises(itompi.InputError, match=r"no species 'dy'\. It has: 'dye', 'none'"):
        snapshot.species["dy"]
    with pytest.raises(itompi.InputError, match=r"no gas field 'rho'.*'density'"):
        snapshot.gas["rho"]
    assert "dy" not in snapshot.species
    assert snapshot.gas.get("rho") is None


def test_a_directory_means_its_last_finished_snapshot(tmp_path):
    with pytest.raises(itompi.InputError, match="holds no snapshot"):
        itompi.load(tmp_path)
    for name, step in (("snapshot_99999.h5", 1), ("snapshot_100000.h5", 2), (".snapshot_100001.h5", 3)):
        write_snapshot(tmp_path / name, DENSITY, step=step)
    assert itompi.load(tmp_path).step == 2


def edit(change):
    def apply(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return apply


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("x,y\n1,2\n"), "not an HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-50]), "cut short"),
        (lambda path: h5py.File(path, "w").close(), "not one that itompi wrote"),
        (edit(lambda file: file.attrs.update(format_version=99)), "version 99.*Upgrade"),
        (edit(lambda file: file.attrs.update(file_kind="paths")), "itompi.load_paths"),
        (edit(lambda file: file.pop("dye/particle_mass")), "damaged.*particle_mass"),
        (edit(lambda file: file["dye"].attrs.update(num_elements=11)), r"damaged.*not \(11,\)"),
    ],
)
def test_a_bad_file_gets_one_message(path, spoil, message):
    spoil(path)
    with pytest.raises(itompi.InputError, match=message) as caught:
        itompi.load(path)
    assert str(path) in str(caught.value)


def test_arrays_of_a_replaced_file_are_refused(path):
    snapshot = itompi.load(path)
    write_snapshot(path, 2 * DENSITY)
    with pytest.raises(itompi.InputError, match="changed since"):
        snapshot.gas["density"]


def test_a_file_that_the_user_has_open_in_h5py_still_loads(path):
    with h5py.File(path):
        assert len(itompi.load(path).species["dye"].ids) == 10


def test_analysis_imports_neither_mpi_nor_the_compiler(path):
    code = (
        "import sys, itompi.analysis.report; itompi.analysis.deposit(itompi.load(sys.argv[1]), 'dye');"
        "print([name for name in ('mpi4py', 'numba') if name in sys.modules])"
    )
    result = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, timeout=120)
    assert result.stdout.strip() == "[]", result.stderr


def test_paths_are_read_whole_and_in_parts_up_to_the_last_complete_sample(tmp_path):
    positions = np.arange(60.0).reshape(5, 4, 3)
    file = write_paths(tmp_path / "p.h5", np.arange(6.0), positions, density=positions[..., 0])
    paths = itompi.load_paths(file)
    assert (paths.species, paths.fields, len(paths.time)) == ("gas", ("density",), 5)
    assert np.array_equal(np.concatenate([chunk.positions for chunk in paths.chunks(8)]), positions)
    part = paths.subset(slice(1, None, 2), slice(2, None))
    assert (list(part.time), list(part.ids)) == ([1, 3], [20, 30])
    assert np.array_equal(part.field("density"), positions[1::2, 2:, 0])


def test_exits(tmp_path):
    exits = itompi.load_exits(write_exits(tmp_path / "e.h5", [5, 2], [0.1, 0.3], np.eye(3)[:2]))
    assert (exits.species, list(exits.ids), list(exits.time)) == ("gas", [5, 2], [0.1, 0.3])
    assert np.array_equal(exits.positions, np.eye(3)[:2])


def test_diagnostics_drop_a_line_cut_in_its_last_number(tmp_path):
    write_logs(tmp_path, {'a,"b"': 1234}, steps=3)
    file = tmp_path / "diagnostics.csv"
    file.write_bytes(file.read_bytes()[:-4])
    assert list(read_diagnostics(file)['count_a,"b"']) == [1234] * 3
