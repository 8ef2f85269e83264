"""The paper's tests at their smallest size."""

import json
import os
import shutil
import signal
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import stats
from support import assert_same_results, python

import itompi
from itompi import analysis
from itompi.errors import InputError
from itompi.reproduce import StoppedEarly, reproduce, results, runs
from itompi.reproduce.cases import SIZES, paper_cases
from itompi.reproduce.pulse import jump_coefficients, measure_pulse
from itompi.reproduce.pulse_figures import skew_uniform
from itompi.reproduce.turbulence import compare_samples, one_to_one_readings

FIGURES = {
    *("kick_shapes", "pulse_godunov", "pulse_moncen", "pulse_coefficients", "trajectories", "sheet"),
    *("covariance", "headline", "dye", "spacing"),
    *(
        f"{name}_{view}"
        for name in ("columns", "joint", "log_ratio", "spectra", "spectral_errors")
        for view in ("cic", "cell")
    ),
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    output = tmp_path_factory.mktemp("paper") / "tiny"
    reproduce(output, "tiny")
    return output


@pytest.fixture(scope="module")
def numbers(finished):
    return json.loads((finished / "results.json").read_text())


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(results, "draw_all", lambda *measured: [])


def stamps(directory):
    files = (path for path in directory.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.stat().st_mtime_ns for path in files}


@pytest.mark.slow
def test_every_figure_and_table_is_written(finished, numbers):
    assert {path.stem for path in (finished / "figures").iterdir()} == FIGURES
    for name in FIGURES:
        with Image.open(finished / "figures" / f"{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 10, name
    tables = (finished / "tables.md").read_text("utf-8")
    z, chi_squared = numbers["pulse"]["z_tests"][1], numbers["pulse"]["chi_squared_tests"][1]
    assert f"| Monte-Carlo, Itô-3 | {z['difference']:+.2e} | {z['z']:.2f} |" in tables
    assert f"| {chi_squared['cic']['reduced']:.2f} | {chi_squared['cic']['p_value']:.2g} | 0.84 |" in tables
    assert "not expected to match" in tables


def test_the_full_size_has_the_papers_counts(tmp_path):
    cases = paper_cases(SIZES["full"], tmp_path)
    assert cases["pulse-ito3"].tracers["ito3"].count == 86 * 262_144 + 42 * 524_288
    assert cases["sheet"].tracers["ito3"].count == 524_288
    assert cases["godunov"].tracers["classical"].count == cases["pulse-ito3"].tracers["ito3"].count
    assert cases["turbulence"].grid.cells == cases["turbulence-covariance"].grid.cells == (64, 64, 64)
    assert {species.per_cell for species in cases["turbulence"].tracers.values()} == {16}


@pytest.mark.slow
def test_runs_that_are_compared_share_their_gas(finished):
    gas = itompi.load(finished / "runs" / "sheet").gas["density"]
    for name in ("deterministic", "monte-carlo", "ito2", "ito3"):
        assert np.array_equal(itompi.load(finished / "runs" / f"pulse-{name}").gas["density"], gas)


@pytest.mark.slow
def test_only_random_tracers_spread_the_sheet(numbers):
    pulse, size = numbers["pulse"], SIZES["tiny"]
    assert pulse["courant_number"] == pytest.approx(0.2, rel=1e-4)
    for method in ("monte-carlo", "ito2", "ito3"):
        assert pulse["sheet"][method]["count"] == size.sheet
        assert pulse["sheet"][method]["sigma"] > 3 / size.pulse_cells
    for method in ("classical", "flux"):
        assert pulse["sheet"][method]["sigma"] < 0.5 / size.pulse_cells


@pytest.mark.slow
def test_the_trivial_tracer_samples_the_analytic_pulse(finished):
    pulse = measure_pulse(finished / "runs")
    counts = pulse.godunov.counts["constant"]["cell"]
    points = (np.arange(20 * pulse.cells) + 0.5) / (20 * pulse.cells)
    expected = SIZES["tiny"].per_slice * pulse.analytic_pulse(points).reshape(-1, 20).mean(axis=1)
    assert stats.chisquare(counts, expected).pvalue > 1e-4
    assert set(pulse.godunov.counts["classical"]["cell"]) == {256, 512}  # still the square that it was


@pytest.mark.slow
def test_a_monte_carlo_path_is_a_staircase_and_a_classical_one_straight(finished):
    pulse = measure_pulse(finished / "runs")
    assert set(np.diff(pulse.paths["monte-carlo"][1] * pulse.cells).round(9)) == {0.0, 1.0}
    time, x = pulse.paths["classical"]
    assert x - x[0] == pytest.approx(time, abs=1e-6)


@pytest.mark.slow
def test_turbulence_separates_biased_from_unbiased_tracers(numbers):
    found = {name: each["chi_squared_per_cell"] for name, each in numbers["turbulence"]["species"].items()}
    # A cell's term has a variance of 2 + 1/λ, which is below 3.
    limit = 1 + 5 * np.sqrt(3 / SIZES["tiny"].cells ** 3)
    assert max(found["monte-carlo"], found["flux"]) < limit < found["classical"]
    assert found["ito3"] < found["classical"]
    assert all(effect["scatter"] > 0 for effect in numbers["covariance"]["statistics"].values())


@pytest.mark.slow
def test_the_schemes_are_compared_on_one_flow_and_minmod_smooths_it_most(finished, numbers):
    first, second = (itompi.load(finished / f"runs/scheme-{name}/snapshot_00000.h5") for name in ("paper", "default"))
    assert np.array_equal(first.gas["velocity_x"], second.gas["velocity_x"])
    power = {name: found["velocity_power"][-1] for name, found in numbers["schemes"].items()}
    assert power["minmod"] < power["default"] < power["paper"]


@pytest.mark.slow
def test_the_table_of_mixing_has_every_flow_and_marks_the_fitted_ones(finished, numbers):
    lines = [line for line in (finished / "tables.md").read_text("utf-8").splitlines() if "| Flux-Itô |" in line]
    assert [" (fitted) |" in line for line in lines] == [True] * 2 + [False] * 6
    errors = numbers["mixing"]["advection"]["species"]["flux-ito"]["dye_errors"]
    assert errors["sphere"] == analysis.dye_error(itompi.load(finished / "runs/mixing-advection"), "flux-ito", "sphere")
    assert f"| {errors['sphere']:.3f} |" in lines[-1]


@given(st.floats(-20, 20))
def test_the_drawn_kick_has_the_moments_that_its_label_says(skewness):
    edges, heights = skew_uniform(skewness)
    moments = [heights @ np.diff(edges ** (n + 1)) / (n + 1) for n in range(4)]
    assert moments == pytest.approx([1, 0, 1, skewness], abs=1e-9)


def test_coefficients_are_those_of_the_fluxes_that_moved_the_gas():
    rng = np.random.default_rng(1)
    before, chance, h, dt = rng.uniform(1, 2, 8), rng.uniform(0.1, 0.4, 8), 1 / 8, 0.2 / 8
    chance[-1] = dt / h
    after = before - chance * before + np.roll(chance * before, 1)
    mean, variance, skewness = stats.bernoulli.stats(chance, moments="mvs")
    found = jump_coefficients(before, after, dt)
    assert found.velocity == pytest.approx(mean * h / dt)
    assert found.diffusivity == pytest.approx(variance * h**2 / (2 * dt))
    assert found.skewness == pytest.approx(skewness)


def test_the_first_reading_is_the_reports_and_all_are_one_for_perfect_tracers():
    rng = np.random.default_rng(1)
    gas = rng.lognormal(0, 0.5, 500)
    counts = rng.poisson(3 * gas)
    first, *others = one_to_one_readings(counts, gas, counts.mean()).values()
    assert first == pytest.approx(analysis.joint_histogram(counts, gas).r_squared_one_to_one)
    assert len(set(others)) == len(others)
    assert list(one_to_one_readings(gas, gas, 1000).values()) == pytest.approx([1] * 7)


def test_a_change_is_set_against_the_scatter():
    found = compare_samples(np.array([9.0, 10.0, 11.0]), np.array([11.0, 12.0, 13.0]))
    assert (found["change"], found["scatter"]) == pytest.approx((0.2, 0.1))
    t = stats.ttest_ind([11, 12, 13], [9, 10, 11]).statistic
    assert found["change"] / found["standard_error"] == pytest.approx(t)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "tiny"}, "holds earlier results"),
        ({"size": "quick", "resume": True}, "another size"),
        ({"size": "huge", "overwrite": True}, "size cannot be 'huge'"),
        ({"size": "tiny", "threads": 0, "overwrite": True}, "threads"),
        ({"size": "tiny", "resume": True, "overwrite": True}, "exclude each other"),
    ],
)
@pytest.mark.slow
def test_a_refusal_changes_nothing(finished, options, message):
    before = stamps(finished)
    with pytest.raises(InputError, match=message):
        reproduce(finished, **options)
    assert stamps(finished) == before


@pytest.mark.slow
def test_a_full_disk_is_refused_before_anything_is_cleared(finished, monkeypatch):
    before = stamps(finished)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: namedtuple("Usage", "free")(10**6))
    with pytest.raises(InputError, match="GB free"):
        reproduce(finished, "quick", overwrite=True)
    assert stamps(finished) == before


def test_a_strangers_files_are_not_taken_for_ours(tmp_path):
    (tmp_path / "tables.md").write_text("mine")
    with pytest.raises(InputError, match="holds earlier results"):
        reproduce(tmp_path, "tiny", resume=True)
    with pytest.raises(InputError, match="cannot use"):
        reproduce(tmp_path / "tables.md", "tiny")
    assert (tmp_path / "tables.md").read_text() == "mine"


@pytest.mark.slow
def test_resuming_finished_runs_only_redraws(finished, copy, no_figures):
    (copy / "tables.md").unlink()
    for checkpoint in copy.glob("runs/*/checkpoint*.h5"):
        checkpoint.unlink()
    before = stamps(copy / "runs")
    reproduce(copy, "tiny", resume=True)
    assert stamps(copy / "runs") == before
    assert (copy / "tables.md").read_bytes() == (finished / "tables.md").read_bytes()


@pytest.mark.slow
def test_an_interrupted_overwrite_resumes_to_the_same_results(finished, copy, monkeypatch, no_figures):
    def interrupt(simulation):
        if "constant" in simulation.tracers and simulation.steps == 5:
            os.kill(os.getpid(), signal.SIGUSR1)

    (copy / "notes.txt").write_text("mine")
    monkeypatch.setattr(
        runs, "Simulation", lambda case, **options: itompi.Simulation(case, callbacks=[interrupt], **options)
    )
    with pytest.raises(StoppedEarly, match="during godunov"):
        reproduce(copy, "tiny", overwrite=True)
    assert not [*copy.glob("runs/turbulence/*.h5"), *copy.glob("results.json"), *copy.glob("figures/*")]
    reproduce(copy, "tiny", resume=True)  # starting again would meet the signal again
    assert (copy / "results.json").read_bytes() == (finished / "results.json").read_bytes()
    assert (copy / "notes.txt").read_text() == "mine"


@pytest.mark.launches
@pytest.mark.slow
def test_two_ranks_give_the_same_results(finished, copy):
    redone = ("trajectories", "pulse-ito3", "turbulence-variants")
    for name in redone:
        shutil.rmtree(copy / "runs" / name)
    (copy / "results.json").unlink()
    script = f"from itompi.reproduce import reproduce; reproduce({str(copy)!r}, 'tiny', resume=True)"
    printed = python("-c", script, ranks=2).stdout
    assert (printed.count("on 2 rank(s)"), printed.count("drawing the figures")) == (len(redone), 1)
    for name in redone:
        assert_same_results(finished / "runs" / name, copy / "runs" / name)
    assert (copy / "results.json").read_bytes() == (finished / "results.json").read_bytes()
