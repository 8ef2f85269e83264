"""The report's answer and its pictures. Most of it is checked before it is drawn, which is the slow part."""

import json
from html import escape

import numpy as np
import pytest
from painted_runs import snapshot
from story_runs import NAME, WARNING, starry_run, traced_run, windy_run
from synthetic_files import centres, tracers, write_paths

from itompi.analysis.report import write_report
from itompi.analysis.report.budget import budget_section
from itompi.analysis.report.film import film_html
from itompi.analysis.report.notices import notices, run_facts
from itompi.analysis.report.questions import answers_of
from itompi.analysis.report.statistics import as_statistics
from itompi.analysis.report.story import measure_story
from itompi.analysis.report.story_sections import story_sections
from itompi.analysis.report.survey import survey_run
from itompi.analysis.report.tallies import measure_tallies
from itompi.analysis.report.tracer_sections import path_section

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
    assert (facts["Box"], facts["Lowest corner"], facts["Code units"]) == ("40 × 10 pc", "-10 pc, -5 pc", "pc, Myr, M☉")


@pytest.mark.slow
def test_a_backward_trace_opens_with_where_its_gas_was(tmp_path):
    page = write_report(traced_run(tmp_path)).read_text("utf-8")
    statistics = json.loads((tmp_path / "report" / "statistics.json").read_text())
    assert statistics["problems"] == []
    assert statistics["figures"][:3] == ["selection_tracks.png", "selection_then.png", "selection_now.png"]
    assert statistics["shares"]["all"]["species"]["traced"] == pytest.approx([1 / 32, 1 / 16])
    order = [
        "density &gt; 5 &amp; x &lt; 1",
        "Trust: fair",
        "Where the selected gas came from",
        "The run over time",
        "50% here",
    ]
    places = [page.index(words) for words in (*order, "<details", "how far to trust", "3.1%")]
    assert places == sorted(places)
    assert "<b>" not in page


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


def test_a_trace_opens_with_its_shares_and_how_far_to_trust_them(tmp_path):
    (answer,) = answers_of(survey_run(traced_run(tmp_path)))
    assert answer.sentence == (
        "Of the gas with density > 5 & x < 1 at t = 1, followed back to t = 0, 50 ± 3% came in through x_low, "
        "38 ± 2% was in “<b>cloud” and 12.5 ± 0.4% was elsewhere in the box."
    )
    assert answer.table[1] == ["Was in “<b>cloud”", "38 ± 2%", "x < 0.2"]
    # The measured error is worse than the expected one, and so decides the word.
    assert answer.notes[1].startswith("Trust: fair.")
    assert "scalar_r0, the dye error is 0.070, in the 50%" in answer.notes[2]


def test_a_run_says_which_gas_made_its_stars_and_where_its_ejecta_went(tmp_path):
    survey = survey_run(starry_run(tmp_path))
    stars, ejecta = answers_of(survey)
    assert stars.sentence.startswith("2 stars formed. The largest is star 3, of mass 0.26.")
    assert [row[:2] + row[2].split()[:1] for row in stars.table[1:]] == [["3", "0.26", "0.25"], ["7", "0.06", "0.06"]]
    assert [each.file_name for each in stars.section.pictures] == ["star_3.png", "star_7.png", "star_masses.png"]
    assert [(words, share[:2]) for words, share in ejecta.table[1:]] == [
        ("Is in the box", "75"),
        ("Left through x_high", "25"),
    ]
    assert [row[1] for row in budget_section(survey, "mass").table[1:]] == ["−20", "16", "−8", "−4", "64"]
    (warm,) = measure_tallies(survey)
    # Those that left count too: 28 of all 88 tracers were ever warm.
    assert (warm.never, warm.shares.sum()) == pytest.approx((60 / 88, 28 / 88))
    assert warm.mean == pytest.approx(np.r_[40:56, 72:84].sum() / 100 / 88)


def test_a_star_that_was_there_before_the_tracers_is_not_said_to_form(tmp_path):
    table = starry_run(tmp_path) / "sinks.csv"
    table.write_text("time,id,mass\n0.0,3,1.0\n0.0,5,0.5\n1.0,3,1.75\n1.0,7,0.06\n")
    stars, ejecta = answers_of(survey_run(tmp_path))
    assert stars.sentence.startswith("There are 2 stars. The largest is star 3, of mass 1.75. It had 1.5 of that")
    assert "gas that stars gained after" in stars.notes[0]
    assert "Only 12 tracer(s)" in ejecta.sentence


def test_an_origin_map_of_gas_that_is_all_mixed_is_left_out(tmp_path):
    lattice = centres((64, 64))
    for number, ids in enumerate([np.arange(4096), np.random.default_rng(0).permutation(4096)]):
        snapshot(tmp_path, number, np.ones((32, 32)), {"gas": tracers(lattice, 1 / 4096, ids)})
    survey, story, captions = told(tmp_path)
    assert (story.origins, answers_of(survey)) == ([], [])
    assert not [name for name in captions if name.startswith(("origin", "mixing", "shares"))]


def test_the_median_history_does_not_cool_because_hot_tracers_leave(tmp_path):
    """Seven hot tracers leave and six cold ones come in. None changes its temperature."""
    temperature = np.tile(np.repeat([1e6, 1e4], [7, 9]), (5, 1))
    temperature[2:, :7] = temperature[:3, 10:] = np.nan
    snapshot(tmp_path, 0, np.ones(4))
    write_paths(
        tmp_path / "paths_gas.h5",
        np.arange(5.0),
        0 * temperature[..., None],
        temperature=temperature,
        velocity_x=temperature,
    )
    _, histories, statistics = path_section(survey_run(tmp_path)).pictures
    assert histories.draw().axes[0].lines[-1].get_ydata().tolist() == [1e6] * 5
    assert "survivors alone" in statistics.caption
    assert "without paths.interpolate" in statistics.caption
