"""What the files say of their box, their units and their gas, and what is derived from it."""

import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from made_up import MAGNETIC, SCALES, centres_of, noise, shape_of, write
from scipy import constants
from support import DATA

import itompi
from itompi.io.reading import derived, load_run
from itompi.io.reading.run import read_diagnostics
from itompi.run.diagnostics import DiagnosticsFile

OLD = DATA / "format_1"
DERIVED = ("temperature", "divergence", "vorticity", "vorticity_x", "vorticity_y", "vorticity_z")
GRID = itompi.Grid([6, 4], [0.3, 0.7], ["periodic", ["inflow", "reflecting"]], origin=[1e3, -0.2])


def test_the_box_and_the_units_come_back_exactly(tmp_path):
    snapshot = itompi.load(write(tmp_path, GRID, noise(GRID), scales=SCALES))
    assert (snapshot.grid, snapshot.units) == (GRID, SCALES)
    assert (snapshot.origin, snapshot.size) == ((1e3, -0.2, 0), (0.3, 0.7, 1))
    assert snapshot.boundaries == (("periodic",) * 2, ("inflow", "reflecting"), ("periodic",) * 2)
    assert (snapshot.replay, snapshot.traced) == (None, None)
    assert itompi.load(write(tmp_path, GRID, noise(GRID))).units is None


def test_version_1_tells_walls_from_open_faces():
    grid = itompi.Case.load(OLD / "case.toml").grid.build()
    assert {"reflecting", "outflow"} <= {kind for faces in grid.boundaries for kind in faces}
    exits = itompi.load_exits(OLD / "exits_smooth.h5")
    for result in (itompi.load(OLD), itompi.load_paths(OLD / "paths_smooth.h5"), exits):
        assert (result.grid, result.origin, result.units) == (grid, (0, 0, 0), None)
    assert np.isnan(exits.masses).tolist() == [True] * len(exits)


def test_what_a_replay_needs_is_kept_apart_from_the_fields(tmp_path):
    fields, extra = noise(GRID), {"density": np.arange(24.0).reshape(shape_of(GRID))}
    state = {"amplitudes": np.random.default_rng(2).random(10_000).tolist()}  # more than an HDF5 header holds
    snapshot = itompi.load(write(tmp_path, GRID, fields, replay_fields=extra, gas_state=state))
    assert sorted(snapshot.gas) == sorted(fields) and not snapshot.species
    assert np.array_equal(snapshot.gas["density"], fields["density"])
    assert (list(snapshot.replay.fields), snapshot.replay.state) == (["density"], state)
    assert np.array_equal(snapshot.replay.fields.planes("density", 2, 5), extra["density"][2:5])
    with pytest.raises(itompi.InputError, match="from 0 up to 6, not 2 to 7"):
        snapshot.gas.planes("density", 2, 7)


@pytest.mark.parametrize(
    ("cells", "boundaries"),
    [
        ([6, 5, 4], "periodic"),
        ([6, 5, 4], [["reflecting", "outflow"], ["outflow", "reflecting"], "reflecting"]),
        ([6, 5, 4], [["inflow", "diode"], "periodic", ["diode", "inflow"]]),
        ([6, 5], [["outflow", "reflecting"], ["reflecting", "inflow"]]),
        ([6, 1, 4], "reflecting"),
        ([6], "reflecting"),
    ],
)
def test_derived_fields_are_the_solvers_whole_and_by_slab(tmp_path, cells, boundaries):
    grid = {"cells": cells, "size": [1.0, 0.7, 0.4][: len(cells)], "boundaries": boundaries}
    case = itompi.Case.load({"grid": grid, "time": {"max_steps": 2}, "output": {"directory": tmp_path}})
    simulation = itompi.Simulation(case, initial=lambda x, y, z: noise(case.grid.build()))
    simulation.run(quiet=True)
    gas = itompi.load(tmp_path).gas
    assert gas.derived == DERIVED and not set(gas) & set(DERIVED)
    for name in DERIVED:
        assert name in gas
        np.testing.assert_allclose(gas[name], simulation.field(name), rtol=1e-12, atol=1e-12, err_msg=name)
        slabs = [gas.planes(name, start, stop) for start, stop in ((0, 1), (1, 1), (1, 4), (4, 6))]
        assert np.array_equal(np.concatenate(slabs), gas[name])


def test_temperature_is_in_kelvin_with_units(tmp_path):
    fields = noise(GRID)
    speed = SCALES.length / SCALES.time
    kelvin = fields["pressure"] / fields["density"] * speed**2 * 0.6 * 1e-4 * constants.m_p / constants.k
    np.testing.assert_allclose(
        itompi.load(write(tmp_path, GRID, fields, scales=SCALES)).gas["temperature"], kelvin, 1e-8
    )


def test_another_codes_gas_may_lack_fields(tmp_path):
    x, y, _ = centres_of(GRID)
    gas = itompi.load(write(tmp_path, GRID, {"density": 1 + 0 * x, "velocity_x": -3 * y, "velocity_y": 0 * x})).gas
    np.testing.assert_allclose(gas["vorticity"][:, 1:-1], 3)
    assert "temperature" not in gas
    with pytest.raises(KeyError, match="no gas field 'temperature'"):
        gas["temperature"]


def test_divergence_b_comes_from_the_faces_and_the_whole_boxs_field(tmp_path, monkeypatch):
    monkeypatch.setattr(derived, "_BLOCK_CELLS", 16)
    fields = noise(GRID, ["density", *MAGNETIC])
    low = noise(GRID, [f"{name}_low" for name in MAGNETIC])
    # ∂Bx/∂x = 2 and ∂By/∂y = -0.5. The jump along the absent axis does not count.
    jumps = (2 * GRID.spacing[0], -0.5 * GRID.spacing[1], 9.0)
    faces = low | {f"{name}_high": low[f"{name}_low"] + jump for name, jump in zip(MAGNETIC, jumps, strict=True)}
    gas = itompi.load(write(tmp_path, GRID, fields, replay_fields=faces, gas_state={})).gas
    rms = np.sqrt(np.mean(sum(fields[name] ** 2 for name in MAGNETIC)))
    np.testing.assert_allclose(gas.planes("divergence_b", 1, 2), 1.5 * 0.05 / rms, rtol=1e-12)
    zeros = {name: 0 * array for name, array in (fields | faces).items()}
    gas = itompi.load(
        write(tmp_path, GRID, {n: zeros[n] for n in fields}, replay_fields={n: zeros[n] for n in faces})
    ).gas
    assert not gas["divergence_b"].any()


class Table(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_a_run_opens_as_one_object_and_names_stay_text_in_a_notebook(tmp_path):
    name = '<img src=x onerror="a()">&amp;'
    settings = {
        "grid.cells": [6, 5, 4],
        "grid.boundaries": "outflow",
        "initial.mach": 1.0,
        "time.end": 0.02,
        "output.interval": 0.01,
    }
    settings |= {"tracers": {name: {"count": 200, "paths": {"count": 3}}}, "output.directory": tmp_path / "<b>"}
    itompi.Simulation(itompi.Case.load("turbulence", settings)).run(quiet=True)
    run = load_run(tmp_path / "<b>")
    assert (run.times.tolist(), run.summary["status"]) == ([0, 0.01, 0.02], "finished")
    assert [run.at(time).time for time in (-1, 0.012, np.inf)] == [0, 0.01, 0.02]
    assert run.diagnostics[f"count_{name}"][-1] == len(run.snapshots[-1].species[name])
    for shown in (run, run.snapshots[0], run.snapshots[0].species[name], run.paths[name], run.exits[name]):
        table = Table(shown._repr_html_())
        assert table.tags == {"table", "caption", "tr", "th", "td"}
        assert any(name in text for text in table.texts)
    assert "6 × 5 × 4" in Table(run._repr_html_()).texts
    run.files[-1].write_bytes(b"")
    assert any("is empty" in text for text in Table(load_run(run.path)._repr_html_()).texts)
    with pytest.raises(itompi.InputError, match="Name the directory that a run wrote"):
        load_run(tmp_path)


def resume_diagnostics(path, step, *lines):
    file = DiagnosticsFile(path, step)
    for line in lines:
        file.add(line)
    file.close()
    return {name: column.tolist() for name, column in read_diagnostics(path).items()}


def test_resumed_diagnostics_keep_their_columns_and_gain_new_species(tmp_path):
    path = tmp_path / "diagnostics.csv"
    path.write_text("step,time,count_a\n0,0.0,5\n1,0.5,5\n2,0.7,5\n3,0.")
    line = {"step": 2, "time": 0.8, "energy_driving": 9.0, "count_a": 4}
    kept = {"step": [0, 1, 2], "time": [0, 0.5, 0.8], "count_a": [5, 5, 4]}
    assert resume_diagnostics(path, 1, line) == kept
    assert resume_diagnostics(path, 1, {"count_b,c": 7} | line) == kept | {"count_b,c": [0, 0, 7]}
    # That run was killed before a checkpoint, and the next leaves the new species out again.
    assert resume_diagnostics(path, 1, line) == kept | {"count_b,c": [0, 0, 0]}


@pytest.mark.filterwarnings("ignore:With this scheme")
def test_a_resumed_run_of_version_1_keeps_its_columns(tmp_path):
    directory = shutil.copytree(OLD / "driven", tmp_path / "run")
    before = read_diagnostics(directory / "diagnostics.csv")
    steps = int(before["step"][-1]) + 2
    case = itompi.Case.load(
        directory / "case.toml", {"output.directory": directory, "time.max_steps": steps, "time.end": 99}
    )
    itompi.Simulation(case, resume=True).run(quiet=True)
    after = read_diagnostics(directory / "diagnostics.csv")
    assert list(after) == list(before) and after["step"].tolist() == list(range(steps + 1))
    np.testing.assert_allclose(after["mass"], before["mass"][0], rtol=1e-13)
