"""What the report opens with. Most of it is checked before it is drawn, which is the slow part."""

import json
from html import escape

import numpy as np
import pytest
from painted_runs import snapshot
from story_runs import NAME, WARNING, traced_run, windy_run
from synthetic_files import centres, tracers

from itompi.analysis.report import write_report
from itompi.analysis.report.budget import budget_section
from itompi.analysis.report.film import film_html
from itompi.analysis.report.notices import notices, run_facts
from itompi.analysis.report.statistics import as_statistics
from itompi.analysis.report.story import measure_story
from itompi.analysis.report.story_gallery import story_sections
from itompi.analysis.report.survey import survey_run

pytestmark = pytest.mark.filterwarnings("error")


def told(directory):
    survey = survey_run(directory)
    story = measure_story(survey)
    assert survey.problems == []
    captions = {each.file_name: each.caption for section in story_sections(story) for each in section.pictures}
    return survey, story, captions


def test_a_wind_has_every_picture_and_the_right_numbers(tmp_path):
    survey, story, captions = told(windy_run(tmp_path))
    kinds = {"origin", "mixing", "shares", "dye", "phases.png", "magnetic.png"}
    assert {name.split("_")[0] for name in captions} == kinds
    assert "gas that came in through a face: 50%" in captions["origin_1_gas.png"]
    titles = ["Density [g/cm³]", "Temperature [K]", "Magnetic strength [G]", f"Dye {NAME}"]
    assert [panel.title for panel in story.film.panels[:4]] == titles
    assert {len(panel.frames) for panel in story.film.panels} == {3}
    assert escape(NAME) in film_html(story.film)
    assert "<img src=x" not in film_html(story.film)

    statistics = as_statistics(survey, story)
    shares = statistics["shares"]["all"]
    assert shares["species"][NAME] == shares["dyes"][NAME] == pytest.approx([1 / 8] * 3)
    assert shares["entered"]["gas"] == pytest.approx([0, 0.25, 0.5])
    assert statistics["species"]["gas"]["dye_error"] == {NAME: 0}
    assert list(statistics["energy_budget"].values()) == [-6, 2, -3, 1]
    assert budget_section(survey).table[:2] == [["", "Energy [erg/cm]"], ["Cooling", "−3.697×10²⁵"]]
    assert notices(survey) == [
        f"Warning: {WARNING}",
        "Floors were applied, counting each cell at each step: pressure 1,234. "
        "They add no mass or energy, but do not trust the gas where they acted.",
    ]
    facts = run_facts(survey)
    assert (facts["Box"], facts["Lowest corner"], facts["Code units"]) == ("40 × 10 pc", "-10, -5", "pc, Myr, M☉")


@pytest.mark.slow
def test_a_backward_trace_opens_with_where_its_gas_was(tmp_path):
    page = write_report(traced_run(tmp_path)).read_text("utf-8")
    statistics = json.loads((tmp_path / "report" / "statistics.json").read_text())
    assert statistics["problems"] == []
    assert statistics["figures"][:2] == ["selection_then.png", "selection_now.png"]
    assert statistics["shares"]["all"]["species"]["traced"] == pytest.approx([1 / 32, 1 / 16])
    order = [
        "density &gt; 5 &amp; x &lt; 1",
        "3.1%",
        "Where the selected gas came from",
        "The run over time",
        "50% here",
    ]
    places = [page.index(words) for words in (*order, "how far to trust")]
    assert places == sorted(places)


def test_a_backward_trace_of_all_the_gas_is_judged_where_it_ended(tmp_path):
    for number, positions in enumerate([np.full((64, 1), 0.1), centres((64,))]):
        snapshot(tmp_path, number, np.ones(8), {"traced": tracers(positions)}, traced="backward")
    survey, story, _ = told(tmp_path)
    assert as_statistics(survey, story)["species"]["traced"]["verdict"] == "biased"


def test_isothermal_gas_without_tracers_in_one_dimension(tmp_path):
    for number in range(45):
        snapshot(tmp_path, number, [1.0, 2.0 + number], case='[gas]\neos = "isothermal"\n')
    _, story, captions = told(tmp_path)
    assert list(captions) == ["profile_density.png", "profile_velocity_x.png", "profile_pressure.png"]
    times = [each.time for each in story.film.snapshots]
    assert (len(times), times[0], times[-1]) == (41, 0, 44)


def test_releases_that_come_late_come_again_and_leave(tmp_path):
    case = "[tracers.smoke]\nrepeat_interval = 1.0\n"
    for number, ids in enumerate([[], [0], [0, 1], []]):
        species = {"smoke": tracers(np.full((len(ids), 2), 0.3), 0.1, ids, follows_all_gas=False)} if number else {}
        snapshot(tmp_path, number, np.ones((4, 4)), species, case=case, periodic=False)
    _, story, captions = told(tmp_path)
    (origins,) = story.origins
    assert (origins.now.start.time, origins.now.plane.snapshot.time) == (1, 2)
    assert "later releases: 50%" in captions["origin_1_smoke.png"]
    np.testing.assert_allclose(story.shares["all"].species["smoke"], [np.nan, 0.1, 0.2, 0])


@pytest.mark.parametrize(("size", "axes"), [([1, 1, 1], (0, 1)), ([1, 1, 4], (0, 2)), ([1, 4, 4], (1, 2))])
def test_a_long_box_is_seen_from_its_side(tmp_path, size, axes):
    snapshot(tmp_path, 0, np.ones((2, 2, 2)), size=size)
    assert {panel.plane.axes for panel in told(tmp_path)[1].film.panels} == {axes}


def test_a_snapshot_in_the_middle_that_is_not_finite_costs_nothing_else(tmp_path):
    for number, density in enumerate([1.0, np.nan, 2.0]):
        snapshot(tmp_path, number, np.full((3, 3), density), {"a": tracers(centres((3, 3)), follows_all_gas=False)})
    survey = survey_run(tmp_path)
    story = measure_story(survey)
    assert len(story.film.panels) == 3
    assert story.shares["all"].species["a"][[0, -1]] == pytest.approx([9, 4.5])
