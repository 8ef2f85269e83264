import base64
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from synthetic_files import centres, sample, tracers, write_exits, write_logs, write_paths, write_snapshot

from itompi import InputError, load
from itompi.analysis import figures
from itompi.analysis.figures.style import METHOD_LOOKS
from itompi.analysis.report import write_report
from itompi.analysis.views import telling_axes

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = '_<i>$x^$ & "ガス"'


class Report(HTMLParser):
    def __init__(self, directory):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        page = write_report(directory)
        self.directory = page.parent
        self.feed(page.read_text(encoding="utf-8"))
        content = (self.directory / "statistics.json").read_text()
        self.statistics = json.loads(content, parse_constant=pytest.fail)
        self.species, self.figures = self.statistics["species"], self.statistics["figures"]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A run in cgs units with every kind of species."""
    directory, rng, size = tmp_path_factory.mktemp("run"), np.random.default_rng(1), [3e18, 2e18, 1e18]
    gas = 1e-24 * np.exp(0.5 * rng.normal(size=(12, 10, 8)))
    species = {
        AWKWARD: tracers(sample(gas, 30, rng, size), 1e30),
        "clumped": tracers(sample(gas**2, 30, rng, size), method="classical"),
        "empty": tracers(np.empty((0, 3))),
    }
    write_snapshot(directory / "snapshot_00000.h5", gas, species, size)
    species["late"] = tracers(sample(gas, 30, rng, size, centred=True), method="monte-carlo")
    species["blob"] = tracers(rng.random((50, 3)) * 1e17, follows_all_gas=False)
    write_snapshot(directory / "snapshot_00001.h5", gas, species, size, time=1e13, step=20)
    write_logs(directory, dict.fromkeys([*species, "unseeded"], 5), 1e13, mass=1e33)
    time, walk = np.linspace(0, 1e13, 9), np.cumsum(rng.normal(size=(9, 20, 3)), axis=0)
    walk[:2] = walk[6:, :5] = np.nan
    fields = {"density": 1e-24 * np.exp(walk[..., 0]), "velocity_x": 1e5 * walk[..., 1]}
    write_paths(directory / f"paths_{AWKWARD}.h5", time, 1e17 * walk, AWKWARD, size=size, **fields)
    write_paths(directory / "paths_unseeded.h5", time, np.nan * walk, "unseeded", size=size)
    write_exits(directory / "exits_blob.h5", [1, 2], [0.0, 1.0], np.zeros((2, 3)), "blob")
    return Report(directory)


def test_each_species_gets_the_verdict_it_was_built_for(report):
    assert {name: entry["verdict"] for name, entry in report.species.items()} == {
        AWKWARD: "noise",
        "late": "noise",
        "clumped": "biased",
        "blob": "not-applicable",
        "empty": "empty",
        "unseeded": "empty",
    }
    assert all(entry["sentence"] in report.text for entry in report.species.values())
    assert (report.species["blob"]["bias"], report.species["blob"]["exits"]) == (None, 2)
    assert report.statistics["problems"] == []


def test_cic_smooths_all_but_tracers_at_cell_centres(report):
    late, moving = report.species["late"], report.species[AWKWARD]
    assert late["cic"]["log_ratio_sigma"] == pytest.approx(late["cell"]["log_ratio_sigma"])
    assert moving["cic"]["power"][-1] < moving["cell"]["power"][-1] / 2


def test_histories_start_when_a_species_does(report):
    assert report.species[AWKWARD]["history"]["time"] == [0, 1e13]
    assert report.species["late"]["history"]["time"] == [1e13]
    assert len(report.species[AWKWARD]["paths"]["velocity_autocorrelation"]) == 7


def test_the_page_embeds_every_figure_and_links_to_nothing(report):
    kinds = ("density", "ratio", "joint", "log_ratio", "spectra", "spectral_errors")
    assert {f"{kind}_{view}.png" for kind in kinds for view in ("cic", "cell")} < set(report.figures)
    assert {"diagnostics.png", "path_statistics.png", "histories_1__-i-x-.png"} < set(report.figures)
    embedded = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in report.links]
    frames, pictures = embedded[: -len(report.figures)], embedded[-len(report.figures) :]
    assert pictures == [(report.directory / name).read_bytes() for name in report.figures]
    assert {frame[1:4] for frame in frames} == {b"PNG"}


def test_names_stay_text_in_the_page(report):
    assert AWKWARD in report.text
    assert not {"i", "b"} & report.tags


def test_colour_follows_the_method_and_species_still_differ():
    assert len({colour for colour, _ in METHOD_LOOKS.values()}) == len(METHOD_LOOKS) == 8
    styles = figures.species_styles({"other": "flux"} | dict.fromkeys("abcdef", "ito3"))
    assert {styles[name].colour for name in "abcdef"} == {METHOD_LOOKS["ito3"][0]}
    assert len({styles[name].dashes for name in "abcdef"}) == 6


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(1,), (6, 20)])
def test_a_lattice_in_uniform_gas(tmp_path, cells):
    species = {"a": tracers(centres(cells))}
    write_snapshot(tmp_path / "snapshot_00000.h5", np.ones(cells), species, periodic=False, step=1)
    write_paths(tmp_path / "paths_a.h5", [0.0], np.zeros((1, 1, len(cells))), "a", density=np.ones((1, 1)))
    entry = Report(tmp_path).species["a"]
    assert (entry["chi_squared_per_cell"], entry["cic"]["slope"]) == (0, None)
    assert entry["verdict"] == ("noise" if cells == (1,) else "below-noise")


@pytest.mark.slow
def test_a_killed_run_without_tracers_and_a_second_report(tmp_path):
    write_snapshot(tmp_path / "snapshot_00000.h5", np.linspace(1, 2, 16))
    write_snapshot(tmp_path / "snapshot_00001.h5", np.full(16, np.nan))
    (tmp_path / "snapshot_00002.h5").write_bytes((tmp_path / "snapshot_00000.h5").read_bytes()[:900])
    write_logs(tmp_path, {}, status="running")
    first = Report(tmp_path)
    assert first.statistics["snapshot"]["file"] == "snapshot_00000.h5"
    for words in ("had not finished", "no tracers", "00002.h5 is cut short", "00001.h5 has a gas density"):
        assert words in first.text
    (first.directory / "mine.png").touch()
    (tmp_path / "diagnostics.csv").unlink()
    Report(tmp_path)
    assert {path.name for path in first.directory.glob("*.png")} == {"mine.png", *first.figures} - {"diagnostics.png"}


def test_a_run_with_only_its_first_diagnostics(tmp_path):
    write_logs(tmp_path, {"a": 3}, steps=0, status=None)
    assert Report(tmp_path).figures == ["diagnostics.png"]


def test_pictures_look_across_the_structure(tmp_path):
    ramp = np.arange(1.0, 5.0)
    for gas, axes in ((ramp, (2,)), (ramp[:, None] * ramp**6, (1, 2)), (1.0, (0, 1))):
        snapshot = load(write_snapshot(tmp_path / "s.h5", np.broadcast_to(gas, (4, 4, 4))))
        assert telling_axes(snapshot) == axes


def test_a_directory_that_is_no_run_is_refused_untouched(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        write_report(tmp_path / "typo")
    with pytest.raises(InputError, match="holds no snapshot"):
        write_report(tmp_path)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "report").touch()
    with pytest.raises(InputError, match="is a file"):
        write_report(tmp_path)
