import shutil

import h5py
import numpy as np
import pytest
from support import DATA

import itompi

SOURCE = {
    "units": {"length": "pc", "time": "Myr", "mass": "Msun"},
    "grid": {"cells": [8, 6], "size": [2, 3], "origin": [-1, 5], "boundaries": ["periodic", ["reflecting", "outflow"]]},
    "initial": {"problem": "sod", "axis": "y"},
    "scalars": {"ink": {"region": {"shape": "sphere", "center": [0, 6.5], "radius": 0.7}}},
    "time": {"max_steps": 2, "end": 9},
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    simulation = itompi.Simulation(itompi.Case.load(SOURCE, {"output.directory": tmp_path_factory.mktemp("source")}))
    simulation.run(quiet=True)
    return simulation


def starting_from(path, overrides=None):
    return itompi.Case.load({"initial": {"problem": "file", "path": path}}, overrides)


def last_of(source):
    return f"{source.case.output.directory}/snapshot_00001.h5"


@pytest.mark.filterwarnings("error")
def test_a_snapshot_gives_its_box_its_units_and_its_dyes(source):
    case = starting_from(last_of(source), {"scalars.ink": {}, "time.end": "1 Gyr"})
    assert (case.grid, case.scales, case.time.end) == (source.case.grid, source.case.scales, 1000)
    simulation = itompi.Simulation(case)
    for name in ("density", "pressure", "scalar_ink"):
        np.testing.assert_allclose(simulation.field(name), source.field(name), rtol=1e-14)
    assert np.ptp(simulation.field("scalar_ink")) > 0.5


@pytest.mark.filterwarnings("error")
def test_a_magnetic_snapshot_gives_the_field_on_its_faces(tmp_path):
    tables = {"grid": {"cells": [8, 6]}, "gas": {"magnetic": True}, "initial": {"problem": "orszag-tang"}}
    first = itompi.Simulation(itompi.Case.load(tables, {"time.max_steps": 2, "output.directory": tmp_path}))
    first.run(quiet=True)
    second = itompi.Simulation(starting_from(tmp_path / "snapshot_00001.h5", {"gas.magnetic": True}))
    for name in ("magnetic_x", "magnetic_y", "pressure"):
        np.testing.assert_allclose(second.field(name), first.field(name), rtol=1e-13, atol=1e-15)
    assert second.field("divergence_b").max() < 1e-13
    with pytest.warns(UserWarning, match="gas.magnetic is False in this case"):
        itompi.Simulation(starting_from(tmp_path / "snapshot_00001.h5"))


def saved_by_yt(path, **changes):
    fields = {"density": (1e-24, "g/cm**3"), "velocity_x": (2.0, "km/s"), "pressure": (1e-12, "dyn/cm**2")}
    with h5py.File(path, "w") as file:
        for name, (value, unit) in (fields | {"magnetic_field_y": (1e-6, "G")} | changes).items():
            file.create_dataset(f"grid/{name}", data=np.full(4, value)).attrs["units"] = unit
    return path


def test_a_file_that_states_its_units_is_converted(tmp_path):
    settings = {"units": SOURCE["units"], "grid.cells": [4], "gas.magnetic": True}
    simulation = itompi.Simulation(starting_from(saved_by_yt(tmp_path / "a.h5"), settings))
    # Msun/pc³ is 6.768e-23 g/cm³, and pc/Myr is 0.9778 km/s.
    assert simulation.field("density") == pytest.approx(1e-24 / 6.768e-23, rel=1e-3)
    assert simulation.field("velocity_x") == pytest.approx(2 / 0.9778, rel=1e-3)
    beta = simulation.field("pressure") / (simulation.field("magnetic_y") ** 2 / 2)
    assert beta == pytest.approx(8 * np.pi)
    with pytest.raises(itompi.InputError, match=r"magnetic_field_y in .* is in G; .*\[units\]"):
        itompi.Simulation(starting_from(tmp_path / "a.h5", settings | {"units": None}))
    with pytest.raises(itompi.InputError, match=r"density in .*wrong dimension"):
        itompi.Simulation(starting_from(saved_by_yt(tmp_path / "b.h5", density=(1.0, "cm**-3")), settings))


def test_a_version_1_snapshot_gives_its_box():
    grid = starting_from(DATA / "format_1/sgs/snapshot_00001.h5").grid.build()
    assert grid == itompi.Grid([10, 8], [1.0, 0.7], ["periodic", ["reflecting", "outflow"]])


@pytest.mark.parametrize(
    ("key", "value"),
    [("grid.size", [1, 1]), ("grid.origin", [0, 0]), ("grid.boundaries", "periodic"), ("gas.gamma", 1.4)],
)
def test_a_case_that_contradicts_its_snapshot_is_told_so(source, key, value, tmp_path):
    case = starting_from(last_of(source), {key: value, "output.directory": tmp_path, "time.max_steps": 1})
    with pytest.warns(UserWarning, match=f"{key} is .* but was .*snapshot_00001.h5") as caught:
        summary = itompi.Simulation(case).run(quiet=True)
    assert summary["warnings"] == [str(warning.message) for warning in caught]


def test_other_units_are_refused(source):
    with pytest.raises(itompi.InputError, match=r"units: .*length = 'pc'"):
        itompi.Simulation(starting_from(last_of(source), {"units": SOURCE["units"] | {"length": "kpc"}}))


def test_a_resume_does_not_need_the_snapshot(source, tmp_path):
    start, settings = shutil.copy(last_of(source), tmp_path / "start.h5"), {"output.directory": tmp_path / "run"}
    itompi.Simulation(starting_from(start, settings | {"time.max_steps": 1})).run(quiet=True)
    start.unlink()
    resumed = itompi.Simulation(starting_from(start, settings), resume=True)
    assert (resumed.steps, resumed.case.grid, resumed.case.scales) == (1, source.case.grid, source.case.scales)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((DATA / "format_1/checkpoint.h5").read_bytes(), r"is a checkpoint file; .*snapshot.*resume=True"),
        ((DATA / "format_1/paths_smooth.h5").read_bytes(), "is a paths file"),
        ((DATA / "format_1/snapshot_00001.h5").read_bytes()[:3000], "cannot read"),
        (b"SIMPLE  =    T", "FITS format.*save it as HDF5 or .npz"),
        (b"\x93NUMPY\x01", r"\.npy format.*an array for each field"),
        (b"\x1f\x8b\x08", "gzip format.*unpack it"),
        (b"1 2 3", "neither HDF5 nor .npz"),
    ],
    ids=["checkpoint", "paths", "truncated", "FITS", "npy", "gzip", "text"],
)
def test_another_kind_of_file_is_named_with_what_to_do(content, message, tmp_path):
    (tmp_path / "start").write_bytes(content)
    with pytest.raises(itompi.InputError, match=f"initial.path: .*{message}"):
        itompi.Simulation(starting_from(tmp_path / "start", {"grid.cells": [4]}))
