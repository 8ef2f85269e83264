"""The analysis and the report on refined, stretched and curved meshes."""

import json

import numpy as np
import pytest
from leaf_runs import DOMAINS, random_snapshot, refined, scattered, write

from itompi import InputError, analysis
from itompi.analysis.binning.plane import plane_of
from itompi.analysis.binning.tracks import tracks_of
from itompi.analysis.report import write_report
from itompi.geometry.leaves import Leaves

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", DOMAINS)
def test_a_random_sample_of_the_leaves_has_chi_squared_of_one_and_their_mass(tmp_path, name):
    snapshot = random_snapshot(tmp_path, name, 20_000)
    found, leaves, tracers = (
        analysis.chi_squared_per_cell(snapshot, "traced"),
        snapshot.leaves,
        snapshot.species["traced"],
    )
    assert abs(found.value - 1) < 4 * found.standard_error
    deposited = analysis.deposit(snapshot, "traced").ravel() @ Leaves.root(snapshot.domain).volumes
    assert deposited == pytest.approx(leaves["density"] @ leaves.cells.volumes)
    chosen = analysis.select(snapshot, "traced", where="density > 2")
    assert np.array_equal(chosen, np.flatnonzero(tracers.field("density") > 2))
    with pytest.raises(InputError, match="needs equal Cartesian cells"):
        analysis.power_spectrum(snapshot)


@pytest.mark.parametrize(
    ("name", "upward"),
    [("sheet", 1), ("stretched", 1), ("disc", 1), ("meridian", 2), ("cube", 1), ("can", 1), ("ball", 1)],
)
def test_a_map_shows_each_leaf_at_its_true_place(tmp_path, name, upward):
    """The field is the Cartesian coordinate that is upward in the picture."""
    leaves = refined(DOMAINS[name])
    fields = {"density": np.ones(len(leaves)), "pressure": leaves.domain.to_cartesian(leaves.centres)[:, upward]}
    snapshot = write(tmp_path, 0, leaves, fields, leaves.centres, 1.0)
    drawn = analysis.gas_map(snapshot, "pressure", at="auto")
    heights = (drawn.edges[1][1:] + drawn.edges[1][:-1]) / 2
    assert np.nanmax(abs(drawn.values - heights)) < 0.75 * leaves.lengths[:, : leaves.domain.dimensions].max()
    filled = {"disc": np.pi * 8 / 36, "meridian": np.pi * 15 / 64, "can": np.pi / 4, "ball": np.pi * 3 / 16}.get(
        name, 1
    )
    assert np.isfinite(drawn.values).mean() == pytest.approx(filled, abs=0.01)


def test_a_track_goes_round_a_disc_and_breaks_at_a_periodic_face(tmp_path):
    for name, places in (("disc", [[2, 5, 0], [2, 1, 0]]), ("sheet", [[0, 2.8, 0.5], [0, 1.2, 0.5]])):
        leaves = Leaves.root(DOMAINS[name])
        run = [
            write(tmp_path, n, leaves, {"density": leaves.volumes}, np.array([p]), 1.0) for n, p in enumerate(places)
        ]
        segments = tracks_of(run, "traced", plane_of(run[-1])).segments
        length = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()
        assert length == pytest.approx(2 * (2 * np.pi - 4) if name == "disc" else 0.4, rel=0.05)


def small_selection(directory, name="cube", **root):
    """The gas of the finest leaves. Between the ends, the mesh is merged beyond its root grid."""
    domain, rng = DOMAINS[name], np.random.default_rng(2)
    fine = refined(domain, 4)
    masses = fine.volumes * (fine.level == 4)
    for number, leaves in enumerate([fine, refined(domain.halved(1), 5), fine]):
        fields = {"density": np.ones(len(leaves)), "scalar_dye": leaves.level / 5}
        write(
            directory,
            number,
            leaves,
            fields,
            scattered(fine, masses, 4000, rng),
            masses.sum() / 4000,
            domain,
            False,
            **root,
        )
    return directory


def test_a_small_selection_is_drawn_on_its_own_cells(tmp_path):
    picture = analysis.selection_map(small_selection(tmp_path))
    assert np.diff(picture.edges[0]) == pytest.approx(0.5 / 16)
    assert np.ptp(picture.edges[1]) < 1.5
    # Merged leaves that are wider than the picture still fill it.
    assert analysis.selection_map(tmp_path, time=1).density.values == pytest.approx(1)
    middle = analysis.selection_map(tmp_path, time=1).share.plane.snapshot
    assert analysis.deposit_counts(middle, "traced").sum() == 4000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cube", "ball", "shells", "stretched"])
def test_the_report_is_whole_and_lists_none_of_our_solvers_settings(tmp_path, name):
    page = write_report(small_selection(tmp_path, name, redshift=2.0, case='[gas]\nriemann = "hllc"\n')).read_text(
        "utf-8"
    )
    statistics = json.loads((tmp_path / "report/statistics.json").read_text())
    assert statistics["problems"] == []
    assert {"selection_then.png", "selection_now.png"} < set(statistics["figures"][:4])
    assert "Where it was at redshift 2." in page
    assert "Comoving density" in page
    assert "hllc" not in page
