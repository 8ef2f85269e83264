"""People's own arrays as a source: in memory, in other libraries' containers, and in files."""

from collections import Counter

import h5py
import numpy as np
import pytest
from codes_aids import CELLS, CORNER, OPEN, PERIODIC, SIZE, WALLS, assert_holds_the_gas, centres, gas_on_grid, opened
from other_codes import run_of
from support import assert_same_results, cli
from tracing_aids import by_id, trace

import itompi
from itompi import InputError

GRID = itompi.Grid(CELLS, SIZE, "outflow", CORNER)
AXES = dict(zip("xyz", centres(), strict=True))


def item(time, **more):
    gas = gas_on_grid(time)
    return {"time": time, "scalar_dye": gas.pop("dye"), **gas, **more}


def as_xarray(order=("time", "z", "y", "x")):
    xarray = pytest.importorskip("xarray")
    fields = {
        name: (("time", *"xyz"), [item(0.0)[name], values]) for name, values in item(1.0).items() if name != "time"
    }
    return xarray.Dataset(fields, {"time": [0.0, 1.0], **AXES}).transpose(*order)


def test_a_mesh_is_given_as_a_grid_as_centres_as_faces_or_as_a_size():
    assert_holds_the_gas(opened([item(1.0), item(0.0)], grid=GRID), "scalar_dye")
    faces = {f"{a}_faces": np.linspace(c, c + s, n + 1) for a, c, s, n in zip("xyz", CORNER, SIZE, CELLS, strict=True)}
    for mesh in (AXES, faces, {"origin": CORNER, "size": SIZE}):
        source = opened(item(time, **mesh, boundaries="periodic reflecting outflow") for time in (0.0, 1.0))
        assert_holds_the_gas(source, "scalar_dye")
        assert (source.domain.boundaries, source.warnings) == ((PERIODIC, WALLS, OPEN), [])
    assert "taken to be 1 long" in opened([item(0.0), item(1.0)]).warnings[0]


def test_curved_axes_are_known_by_name():
    faces = np.geomspace(1.0, 9.0, 13)
    disc = {"r": 0.5 * (faces[1:] + faces[:-1]), "phi": (np.arange(8) + 0.5) * np.pi / 4, "density": np.ones((12, 8))}
    source = opened([disc | {"time": time, "velocity_r": 0.0, "velocity_phi": 2.0} for time in (0, 1)])
    assert (source.domain.axes[:2], source.domain.boundaries) == (("R", "phi"), (WALLS, PERIODIC))
    np.testing.assert_allclose(source.domain.knots[0], faces, rtol=2e-3)
    assert set(source.read(0).fields["velocity_y"]) == {2.0}


@pytest.mark.parametrize("cells", [12, 64])
@pytest.mark.parametrize(("axis", "density", "speed"), [("r", -2.0, 0.0), ("r", -1.5, -0.5), ("R", -0.5, -0.5)])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_steady_wind_or_inflow_has_open_faces_though_it_keeps_its_mass(cells, axis, density, speed, sign):
    faces = np.geomspace(0.1, 10.0, cells + 1)
    r = 0.5 * (faces[1:] + faces[:-1])
    gas = {f"{axis}_faces": faces, "density": r**density, f"velocity_{axis}": sign * r**speed}
    assert opened([gas | {"time": time} for time in range(3)]).domain.boundaries == (OPEN,)


@pytest.mark.parametrize(("waves", "faces"), [(1.0, WALLS), (0.5, ("reflecting", "outflow"))])
def test_steady_eddies_are_open_where_they_go_in_and_out_through_one_face(waves, faces):
    x, y = np.meshgrid(*[(np.arange(32) + 0.5) / 32] * 2, indexing="ij")
    k, turn = np.pi * waves, 2.0 * np.pi
    velocity = {
        "velocity_x": turn * np.sin(k * x) * np.cos(turn * y),
        "velocity_y": -k * np.cos(k * x) * np.sin(turn * y),
    }
    source = opened([{"time": time, "density": np.ones_like(x), "size": 1.0, **velocity} for time in range(3)])
    assert source.domain.boundaries == (faces, PERIODIC)


def test_a_wind_that_may_or_may_not_be_periodic_is_warned_of():
    wind = {"density": np.ones((8, 4)), "velocity_x": 0.0, "velocity_y": 1.0, "size": 1.0}
    (warning,) = opened([wind | {"time": time} for time in range(3)]).warnings
    assert "Gas crosses the y faces" in warning


def test_xarray_may_have_its_axes_in_any_order_and_direction():
    dataset = as_xarray().isel(y=slice(None, None, -1))
    for source in (dataset, [dataset.isel(time=n) for n in (0, 1)]):
        assert_holds_the_gas(opened(source), "scalar_dye")


def test_units_are_brought_to_those_of_the_coordinates_and_the_time():
    dataset = as_xarray()
    units = {"time": "Myr", "density": "g cm-3", "pressure": "Pa"} | dict.fromkeys("xyz", "pc")
    for name, unit in (units | {f"velocity_{axis}": "km s-1" for axis in "xyz"}).items():
        dataset[name].attrs["units"] = unit
    source = opened(dataset)
    fields, given = source.read(1).fields, item(1.0)
    np.testing.assert_allclose(fields["velocity_x"], 1.02271 * given["velocity_x"].ravel(), rtol=1e-5)
    np.testing.assert_allclose(fields["pressure"] * source.scales.unit(-1, -2, 1), 10.0 * given["pressure"].ravel())


@pytest.mark.parametrize("library", ["unyt", "astropy.units"])
def test_quantities_keep_their_units(library):
    units = pytest.importorskip(library)
    mesh = {name: values * units.km for name, values in AXES.items()}
    items = [item(time, **mesh) for time in (0.0, 1.0)]
    for each in items:
        each |= {"time": each["time"] * units.s, "density": each["density"] * units.kg / units.m**3}
        each |= {f"velocity_{axis}": each[f"velocity_{axis}"] * 1e3 * units.m / units.s for axis in "xyz"}
    source = opened(items)
    assert_holds_the_gas(source, "scalar_dye")
    assert tuple(source.scales)[:3] == pytest.approx((1e5, 1.0, 1e12))


@pytest.mark.parametrize("is_joined", [False, True])
@pytest.mark.parametrize("kind", ["npz", "h5", "nc", "netcdf"])
def test_files_hold_one_snapshot_or_several(tmp_path, kind, is_joined):
    items = [item(0.0), item(1.0)]
    for number, each in enumerate(
        [{name: [each[name] for each in items] for name in items[0]}] if is_joined else items
    ):
        path = tmp_path / f"gas_{number}.{kind}"
        if kind == "npz":
            np.savez(path, **each, **AXES)
        elif kind == "h5":
            with h5py.File(path, "w") as file:
                file.update(each | AXES)
        else:
            pytest.importorskip("netCDF4")
            as_xarray().isel({} if is_joined else {"time": number}).to_netcdf(path)
    assert_holds_the_gas(opened(tmp_path), "scalar_dye")
    assert_holds_the_gas(opened(sorted(tmp_path.iterdir())), "scalar_dye")


class Wind:
    """A sequence that makes its items when asked."""

    def __init__(self):
        self.loads = Counter()

    def __len__(self):
        return 5

    def __getitem__(self, number):
        self.loads[number] += 1
        x, time = (np.arange(32)[:, None] + 0.5) / 16, 0.125 * number
        density = np.broadcast_to(2.0 + np.sin(np.pi * (x - 0.5 * time)), (32, 4))
        return {
            "time": time,
            "density": density,
            "velocity_x": 0.5,
            "velocity_y": 0.0,
            "size": (2, 1),
            "Ye": density / 8,
        }


def test_a_sequence_is_loaded_as_it_is_needed_and_gives_the_paths_of_its_flow(tmp_path):
    wind, options = Wind(), {"count": 4000, "where": "x < 1", "set": {"method": "flux"}, "between": "blend"}
    _, snapshots = trace(wind, tmp_path, boundaries="periodic", fields="Ye", **options)
    np.testing.assert_allclose((by_id(snapshots[-1]) - by_id(snapshots[0]))[:, 0], 0.25, atol=0.005)
    last = snapshots[-1].species["traced"]
    np.testing.assert_allclose(last.field("Ye"), last.field("density") / 8, rtol=1e-6)
    assert [wind.loads[number] for number in (1, 2, 3)] == [2, 2, 2]  # for its time, and for its gas


@pytest.mark.slow
@pytest.mark.launches
def test_files_on_two_ranks_give_the_bits_of_arrays_on_one(tmp_path):
    (tmp_path / "run").mkdir()
    for number in range(5):
        np.savez(tmp_path / "run" / f"{number}.npz", **Wind()[number])
    trace(Wind(), tmp_path / "one", count=1000)
    cli("trace", tmp_path / "run", "--output", tmp_path / "two", "--count", 1000, ranks=2)
    assert_same_results(tmp_path / "one", tmp_path / "two")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_yt_gives_its_datasets_and_its_series():
    yt = pytest.importorskip("yt")
    units = {"density": "g/cm**3", "pressure": "dyn/cm**2", "scalar_dye": ""}
    corners = np.transpose([CORNER, np.add(CORNER, SIZE)])
    datasets = [
        yt.load_uniform_grid(
            {name: (values, units.get(name, "cm/s")) for name, values in item(time).items() if name != "time"},
            CELLS, bbox=corners, sim_time=time,
        )
        for time in (0.0, 1.0)
    ]  # fmt: skip
    assert_holds_the_gas(opened(datasets), "scalar_dye")
    series, files = opened(yt.load(f"{run_of('flash')}/sedov_*")), opened(run_of("flash"))
    np.testing.assert_equal(series.read(1).fields, files.read(1).fields)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "pattern"), [("castro", "plt*"), ("enzo", "DD*/data????"), ("flash", "sedov*")])
def test_a_refined_code_with_no_adapter_goes_through_yt(monkeypatch, name, pattern):
    pytest.importorskip("yt")
    ours = opened(run_of(name))
    monkeypatch.setattr("itompi.trace.sources.codes.READERS", [])
    theirs = opened(run_of(name) / pattern)
    expected, found = ours.read(1), theirs.read(1)
    leaves = found.leaves.locate(expected.leaves.centres)
    assert len(found.leaves) == len(expected.leaves) and theirs.times == pytest.approx(ours.times)
    for field in ("density", "velocity_y", "pressure"):
        np.testing.assert_allclose(found.fields[field][leaves], expected.fields[field], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": None}, "has no time"),
        ({"time": "noon"}, "time must hold real numbers"),
        ({"time": np.nan}, "has the time nan"),
        ({"density": None}, "has no density"),
        ({"velocity_z": None}, "has no velocity_z"),
        ({"velocity_x": np.ones(CELLS[::-1])}, "so transpose it"),
        ({"velocity_x": np.ones((7, 4, 2))}, r"has the shape \(7, 4, 2\)"),
        ({"velocity_x": np.ones(CELLS, complex)}, "real numbers"),
        ({"velocity_y": np.ma.masked_all(CELLS)}, "velocity_y is not everywhere finite"),
        ({"density": np.zeros(CELLS)}, "finite and positive"),
        ({"x": AXES["x"][::-1]}, "that rise"),
        ({"x": AXES["y"]}, "x has the shape"),
        ({"x": 2.0 * AXES["x"]}, "the root grid changes"),
        ({"sink_id": [1, 1], "sink_mass": [1, 2], "sink_position": np.zeros((2, 3))}, "a sink_id of its own"),
        ({"boundaries": "sticky"}, "sticky"),
    ],
)
def test_wrong_arrays_are_explained(change, cause):
    wrong = {name: value for name, value in (item(1.0, **AXES) | change).items() if value is not None}
    with pytest.raises(InputError, match=cause):
        opened([item(0.0, **AXES), wrong]).read(1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fields": "presure"}, "did you mean 'pressure'"),
        ({"scalars": "density"}, "is the gas's density"),
        ({"gamma": 1}, "above 1"),
        ({"grid": CELLS}, "must be an itompi.Grid"),
    ],
)
def test_wrong_options_are_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        opened([item(0.0), item(1.0)], **options)
