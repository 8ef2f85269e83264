"""The manual's code blocks as they are printed, but on small grids. `mkdocs build` checks its links."""

import json
import re
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.image import imread
from pages import PAGES, blocks_of, follow
from support import ROOT

import itompi

# Each is marked in its page, with the reason.
NOT_RUN = {"README": 2, "CONTRIBUTING": 1, "tutorial": 1, "clusters": 1, "performance": 1, "validation": 1}
UNITS = {"units": {"length": "pc", "time": "Myr", "mass": "Msun"}}
TINY = {"grid.cells": [8, 8, 8], "initial.mach": 3, "gas": {}, "output.interval": 0.1, "tracers.gas.per_cell": 4}
WITH_PATHS = {"method": "flux", "count": 2500, "paths": {"count": "all", "fields": ["density", "temperature"]}}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A working directory that has what the pages use of a clone."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    Path("tests").symlink_to(ROOT / "tests")
    Path(".venv/bin").mkdir(parents=True)
    Path(".venv/bin/activate").touch()
    yield
    plt.close("all")


def run(source, overrides, directory):
    itompi.Simulation(itompi.Case.load(source, overrides | {"output.directory": directory})).run(quiet=True)


def loaded(path):
    return json.loads(Path(path).read_text("utf-8"))


def test_only_the_known_blocks_are_not_run():
    excused = {page: sum(bool(block.excuse) for block in blocks_of(page)) for page in PAGES}
    assert {page: count for page, count in excused.items() if count} == NOT_RUN
    for page, path in PAGES.items():
        assert path.read_text("utf-8").count("```") == 2 * len(blocks_of(page)), page


def test_the_readme_links_every_page_and_the_gallery_shows_every_example():
    linked = set(re.findall(r"\]\((?:docs/)?([\w-]+)\.md\)", PAGES["README"].read_text("utf-8")))
    assert linked == PAGES.keys() - {"README"}
    gallery = PAGES["gallery"].read_text("utf-8")
    examples = {path.stem for path in ROOT.glob("examples/*.py")}
    assert set(re.findall(r"examples/(\w+)\.py", gallery)) == set(re.findall(r"gallery/(\w+)\.", gallery)) == examples


@pytest.mark.slow
def test_the_readmes_trace_gives_the_answer_that_it_states(clone):
    follow("README")
    stated = float(re.search(r"([\d.]+)% was cloud", PAGES["README"].read_text("utf-8"))[1])
    cloud = loaded("cloud/summary.json")["trace"]["origins"]["cloud"]
    assert 100 * cloud["share"] == pytest.approx(stated, abs=0.05 + 400 * cloud["error"])
    assert loaded("cloud/report/statistics.json")["problems"] == []


@pytest.mark.slow
@pytest.mark.launches
def test_the_tutorial_leads_to_an_answer_and_an_origin_map(clone):
    names = follow("tutorial", smaller={"[192, 96]": "[48, 24]"})
    assert names["squeezed"][names["was_cloud"]].mean() == pytest.approx(0.13, abs=0.01)
    # The ball has passed through the middle, and drawn gas after it.
    assert names["origins"].position[24, 12, 0] < 0.9
    assert imread("origins.png").std() > 0.1
    ball, dense = (loaded(f"{name}/report/statistics.json") for name in ("ball", "dense"))
    assert ball["problems"] == dense["problems"] == []
    assert {"origin_1_gas.png", "mixing_1_gas.png", "dye_1_ball.png"} < set(ball["figures"])
    assert "selection_then.png" in dense["figures"]


def analysis():
    run("turbulence", TINY, "turbulence")


def clusters():
    Path("my.toml").write_text(itompi.Case.load("turbulence", TINY | {"output.directory": "my"}).to_toml())


def coupling():
    density = np.ones((6, 5, 4))

    def your_step(rho):
        names["t"] += 0.1
        return np.ones((7, 5, 4)), np.zeros((6, 6, 4)), np.zeros((6, 5, 5)), 0.1

    names = {"nx": 6, "ny": 5, "nz": 4, "nx_local": 6, "rho": density, "t": 0.0, "t_end": 0.3, "your_step": your_step}
    return {"names": names}


def formats():
    wind = {"grid": {"cells": [8], "boundaries": "outflow"}, "initial": {"problem": "uniform", "velocity": [1]}}
    run(wind, {"tracers.gas": WITH_PATHS}, "wind")
    return {"names": {"np": np, "file": h5py.File("wind/paths_gas.h5")}}


def histories():
    gas = WITH_PATHS | {"paths": {"count": "all", "fields": ["density", "temperature", "scalar_ye"]}}
    dye = {"region": {"shape": "box", "low": [0], "high": [1]}}
    tables = {"grid": {"cells": [8]}, "initial": {"problem": "sod"}, "time": {"max_steps": 3}}
    run(tables | UNITS, {"scalars.ye": dye, "tracers.gas": gas}, "output")
    return {"names": {"itompi": itompi}}


def sources():
    Path("curve.txt").write_text("1e4 1e-23\n1e8 1e-22\n")
    Path("mine.py").write_text("def phi(x, y, z):\n    return 0 * x\n")
    needs = {
        "cooling": UNITS,
        "sinks": {"gravity": {"self": True}},
        "scalars": UNITS | {"grid": {"size": [30] * 3}},
        "inflow": {"grid": {"boundaries": [["inflow", "outflow"], "periodic", "periodic"]}},
    }
    case = itompi.Case.load("turbulence", TINY | {"tracers": None, "time.max_steps": 2})
    return {"names": {"itompi": itompi, "case": case}, "needs": needs}


def studies():
    Path("probes.csv").write_text("x,y,z\n0.1,0.2,0.3\n")
    Path("mine.toml").write_text("[grid]\ncells = [10, 10, 10]\n[time]\nmax_steps = 2\n")
    return {"smaller": {"100000": "100"}}


def tallies():
    return {"needs": {"tracers": {"tracers": {"gas": {"method": "flux"}}}}}


# Each makes the files that its page takes for granted, and may give arguments for `follow`.
GIVEN = {each.__name__: each for each in (analysis, clusters, coupling, formats, histories, sources, studies, tallies)}
OTHERS = [page for page in PAGES if page not in ("README", "tutorial") if any(not b.excuse for b in blocks_of(page))]


@pytest.mark.slow
@pytest.mark.parametrize("page", OTHERS)
def test_the_blocks_of_a_page_run(page, clone):
    follow(page, **GIVEN.get(page, dict)() or {})
