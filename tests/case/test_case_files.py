import os

import h5py
import numpy as np
import pytest
from support import ROOT, cli

import itompi
from itompi.case.case import BUILT_IN
from itompi.case.reference import reference_page
from itompi.case.text import parse_assignment

PLAIN = """[grid]
cells = [64, 8]
[gas]
riemann = "hllc"
cfl = 0.4
[time]
wall_limit = "23:50:00"
[tracers."Löwe"]
method = "ito3"
count = 1000000
"""


def load(tmp_path, content, overrides=None):
    (tmp_path / "case.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return itompi.Case.load(tmp_path / "case.toml", overrides)


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r")),
        *(PLAIN.replace("ito3", name) for name in ("Ito3", "Itô-3", "ITO_3")),
        PLAIN.replace("hllc", "HLLC"),
        PLAIN.replace("64", "64.0"),
        PLAIN.replace("1000000", "1e6"),
        PLAIN.replace("0.4", '"4d-1"'),
        PLAIN.replace(" = ", "\u00a0=\t"),
        *(PLAIN.replace('"23:50:00"', time) for time in ("23:50:00", "85800", '"0-23:50"', '"1430:00"')),
    ],
)
def test_a_case_is_the_same_however_it_is_typed_or_saved(content, tmp_path):
    case = load(tmp_path, content)
    assert case == load(tmp_path, PLAIN)
    assert (case.grid.cells, case.time.wall_limit, case.tracers["Löwe"].count) == ((64, 8), 85800, 10**6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.4", "4d-1", "line 5: `cfl = 4d-1`: write an exponent with e"),
        ("0.4", "0,4", "line 5: .*decimals with a point"),
        ("0.4", '"0,4"', "gas.cfl: 0,4 has a comma"),
        ("0.4", "4 pc", "line 5: .*quantity in quotes"),
        ("[gas]", "[scalars.'a/b']\n[gas]", "scalars.a/b: .*letters, digits and underscores"),
        ("[gas]", "[scalars.hot]\n[scalars.Hot]\n[gas]", "hot and Hot differ only in case"),
        ("[gas]", "[scalars.a]\nregion = {shape='sphere', center=[1], radius=1}\n[gas]", "scalars.a.region.center"),
        ("8]", "8]\norigin = [1e12, 0]", "origin is over 1e10 cells from zero"),
        ("0.4", ".4", "line 5: .*digit on both sides"),
        ('"hllc"', "hllc", "line 4: .*in quotes"),
        ('"hllc"', "“hllc”", "line 4: .*straight quotes"),
        ("cfl = 0.4", "cfl = 0.4\ncfl = 0.5", "line 6: .*second time"),
        ("cfl", "clf", "gas.clf: is not a known key; did you mean 'cfl'"),
        ("[gas]", "[gass]", "gass: .*did you mean 'gas'"),
        ("0.4", "1.5", "gas.cfl: must be less than or equal to 1, not 1.5"),
        ("0.4", "nan", "gas.cfl: must be"),
        ("0.4", "true", "gas.cfl: must be a number"),
        ("64", "64.5", r"grid.cells\[0\]: .*integer"),
        ("64", "0", r"grid.cells\[0\]: must be greater than or equal to 1, not 0"),
        ("8]", "8, 2, 2]", "one, two or three"),
        ("8]", "8]\nsize = [1,5, 2]", "size must give a positive length for each of 2 axes"),
        (
            "8]",
            '8]\nboundaries = [["periodic", "outflow"], "outflow"]',
            "periodic on both faces or on neither",
        ),
        ("hllc", "roe", "gas.riemann: cannot be 'roe'; choose from hybrid, hllc, hlld, hll, llf"),
        ("Löwe", "grid", "cannot be called grid"),
        ("Löwe", "../a", "without a /"),
        ('[tracers."Löwe"]', "[tracers]", "tracers.method: must be a table"),
        ("count", "per_cell = 2\ncount", "only one of per_cell and count"),
        ("[gas]", "[initial]\nproblem = 'sod'\nmach = 3\n[gas]", "initial.mach: is not a known key"),
        ("[gas]", "[initial]\nproblem = 'sod'\naxis = 'z'\n[gas]", "no z axis"),
        ("[gas]", "[initial]\nproblem = 'file'\n[gas]", "initial.path: is required"),
        ("[gas]", "[driving]\n[gas]", "driving: give one of mach and power"),
        ("count", "paths = { fields = ['densty'] }\ncount", "did you mean 'density'"),
        ("count", "region = { shape = 'sphere', radius = 1 }\ncount", "a sphere takes center, radius"),
        ("count", "substeps = 0\ncount", 'at least 1 or "auto"'),
        ("23:50:00", "soon:ish", "time.wall_limit: must be seconds or a time"),
    ],
)
def test_a_faulty_case_gets_one_line_with_the_place_and_the_cure(old, new, message, tmp_path):
    with pytest.raises(itompi.InputError, match=message) as caught:
        load(tmp_path, PLAIN.replace(old, new))
    assert "\n" not in str(caught.value)


def test_a_comment_may_be_in_any_code_page(tmp_path):
    plain = PLAIN.replace("Löwe", "a # b")
    assert load(tmp_path, f"# Größe\n{plain}".replace("0.4", "0.4 # 5 µm, 20°").encode("cp1252")) == load(
        tmp_path, plain
    )


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(itompi.InputError, match=r"line 8: .*save the file as UTF-8"):
        load(tmp_path, PLAIN.encode("cp1252"))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_resolved_case_reads_back_as_itself(name, tmp_path):
    case = itompi.Case.load(name)
    assert load(tmp_path, case.to_toml()) == case


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("a.b=0.4", 0.4),
        ("a.b = hll", "hll"),
        ("a.b=[32,32]", [32, 32]),
        ("a.b=[periodic,[outflow, reflecting]]", ["periodic", ["outflow", "reflecting"]]),
        (
            "a.b={method=monte-carlo,count=5,inflow=true}",
            {"method": "monte-carlo", "count": 5, "inflow": True},
        ),
        ("a.b=[1 kpc, 4e2, 1e-24 g/cm**3]", ["1 kpc", 400.0, "1e-24 g/cm**3"]),
        ("a.b={shape=sphere,radius=100pc}", {"shape": "sphere", "radius": "100pc"}),
        ("a.b=runs/x=1.h5", "runs/x=1.h5"),
    ],
)
def test_set_takes_toml_values_and_bare_words(assignment, value):
    assert parse_assignment(assignment) == ("a.b", value)


def test_overrides_drop_the_keys_that_they_replace():
    overrides = {
        "tracers.gas.count": 7,
        "initial.problem": "sod",
        "grid.cells": [16],
        "output.interval": None,
    }
    case = itompi.Case.load("turbulence", overrides)
    assert (case.tracers["gas"].per_cell, case.grid.size, case.output.interval) == (None, (1.0,), None)
    assert case.initial.problem == "sod"


def test_paths_are_relative_to_the_file_and_overrides_to_the_working_directory(tmp_path):
    case = load(tmp_path, "[initial]\nproblem = 'file'\npath = 'start.h5'", {"output.directory": "out"})
    assert (case.initial.path, case.output.directory) == (str(tmp_path / "start.h5"), os.path.abspath("out"))


@pytest.mark.launches
@pytest.mark.parametrize(
    ("ranks", "assignment", "message"),
    [
        (1, "gas.gama=1.4", "did you mean 'gamma'"),
        (2, "gas.cfl=-1", "gas.cfl"),
        (3, "grid.cells=[5]", "at most 2"),
    ],
)
def test_bad_input_gives_one_message_and_status_2_and_writes_nothing(ranks, assignment, message, tmp_path):
    result = cli("run", "sod", "--set", assignment, ranks=ranks, cwd=tmp_path, status=2)
    assert result.stderr.count("itompi: error:") == result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_built_in_cases_are_listed_and_printed():
    assert [line.split()[0] for line in cli("cases").stdout.splitlines()] == list(BUILT_IN)
    assert cli("cases", "Sod").stdout == BUILT_IN["sod"].read_text()


def test_the_case_reference_is_up_to_date():
    assert (ROOT / "docs/case-reference.md").read_text("utf-8") == reference_page()


CELLS = (6, 4, 3)
FIELDS = dict(
    zip(
        ("density", "velocity_x", "velocity_y", "velocity_z", "pressure"),
        np.random.default_rng(0).integers(8, 16, (5, *CELLS)) / 8,
        strict=True,
    )
)


def write_hdf5(path, fields, group="grid/", **options):
    with h5py.File(path, "w") as file:
        for name, field in fields.items():
            file.create_dataset(group + name, data=field, **options)


def write_npz(path, fields, save=np.savez):
    with open(path, "wb") as file:
        save(file, **fields)


def start_from(path):
    return itompi.Simulation(itompi.Case.load({"grid": {"cells": CELLS}, "initial": {"problem": "file", "path": path}}))


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_hdf5(path, FIELDS, dtype="<f4"),
        lambda path: write_hdf5(path, FIELDS, dtype=">f8", compression="gzip"),
        lambda path: write_hdf5(path, {name.title(): field for name, field in FIELDS.items()}, group=""),
        lambda path: write_npz(path, FIELDS),
        lambda path: write_npz(path, {k: np.asfortranarray(v, ">f4") for k, v in FIELDS.items()}, np.savez_compressed),
    ],
)
def test_initial_conditions_are_read_in_the_forms_that_people_have(write, tmp_path):
    from itompi.io.inputs import read_slab

    write(tmp_path / "start")
    simulation, slab = (
        start_from(tmp_path / "start"),
        read_slab(tmp_path / "start", list(FIELDS), [], CELLS, 2, 5),
    )
    for name, field in FIELDS.items():
        np.testing.assert_allclose(simulation.field(name), field, rtol=1e-14)
        assert np.array_equal(slab[name], field[2:5])


@pytest.mark.parametrize("write", [write_hdf5, write_npz])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"density": FIELDS["density"].T}, r"density in .* has shape \(3, 4, 6\).*indexed \[x, y, z\]"),
        ({"velocity_z": None}, "has no velocity_z"),
        (
            {"pressure": np.where(np.arange(3) == 2, np.nan, FIELDS["pressure"])},
            r"pressure is NaN .* \(0, 0, 2\)",
        ),
        ({"density": -FIELDS["density"]}, "density is not positive"),
    ],
)
def test_a_faulty_initial_condition_is_named(write, change, message, tmp_path):
    write(tmp_path / "start", {name: field for name, field in (FIELDS | change).items() if field is not None})
    with pytest.raises(itompi.InputError, match=message):
        start_from(tmp_path / "start")


def test_a_function_in_the_users_file_is_an_initial_condition(tmp_path):
    (tmp_path / "mine.py").write_text("def ramp(x, y, z):\n    return {'density': 1 + x + 2 * y, 'pressure': 1 / 1}\n")
    case = load(tmp_path, "grid.cells = [2, 2]\n[initial]\nproblem = 'function'\npath = 'mine.py'\nname = 'ramp'")
    assert itompi.Simulation(case).field("density")[..., 0].tolist() == [[1.75, 2.75], [2.25, 3.25]]
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text().replace("/ 1", "/ 0"))
    with pytest.raises(itompi.InputError, match=r"mine\.py, line 2: ZeroDivisionError"):
        itompi.Simulation(case)
